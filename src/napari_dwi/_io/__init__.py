"""Files to scans and tractograms, and back: one module a format."""

from .atlas import read_atlas
from .lookup import read_label_names
from .read import read_scan
from .response import read_response
from .save import save
from .tracks import read_tracks

__all__ = ["read_atlas", "read_label_names", "read_response", "read_scan", "read_tracks", "save"]
