"""The tracker that suits a scan, held to its white matter."""

import numpy as np

from napari_dwi._core.scan import Scan, response_of
from napari_dwi._methods.odf import OdfOptions, estimate_response
from napari_dwi._methods.tracking import Tracker, TrackOptions, best_method, why_no_tracking

# These are shares of the brain's radius: about 1.2, 8 and 330 mm in an adult.
_SHORTEST_STEP, _SHORTEST, _LONGEST = 1 / 45, 1 / 7, 6


def make_tracker(scan: Scan, allowed: np.ndarray, radius: float) -> tuple[Tracker, str]:
    """One that stays in the voxels ``allowed``, and the name of its method. It knows no atlas."""
    method: str = best_method(scan).method
    drawing = TrackOptions(method="probabilistic")
    if method != "neighbourhood" and why_no_tracking(scan, drawing, OdfOptions()) is None:
        method = drawing.method
        # The response needs fluid, which is not among the allowed voxels.
        scan = scan.with_response(response_of(scan) or estimate_response(scan))
    options = TrackOptions(
        method=method,  # type: ignore[arg-type]
        stop_fa=0,
        step=max(float(np.median(scan.grid.voxel_size)) / 2, _SHORTEST_STEP * radius),
        min_length=_SHORTEST * radius,
        max_length=_LONGEST * radius,
    )
    return Tracker(scan.with_mask(allowed), options, OdfOptions()), method
