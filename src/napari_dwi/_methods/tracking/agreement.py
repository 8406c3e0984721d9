"""The directions that Yamamoto's tracker follows, and how well neighbours agree."""

from functools import partial

import numpy as np

from napari_dwi._core.lazy import Volume, blockwise, cached, voxelwise
from napari_dwi._core.scan import Scan
from napari_dwi._methods.tensor import Fit, eigensystem, metrics


def coherence(scan: Scan, fit: Fit = "wls") -> Volume:
    """The mean |cosine| between a voxel's V1 and its 26 neighbours': 0.5 is chance, 1 aligned."""
    return voxelwise(partial(metrics.pick, 3), consulted(scan, fit, 0.0))


def consulted(scan: Scan, fit: Fit, stop_fa: float) -> Volume:
    directions = voxelwise(_direction_and_fa, eigensystem(scan, fit), channels=4)
    return cached(blockwise(partial(_consult, stop_fa), directions, halo=1, channels=5))


def _direction_and_fa(system: np.ndarray) -> np.ndarray:
    return np.vstack([system[3:6], metrics.fa(system)])


def _consult(stop_fa: float, block: np.ndarray) -> np.ndarray:
    from .neighbourhood import consult

    return consult(block, stop_fa)
