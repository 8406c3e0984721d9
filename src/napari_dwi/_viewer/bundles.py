"""The presenter of a bundle: its lines in any view, and its paths if it is small."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Shapes

from napari_dwi._core.tractogram import Tractogram, values_of
from napari_dwi._methods.maps import MAPS, build_map
from napari_dwi._workspace.bundle_work import MapSource
from napari_dwi._workspace.dissection import delete_streamlines, undo_deletion
from napari_dwi._workspace.items import BundleItem
from napari_dwi._workspace.jobs import Task
from napari_dwi._workspace.model import SEEDS_IN_A_REGION
from napari_dwi._workspace.pictures import limits_of

from .frame import Frame
from .painter import Painter
from .paths import Paths
from .presenter import Stage
from .records import LayerData, LayerRecord, managed_layers
from .streamlines import Colouring, Streamlines

MOST_PATHS = SEEDS_IN_A_REGION
# Paths are dear, and a bundle that follows a drag changes many times a second.
_SETTLING_MILLISECONDS = 350
_PICKING_PIXELS = 12


class BundlePresenter(Painter):
    """The layer of a bundle's lines, the streamlines thinned for it, and the bundle's paths."""

    def __init__(self, stage: Stage, record: LayerRecord, layer: Any = None) -> None:
        super().__init__(stage, record, layer)
        title = f"Drawing {record.item.name}"
        self._thinning, self._tracing = Task(stage.loop.jobs, title), Task(stage.loop.jobs, title)
        self._lines: Streamlines | None = None
        self._was_visible = True
        self._trace_later = stage.loop.debounce(self._trace, _SETTLING_MILLISECONDS)
        self._traced: object = None
        self.paths = Paths(stage, record)
        self.paths.changed.connect(self._on_paths_changed)
        self.paths.deleted.connect(self._delete)
        self.paths.undo_asked.connect(self._undo)

    @property
    def item(self) -> BundleItem:
        assert isinstance(self.record.item, BundleItem)
        return self.record.item

    @property
    def layers(self) -> list[Any]:
        return [layer for layer in (self.layer, self.paths.layer) if layer is not None]

    def update(self) -> None:
        item = self.item
        if item.tracks is None:
            return
        source = None if item.colour is None else self.stage.model.map_source(item)
        thin = partial(_thin, item.tracks, self.record.frame, source, item.colour)
        self._thinning.run((item.tracks, source, item.colour), thin, self._thinned, interrupt=False)
        if self.paths.tracks is not item.tracks:
            self.paths.clear()
        # The paths go above the lines, so they wait for that layer.
        if self.layer is not None and self._traced != (self._lines, item.measures):
            self._traced = self._lines, item.measures
            self._trace_later()
        self._hide_paths_with_lines()
        if self._lines is not None:
            # In 3D the paths stand in for the lines, if they are all there.
            self._lines.is_covered = self.paths.is_complete and self.paths.layer.visible
        self.paint()

    def pick(self, point: np.ndarray, way: np.ndarray, extend: bool) -> None:
        """Select the path that is nearest to a line of sight."""
        if self._lines is None or self._lines.tracks is not self.paths.tracks:
            return
        if self.paths.is_complete:
            index, distance = self._lines.nearest(point, way)
            is_hit = distance * self.stage.canvas.view().zoom < _PICKING_PIXELS
            hit = {index} if is_hit else set()
            layer = self.paths.layer
            layer.selected_data = set(layer.selected_data) ^ hit if extend else hit

    def forget(self, layer: Any) -> None:
        if layer is self.paths.layer:
            self.paths.layer = None
        else:
            self.layer = None

    def close(self) -> None:
        super().close()
        self._thinning.cancel()
        self._tracing.cancel()
        self._trace_later.dispose()
        self.paths.close()
        self._lines = self._traced = None

    def _thinned(self, lines: Streamlines) -> None:
        if self._lines is None and not self.stage.is_restoring:
            self._make_room(lines)
        self.drawing = self._lines = lines
        self.drawn.emit()

    def _make_room(self, lines: Streamlines) -> None:
        """Let a new bundle be seen: in a slice that it meets, and not amid what it was cut from."""
        viewer, view = self.stage.viewer, self.stage.canvas.view()
        if (place := lines.busiest(view)) is not None and viewer.dims.ndim >= 3:
            viewer.dims.set_point(viewer.dims.ndim - 3 + view.axis, place)
        for layer, record in managed_layers(viewer):
            if record.item.id == self.item.source_id and self.item.follows:
                layer.visible = False

    def _hide_paths_with_lines(self) -> None:
        if self.layer is not None and self.layer.visible != self._was_visible:
            self._was_visible = self.layer.visible
            if self.paths.layer is not None and not self.stage.is_restoring:
                self.paths.layer.visible = self.layer.visible

    def _trace(self) -> None:
        lines, measures = self._lines, self.item.measures
        if lines is None or measures is None or lines.tracks is not self.item.tracks:
            return
        if len(lines.tracks) > MOST_PATHS:
            self.paths.remove()
            return
        trace = partial(_path_data, lines, measures.table)
        self._tracing.run((lines, measures), trace, partial(self._show_paths, lines.tracks))

    def _show_paths(self, tracks: Tractogram, content: LayerData) -> None:
        if tracks is not self.item.tracks or self.layer is None:
            return
        is_new = self.paths.layer is None
        self.paths.show(tracks, content)
        if is_new and not self.layer.visible:
            self.paths.layer.visible = False
        self.drawn.emit()

    def _on_paths_changed(self) -> None:
        self.drawn.emit()

    def _delete(self, indices: list[int]) -> None:
        if self.paths.tracks is self.item.tracks:
            delete_streamlines(self.stage.model, self.item, indices)
            self.paths.tracks = self.item.tracks

    def _undo(self) -> None:
        undo_deletion(self.stage.model, self.item)


def _thin(
    tracks: Tractogram, frame: Frame, source: MapSource | None, colour: str | None
) -> Streamlines:
    colouring = None
    if source is not None and colour is not None and source.has(colour):
        volume = build_map(source.scan, colour, source.options)
        colouring = Colouring(volume, MAPS[colour].limits or limits_of(volume))
    return Streamlines(tracks, frame, colouring)


def _path_data(lines: Streamlines, table: Mapping[str, np.ndarray]) -> LayerData:
    own = values_of(lines.tracks)
    features = {name: values.ravel() for name, values in own.items() if values.size == len(values)}
    content = lines.paths({**features, **table})
    # napari compiles its triangulation on first use, which must not hold up the window.
    Shapes(content[0][:1] or None, ndim=3, shape_type="path")
    return content
