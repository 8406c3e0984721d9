"""The presenters of what is drawn anew for each view: glyphs, and the tubes of a bundle."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from napari_dwi._workspace.items import Made, ResultItem
from napari_dwi._workspace.jobs import DrawingTask

from .glyphs import DETAIL_OF_SOLIDS, Drawing, Lines, drawing_for
from .presenter import Presenter, Stage
from .records import KEY, LayerData, LayerRecord, managed_layers
from .view import View


class Painter(Presenter):
    """A layer, and the drawing that fills it for whatever is in sight."""

    is_overlay = True

    def __init__(self, stage: Stage, record: LayerRecord, layer: Any = None) -> None:
        super().__init__(stage, record, layer)
        self.drawing: Drawing | None = None
        self._painting = DrawingTask(stage.loop.jobs, f"Drawing {record.item.name}")
        self._asked: Drawing | None = None
        self._remark = ""

    def paint(self) -> None:
        """A hidden layer follows its item too, but not the view."""
        is_hidden = self.layer is not None and not self.layer.visible
        if self.drawing is None or (is_hidden and self.drawing == self._asked):
            return
        self._asked = self.drawing
        view = self.stage.canvas.view()
        recipe = self.drawing, self.drawing.key(view)
        apply = partial(self._apply, self.drawing, view)
        self._painting.run(recipe, self._work_for(self.drawing, view), apply, interrupt=False)

    def ends(self) -> np.ndarray | None:
        """Two corners (2, 3) of all that it can draw, if no image of the viewer has those."""
        return None

    def remark(self) -> str:
        return self._remark

    def close(self) -> None:
        self._painting.cancel()
        self.drawing = self._asked = None

    def _work_for(self, drawing: Drawing, view: View) -> Callable[[], tuple[LayerData, str]]:
        return partial(drawing.draw, view)

    def _on_painted(self, drawing: Drawing, view: View) -> None:
        """The layer now holds this drawing of this view."""

    def _apply(self, drawing: Drawing, view: View, drawn: tuple[LayerData, str]) -> None:
        if self.record.item.id not in self.stage.model.items:
            return
        # napari may be slicing the old data in the background, and would apply that to the new.
        is_slicing = self.layer is not None and self.layer.visible and not self.layer.loaded
        if is_slicing or view.is_3d != self.stage.canvas.is_3d:
            self._painting.cancel()
            self._asked = None
        else:
            (data, keywords, kind), self._remark = drawn
            own = {"name": self.record.item.name, "metadata": {KEY: self.record}}
            self.layer = self.stage.stack.put(self.layer, (data, keywords | own, kind))
            self._on_painted(drawing, view)
        self.drawn.emit()


class GlyphPresenter(Painter):
    """The lines, ellipsoids or ODFs of a result."""

    _made: Made | None = None

    def update(self) -> None:
        item = self.record.item
        assert isinstance(item, ResultItem)
        if item.made is not None and item.made is not self._made:
            assert item.made.glyph_source is not None
            self._made = item.made
            self.drawing = drawing_for(item.made.kind, item.made.glyph_source, self.record.frame)
        if isinstance(self.drawing, Lines):
            self.drawing = replace(self.drawing, over=self._solids_in_sight(item.scan_id))
        self.paint()

    def _solids_in_sight(self, scan_id: str) -> str | None:
        """The kind of glyphs of a visible layer that has ODFs or ellipsoids of this scan."""
        for layer, record in managed_layers(self.stage.viewer):
            item = record.item
            made = item.made if isinstance(item, ResultItem) and item.scan_id == scan_id else None
            if layer.visible and made is not None and made.kind in DETAIL_OF_SOLIDS:
                return made.kind
        return None
