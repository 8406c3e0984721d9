"""The presenters of what the user edits in the layer itself: voxels, spheres and outlines."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels
from psygnal import Signal

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._methods.measure.outlines import filled_outlines
from napari_dwi._workspace.items import ImageItem, RegionItem, ScanItem, SpheresItem
from napari_dwi._workspace.jobs import Task

from .layer_data import outlines_data, spheres_data, voxels_data
from .placed import layer_grid, layer_outlines, layer_spheres, spatial_values, volume_on
from .presenter import Presenter, Stage
from .records import LayerData, LayerRecord, edited_voxels

_PLACING_EVENTS = "scale", "translate", "rotate", "shear", "affine"


class _RegionPresenter(Presenter):
    """A layer that is the truth about its item, and the tool that it had before the 3D view."""

    # The user may have changed the layer.
    touched = Signal()
    events: tuple[str, ...]

    def __init__(self, stage: Stage, record: LayerRecord, layer: Any = None) -> None:
        super().__init__(stage, record, layer)
        self._tool: str | None = None
        self._listen()

    def close(self) -> None:
        for event in self._layer_events():
            event.disconnect(self._on_event)

    def _listen(self) -> None:
        for event in self._layer_events():
            event.connect(self._on_event)

    def _layer_events(self) -> list[Any]:
        """Those of `events` that this kind of layer has: an image has no brush."""
        if self.layer is None:
            return []
        names = [name for name in (*self.events, *_PLACING_EVENTS) if name in self.layer.events]
        return [self.layer.events[name] for name in names]

    def _on_event(self, _: Any) -> None:
        self.touched.emit()

    def _add_layer(self, content: LayerData) -> None:
        self.layer = self.stage.stack.put(None, content)
        self._listen()
        self.drawn.emit()

    def _put_tool_aside_in_3d(self) -> None:
        """In 3D a drag should turn the view, and not paint or select."""
        item = self.record.item
        assert isinstance(item, RegionItem)
        if self.stage.canvas.is_3d and self._tool is None and item.role is not None:
            self._tool, self.layer.mode = self.layer.mode, "pan_zoom"
        elif not self.stage.canvas.is_3d and self._tool is not None:
            self._tool, self.layer.mode = None, self._tool


class VoxelsPresenter(_RegionPresenter):
    """A Labels layer or an image in memory, and a copy of the voxels that its item last got."""

    # Undoing a stroke emits nothing but set_data, which every step of a slider emits too.
    events = "paint", "data", "set_data", "selected_label", "show_selected_label"

    def __init__(self, stage: Stage, record: LayerRecord, layer: Any = None) -> None:
        super().__init__(stage, record, layer)
        self._seen: tuple[Any, Grid] | None = None
        self._loading = Task(stage.loop.jobs, f"Reading {record.item.name}")

    @property
    def item(self) -> ImageItem:
        assert isinstance(self.record.item, ImageItem)
        return self.record.item

    def accept_layer(self) -> None:
        """Take the layer's voxels to be its item's, as they are when it has just been made."""
        values, grid = self._present()
        self._seen = _snapshot(values), grid

    def update(self) -> None:
        if self.layer is None:
            self._loading.run("once", partial(voxels_data, self.record), self._loaded)
        else:
            self._put_tool_aside_in_3d()

    def is_replaced(self) -> bool:
        return self.layer is not None and self.layer.ndim < 3

    def read_layer(self) -> None:
        if self.layer is None:
            return
        values, grid = self._present()
        voxels = self.item.voxels
        if (
            self._seen is None
            or not _is_same(values, self._seen[0])
            or not grid.matches(self._seen[1])
        ):
            self._seen = _snapshot(values), grid
            voxels = edited_voxels(self.item, volume_on(*self._seen), self.record.frame)
        shows_one = isinstance(self.layer, Labels) and self.layer.show_selected_label
        self.item.voxels = replace(voxels, label=self.layer.selected_label if shows_one else None)

    def close(self) -> None:
        super().close()
        self._loading.cancel()

    def _present(self) -> tuple[Any, Grid]:
        data, state, _ = self.layer.as_layer_data_tuple()
        values = spatial_values(data, state)
        try:
            return values, layer_grid(values.shape, state, self.record.frame)
        except InputError as error:
            raise InputError(f"{self.layer.name} has no place in the scanner. {error}") from None

    def _loaded(self, content: LayerData) -> None:
        if self.item.id in self.stage.model.items:
            self._add_layer(content)
            self.accept_layer()


class SpheresPresenter(_RegionPresenter):
    """A Points layer, each of whose points is a sphere."""

    events = "data", "size"

    def __init__(self, stage: Stage, record: LayerRecord, layer: Any = None) -> None:
        super().__init__(stage, record, layer)
        self._seen: object = None

    def update(self) -> None:
        if self.layer is not None:
            self._put_tool_aside_in_3d()
            return
        grids = [scan.scan.grid for scan in self.stage.model.all(ScanItem)]
        unit = float(grids[0].voxel_size.max()) if grids else 1.0
        self._add_layer(spheres_data(self.record, unit))
        # The way to the layer and back rounds. That must not count as a move.
        self._seen = layer_spheres(self.layer, self.record.frame)

    def read_layer(self) -> None:
        item = self.record.item
        assert isinstance(item, SpheresItem)
        if self.layer is None:
            return
        spheres = layer_spheres(self.layer, self.record.frame)
        if spheres != self._seen:
            self._seen = item.spheres = spheres


class OutlinesPresenter(_RegionPresenter):
    """A Shapes layer, whose closed shapes are filled on the slices that they were drawn in."""

    events = ("data",)

    def __init__(self, stage: Stage, record: LayerRecord, layer: Any = None) -> None:
        super().__init__(stage, record, layer)
        self._seen: object = None

    @property
    def item(self) -> ImageItem:
        assert isinstance(self.record.item, ImageItem)
        return self.record.item

    def update(self) -> None:
        if self.layer is not None:
            self._put_tool_aside_in_3d()
            return
        self._add_layer(outlines_data(self.record))
        # The way to the layer and back rounds. That must not count as a move.
        self._seen = layer_outlines(self.layer, self.record.frame)

    def read_layer(self) -> None:
        item, frame = self.item, self.record.frame
        if self.layer is None or item.voxels.reference is None:
            return
        outlines = layer_outlines(self.layer, frame)
        if outlines != self._seen:
            self._seen = outlines
            filled = filled_outlines(outlines, frame.grid_for(item.voxels.reference), item.name)
            item.outlines, item.voxels = outlines, replace(item.voxels, edited=filled)


def _snapshot(values: Any) -> Any:
    """An array that is not in memory is lazy, and is taken not to change."""
    return values.copy() if isinstance(values, np.ndarray) else values


def _is_same(values: Any, seen: Any) -> bool:
    if isinstance(values, np.ndarray) and isinstance(seen, np.ndarray):
        return np.array_equal(values, seen, equal_nan=values.dtype.kind == "f")
    return values is seen
