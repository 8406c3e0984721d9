"""A mask as a surface of glass: clear where it faces the eye, and bright at its rim."""

from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_dwi._core.grid import as_shape
from napari_dwi._core.lazy import Coarse, Volume, compute

from .frame import Frame
from .meshes import Mesh, isosurface

_MOST_VOXELS_ALONG = 128
# As a share of the grid's longest side.
_SMOOTHING = 1 / 75
# It shows on black and on white.
_TINT = 0.62, 0.68, 0.78


class Glass:
    """A mask, and its smoothed surface once that has been needed."""

    def __init__(self, mask: Volume, frame: Frame) -> None:
        self.mask, self.frame = mask, frame

    def seen_along(self, sight: np.ndarray) -> Mesh:
        vertices, faces, normals = self._surface
        facing = np.abs(normals @ sight).clip(max=1)
        colours = np.empty((len(vertices), 4), np.float32)
        colours[:, :3], colours[:, 3] = _TINT, 0.03 + 0.34 * (1 - facing) ** 2.5
        return Mesh(vertices, faces, colours)

    @cached_property
    def _surface(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        volume = self.frame.carry(self.mask)
        steps = np.ceil(np.divide(volume.grid.shape, _MOST_VOXELS_ALONG))
        if steps.max() > 1:
            volume = Coarse(volume, as_shape(steps))
        size = volume.grid.voxel_size
        blur = _SMOOTHING * (size * volume.grid.shape).max() / size
        inside = compute(volume, label="Reading the mask").astype(np.float32)
        places, faces, normals = isosurface(ndimage.gaussian_filter(inside, blur), 0.5, size)
        return self.frame.origin(volume.grid) + places * size, faces, normals
