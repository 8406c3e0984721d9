"""Whether a correction has helped."""

from functools import partial

import numpy as np

from napari_dwi._core.lazy import run_in_order, sample_planes
from napari_dwi._core.scan import Scan
from napari_dwi._methods.tensor import residual, why_no_tensor

_PLANES = 3
# The tensor and S0 are seven unknowns. With no more volumes than that, nothing is left over.
_FEWEST_VOLUMES = 8


def residuals_sentence(before: Scan, after: Scan) -> str | None:
    """The tensor's residual of two scans with one mask; None if they have none."""
    if before.gradients is None or before.volumes < _FEWEST_VOLUMES or why_no_tensor(before):
        return None
    sample = partial(sample_planes, count=_PLANES)
    first, second = run_in_order(sample, [residual(before), residual(after)], "Comparing")
    both = (first > 0) & (second > 0)
    if not both.any():
        return None
    old, new = 100 * np.median(first[both]), 100 * np.median(second[both])
    doubt = " It has risen: look at the result before you use it." if new > 1.02 * old else ""
    return f"The tensor's median residual goes from {old:.2f}% of S0 to {new:.2f}%.{doubt}"
