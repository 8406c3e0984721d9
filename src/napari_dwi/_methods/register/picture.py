"""Small copies of an image in memory, at the scales on which it is matched."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid, as_shape
from napari_dwi._core.lazy import Coarse, Volume, bright_level, canonical, compute
from napari_dwi._core.registration import nearest_rotation

_LONGEST_SIDE = 200
FEWEST_VOXELS = 4
# Without a mask, the object is what is brighter than this share of its bright parts.
_FOREGROUND = 0.1
# The width of the blur before resampling, as a share of the new spacing.
_BLUR = 0.5
# Flat parts are not raised to full contrast: this share of the mean variance is added to theirs.
_VARIANCE_FLOOR = 0.05
_HIGHEST_SCORE = 2.5
# The detail of a voxel that is like its neighbours.
FLAT = 0.5
# The depth of the rind in voxels, and the share of an object that must be left without it.
_RIND, _LEAST_CORE = 2, 0.25


@dataclass(frozen=True, eq=False)
class Picture:
    """Values from 0 to 1 on a right-handed grid, and where the brain or other object is."""

    values: np.ndarray
    inside: np.ndarray
    grid: Grid

    @cached_property
    def points(self) -> np.ndarray:
        """The positions (V, 3) of the object's voxels, in RAS mm."""
        return self.grid.to_world(np.argwhere(self.inside))

    @cached_property
    def centre(self) -> np.ndarray:
        return self.points.mean(axis=0)

    @cached_property
    def radius(self) -> float:
        """The root mean square distance from the centre: about 55 mm for an adult's brain."""
        return float(np.sqrt(self.points.var(axis=0).sum()))

    def at_spacing(self, spacing: float) -> "Picture":
        """A blurred copy with cubic voxels of this size in mm, over the same field of view."""
        from scipy.ndimage import affine_transform, gaussian_filter

        sizes = self.grid.voxel_size
        shape = np.maximum(np.round(sizes * self.grid.shape / spacing), FEWEST_VOXELS)
        affine = np.eye(4)
        affine[:3, :3] = nearest_rotation(self.grid.axes) * spacing
        middle = self.grid.to_world(np.subtract(self.grid.shape, 1) / 2)
        affine[:3, 3] = middle - affine[:3, :3] @ (shape - 1) / 2
        grid = Grid(as_shape(shape), affine)

        matrix = np.linalg.solve(self.grid.affine, affine)
        blurred = gaussian_filter(self.values, _BLUR * spacing / sizes, mode="nearest")
        values, share = (
            affine_transform(one, matrix, None, grid.shape, np.float32, order=1, mode="nearest")
            for one in (blurred, self.inside.view(np.uint8))
        )
        return Picture(values, share > 0.5, grid)

    def detail(self) -> "Picture":
        """Each voxel against its neighbours, so that the finest structure counts alike everywhere.

        Otherwise a coil's uneven gain and the bright rim of fluid pull a match off by millimetres.
        """
        from scipy.ndimage import gaussian_filter

        excess = self.values - gaussian_filter(self.values, 1, mode="nearest")
        variance = gaussian_filter(excess**2, 1, mode="nearest")
        floor = _VARIANCE_FLOOR * variance.mean(where=self.inside) + np.finfo(np.float32).tiny
        scores = (excess / np.sqrt(variance + floor)).clip(-_HIGHEST_SCORE, _HIGHEST_SCORE)
        return Picture(FLAT + scores / (2 * _HIGHEST_SCORE), self.inside, self.grid)

    def around(self, margin: int) -> np.ndarray:
        """The object and so many voxels around it."""
        from scipy.ndimage import binary_dilation

        return binary_dilation(self.inside, iterations=margin)

    @cached_property
    def core(self) -> np.ndarray:
        """The object without its rind; or all of it, if it is thin.

        Any two round things agree at their surface, and two contrasts show it in different places.
        """
        from scipy.ndimage import binary_erosion

        core = binary_erosion(self.inside, iterations=_RIND, border_value=1)
        return core if core.sum() >= _LEAST_CORE * self.inside.sum() else self.inside

    def sample(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values at ``points`` (..., 3) in RAS mm, and whether each is in the field of view."""
        from scipy.ndimage import map_coordinates

        places = self.grid.to_voxel(points)
        is_seen = ((places >= -0.5) & (places <= np.subtract(self.grid.shape, 0.5))).all(axis=-1)
        values = map_coordinates(self.values, np.moveaxis(places, -1, 0), order=1, mode="nearest")
        return values, np.asarray(is_seen)


# The image and the scan, with voxels of one size.
Scale = tuple[Picture, Picture]


def detail(scale: Scale) -> Scale:
    image, scan = scale
    return image.detail(), scan.detail()


def read_picture(volume: Volume, mask: Volume | None, name: str) -> Picture:
    """A 3D volume in memory, the same whatever its storage order."""
    from scipy.ndimage import binary_fill_holes, gaussian_filter

    if min(volume.grid.shape) < FEWEST_VOXELS:
        raise InputError(
            f"{name} has fewer than {FEWEST_VOXELS} slices, too few to tell where it lies; "
            "give a 3D image."
        )
    small = _small(volume)
    values = np.ascontiguousarray(compute(small, label=f"Reading {name}"), np.float32)
    values = np.nan_to_num(values, posinf=0, neginf=0)
    values = (values / np.float32(bright_level(values))).clip(0, 1)
    if mask is None:
        inside = binary_fill_holes(gaussian_filter(values, 1) > _FOREGROUND)
    else:
        inside = np.ascontiguousarray(compute(_small(mask)))
    if inside.sum() < FEWEST_VOXELS**3 or values.min() == values.max():
        raise InputError(f"{name} shows nothing to match; check the image and any mask.")
    return Picture(values, inside, small.grid)


def voxel_centres(grid: Grid) -> np.ndarray:
    """The positions (X, Y, Z, 3) of all voxels, in RAS mm."""
    return grid.to_world(np.moveaxis(np.indices(grid.shape), 0, -1))


def _small(volume: Volume) -> Volume:
    volume = canonical(volume)
    return Coarse(volume, as_shape(np.ceil(np.divide(volume.grid.shape, _LONGEST_SIDE))))
