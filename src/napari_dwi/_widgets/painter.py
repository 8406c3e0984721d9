"""Keep a layer of glyphs or lines in step with the view."""

from collections.abc import Hashable
from functools import partial
from typing import TYPE_CHECKING, Any

from napari_dwi._viewer.glyphs import Drawing
from napari_dwi._viewer.jobs import Latest
from napari_dwi._viewer.pictures import KEY, LayerData, Record

if TYPE_CHECKING:
    from .workspace import Workspace


class Painter:
    def __init__(self, workspace: "Workspace", name: str, layer: Any = None) -> None:
        self._workspace, self._name, self.layer = workspace, name, layer
        self._painting = Latest(workspace.jobs, f"Drawing {name}")
        self._painting.on_idle = workspace.announce
        self._content: tuple[Drawing, Record] | None = None
        self._key: Hashable = None
        self.remark = ""
        workspace.canvas.painters.append(self)

    def draw(self, drawing: Drawing, record: Record) -> None:
        self._content, self._key = (drawing, record), None
        if self.layer is not None:
            self.layer.metadata[KEY] = record
        self.update()

    def update(self) -> None:
        if self._content is None or (self.layer is not None and not self.layer.visible):
            return
        drawing, view = self._content[0], self._workspace.canvas.view()
        if (key := (drawing.key(view),)) != self._key:
            self._key = key
            apply = partial(self._apply, view.solid)
            self._painting.run(partial(drawing.draw, view), apply, interrupt=False)

    def close(self) -> None:
        self._painting.cancel()
        self._content = self.layer = None
        self._workspace.canvas.painters.remove(self)

    def _apply(self, solid: bool, drawn: tuple[LayerData, str]) -> None:
        if self._content is None or solid != self._workspace.canvas.solid:
            return
        if self.layer is not None and not self.layer.loaded:
            # napari is slicing the old data in the background, and would apply that to the new.
            self._key = None
            self._workspace.canvas.update()
            return
        (data, keywords, kind), self.remark = drawn
        keywords = {**keywords, "name": self._name, "metadata": {KEY: self._content[1]}}
        self.layer = self._workspace.put(self.layer, (data, keywords, kind))
        self._workspace.canvas.restyle()
        self._workspace.canvas.annotate()
