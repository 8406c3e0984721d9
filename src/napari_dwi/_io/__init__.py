"""Files to scans and tractograms, and back: one module a format."""

from .lookup import read_label_names
from .read import read_scan
from .response import read_response
from .save import save
from .tracks import read_tracks

__all__ = ["read_label_names", "read_response", "read_scan", "read_tracks", "save"]
