"""Figures of a 2D view: one plane, all three, or a mosaic. They are drawn off the GUI thread."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.notes import note
from napari_dwi._core.progress import steps

from ..annotations import letters_for
from ..flat import Box, Pane, Snapshot
from ..frame import PLANES, Frame
from ..view import View
from .page import Block, Page

# From the pictures' heights and widths in mm to their page.
PageFor = Callable[[Sequence[Sequence[float]]], Page]
# The order of a plane's axes, and a point in it.
Cut = tuple[tuple[int, ...], tuple[float, ...]]

_PIXELS_OF_A_GLANCE = 200
# As shares of a picture's size: the room round the head, and that for a slice's label.
_MARGIN, _CAPTION = 0.015, 0.13
_SHAPE_OF_A_MOSAIC = 1.4


class PlaneFigure:
    """The layers at one moment, and the view of them."""

    def __init__(self, snapshot: Snapshot, view: View, frame: Frame, page_for: PageFor) -> None:
        self._snapshot, self._view, self._frame, self._page_for = snapshot, view, frame, page_for

    def one_plane(self) -> tuple[Page, list[Block]]:
        return self._side_by_side([(self._view.order, self._view.point)])

    def three_planes(self) -> tuple[Page, list[Block]]:
        return self._side_by_side([(order, self._view.point) for order in PLANES.values()])

    def mosaic(self, count: int, slices: np.ndarray) -> tuple[Page, list[Block]]:
        """``slices`` are the places of the scan's own slices, of which ``count`` are shown."""
        view, cuts = self._view, self._mosaic_cuts(count, slices)
        box = self._filled(cuts, self._snapshot.box.in_sight(view, all_planes=False))
        height, width = box.sides[list(view.order[1:])] * (1 + _CAPTION, 1)
        columns = min(math.ceil(math.sqrt(_SHAPE_OF_A_MOSAIC * len(cuts) * height / width)), count)
        rows = math.ceil(len(cuts) / columns)
        columns = math.ceil(len(cuts) / rows)
        page = self._page_for([(rows * height, columns * width)])
        drawn = [self._draw(box, cut, page.zoom) for cut in steps(cuts, "Drawing slices")]
        tall, wide = drawn[0].pixels.shape[:2]
        pitch = round(height * page.zoom)
        pixels, labels = np.zeros((rows * pitch, columns * wide, 4), np.uint8), {}
        for number, (block, (_, point)) in enumerate(zip(drawn, cuts, strict=True)):
            top, left = number // columns * pitch, number % columns * wide
            pixels[top : top + tall, left : left + wide] = block.pixels
            labels[left + wide / 2, top + (tall + pitch) / 2] = self._position(box, point)
        return page, [Block(pixels, drawn[0].letters, labels)]

    def _side_by_side(self, cuts: list[Cut]) -> tuple[Page, list[Block]]:
        box = self._filled(cuts, self._snapshot.box.in_sight(self._view, all_planes=len(cuts) > 1))
        page = self._page_for([box.sides[list(order[1:])].tolist() for order, _ in cuts])
        return page, [self._draw(box, cut, page.zoom) for cut in steps(cuts, "Drawing planes")]

    def _mosaic_cuts(self, count: int, slices: np.ndarray) -> list[Cut]:
        """Evenly spaced through the head. Axial slices run upwards, as radiologists lay them."""
        view, whole = self._view, self._snapshot.box
        others = [order for order in PLANES.values() if order[0] != view.axis]
        # Through the middle of the head, and not the crosshair, which may lie near its edge.
        middle = self._filled([(view.order, view.point)], whole).middle
        head = self._filled([(order, tuple(middle)) for order in others], whole)
        wanted = np.linspace(head.low[view.axis], head.high[view.axis], count + 2)[1:-1]
        places = np.unique(slices[np.abs(slices[:, None] - wanted).argmin(axis=0)])
        if len(places) < count:
            note(f"There are only {len(places)} slices to show.")
        cuts = []
        for place in places[::-1] if view.axis == 0 else places:
            point = list(view.point)
            point[view.axis] = float(place)
            cuts.append((view.order, tuple(point)))
        return cuts

    def _filled(self, cuts: list[Cut], box: Box) -> Box:
        """The part of ``box`` in which these cuts show anything, along the axes that they have."""
        low, high = np.full(3, np.inf), np.full(3, -np.inf)
        zoom = _PIXELS_OF_A_GLANCE / box.sides.max()
        for order, point in steps(cuts, "Framing the figure"):
            pane = self._snapshot.turned(Pane.at_zoom(box, order, point, zoom))
            is_filled = self._snapshot.draw(pane)[0][..., 3] > 0
            for axis, places, across in zip(order[1:], pane.places(), (1, 0), strict=True):
                found = places[is_filled.any(axis=across)]
                low[axis], high[axis] = found.min(initial=low[axis]), found.max(initial=high[axis])
        is_known = high >= low
        if not is_known.any():
            raise InputError("There is nothing in sight; show a layer, or move to the head.")
        margin = _MARGIN * box.sides.max()
        low = np.where(is_known, np.maximum(low - margin, box.low), box.low)
        return Box.between(low, np.where(is_known, np.minimum(high + margin, box.high), box.high))

    def _draw(self, box: Box, cut: Cut, zoom: float) -> Block:
        pane = self._snapshot.turned(Pane.at_zoom(box, *cut, zoom))
        pixels, remarks = self._snapshot.draw(
            replace(pane, view=replace(pane.view, for_print=True))
        )
        for remark in remarks:
            note(f"In the figure, {remark}.")
        return Block(pixels, letters_for(self._frame, *pane.screen_axes))

    def _position(self, box: Box, point: tuple[float, ...]) -> str:
        """Such as "z = 12": of the slice's middle, since an oblique slice has no one height."""
        middle, axis = box.middle, self._view.axis
        middle[axis] = point[axis]
        nearest = int(np.abs(self._frame.axes[:, axis]).argmax())
        value = round(float(self._frame.to_world(middle)[nearest]), 1) + 0.0
        return f"{'xyz'[nearest]} = {value:g}".replace("-", "−")
