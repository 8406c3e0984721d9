"""The ODF panel."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import Qt

from napari_dwi._core.scan import Scan, fibres_in
from napari_dwi._methods.odf import OdfOptions, compute_odf, why_no_odf
from napari_dwi._viewer.probe import odf_image, variants, voxel_at
from napari_dwi._viewer.view import screen_axes
from napari_dwi._workspace.jobs import Task

from .method_panel import MethodPanel
from .parts import INK, Column, Text, row
from .response import ResponseSection

_HINT = "Click a voxel to see its ODF by every model."
_SIDE, _DENSITY = 60, 3


class OdfPanel(MethodPanel):
    """The method's usual panel, the response, and one voxel's ODF by each model."""

    def build(self) -> None:
        names = [output.name for output in self.method.outputs]
        self.add(self.output_buttons(names, len(names)))
        self.add_options()
        self.response = ResponseSection(self.controller, self.guarded)
        self.caption = Text(_HINT)
        titles = list(variants(OdfOptions()))
        self.glyphs = {title: Text(style=f"background: black; color: {INK}") for title in titles}
        captions = [Text(title) for title in titles]
        for text in (*self.glyphs.values(), *captions):
            text.native.setAlignment(Qt.AlignmentFlag.AlignCenter)
        for glyph in self.glyphs.values():
            glyph.native.setFixedHeight(_SIDE + 4)
        # A task each, so that a quick model does not wait for a slow one.
        self._drawing = {title: Task(self.controller.jobs, "ODF of a voxel") for title in titles}
        # The point in RAS that was last clicked, and the id of the scan that it was in.
        self._point: np.ndarray | None = None
        self._clicked_in: str | None = None
        self._voxel = Column(self.caption, row(*self.glyphs.values()), row(*captions))
        self.add(self.response, self._voxel)
        self.controller.canvas.clicked.connect(self._click)

    def refresh(self) -> None:
        if self.is_open:
            super().refresh()
            self.response.refresh()
            self._inspect()

    def _click(self, point: np.ndarray, *_: Any) -> None:
        if self.controller.frame is not None and self.is_in_sight:
            self._point = self.controller.frame.to_world(point)
            self._clicked_in = self.model.scan_id
            self._inspect()

    def _inspect(self) -> None:
        item, frame = self.item, self.controller.frame
        self._voxel.visible = has_models = item is not None and fibres_in(item.scan) is None
        screen, voxel = screen_axes(self.controller.viewer), None
        prepared = item.prepared if item is not None and item.id == self._clicked_in else None
        if has_models and prepared is not None and self._point is not None:
            voxel = voxel_at(prepared.ready, self._point)
        if item is None or prepared is None or frame is None or screen is None or voxel is None:
            self.caption.value = _HINT
            for title, task in self._drawing.items():
                task.cancel()
                self._show(title, (None, ""))
            return
        right, up = screen
        axes = frame.to_world(np.array([np.cross(right, up), -up, right]))
        caption = f"Voxel {', '.join(map(str, voxel))}"
        for title, options in variants(item.options_of(OdfOptions)).items():
            if caption != self.caption.value:
                self._show(title, (None, ""))
            work = partial(_draw, prepared.ready, options, voxel, axes)
            show = self.while_open(partial(self._show, title))
            self._drawing[title].run((prepared, options, voxel, axes.tobytes()), work, show)
        self.caption.value = caption

    def _show(self, title: str, drawn: tuple[np.ndarray | None, str]) -> None:
        glyph, (image, remark) = self.glyphs[title], drawn
        glyph.tooltip = remark
        glyph.native.clear()
        if image is not None:
            glyph.show_image(image, _DENSITY)
        elif remark:
            glyph.value = "needs more data"


def _draw(
    scan: Scan, options: OdfOptions, voxel: tuple[int, ...], axes: np.ndarray
) -> tuple[np.ndarray | None, str]:
    """The glyph or None, and how it was made or why it was not."""
    if (reason := why_no_odf(scan, options)) is not None:
        return None, reason
    odf = compute_odf(scan, options)
    return odf_image(odf, voxel, axes, _DENSITY * _SIDE), odf.description
