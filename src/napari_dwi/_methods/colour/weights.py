"""The fixed weights under which one shell's log images add up to the images that we want."""

from itertools import combinations

import numpy as np

from napari_dwi._core.gradients import dyads, spans_tensor
from napari_dwi._core.lazy import nearest_axes

_SQUARE = np.sin(np.radians(10))
_SAME = np.cos(np.radians(2))


def trace_weights(directions: np.ndarray) -> np.ndarray | None:
    """Weights (N,) whose image depends on the tensor through its trace alone, if there are any."""
    if not directions.any():
        return np.full(len(directions), 1 / len(directions))
    rows, wanted = dyads(directions).T, np.array([1, 1, 1, 0, 0, 0]) / 3
    weights = np.linalg.lstsq(rows, wanted, rcond=0.01)[0]
    return weights / weights.sum() if np.abs(rows @ weights - wanted).max() < 0.06 else None


def axis_weights(directions: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Weights (3, N) for the red, green and blue image, and the axes (3, 3) they stand for."""
    if spans_tensor(directions):
        return np.linalg.pinv(dyads(directions))[:3], np.eye(3)
    cosines = np.abs(directions @ directions.T)
    distinct = [
        row for row in np.flatnonzero(directions.any(axis=1)) if (cosines[row, :row] < _SAME).all()
    ]
    for triple in combinations(distinct[:40], 3):
        if all(cosines[pair] < _SQUARE for pair in combinations(triple, 2)):
            rows = np.take(triple, nearest_axes(directions[list(triple)].T, np.eye(3))[0])
            repeats = cosines[rows] >= _SAME
            return repeats / repeats.sum(axis=1, keepdims=True), directions[rows]
    return None
