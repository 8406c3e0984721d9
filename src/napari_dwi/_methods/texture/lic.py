"""Line integral convolution along V1, compiled.

After Cabral and Leedom, "Imaging vector fields using line integral convolution".
"""

import math

import numpy as np

from napari_dwi._core.jit import kernel

_STEP = 1 / 3  # voxels
_REACH = 2.5  # standard deviations of the Gaussian, each way


@kernel
def convolve(
    index: np.ndarray,
    voxels: np.ndarray,
    looks: np.ndarray,
    to_voxels: np.ndarray,
    noise: np.ndarray,
    spread: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Gaussian means of ``noise`` along streamlines, and the share of its variance that each keeps.

    ``to_voxels`` carries the directions in ``looks`` into voxels.
    """
    values, kept = np.empty_like(noise), np.empty_like(noise)
    distances = _STEP * np.arange(1, int(_REACH * spread / _STEP) + 1)
    weights = np.exp(-0.5 * (distances / max(spread, 1e-6)) ** 2)
    stride = _STEP * to_voxels
    for n in range(len(voxels)):
        total, weight_sum, squares, own_weight = float(noise[n]), 1.0, 0.0, 1.0
        for sign in (1.0, -1.0):
            x, y, z = voxels[n, 0] + 0.5, voxels[n, 1] + 0.5, voxels[n, 2] + 0.5
            way_x, way_y, way_z = sign * looks[n, 0], sign * looks[n, 1], sign * looks[n, 2]
            last_node, last_weight = n, 0.0
            for weight in weights:
                x += stride[0, 0] * way_x + stride[0, 1] * way_y + stride[0, 2] * way_z
                y += stride[1, 0] * way_x + stride[1, 1] * way_y + stride[1, 2] * way_z
                z += stride[2, 0] * way_x + stride[2, 1] * way_y + stride[2, 2] * way_z
                if not (
                    0 <= x < index.shape[0] and 0 <= y < index.shape[1] and 0 <= z < index.shape[2]
                ):
                    break
                node = index[int(x), int(y), int(z)]
                if node < 0:
                    break
                cosine = way_x * looks[node, 0] + way_y * looks[node, 1] + way_z * looks[node, 2]
                flip = math.copysign(1.0, cosine)
                way_x, way_y, way_z = (
                    flip * looks[node, 0],
                    flip * looks[node, 1],
                    flip * looks[node, 2],
                )
                total, weight_sum = total + weight * noise[node], weight_sum + weight
                # Samples of one voxel are one random number, so their weights add before squaring.
                if node == n:
                    own_weight += weight
                elif node == last_node:
                    last_weight += weight
                else:
                    squares, last_node, last_weight = squares + last_weight**2, node, weight
            squares += last_weight**2
        values[n], kept[n] = total / weight_sum, (squares + own_weight**2) / weight_sum**2
    return values, kept
