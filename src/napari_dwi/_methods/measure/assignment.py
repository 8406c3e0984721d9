"""The label that a streamline's end belongs to, compiled."""

import math

import numpy as np

from napari_dwi._core.jit import kernel


@kernel
def nearest_labels(
    places: np.ndarray,
    labels: np.ndarray,
    axes: np.ndarray,
    offsets: np.ndarray,
    least: np.ndarray,
    radius: float,
    found: np.ndarray,
) -> None:
    """For ``places`` (N, 3) in voxels, the label whose centre is nearest, within ``radius`` mm.

    ``offsets`` (M, 3) lead from the voxel that holds a place to those that are tried. ``least``
    rises, and is how near each can be at best. ``axes`` (3, 3) turns voxels to mm.
    """
    for n in range(len(places)):
        x, y, z = places[n, 0], places[n, 1], places[n, 2]
        home_i, home_j, home_k = math.floor(x + 0.5), math.floor(y + 0.5), math.floor(z + 0.5)
        nearest, found[n] = radius, 0
        for m in range(len(offsets)):
            if least[m] >= nearest:
                break
            i, j, k = home_i + offsets[m, 0], home_j + offsets[m, 1], home_k + offsets[m, 2]
            is_on_grid = 0 <= i < labels.shape[0] and 0 <= j < labels.shape[1]
            if is_on_grid and 0 <= k < labels.shape[2] and labels[i, j, k]:
                square = 0.0
                for row in range(3):
                    mm = axes[row, 0] * (i - x) + axes[row, 1] * (j - y) + axes[row, 2] * (k - z)
                    square += mm * mm
                if square < nearest * nearest:
                    nearest, found[n] = math.sqrt(square), labels[i, j, k]
