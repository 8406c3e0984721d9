"""Where the points of an image lie in a scan, and the other way round."""

from dataclasses import dataclass

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import frozen, tokenize


@dataclass(frozen=True, eq=False)
class Warp:
    """Two smooth displacement fields (X, Y, Z, 3) in RAS mm, each the inverse of the other.

    Both lie on ``grid``, in the scan's space. Beyond it they keep the values at its faces.
    """

    grid: Grid
    # From where the matrix puts a point of the image, to its place in the scan.
    forward: np.ndarray
    inverse: np.ndarray

    def __post_init__(self) -> None:
        for name in ("forward", "inverse"):
            field = frozen(getattr(self, name))
            if field.shape != (*self.grid.shape, 3) or not np.isfinite(field).all():
                raise InputError(f"A warp's {name} field needs three finite numbers a voxel.")
            object.__setattr__(self, name, field)


@dataclass(frozen=True, eq=False)
class Transform:
    """A matrix from the image's RAS mm to the scan's, and any warp that follows it."""

    matrix: np.ndarray
    warp: Warp | None = None

    def to_scan(self, points: np.ndarray) -> np.ndarray:
        """Points (..., 3) of the image, in the scan."""
        points = _times(self.matrix, points)
        if self.warp is None:
            return points
        return points + sample_field(self.warp.forward, self.warp.grid, points)

    def to_image(self, points: np.ndarray) -> np.ndarray:
        """Points (..., 3) of the scan, in the image."""
        if self.warp is not None:
            points = points + sample_field(self.warp.inverse, self.warp.grid, points)
        return _times(np.linalg.inv(self.matrix), points)

    @property
    def recipe(self) -> object:
        """A token of all that `to_image` depends on."""
        if self.warp is None:
            return tokenize(self.matrix)
        return tokenize(self.matrix, self.warp.grid, self.warp.inverse)


def sample_field(field: np.ndarray, grid: Grid, points: np.ndarray) -> np.ndarray:
    """The vectors of ``field`` (X, Y, Z, 3) at ``points`` (..., 3) in RAS mm, trilinearly."""
    from scipy.ndimage import map_coordinates

    places = np.ascontiguousarray(np.moveaxis(grid.to_voxel(points), -1, 0))
    parts = [map_coordinates(field[..., k], places, order=1, mode="nearest") for k in range(3)]
    return np.stack(parts, axis=-1)


def nearest_rotation(matrix: np.ndarray) -> np.ndarray:
    """The turn (3, 3) that is left of a matrix without its shift, stretch and shear."""
    left, _, right = np.linalg.svd(matrix[:3, :3])
    return left @ right


def _times(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ matrix[:3, :3].T + matrix[:3, 3]
