"""Which part of a plane a picture shows, and where each of its pixels lies."""

from dataclasses import dataclass, replace

import numpy as np

from ..view import View

# A view that shows less than this share of a side has been zoomed in.
_ZOOMED_IN = 0.87


@dataclass(frozen=True)
class Box:
    """Two opposite corners in the display frame, in mm."""

    low: tuple[float, ...]
    high: tuple[float, ...]

    @classmethod
    def between(cls, low: np.ndarray, high: np.ndarray) -> "Box":
        return cls(tuple(np.minimum(low, high).tolist()), tuple(np.maximum(low, high).tolist()))

    @property
    def middle(self) -> np.ndarray:
        return np.add(self.low, self.high) / 2

    @property
    def sides(self) -> np.ndarray:
        return np.subtract(self.high, self.low).clip(1e-6)

    def in_sight(self, view: View, *, all_planes: bool) -> "Box":
        """The part that a 2D view shows. For all planes of one that is zoomed in, a cube."""
        centre, reach = np.array(view.centre), np.array(view.reach)
        along = list(view.order[1:])
        is_zoomed = (2 * reach < _ZOOMED_IN * self.sides)[along].any()
        centre[view.axis] = view.point[view.axis]
        if is_zoomed and all_planes:
            reach[:] = reach[along].min()
        else:
            reach[view.axis] = np.inf
        low, high = (np.clip(end, self.low, self.high) for end in (centre - reach, centre + reach))
        return Box.between(low, high) if (high > low).all() else self


@dataclass(frozen=True)
class Pane:
    """A 2D view, its rows and columns, and whether the user has turned either axis round."""

    view: View
    shape: tuple[int, int]
    flips: tuple[bool, bool] = False, False

    @classmethod
    def showing(
        cls, box: Box, order: tuple[int, ...], point: tuple[float, ...], shape: tuple[int, int]
    ) -> "Pane":
        """As large as fits. ``order`` has the axis across the slice, then down and along it."""
        along = list(order[1:])
        zoom = float((shape / box.sides[along]).min())
        reach = np.zeros(3)
        reach[along] = np.divide(shape, 2 * zoom)
        return cls(View(order, point, tuple(box.middle), tuple(reach), zoom, False), shape)

    @classmethod
    def at_zoom(
        cls, box: Box, order: tuple[int, ...], point: tuple[float, ...], zoom: float
    ) -> "Pane":
        rows, columns = np.rint(box.sides[list(order[1:])] * zoom).astype(int).clip(1).tolist()
        pane = cls.showing(box, order, point, (rows, columns))
        return replace(pane, view=replace(pane.view, zoom=zoom))

    @property
    def screen_axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The display directions that point right and up."""
        down, right = np.eye(3)[list(self.view.order[1:])] * self._signs[:, None]
        return right, -down

    def places(self) -> list[np.ndarray]:
        """Of the rows' centres along their axis in mm, and of the columns'."""
        return [
            self.view.centre[axis] + sign * (np.arange(count) - (count - 1) / 2) / self.view.zoom
            for axis, sign, count in zip(self.view.order[1:], self._signs, self.shape, strict=True)
        ]

    def to_pixels(self, points: np.ndarray) -> np.ndarray:
        """Row and column of points (..., 3), with whole numbers at the centres of pixels."""
        offsets = (points - self.view.centre)[..., list(self.view.order[1:])]
        return offsets * self.view.zoom * self._signs + np.subtract(self.shape, 1) / 2

    def to_point(self, row: float, column: float) -> np.ndarray:
        point, along = np.array(self.view.point), list(self.view.order[1:])
        offsets = (np.array([row, column]) - np.subtract(self.shape, 1) / 2) * self._signs
        point[along] = np.array(self.view.centre)[along] + offsets / self.view.zoom
        return point

    @property
    def _signs(self) -> np.ndarray:
        return np.where(self.flips, -1.0, 1.0)
