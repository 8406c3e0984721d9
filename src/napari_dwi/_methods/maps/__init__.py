"""The table of maps, from the tensor's and the other methods' mathematics."""

from .compute import build_map, compute_map
from .options import MapOptions, ScalarMapOptions
from .table import MAPS, Map

__all__ = ["MAPS", "Map", "MapOptions", "ScalarMapOptions", "build_map", "compute_map"]
