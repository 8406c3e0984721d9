"""How tall the peaks of white matter are, which gives every threshold on amplitude its scale."""

from collections.abc import Callable
from functools import partial

import numpy as np

from napari_dwi._core.grid import plane
from napari_dwi._core.lazy import Volume, canonical, read_box, run_in_order

from .harmonics import degree_of
from .maxima import search_tables

Measure = Callable[[np.ndarray], np.ndarray]

# A lower peak than this share of a tall one is no fibre.
LEAST_PEAK = 0.1

_PERCENTILE = 95
_ENOUGH_VOXELS, _MOST_IN_A_PLANE = 200, 4000
# The shares of the height at which planes are read: a round at a time, until one finds enough.
_ROUNDS = (0.4, 0.6), (0.2, 0.5, 0.8), np.arange(0.5, 32) / 32


def tall_peak(sh: Volume) -> float:
    """The height above its ODF's minimum that only a few of the harmonics' peaks pass."""
    return _tall(sh, _heights)


def tall_vector(peaks: Volume) -> float:
    """The same, for peaks as vectors."""
    return _tall(peaks, _lengths)


def range_of(sh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least value of each of the harmonics (C, V), but not below zero, and the greatest."""
    values = search_tables(degree_of(len(sh))).sampling @ sh
    return np.maximum(values.min(axis=0), 0), values.max(axis=0)


def _heights(sh: np.ndarray) -> np.ndarray:
    least, greatest = range_of(sh)
    return greatest - least


def _lengths(peaks: np.ndarray) -> np.ndarray:
    return np.linalg.norm(peaks.reshape(len(peaks) // 3, 3, -1), axis=1).max(axis=0)


def _tall(volume: Volume, measure: Measure) -> float:
    volume = canonical(volume)
    found: dict[int, np.ndarray] = {}
    for shares in _ROUNDS:
        places = sorted({int(share * volume.shape[2]) for share in shares} - found.keys())
        results = run_in_order(partial(_in_plane, volume, measure), places, "Measuring the peaks")
        found.update(zip(places, results, strict=True))
        heights = np.concatenate(list(found.values()))
        if len(heights) >= _ENOUGH_VOXELS:
            break
    # Rounded, so that rounding errors of the voxels do not change every threshold.
    return float(f"{np.percentile(heights, _PERCENTILE):.2g}") if len(heights) else 1.0


def _in_plane(volume: Volume, measure: Measure, place: int) -> np.ndarray:
    values = read_box(volume, plane(volume.grid.shape, 2, place)).reshape(-1, volume.shape[3])
    values = values[values.any(axis=1)]
    heights = measure(values[:: len(values) // _MOST_IN_A_PLANE + 1].T)
    return heights[heights > 0]
