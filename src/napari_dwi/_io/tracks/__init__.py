"""Read and write streamlines, with one module a format."""

from .placing import NeedsReference
from .read import READABLE_TRACK_ENDINGS, is_track_file, read_tracks
from .write import TRACK_ENDINGS, track_files, write_tracks

__all__ = [
    "READABLE_TRACK_ENDINGS",
    "TRACK_ENDINGS",
    "NeedsReference",
    "is_track_file",
    "read_tracks",
    "track_files",
    "write_tracks",
]
