"""Named bundles: tracked in a scan, and recognised by an atlas."""

from .find import BundleFinder, find_bundles
from .options import BundleOptions
from .place import register_atlas, why_no_bundles, with_head_mask
from .result import NamedBundle
from .table import tabulate_bundles

__all__ = [
    "BundleFinder",
    "BundleOptions",
    "NamedBundle",
    "find_bundles",
    "register_atlas",
    "tabulate_bundles",
    "why_no_bundles",
    "with_head_mask",
]
