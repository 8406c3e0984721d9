"""Read and write streamlines, with one module a format."""

from .arrays import from_arrays, to_arrays
from .placing import NeedsReference
from .read import READABLE_TRACK_ENDINGS, is_track_file, read_tracks
from .write import TRACK_ENDINGS, track_files, write_tracks

__all__ = [
    "READABLE_TRACK_ENDINGS",
    "TRACK_ENDINGS",
    "NeedsReference",
    "from_arrays",
    "is_track_file",
    "read_tracks",
    "to_arrays",
    "track_files",
    "write_tracks",
]
