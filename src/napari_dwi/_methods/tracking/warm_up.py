"""The tensor tracker's kernel, compiled while the scan is being fitted."""

from typing import Any

import numpy as np

from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import ArrayVolume
from napari_dwi._core.warm_up import WarmUp

from .blocks import Blocks
from .rules import Steps, TensorRule


def _kernels() -> list[Any]:
    from .follow import follow_all

    return [follow_all]


def rehearse() -> None:
    """Track from no seeds."""
    from .follow import follow_all

    field = Blocks(ArrayVolume(np.zeros((1, 1, 1, 6)), Grid((1, 1, 1), np.eye(4)))).loaded
    steps = Steps(1.0, 0.0, fewest=2, most=2, most_each_way=2, keeps_inside=False)
    seeds, points, counts = np.empty((0, 4)), np.empty((0, 3), np.float32), np.empty(0, np.int64)
    follow_all(field, steps, TensorRule(0.0), None, None, None, seeds, points, counts, counts)


TRACKER_WARM_UP = WarmUp(_kernels, rehearse)
