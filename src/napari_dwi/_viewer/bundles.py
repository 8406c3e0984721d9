"""The presenter of a bundle: its tubes or its cut, and its paths if the user asks for them."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Shapes
from napari.utils.colormaps import ensure_colormap

from napari_dwi._core.tractogram import Tractogram, values_of
from napari_dwi._workspace.dissection import delete_streamlines, undo_deletion
from napari_dwi._workspace.items import BundleItem
from napari_dwi._workspace.jobs import DrawingTask
from napari_dwi._workspace.measures import ChosenMap
from napari_dwi._workspace.track_colours import FileValue, colour_source, is_one_colour

from .colours import ColourBar, LegendEntry, Scale, Swatch
from .glyphs import Drawing
from .painter import Painter
from .paths import Paths
from .presenter import Stage
from .records import LayerData, LayerRecord, managed_layers
from .streamlines import Streamlines, paths_data
from .tubes import BundleDrawing, draw_surface
from .view import View

MOST_PATHS = 1000
VALUE_COLOURS = "plasma"
# Paths are dear, and a bundle that follows a drag changes many times a second.
_SETTLING_MILLISECONDS = 350
_PICKING_PIXELS = 12
# With up to so many bundles in sight, each gets this share of the tubes that one alone would.
_SHARES = (2, 1.0), (8, 1 / 3), (np.inf, 1 / 10)


class BundlePresenter(Painter):
    """The layer of a bundle, the streamlines that are drawn in it, and the bundle's paths."""

    def __init__(self, stage: Stage, record: LayerRecord, layer: Any = None) -> None:
        super().__init__(stage, record, layer)
        jobs, title = stage.loop.jobs, f"Drawing {record.item.name}"
        self._thinning, self._tracing = DrawingTask(jobs, title), DrawingTask(jobs, title)
        self._lines: Streamlines | None = None
        # The key of the colours that those are for, and of those that the layer's limits are for.
        self._colour: str | None = None
        self._scaled_for = self.item.colour if stage.is_restoring or layer is not None else None
        # Whether the layer shows tubes of those streamlines, however roughly.
        self._has_tubes = False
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

    @property
    def scale(self) -> Scale | None:
        """None unless it is coloured by numbers. The layer's colormap and limits hold it."""
        if self._lines is None or self._lines.limits is None:
            return None
        if self.layer is None:
            return Scale.of(ensure_colormap(VALUE_COLOURS), self._lines.limits)
        return Scale.of_layer(self.layer)

    def update(self) -> None:
        item = self.item
        if item.tracks is None:
            return
        source = colour_source(self.stage.model, item)
        recipe = item.tracks, self.record.frame, source, item.drawing.drawn
        thinned = partial(self._thinned, item.colour)
        self._thinning.run(recipe, partial(Streamlines, *recipe), thinned, interrupt=False)
        if self._lines is None:
            return
        self._set_limits(self._lines)
        self._update_paths()
        # In 3D the paths stand in for the tubes, if they are all there.
        is_covered = self.paths.is_complete and self.paths.layer.visible
        drawing = BundleDrawing(self._lines, item.drawing, self.scale, self._share(), is_covered)
        is_draft = not self._has_tubes and drawing.needs_draft(self.stage.canvas.view())
        self.drawing = replace(drawing, is_draft=is_draft)
        self.paint()

    def ends(self) -> np.ndarray | None:
        points = self.points()
        return None if points is None else np.array([points.min(axis=0), points.max(axis=0)])

    def points(self) -> np.ndarray | None:
        """Some thousands of its points in the display frame; None if it has none yet."""
        if self._lines is None or not len(self._lines):
            return None
        points = self._lines.lines.points
        return points[:: len(points) // 5000 + 1]

    def legend(self) -> list[LegendEntry]:
        if self._lines is None:
            return []
        source, scale = self._lines.source, self.scale
        if isinstance(source, ChosenMap) and scale is not None:
            colours = [bundle.colour for bundle in self.stage.model.bundles]
            stands_out = len(colours) > 1 and colours.count(self.item.colour) == 1
            where = self.item.name if stands_out else "tracks"
            return [ColourBar(f"{source.label} along {where}", source.unit, scale)]
        if isinstance(source, FileValue) and scale is not None:
            return [ColourBar(source.name, "", scale)]
        if isinstance(source, str) and is_one_colour(source):
            return [Swatch(self.item.name, source)]
        return list(self._lines.swatches())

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
            self.paths.layer, self.item.has_paths = None, False
        else:
            self.layer = None

    def close(self) -> None:
        super().close()
        self._thinning.cancel()
        self._tracing.cancel()
        self._trace_later.dispose()
        self.paths.close()
        self._lines = self._traced = None

    def _work_for(self, drawing: Drawing, view: View) -> Callable[[], tuple[LayerData, str]]:
        assert isinstance(drawing, BundleDrawing)
        return partial(draw_surface, drawing, view)

    def _on_painted(self, drawing: Drawing, view: View) -> None:
        assert isinstance(drawing, BundleDrawing)
        self._has_tubes = view.is_3d and drawing.lines is self._lines

    def _thinned(self, colour: str | None, lines: Streamlines) -> None:
        if self._lines is None and not self.stage.is_restoring:
            self._make_room(lines)
        if self._lines is None or lines.tracks is not self._lines.tracks:
            self._has_tubes = False
        self._lines, self._colour = lines, colour
        self.drawn.emit()

    def _set_limits(self, lines: Streamlines) -> None:
        """Once for each choice of colours. After that, the scale is the user's."""
        if self.layer is None or self._scaled_for == self._colour:
            return
        # An empty bundle has no values to go by.
        self._scaled_for = self._colour if len(lines) else None
        if lines.limits is not None:
            self.layer.contrast_limits_range = self.layer.contrast_limits = lines.limits
            if self.layer.colormap.name == "gray":
                self.layer.colormap = VALUE_COLOURS

    def _share(self) -> float:
        managed = managed_layers(self.stage.viewer)
        hidden = {record.item.id for layer, record in managed if not layer.visible}
        count = sum(bundle.id not in hidden for bundle in self.stage.model.bundles)
        return next(share for most, share in _SHARES if count <= most)

    def _make_room(self, lines: Streamlines) -> None:
        """Let a new bundle be seen: in a slice that it meets, and not amid what it was cut from."""
        viewer, view = self.stage.viewer, self.stage.canvas.view()
        if not view.is_3d and (place := lines.busiest(view)) is not None and viewer.dims.ndim >= 3:
            viewer.dims.set_point(viewer.dims.ndim - 3 + view.axis, place)
        for layer, record in managed_layers(viewer):
            if record.item.id == self.item.source_id and self.item.follows:
                layer.visible = False

    def _update_paths(self) -> None:
        item = self.item
        if self.paths.tracks is not item.tracks:
            self.paths.clear()
        if not item.has_paths or len(item.tracks or ()) > MOST_PATHS:
            self._tracing.cancel()
            self._traced = None
            if self.paths.layer is not None:
                self.paths.remove()
        # The paths go above the tubes, so they wait for that layer.
        elif self.layer is not None and self._traced != (self._lines, item.measures, self.scale):
            self._traced = self._lines, item.measures, self.scale
            self._trace_later()
        if self.layer is not None and self.layer.visible != self._was_visible:
            self._was_visible = self.layer.visible
            if self.paths.layer is not None and not self.stage.is_restoring:
                self.paths.layer.visible = self.layer.visible

    def _trace(self) -> None:
        lines, measures = self._lines, self.item.measures
        if lines is None or measures is None or lines.tracks is not self.item.tracks:
            return
        if self._traced is not None:
            trace = partial(_path_data, lines, self.scale, measures.table)
            self._tracing.run(self._traced, trace, partial(self._show_paths, lines.tracks))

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


def _path_data(
    lines: Streamlines, scale: Scale | None, table: Mapping[str, np.ndarray]
) -> LayerData:
    own = values_of(lines.tracks)
    features = {name: values.ravel() for name, values in own.items() if values.size == len(values)}
    content = paths_data(lines, scale, {**features, **table})
    # napari compiles its triangulation on first use, which must not hold up the window.
    Shapes(content[0][:1] or None, ndim=3, shape_type="path")
    return content
