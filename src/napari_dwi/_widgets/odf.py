"""The ODF panel."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel

from napari_dwi._core.scan import Scan
from napari_dwi._methods.odf import OdfOptions
from napari_dwi._viewer.jobs import Latest
from napari_dwi._viewer.probe import odf_image, odfs_by_order, voxel_at
from napari_dwi._viewer.view import screen_axes

from .form import basic, expert
from .panel import Panel, folded, label, row, set_image, set_text
from .study import Study

_HINT = "Click a voxel to see its ODFs of orders 0, 2 and 4."
_SIDE = 96


class OdfPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._used, self.caption = label(), label(_HINT)
        self.glyphs = {order: label() for order in (0, 2, 4)}
        titles = [QLabel(f"order {order}") for order in self.glyphs]
        for one in (*self.glyphs.values(), *titles):
            one.setAlignment(Qt.AlignmentFlag.AlignCenter)
        for one in self.glyphs.values():
            one.setFixedHeight(_SIDE + 4)
            one.setStyleSheet("background: black; color: #8b9099")
        self._drawing = Latest(self.workspace.jobs, "ODFs of a voxel")
        self._point: np.ndarray | None = None
        self._drawn: Any = None
        self.add(
            self.item_buttons(["odf", "peaks", "gfa", "fibres"], 4),
            self.form(OdfOptions, basic(OdfOptions)),
            self._used,
            folded("Expert", self.form(OdfOptions, expert(OdfOptions))),
            "One voxel",
            self.caption,
            row(*self.glyphs.values()),
            row(*titles),
        )
        self.workspace.canvas.clicked.connect(self._click)

    def refresh_body(self, study: Study) -> str | None:
        own = [one.remark for name, one in study.results.items() if self.owns(name)]
        set_text(self._used, own[-1] if own else "")
        self._inspect()
        return study.why_unavailable("odf")

    def _click(self, point: np.ndarray, *_: Any) -> None:
        if self.study is not None and not self.visibleRegion().isEmpty():
            self._point = self.study.frame.to_world(point)
            self._inspect()

    def _inspect(self) -> None:
        study, screen = self.study, screen_axes(self.workspace.viewer)
        if study is None or study.ready is None or self._point is None or screen is None:
            return
        options, voxel = study.options(OdfOptions), voxel_at(study.ready, self._point)
        axes = study.frame.to_world(np.array([np.cross(*screen), -screen[1], screen[0]]))
        if self._drawn != (wanted := (id(study.ready), options, voxel, axes.tobytes())):
            self._drawn = wanted
            work = partial(_draw, study.ready, options, voxel, axes)
            self._drawing.run(work, self.while_open(partial(self._show, voxel)))

    def _show(self, voxel: tuple[int, ...] | None, drawn: dict[int, tuple[Any, str]]) -> None:
        self.caption.setText(_HINT if voxel is None else f"Voxel {', '.join(map(str, voxel))}")
        for order, glyph in self.glyphs.items():
            image, remark = drawn.get(order, (None, ""))
            glyph.setToolTip(remark)
            glyph.setText("needs more shells or directions" if remark else "")
            if image is not None:
                set_image(glyph, image, 3)


def _draw(
    scan: Scan, options: OdfOptions, voxel: tuple[int, ...] | None, axes: np.ndarray
) -> dict[int, tuple[Any, str]]:
    if voxel is None:
        return {}
    return {
        order: (None, odf)
        if isinstance(odf, str)
        else (odf_image(odf, voxel, axes, 3 * _SIDE), odf.description)
        for order, odf in odfs_by_order(scan, options).items()
    }
