"""The presenters of what is drawn anew for each view: glyphs, and the lines of a bundle."""

from functools import partial
from typing import Any

from napari_dwi._workspace.items import Made, ResultItem
from napari_dwi._workspace.jobs import Task

from .glyphs import Drawing, drawing_for
from .presenter import Presenter, Stage
from .records import KEY, LayerData, LayerRecord


class Painter(Presenter):
    """A layer, and the drawing that fills it for whatever is in sight."""

    is_overlay = True

    def __init__(self, stage: Stage, record: LayerRecord, layer: Any = None) -> None:
        super().__init__(stage, record, layer)
        self.drawing: Drawing | None = None
        self._painting = Task(stage.loop.jobs, f"Drawing {record.item.name}")
        self._asked: Drawing | None = None
        self._remark = ""

    def paint(self) -> None:
        """A hidden layer follows its item too, but not the view."""
        is_hidden = self.layer is not None and not self.layer.visible
        if self.drawing is None or (is_hidden and self.drawing is self._asked):
            return
        self._asked = self.drawing
        view = self.stage.canvas.view()
        recipe = self.drawing, self.drawing.key(view)
        apply = partial(self._apply, view.is_3d)
        self._painting.run(recipe, partial(self.drawing.draw, view), apply, interrupt=False)

    def remark(self) -> str:
        return self._remark

    def close(self) -> None:
        self._painting.cancel()
        self.drawing = self._asked = None

    def _apply(self, was_3d: bool, drawn: tuple[LayerData, str]) -> None:
        if self.record.item.id not in self.stage.model.items:
            return
        # napari may be slicing the old data in the background, and would apply that to the new.
        is_slicing = self.layer is not None and self.layer.visible and not self.layer.loaded
        if is_slicing or was_3d != self.stage.canvas.is_3d:
            self._painting.cancel()
            self._asked = None
        else:
            (data, keywords, kind), self._remark = drawn
            own = {"name": self.record.item.name, "metadata": {KEY: self.record}}
            self.layer = self.stage.stack.put(self.layer, (data, keywords | own, kind))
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
        self.paint()
