"""Line integral convolution along V1, compiled.

After Cabral and Leedom, "Imaging vector fields using line integral convolution".
"""

import math

import numpy as np

from napari_dwi._core.jit import kernel

_STEP = 1 / 3  # voxels


@kernel
def convolve(
    index: np.ndarray,
    voxels: np.ndarray,
    looks: np.ndarray,
    m: np.ndarray,
    noise: np.ndarray,
    spread: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Gaussian means of ``noise`` along streamlines, and the share of its variance that each keeps.

    ``m`` carries the directions in ``looks`` into voxels.
    """
    values, kept = np.empty_like(noise), np.empty_like(noise)
    distances = _STEP * np.arange(1, int(2.5 * spread / _STEP) + 1)
    weights, m = np.exp(-0.5 * (distances / max(spread, 1e-6)) ** 2), _STEP * m
    for n in range(len(voxels)):
        total, mass, squares, own = float(noise[n]), 1.0, 0.0, 1.0
        for sign in (1.0, -1.0):
            x, y, z = voxels[n, 0] + 0.5, voxels[n, 1] + 0.5, voxels[n, 2] + 0.5
            a, b, c = sign * looks[n, 0], sign * looks[n, 1], sign * looks[n, 2]
            last, run = n, 0.0
            for weight in weights:
                x += m[0, 0] * a + m[0, 1] * b + m[0, 2] * c
                y += m[1, 0] * a + m[1, 1] * b + m[1, 2] * c
                z += m[2, 0] * a + m[2, 1] * b + m[2, 2] * c
                if not (
                    0 <= x < index.shape[0] and 0 <= y < index.shape[1] and 0 <= z < index.shape[2]
                ):
                    break
                node = index[int(x), int(y), int(z)]
                if node < 0:
                    break
                cosine = a * looks[node, 0] + b * looks[node, 1] + c * looks[node, 2]
                turn = math.copysign(1.0, cosine)
                a, b, c = turn * looks[node, 0], turn * looks[node, 1], turn * looks[node, 2]
                total, mass = total + weight * noise[node], mass + weight
                # Samples of one voxel are one random number, so their weights add before squaring.
                if node == n:
                    own += weight
                elif node == last:
                    run += weight
                else:
                    squares, last, run = squares + run**2, node, weight
            squares += run**2
        values[n], kept[n] = total / mass, (squares + own**2) / mass**2
    return values, kept
