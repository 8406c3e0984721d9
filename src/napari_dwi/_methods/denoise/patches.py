"""Cutting patches out of images and adding them back, compiled.

Images are (X, Y, Z, C) and patches (P, x, y, z, C). ``corners`` (P, 3) are their first voxels.
"""

import numpy as np

from napari_dwi._core.jit import kernel


@kernel
def cut_out(images: np.ndarray, corners: np.ndarray, patches: np.ndarray) -> None:
    for n in range(len(corners)):
        x, y, z = corners[n, 0], corners[n, 1], corners[n, 2]
        for i in range(patches.shape[1]):
            for j in range(patches.shape[2]):
                for k in range(patches.shape[3]):
                    for c in range(patches.shape[4]):
                        patches[n, i, j, k, c] = images[x + i, y + j, z + k, c]


@kernel
def add_back(
    patches: np.ndarray,
    noise: np.ndarray,
    weights: np.ndarray,
    corners: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add with ``weights`` (x, y, z). Each patch's ``noise`` goes to one more channel."""
    channels = patches.shape[4]
    for n in range(len(corners)):
        x, y, z = corners[n, 0], corners[n, 1], corners[n, 2]
        for i in range(patches.shape[1]):
            for j in range(patches.shape[2]):
                for k in range(patches.shape[3]):
                    weight = weights[i, j, k]
                    for c in range(channels):
                        total[x + i, y + j, z + k, c] += weight * patches[n, i, j, k, c]
                    total[x + i, y + j, z + k, channels] += weight * noise[n]
