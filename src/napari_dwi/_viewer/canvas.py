"""The view: the plane or 3D, the camera, and where the pointer is."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from psygnal import Signal

from .frame import PLANES, Frame
from .records import managed_layers, picture_of
from .sliders import Sliders
from .view import View, spatial_order

# From the front left and a little above, with the head upright, in RAS.
_FIRST_SIGHT, _UP = np.array([0.67, -0.55, -0.5]), np.array([0.0, 0, 1])
_CLICK_PIXELS = 4
# The share of the canvas that a head or a bundle fills.
_FILLED = 0.88
# For each side from which the head is seen: the line of sight and what is up, in RAS.
SIDES = {
    "left": ((1, 0, 0), (0, 0, 1)),
    "right": ((-1, 0, 0), (0, 0, 1)),
    "front": ((0, -1, 0), (0, 0, 1)),
    "back": ((0, 1, 0), (0, 0, 1)),
    "above": ((0, 0, -1), (0, 1, 0)),
    "below": ((0, 0, 1), (0, 1, 0)),
}


class Printing(NamedTuple):
    """How many times finer than the canvas a figure is, and its line of sight if it is still."""

    magnification: float
    sight: tuple[float, ...] | None


class Canvas:
    """What one viewer's canvas looks at. Points are in the display frame."""

    # The slice, the plane or the number of dimensions has changed.
    sliced = Signal()
    # The canvas shows another plane, or has turned to or from 3D.
    turned = Signal()
    # The camera has been zoomed or moved.
    moved = Signal()
    hovered = Signal(object)
    # The point, the line of sight and the keys that were held.
    clicked = Signal(object, object, object)

    def __init__(self, viewer: Any, sliders: Sliders) -> None:
        self._viewer, self._sliders = viewer, sliders
        # The order of the axes in 2D, which is kept while the view is 3D.
        self.flat_order: tuple[int, ...] = PLANES["axial"]
        # Whether the two other planes are shown beside a 2D view.
        self.shows_all_planes = False
        # The axes across the slices of the 3D view, and whether it has glass; None for as suits.
        self.slices: tuple[int, ...] | None = None
        self.has_glass: bool | None = None
        # Set while a figure of the 3D view is being made.
        self.printing: Printing | None = None
        # Where the slices have been moved to in 3D. Given to napari, each step would have it
        # upload every mesh again.
        self._point_in_3d: tuple[float, ...] | None = None
        self._napari_point = viewer.dims.point[-3:]
        self._last_turn: object = None
        dims, camera = viewer.dims, viewer.scene.camera
        dims.events.ndisplay.connect(self._on_ndisplay)
        dims.events.point.connect(self._on_point)
        dims.events.order.connect(self._on_slice)
        for event in (camera.events.zoom, camera.events.center, viewer.canvas.events.size):
            event.connect(self._on_camera)
        viewer.mouse_drag_callbacks.append(self._on_press)
        viewer.mouse_move_callbacks.append(self._on_move)

    @property
    def is_3d(self) -> bool:
        return bool(self._viewer.dims.ndisplay == 3)

    @property
    def plane(self) -> str:
        if self.is_3d:
            return "3d"
        if self.shows_all_planes:
            return "all"
        across = self.view().axis
        return next(name for name, order in PLANES.items() if order[0] == across)

    def view(self) -> View:
        view = View.of(self._viewer, self.flat_order)
        if view.is_3d and self._point_in_3d is not None:
            view = replace(view, point=self._point_in_3d)
        if self.printing is not None:
            zoom = view.zoom * self.printing.magnification
            view = replace(view, zoom=zoom, for_print=True, sight=self.printing.sight)
        return view

    def look(self, plane: str) -> None:
        """Turn to a plane of `PLANES`, to "all" or to "3d", and fit the images into the canvas."""
        if self._viewer.dims.ndim < 3:
            return
        self.shows_all_planes = plane == "all"
        self.turn_to("axial" if plane == "all" else plane)

    def turn_to(self, plane: str) -> None:
        """As `look`, but any side views stay."""
        dims, point = self._viewer.dims, self.view().point
        # On leaving 3D, napari would move the slice to the camera's centre.
        with self._sliders.preserve_dims():
            if plane == "3d":
                dims.ndisplay = 3
                self._look_from_the_front_left()
            else:
                self.flat_order = PLANES[plane]
                dims.ndisplay = 2
                self.set_order(PLANES[plane])
        self.move_slices(point)
        self._on_slice(None)
        self.fit()

    def look_from(self, side: str) -> None:
        """Turn the 3D view to one of `SIDES`, along the scanner's axes."""
        frame = self._frame() or Frame.of(None)
        sight, up = frame.to_display(np.array(SIDES[side], float))
        self._viewer.scene.camera.set_view_direction(sight, up)

    def fit_to(self, points: np.ndarray) -> None:
        """In 3D, let points (P, 3) fill the canvas, however the view is turned about its up."""
        camera = self._viewer.scene.camera
        middle, up = (points.min(axis=0) + points.max(axis=0)) / 2, np.array(camera.up_direction)
        reach = (
            np.abs((points - middle) @ up),
            np.linalg.norm(np.cross(points - middle, up), axis=1),
        )
        sizes = np.maximum([2 * reach[0].max(), 2 * reach[1].max()], 1e-3)
        camera.center, camera.zoom = tuple(middle), _FILLED * min(self._viewer.canvas.size / sizes)

    def choose_context(self, slices: tuple[int, ...] | None, has_glass: bool | None) -> None:
        self.slices, self.has_glass = slices, has_glass
        self.turned.emit()
        self.sliced.emit()

    def move_slices(self, point: Any) -> None:
        """Put the slices through a point, as far as the sliders reach."""
        dims = self._viewer.dims
        low, high = np.transpose([limits[:2] for limits in dims.range[-3:]])
        point = tuple(np.clip(point, low, high).tolist())
        if not self.is_3d:
            dims.point = (*dims.point[:-3], *point)
        elif point != self.view().point:
            self._point_in_3d = point
            self.sliced.emit()

    def fit(self) -> None:
        managed = managed_layers(self._viewer)
        images = [layer for layer, record in managed if picture_of(record.item) is not None]
        self._viewer.fit_to_view(layers=images or None)
        if self.is_3d and images:
            # napari makes room for the corners of the box, which a head does not fill.
            ends = np.concatenate([layer.extent.world[:, -3:] for layer in images])
            middle, halves = (ends.min(axis=0) + ends.max(axis=0)) / 2, np.ptp(ends, axis=0) / 2
            self.fit_to(middle + np.vstack([np.diag(halves), -np.diag(halves)]))

    def go_to(self, point: np.ndarray) -> None:
        """Put the slices through a point, and bring that into the middle if it is out of sight."""
        view = self.view()
        self.move_slices(point)
        across = list(view.order[1:])
        half = np.divide(self._viewer.canvas.size, 2 * view.zoom)
        if self.is_3d:
            self._viewer.scene.camera.center = tuple(point)
        elif (np.abs(point - view.centre)[across] > half).any():
            self._viewer.scene.camera.center = (0, *point[across])

    def set_order(self, order: tuple[int, ...]) -> None:
        first = self._viewer.dims.ndim - 3
        self._viewer.dims.order = (*range(first), *(first + axis for axis in order))

    def _frame(self) -> Frame | None:
        return next((record.frame for _, record in managed_layers(self._viewer)), None)

    def _look_from_the_front_left(self) -> None:
        straight = Frame.of(None)
        frame = self._frame() or straight
        # Tilted half-way with an oblique scan, whose slices might else be seen edge-on.
        sight = frame.to_display(_FIRST_SIGHT) + straight.to_display(_FIRST_SIGHT)
        camera = self._viewer.scene.camera
        camera.set_view_direction(sight / np.linalg.norm(sight), frame.to_display(_UP))

    def _on_ndisplay(self, _: Any) -> None:
        if self._frame() is not None and not self.is_3d:
            self.set_order(self.flat_order)
        point, self._point_in_3d = self._point_in_3d, None
        if point is not None:
            self.move_slices(point)
        self._on_slice(None)

    def _on_point(self, _: Any) -> None:
        if self.is_3d and self._viewer.dims.point[-3:] != self._napari_point:
            self._point_in_3d = None
        self._napari_point = self._viewer.dims.point[-3:]
        self._on_slice(None)

    def _on_slice(self, _: Any) -> None:
        order = spatial_order(self._viewer.dims)
        if self.is_3d and order != PLANES["axial"] and self._frame() is not None:
            # An odd order of the axes would mirror the 3D view.
            self.set_order(PLANES["axial"])
        elif not self.is_3d and order is not None:
            self.flat_order = order
        if self._last_turn != (self.plane, self.flat_order):
            self._last_turn = self.plane, self.flat_order
            self.turned.emit()
        self.sliced.emit()

    def _on_camera(self, _: Any) -> None:
        self.moved.emit()

    def _sight(self, event: Any) -> tuple[np.ndarray, np.ndarray] | None:
        """Where the cursor meets the slice, and the direction in which it looks."""
        if len(event.position) < 3:
            return None
        view = self.view()
        point, way = np.array(event.position[-3:], float), np.eye(3)[view.axis]
        if self.is_3d:
            way = np.array(self._viewer.scene.camera.view_direction)
        if abs(way[view.axis]) > 1e-3:
            point += way * (view.point[view.axis] - point[view.axis]) / way[view.axis]
        return point, way

    def _on_move(self, _: Any, event: Any) -> None:
        if (sight := self._sight(event)) is not None:
            self.hovered.emit(sight[0])

    def _on_press(self, _: Any, event: Any) -> Iterator[None]:
        start, sight = np.array(event.pos), self._sight(event)
        yield
        while event.type == "mouse_move":
            yield
        if sight is not None and np.abs(np.array(event.pos) - start).max() < _CLICK_PIXELS:
            self.clicked.emit(*sight, tuple(event.modifiers))
