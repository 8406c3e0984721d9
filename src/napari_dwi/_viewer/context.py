"""What surrounds tracks and glyphs in 3D: slices, a glass brain, and the strands of a texture.

Each is a Surface layer that exists only while the view is 3D. It shows no item of its own.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from psygnal import Signal

from napari_dwi._core.lazy import Volume
from napari_dwi._workspace.jobs import DrawingTask

from .bindings import Bindings
from .bundles import BundlePresenter
from .flat import Box, Pane, Sheet, compose, image_sheet
from .frame import PLANES
from .glass import Glass
from .images import ImagePresenter
from .meshes import Mesh, grid_mesh, joined, surface_data
from .painter import GlyphPresenter
from .presenter import Presenter, Stage
from .records import PROP
from .strands import strands_mesh

_MOST_PIXELS_ALONG, _PIXELS_IN_PRINT = 320, 768


class _Prop:
    """One of those layers, if it is there, and the job that draws it."""

    drawn = Signal()

    def __init__(self, stage: Stage, name: str, *, is_behind: bool = False) -> None:
        self._stage, self._name, self._is_behind = stage, name, is_behind
        self._task = DrawingTask(stage.loop.jobs, f"Drawing the {name}")
        self.layer: Any = None

    def show(self, recipe: object, draw: Callable[[], Mesh], unit: float, *, quick: bool) -> None:
        """Quick work is not interrupted, so that it follows a slider in steps."""
        self._task.run(recipe, draw, partial(self._put, unit), interrupt=not quick)

    def remove(self) -> None:
        self._task.cancel()
        layer, self.layer = self.layer, None
        if layer is not None:
            self._stage.stack.remove(layer)

    def _put(self, unit: float, mesh: Mesh) -> None:
        look: dict[str, Any] = {"blending": "translucent_no_depth"} if self._is_behind else {}
        content = surface_data(mesh, unit, name=self._name, metadata={PROP: True}, **look)
        if self.layer is None:
            self.layer = self._stage.stack.add_prop(content, lowest=self._is_behind)
        else:
            self._stage.stack.put(self.layer, content)
        self.drawn.emit()


class Context:
    """The three layers, and the rules by which they come unless the user has chosen."""

    drawn = Signal()

    def __init__(self, stage: Stage, bindings: Bindings) -> None:
        self._stage, self._bindings, self._canvas = stage, bindings, stage.canvas
        # Glass lies behind all that is solid, so that it tints nothing.
        self._glass = _Prop(stage, "glass brain", is_behind=True)
        self._slices, self._strands = _Prop(stage, "slices"), _Prop(stage, "strands")
        self._shape: Glass | None = None
        self._unwanted_strands: Volume | None = None
        for prop in (self._glass, self._slices, self._strands):
            prop.drawn.connect(self._on_drawn)

    @property
    def mask(self) -> Volume | None:
        """What the glass brain would be made of."""
        item = self._stage.model.scan
        return None if item is None or item.prepared is None else item.prepared.ready.mask

    @property
    def has_glass(self) -> bool:
        wanted = self._canvas.has_glass
        if wanted is None:
            wanted = self._is_any_visible(BundlePresenter)
        return wanted and self.mask is not None

    @property
    def slices(self) -> tuple[int, ...]:
        """The axes across the slices."""
        if self._canvas.slices is not None:
            return self._canvas.slices
        if self._is_any_visible(GlyphPresenter):
            return (self._canvas.view().axis,)
        if self._is_any_visible(BundlePresenter):
            return () if self.has_glass else (self._canvas.view().axis,)
        # napari shows a volume of colours as a white lump.
        is_in_colour = any(one.layer.rgb and one.strands is None for one in self._images())
        return (0, 1, 2) if is_in_colour else ()

    @property
    def hides_volumes(self) -> bool:
        """Whether images give way to slices in 3D. A volume would hide whatever is in it."""
        is_covered = any(one.is_overlay and one.is_visible for one in self._presenters())
        return is_covered or bool(self.slices)

    def shows(self, image: ImagePresenter) -> bool:
        """Whether anything of a visible image is on the canvas."""
        if not self._canvas.is_3d or self.slices:
            return True
        return image.has_volume and not self.hides_volumes

    def remark(self) -> str:
        hidden = [one for one in self._images() if one.strands is None and not self.shows(one)]
        return "Tick a slice to see the image" if hidden else ""

    def outline(self) -> np.ndarray | None:
        """Points (P, 3) on the glass, the strands or the slices: how large the head is."""
        for prop in (self._glass, self._strands, self._slices):
            if prop.layer is not None and len(prop.layer.vertices):
                return prop.layer.vertices * prop.layer.scale
        return None

    def update(self) -> None:
        is_shown = self._canvas.is_3d and self._bindings.frame is not None
        for prop, show in (
            (self._glass, self._show_glass),
            (self._slices, self._show_slices),
            (self._strands, self._show_strands),
        ):
            if not (is_shown and show()):
                prop.remove()
        if self.mask is None:
            self._shape = None

    def forget(self, layer: Any) -> None:
        """If the user removes one of the layers, they do not want it."""
        if layer is self._glass.layer:
            self._canvas.has_glass = False
        elif layer is self._slices.layer:
            self._canvas.slices = ()
        elif layer is self._strands.layer:
            self._unwanted_strands = self._texture()
        for prop in (self._glass, self._slices, self._strands):
            if layer is prop.layer:
                prop.layer = None
                prop.remove()

    def _presenters(self) -> list[Presenter]:
        return list(self._bindings.presenters.values())

    def _is_any_visible(self, kind: type[Presenter]) -> bool:
        return any(isinstance(one, kind) and one.is_visible for one in self._presenters())

    def _images(self) -> list[ImagePresenter]:
        """The visible ones, from the bottom up."""
        visible = [one for one in self._bindings.all(ImagePresenter) if one.is_visible]
        return sorted(visible, key=lambda one: self._stage.viewer.layers.index(one.layer))

    def _unit(self) -> float:
        grid = self._bindings.reference_grid()
        return 1.0 if grid is None else float(grid.voxel_size.max())

    def _show_glass(self) -> bool:
        mask, frame = self.mask, self._bindings.frame
        if not self.has_glass or mask is None or frame is None:
            return False
        if self._shape is None or (self._shape.mask, self._shape.frame) != (mask, frame):
            self._shape = Glass(mask, frame)
        sight = np.round(self._stage.viewer.scene.camera.view_direction, 2)
        recipe = self._shape, tuple(sight)
        self._glass.show(recipe, partial(self._shape.seen_along, sight), self._unit(), quick=True)
        return True

    def _show_slices(self) -> bool:
        layers, view = [one.layer for one in self._images()], self._canvas.view()
        sheets = [image_sheet(layer, self._stage.viewer.dims.point, is_3d=True) for layer in layers]
        if not layers or not self.slices:
            return False
        ends = np.concatenate([layer.extent.world[:, -3:] for layer in layers])
        spacing = min(float(min(layer.scale[-3:])) for layer in layers)
        box = Box.between(ends.min(axis=0) - spacing / 2, ends.max(axis=0) + spacing / 2)
        zoom = min(1 / spacing, _MOST_PIXELS_ALONG / float(box.sides.max()))
        if view.for_print:
            zoom = _PIXELS_IN_PRINT / float(box.sides.max())
        orders = list(PLANES.values())
        panes = [Pane.at_zoom(box, orders[axis], view.point, zoom) for axis in self.slices]
        drawn = [sheet for sheet in sheets if sheet is not None]
        recipe = panes, [sheet.key(pane.view) for sheet in drawn for pane in panes]
        self._slices.show(recipe, partial(_slices_mesh, drawn, panes), self._unit(), quick=True)
        return True

    def _texture(self) -> Volume | None:
        found = [one.strands for one in self._images() if one.strands is not None]
        return found[-1] if found else None

    def _show_strands(self) -> bool:
        texture, frame = self._texture(), self._bindings.frame
        if texture is None or texture is self._unwanted_strands or frame is None:
            return False
        draw = partial(strands_mesh, texture, frame)
        self._strands.show((texture, frame), draw, self._unit(), quick=False)
        return True

    def _on_drawn(self) -> None:
        self.drawn.emit()


def _slices_mesh(sheets: list[Sheet], panes: list[Pane]) -> Mesh:
    """A vertex at each pixel, and no triangles in the air round the head."""
    meshes = []
    for pane in panes:
        image, _ = compose(sheets, pane)
        places = np.empty((*pane.shape, 3), np.float32)
        places[:] = pane.view.point
        rows, columns = pane.places()
        places[..., pane.view.order[1]], places[..., pane.view.order[2]] = rows[:, None], columns
        colours = image[..., :3] / np.maximum(image[..., 3:], np.float32(1))
        meshes.append(grid_mesh(places, colours, image[..., 3] > 127))
    return joined(meshes)
