"""A scan's reduced images at several levels of detail, and where the brain is in them."""

from dataclasses import dataclass

import numpy as np

from napari_dwi._core.gradients import Gradients
from napari_dwi._core.grid import Grid
from napari_dwi._core.scan import Scan
from napari_dwi._methods.mask import find_brain

from .images import Images, regridded, unit_of
from .support import Support


@dataclass(frozen=True)
class Level:
    """One pass of an estimate. Its lengths are multiples of the grid's `unit_of`."""

    spacing: float
    blur: float
    # How far beyond the brain volumes are compared, so that its outline counts.
    margin: float
    rounds: int


COARSE = Level(spacing=2.5, blur=2, margin=6, rounds=10)
MIDDLE = Level(spacing=1.5, blur=1, margin=4, rounds=5)
FINE = Level(spacing=1, blur=0.3, margin=3, rounds=5)


class Head:
    """The reduced images of a scan, its table, and the distance of each voxel from the brain."""

    def __init__(self, images: Images, table: Gradients) -> None:
        from scipy import ndimage

        self.images, self.table, self.unit = images, table, unit_of(images.grid)
        # The scan's own mask may be a small region, and it does not move with the head.
        found = find_brain(Scan.from_array(images.values, images.grid.affine, table))
        self.brain = np.asarray(found.mask)
        if not self.brain.any():
            self.brain = np.ones_like(self.brain)
        distance = ndimage.distance_transform_edt(~self.brain, images.grid.voxel_size)
        self._distance = distance.astype(np.float32) / self.unit

    def support(self, grid: Grid, margin: float) -> Support:
        """The brain on ``grid``, grown by ``margin`` units."""
        distance = regridded(self._distance, self.images.grid, grid)
        # The allowance keeps rounding from deciding about voxels that lie just at the margin.
        return Support(distance <= max(margin, distance.min()) + 0.01, grid)

    def at(self, level: Level, images: Images) -> tuple[Images, Support]:
        """Reduced ``images`` at a level, and where to compare them."""
        shrunk = images.shrunk(level.spacing * self.unit, level.blur * self.unit)
        return shrunk, self.support(shrunk.grid, level.margin)

    def moments(self) -> np.ndarray:
        """The mean (4, 4) of p pᵀ over the brain, in homogeneous scanner coordinates."""
        points = self.support(self.images.grid, 0).points
        homogeneous = np.vstack([points, np.ones(points.shape[1])])
        return homogeneous @ homogeneous.T / points.shape[1]
