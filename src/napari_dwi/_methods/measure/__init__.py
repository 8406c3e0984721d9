"""Numbers from regions: tables of maps, bundles side by side, and connectomes."""

from .bundles import compare_bundles
from .connectome import Connectome, connectome
from .labels import select_labels
from .table import measure

__all__ = ["Connectome", "compare_bundles", "connectome", "measure", "select_labels"]
