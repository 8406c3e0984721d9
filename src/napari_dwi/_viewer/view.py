"""What the canvas shows at one moment, as plain numbers that a worker can use."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_dwi._core.grid import Grid, Region, box

from .frame import Frame

# In voxels. A small move of the camera then asks for the same region.
_REGION_STEP = 8


@dataclass(frozen=True)
class View:
    """The slice, the centre and the zoom of the canvas, in the display frame and in mm."""

    order: tuple[int, ...]  # the axis across the slice, then those down and along the screen
    point: tuple[float, ...]
    centre: tuple[float, ...]
    reach: tuple[float, ...]  # from the centre to the edge of the canvas, along each axis
    zoom: float  # pixels to a mm
    is_3d: bool  # whether the view is 3D; the slice is then the one last shown in 2D
    # Whether it is drawn for a figure, which may take longer and hold more.
    for_print: bool = False
    # The direction in which a still figure in 3D is seen, so that it can be lit for that.
    sight: tuple[float, ...] | None = None

    @classmethod
    def of(cls, viewer: Any, flat_order: tuple[int, ...]) -> "View":
        camera, is_3d = viewer.scene.camera, viewer.dims.ndisplay == 3
        order = flat_order if is_3d else spatial_order(viewer.dims) or flat_order
        point = (0.0, 0.0, 0.0, *viewer.dims.point)[-3:]
        halves = np.array(viewer.canvas.size) / 2 / camera.zoom
        centre, reach = np.array(camera.center, float), np.full(3, 1.3 * halves.max())
        if not is_3d:
            centre[list(order[1:])], reach[list(order[1:])] = camera.center[1:], halves
        return cls(order, point, tuple(centre), tuple(reach), camera.zoom, is_3d)

    @property
    def axis(self) -> int:
        return self.order[0]

    def region(self, frame: Frame, grid: Grid) -> Region | None:
        """The voxels of a display grid that are in the slice and in sight, in whole steps."""
        origin, size, step = frame.origin(grid), grid.voxel_size, _REGION_STEP
        low = np.floor((np.subtract(self.centre, self.reach) - origin) / size / step - 0.1) * step
        high = np.ceil((np.add(self.centre, self.reach) - origin) / size / step + 0.2) * step
        low[self.axis] = np.round((self.point - origin) / size)[self.axis]
        high[self.axis] = low[self.axis] + 1
        low, high = low.clip(0, grid.shape), high.clip(0, grid.shape)
        return box(low, high) if (high > low).all() else None


def spatial_order(dims: Any) -> tuple[int, ...] | None:
    """The order of the three space axes, unless another axis is on the screen."""
    order = tuple(axis - dims.ndim + 3 for axis in dims.order)
    if dims.ndim < 3 or min(order[-dims.ndisplay :]) < 0:
        return None
    return tuple(axis for axis in order if axis >= 0)


def flips_of(viewer: Any) -> tuple[bool, bool]:
    """Whether the user has set the camera to turn a 2D view upside down, and left for right."""
    _, vertical, horizontal = (
        str(getattr(way, "value", way)) for way in viewer.scene.camera.orientation
    )
    return vertical == "up", horizontal != "right"


def screen_axes(viewer: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """The display directions that point right and up on the canvas."""
    camera, order = viewer.scene.camera, spatial_order(viewer.dims)
    if order is None:
        return None
    if viewer.dims.ndisplay == 2:
        is_upside_down, is_mirrored = flips_of(viewer)
        right = np.array([0, 0, -1.0 if is_mirrored else 1.0])
        up = np.array([0, 1.0 if is_upside_down else -1.0, 0])
    else:
        up = np.array(camera.up_direction)
        mirrored = str(getattr(camera.handedness, "value", camera.handedness)) == "left"
        right = np.cross(camera.view_direction, up) * (-1 if mirrored else 1)
    back = np.argsort(order)
    return right[back], up[back]
