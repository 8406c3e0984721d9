"""The display frame.

napari cannot slice an oblique affine, so it never gets one. It shows a rigid turn of scanner
space whose axes are the first scan's voxel axes, running towards inferior, posterior and left.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from napari_dwi._core.grid import Grid, as_shape, corners, whole
from napari_dwi._core.lazy import Volume, reorient_like, resample

_IPL = Grid((1, 1, 1), np.array([[0, 0, -1, 0], [0, -1, 0, 0], [-1, 0, 0, 0], [0, 0, 0, 1]]))
AXIS_LABELS = "S → I", "A → P", "R → L"
PLANES = {"axial": (0, 1, 2), "coronal": (1, 0, 2), "sagittal": (2, 0, 1)}


@dataclass(frozen=True, eq=False)
class Frame:
    """The turn from scanner space to the axes of one viewer."""

    axes: np.ndarray  # columns: the display axes in RAS

    @classmethod
    def of(cls, grid: Grid | None) -> "Frame":
        # The nearest rotation, in case the grid is sheared.
        left, _, right = np.linalg.svd(_turned(grid or _IPL, _IPL).axes)
        return cls(left @ right)

    def to_display(self, points: np.ndarray) -> np.ndarray:
        return points @ self.axes.astype(points.dtype)

    def to_world(self, points: np.ndarray) -> np.ndarray:
        return points @ self.axes.T

    def fits(self, grid: Grid) -> bool:
        """Whether a grid can be shown as it is, with no voxel a tenth of its size out of place."""
        turned = _turned(grid, self._grid())
        error = np.abs(self.axes.T @ turned.affine[:3, :3] - np.diag(turned.voxel_size))
        return bool((error @ turned.shape < 0.1 * turned.voxel_size).all())

    # Asked for at every step of a slider. Frames and grids are small, so keeping some is harmless.
    @lru_cache(16)  # noqa: B019
    def grid_for(self, grid: Grid) -> Grid:
        """The grid along the display axes on which an image of ``grid`` is shown."""
        turned = _turned(grid, self._grid())
        if self.fits(grid):
            return turned
        ends = self.to_display(grid.to_world(corners(whole(grid.shape))))
        shape = np.ceil(np.ptp(ends, axis=0) / turned.voxel_size) + 1
        return self.grid_at(as_shape(shape), _placed(turned.voxel_size, ends.min(axis=0)))

    def carry(self, volume: Volume, *, linear: bool = False) -> Volume:
        return resample(volume, self.grid_for(volume.grid), linear=linear)

    def grid_at(self, shape: tuple[int, int, int], to_display: np.ndarray) -> Grid:
        """The grid of a layer with this 4 x 4 transform."""
        return Grid(shape, self._grid().affine @ to_display)

    def origin(self, grid: Grid) -> np.ndarray:
        return self.to_display(grid.affine[:3, 3])

    def place(self, grid: Grid, *, series: bool = False) -> dict[str, Any]:
        """A layer's keywords for data on a display grid, after a volume axis if ``series``."""
        return placement(grid.voxel_size, self.origin(grid), series=series)

    def letter(self, direction: np.ndarray) -> str:
        """The anatomical name of a display direction, in two letters if it is far from an axis."""
        world = self.to_world(np.asarray(direction, float))
        strong = [axis for axis in np.argsort(-np.abs(world)) if abs(world[axis]) > 0.4]
        return "".join("RAS"[axis] if world[axis] > 0 else "LPI"[axis] for axis in strong[:2])

    def _grid(self) -> Grid:
        affine = np.eye(4)
        affine[:3, :3] = self.axes
        return Grid((1, 1, 1), affine)


def placement(scale: Any, translate: Any, *, series: bool = False) -> dict[str, Any]:
    """A layer's keywords for three axes in mm, after a volume axis if ``series``."""
    space = {
        "scale": tuple(map(float, scale)),
        "translate": tuple(map(float, translate)),
        "units": ("mm", "mm", "mm"),
        "axis_labels": AXIS_LABELS,
    }
    if not series:
        return space
    first = {"scale": 1.0, "translate": 0.0, "units": "pixel", "axis_labels": "volume"}
    return {name: (first[name], *values) for name, values in space.items()}


def _placed(scale: np.ndarray, translate: np.ndarray) -> np.ndarray:
    matrix = np.diag([*scale, 1.0])
    matrix[:3, 3] = translate
    return matrix


def _turned(grid: Grid, like: Grid) -> Grid:
    return reorient_like(Volume(grid, 0, bool, ""), like).grid
