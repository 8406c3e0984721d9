"""The ODF panel."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import Qt

from napari_dwi._core.scan import Scan
from napari_dwi._methods.odf import OdfOptions
from napari_dwi._viewer.probe import odf_image, odfs_by_order, voxel_at
from napari_dwi._viewer.view import screen_axes
from napari_dwi._workspace.jobs import Task

from .method_panel import MethodPanel
from .parts import INK, Text, row

_HINT = "Click a voxel to see its ODFs of orders 0, 2 and 4."
_ORDERS = 0, 2, 4
_SIDE, _DENSITY = 96, 3

# For each order: its glyph or None, and how it was made or why it was not.
Glyphs = dict[int, tuple[np.ndarray | None, str]]


class OdfPanel(MethodPanel):
    """The method's usual panel, and one voxel's ODF of each order."""

    def build(self) -> None:
        super().build()
        self.caption = Text(_HINT)
        self.glyphs = {order: Text(style=f"background: black; color: {INK}") for order in _ORDERS}
        titles = [Text(f"order {order}") for order in _ORDERS]
        for text in (*self.glyphs.values(), *titles):
            text.native.setAlignment(Qt.AlignmentFlag.AlignCenter)
        for glyph in self.glyphs.values():
            glyph.native.setFixedHeight(_SIDE + 4)
        self._drawing = Task(self.controller.jobs, "ODFs of a voxel")
        # The point in RAS that was last clicked, and the id of the scan that it was in.
        self._point: np.ndarray | None = None
        self._clicked_in: str | None = None
        self.add("One voxel", self.caption, row(*self.glyphs.values()), row(*titles))
        self.controller.canvas.clicked.connect(self._click)

    def refresh(self) -> None:
        if self.is_open:
            super().refresh()
            self._inspect()

    def _click(self, point: np.ndarray, *_: Any) -> None:
        if self.controller.frame is not None and self.is_in_sight:
            self._point = self.controller.frame.to_world(point)
            self._clicked_in = self.model.scan_id
            self._inspect()

    def _inspect(self) -> None:
        item, frame = self.item, self.controller.frame
        screen, voxel = screen_axes(self.controller.viewer), None
        prepared = item.prepared if item is not None and item.id == self._clicked_in else None
        if prepared is not None and self._point is not None:
            voxel = voxel_at(prepared.ready, self._point)
        if item is None or prepared is None or frame is None or screen is None or voxel is None:
            self._drawing.cancel()
            self._show(_HINT, {})
            return
        options, (right, up) = item.options_of(OdfOptions), screen
        axes = frame.to_world(np.array([np.cross(right, up), -up, right]))
        work = partial(_draw, prepared.ready, options, voxel, axes)
        show = self.while_open(partial(self._show, f"Voxel {', '.join(map(str, voxel))}"))
        self._drawing.run((prepared, options, voxel, axes.tobytes()), work, show)

    def _show(self, caption: str, drawn: Glyphs) -> None:
        self.caption.value = caption
        for order, glyph in self.glyphs.items():
            image, remark = drawn.get(order, (None, ""))
            glyph.tooltip = remark
            glyph.native.clear()
            if image is not None:
                glyph.show_image(image, _DENSITY)
            elif remark:
                glyph.value = "needs more shells or directions"


def _draw(scan: Scan, options: OdfOptions, voxel: tuple[int, ...], axes: np.ndarray) -> Glyphs:
    drawn: Glyphs = {}
    for order, odf in odfs_by_order(scan, options).items():
        if isinstance(odf, str):
            drawn[order] = None, odf
        else:
            drawn[order] = odf_image(odf, voxel, axes, _DENSITY * _SIDE), odf.description
    return drawn
