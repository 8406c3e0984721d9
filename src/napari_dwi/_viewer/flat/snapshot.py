"""All that the visible layers show, taken on the GUI thread so that a worker can draw it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Points, Shapes

from ..bindings import Bindings
from ..painter import Painter
from ..records import is_prop
from ..view import View, flips_of
from .pane import Box, Pane
from .sheets import DrawingSheet, Sheet, compose, image_sheet, outline_sheet

# Outlines are drawn one by one.
_MOST_MARKS = 2000


@dataclass(frozen=True)
class Snapshot:
    """A sheet for each layer from the bottom up, and the box that holds them."""

    sheets: tuple[Sheet, ...]
    box: Box
    flips: tuple[bool, bool]
    # The names of the visible layers that have no sheet.
    left_out: tuple[str, ...]

    @classmethod
    def of(cls, viewer: Any, bindings: Bindings) -> "Snapshot":
        sheets: list[Sheet] = []
        left_out, images, tracks = [], [], []
        for layer in viewer.layers:
            presenter = bindings.presenter_of(layer)
            if isinstance(layer, Image | Labels) and layer.ndim >= 3:
                if not isinstance(presenter, Painter):
                    half = np.abs(layer.scale[-3:]) / 2
                    images.append(layer.extent.world[:, -3:] + [-half, half])
            elif isinstance(presenter, Painter) and (ends := presenter.ends()) is not None:
                tracks.append(ends)
            if not layer.visible or is_prop(layer):
                continue
            if isinstance(presenter, Painter):
                # A bundle's paths show what its own layer does.
                if layer is presenter.layer and presenter.drawing is not None:
                    sheets.append(DrawingSheet(presenter.drawing, layer.opacity))
            elif (sheet := _sheet_of(layer, viewer.dims.point)) is not None:
                sheets.append(sheet)
            else:
                left_out.append(layer.name)
        ends = np.concatenate(images + tracks or [np.array([[0.0] * 3, [1.0] * 3])])
        box = Box.between(ends.min(axis=0), ends.max(axis=0))
        return cls(tuple(sheets), box, flips_of(viewer), tuple(left_out))

    def key(self, view: View) -> tuple:
        return self.flips, *(sheet.key(view) for sheet in self.sheets)

    def draw(self, pane: Pane) -> tuple[np.ndarray, list[str]]:
        return compose(self.sheets, self.turned(pane))

    def turned(self, pane: Pane) -> Pane:
        """The pane as the user has chosen to see left and right."""
        return replace(pane, flips=self.flips)


def _sheet_of(layer: Any, point: tuple[float, ...]) -> Sheet | None:
    if isinstance(layer, Image | Labels):
        return image_sheet(layer, point)
    if isinstance(layer, Points | Shapes) and len(layer.data) <= _MOST_MARKS:
        return outline_sheet(layer)
    return None
