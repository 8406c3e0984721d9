"""The area round a set of voxels. Counting their faces would overrate a slope by up to 73%."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from napari_dwi._core.jit import kernel
from napari_dwi._core.progress import steps

from .segments import norm

# The surface's slope is that of the voxels smoothed by a Gaussian: its width and reach in voxels.
_SIGMA = 2.0
_RADIUS = 8
_PLANES_AT_ONCE = 32
# Below this gradient the slope is unknown, and a face counts whole.
_FLAT = 1e-6


def surface_area(inside: np.ndarray) -> float:
    """The area in voxel faces round the true voxels, of which none may lie on the array's edge."""
    area = 0.0
    for first in steps(range(0, len(inside) - 1, _PLANES_AT_ONCE), "Measuring the surface"):
        stop = min(first + _PLANES_AT_ONCE, len(inside) - 1)
        # The slopes at the faces of a plane need its neighbours, and smoothing those needs more.
        low, high = max(first - 1, 0), stop + 1
        outer = max(low - _RADIUS, 0)
        smooth = _smoothed(inside[outer : high + _RADIUS], axis=0)[low - outer : high - outer]
        smooth = _smoothed(_smoothed(smooth, axis=1), axis=2)
        area += _area_of_faces(inside[low:high], smooth, first - low, stop - low)
    return area


def _smoothed(values: np.ndarray, axis: int) -> np.ndarray:
    return gaussian_filter1d(
        values, _SIGMA, axis, output=np.float32, mode="constant", truncate=_RADIUS / _SIGMA
    )


@kernel
def _area_of_faces(inside: np.ndarray, smooth: np.ndarray, first: int, stop: int) -> float:
    """Of the faces between the voxels of planes ``first`` to ``stop`` and their next neighbours."""
    along_y = inside.shape[2]
    along_x = inside.shape[1] * along_y
    strides = along_x, along_y, 1
    flat, values = inside.ravel(), smooth.ravel()
    area = 0.0
    for near in range(first * along_x, stop * along_x):
        for axis in range(3):
            far = near + strides[axis]
            if flat[near] == flat[far]:
                continue
            across = np.float64(values[far] - values[near])
            sideways = _slope(values, near, far, strides[(axis + 1) % 3])
            upwards = _slope(values, near, far, strides[(axis + 2) % 3])
            # A face stands for as much of the true surface as the cosine between their normals.
            gradient = norm((across, sideways, upwards))
            area += abs(across) / gradient if gradient > _FLAT else 1.0
    return area


@kernel
def _slope(values: np.ndarray, near: int, far: int, stride: int) -> float:
    """Along a face: the mean of the central differences in the voxels on its two sides."""
    ahead = values[near + stride] + values[far + stride]
    behind = values[near - stride] + values[far - stride]
    return np.float64(ahead - behind) / 4
