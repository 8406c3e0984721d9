"""One set of streamlines in the viewer: its lines, its paths and its measures."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Shapes

from napari_dwi._core.grid import Grid
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram
from napari_dwi._methods.maps import MAPS, MapOptions, compute_map
from napari_dwi._methods.tracking import describe_streamlines, grid_round, summarise
from napari_dwi._viewer.frame import Frame
from napari_dwi._viewer.jobs import Latest
from napari_dwi._viewer.pictures import KEY, LayerData, Record, limits_of
from napari_dwi._viewer.streamlines import MOST_PATHS, Colouring, Streamlines

from .painter import Painter

if TYPE_CHECKING:
    from .study import Study
    from .workspace import Workspace

_PATHS_AT_ONCE = 50


class Bundle:
    def __init__(self, workspace: "Workspace", name: str, frame: Frame, layer: Any = None) -> None:
        self._workspace, self._name, self.frame = workspace, name, frame
        self.tracks = Tractogram.from_streamlines([])
        self.about: Mapping[str, Any] = {}
        self.command = ""
        self.study: Study | None = None
        # The map whose values colour the lines; None for their direction.
        self.colour: str | None = None
        self.table: dict[str, np.ndarray] = {}
        self.summary: dict[str, float] = {}
        self.paths: Any = None
        self._painter = Painter(workspace, f"{name} (lines)", layer)
        self._lines: Streamlines | None = None
        self._waiting: list[tuple[list[np.ndarray], np.ndarray]] = []
        self._colours = np.zeros((0, 4))
        self._filling = False
        self._thinning = Latest(workspace.jobs, f"Drawing {name}")
        self._measuring = Latest(workspace.jobs, f"Measuring {name}")
        self._measuring.on_idle = workspace.announce
        self._settled = workspace.debounced(self._measure, 350)
        self._fill = workspace.debounced(self._add_some, 5)

    @property
    def name(self) -> str:
        return self.layers[-1].name if self.layers else self._name

    @property
    def layers(self) -> list[Any]:
        return [layer for layer in (self._painter.layer, self.paths) if layer is not None]

    @property
    def grid(self) -> Grid:
        return self.tracks.grid or grid_round(self.tracks, 1.0)

    def source(self) -> tuple[Scan, MapOptions] | None:
        """The scan whose maps are sampled: the bundle's own, or else the one being worked on."""
        study = self.study if self.study in self._workspace.studies else self._workspace.study
        if study is None or study.ready is None:
            return None
        return study.ready, study.options(MapOptions)

    def show(self, tracks: Tractogram, about: Mapping[str, Any], command: str = "") -> None:
        self.tracks, self.about, self.command = tracks, about, command
        self._clear_paths()
        self._redraw()

    def recolour(self, name: str | None) -> None:
        self.colour = name
        self.show(self.tracks, self.about, self.command)

    def pick(self, point: np.ndarray, way: np.ndarray, extend: bool) -> None:
        """Select the path nearest to a line of sight."""
        if self.paths is None or self._lines is None or self._waiting or not self.paths.nshapes:
            return
        number, distance = self._lines.nearest(point, way)
        hit = {number} if distance * self._workspace.canvas.view().zoom < 12 else set()
        self.paths.selected_data = set(self.paths.selected_data) ^ hit if extend else hit

    def close(self) -> None:
        layers, self._waiting = self.layers, []
        for slot in (self._thinning, self._measuring):
            slot.cancel()
        for timer in (self._settled, self._fill):
            timer.dispose()
        self._painter.close()
        self.paths = self._lines = None
        for layer in layers:
            if layer in self._workspace.viewer.layers:
                self._workspace.discard(layer)

    def _record(self) -> Record:
        return Record(self.frame, None, self.tracks, self.about, owner=self)

    def _redraw(self) -> None:
        self.table, self.summary = {}, {}
        self._measuring.cancel()
        for layer in self.layers:
            layer.metadata[KEY] = self._record()
        work = partial(_thin, self.tracks, self.frame, self.source(), self.colour)
        self._thinning.run(work, self._draw, interrupt=False)

    def _draw(self, lines: Streamlines) -> None:
        canvas = self._workspace.canvas
        view, first, self._lines = canvas.view(), self._lines is None, lines
        if first and (place := lines.busiest(view)) is not None:
            dims = self._workspace.viewer.dims
            dims.set_point(dims.ndim - 3 + view.axis, place)
        self._cover()
        self._settled()

    def _cover(self, _: Any = None) -> None:
        """In 3D the paths stand in for the lines, if they are all there."""
        if self._lines is not None:
            paths = self.paths is not None and self.paths.visible and self.paths.nshapes > 0
            self._lines.covered = paths and not self._waiting
            self._painter.draw(self._lines, self._record())

    def _measure(self) -> None:
        if self._lines is not None and self._lines.tracks is self.tracks:
            self._measuring.run(partial(_measures, self._lines, self.source()), self._measured)

    def _measured(self, found: tuple[dict, dict, LayerData | None]) -> None:
        self.table, self.summary, content = found
        if content is None:
            if self.paths is not None:
                paths, self.paths = self.paths, None
                self._workspace.discard(paths)
            return
        paths, keywords, _ = content
        self._colours, self._features = keywords.pop("edge_color"), keywords.pop("features")
        if self.paths is None:
            keywords.update(ndim=3, name=self._name, metadata={KEY: self._record()}, opacity=1)
            self.paths = self._workspace.put(None, ([], keywords, "shapes"))
            self.paths.events.data.connect(self._on_edit)
            self.paths.events.visible.connect(self._cover)
            self.paths.selected_data.events.items_changed.connect(self._on_select)
        self._width = keywords["edge_width"]
        starts = range(self.paths.nshapes, len(paths), _PATHS_AT_ONCE)
        self._waiting = [
            (paths[n : n + _PATHS_AT_ONCE], self._colours[n : n + _PATHS_AT_ONCE]) for n in starts
        ]
        self._fill()

    def _add_some(self) -> None:
        """napari takes milliseconds for each path, so they are added a few at a time."""
        if self.paths is None or not self.table:
            return
        self._filling = True
        try:
            if self._waiting:
                paths, colours = self._waiting.pop(0)
                with self._workspace.canvas.steady():
                    self.paths.add(
                        paths, shape_type="path", edge_color=colours, edge_width=self._width
                    )
        finally:
            self._filling = False
        if self._waiting:
            self._fill()
        elif self.paths.nshapes:
            self.paths.features = self._features
            self._cover()

    def _clear_paths(self) -> None:
        self._waiting = []
        if self.paths is not None and self.paths.nshapes:
            self._filling = True
            try:
                with self._workspace.canvas.steady():
                    self.paths.data = []
            finally:
                self._filling = False

    def _on_select(self, *_: Any) -> None:
        complete = self.paths is not None and len(self._colours) == self.paths.nshapes > 0
        if complete and not self._filling:
            colours = self._colours.copy()
            colours[[n for n in self.paths.selected_data if n < len(colours)]] = 1
            if not np.allclose(colours, self.paths.edge_color):
                self.paths.edge_color = colours
        self._workspace.announce()

    def _on_edit(self, event: Any) -> None:
        if self._filling or str(event.action) != "removed":
            return
        gone = [number for number in event.data_indices if number < len(self.tracks)]
        kept = np.setdiff1d(np.arange(len(self.tracks)), gone)
        self._waiting, self._colours = [], self._colours[kept]
        self.tracks, self.command = self.tracks.select(kept), ""
        self.about = {**self.about, "command": None, "edited": "streamlines were deleted by hand"}
        if self._workspace.tractography.live is self:
            # Tracking again would bring the deleted streamlines back.
            self._workspace.tractography.keep()
        self._redraw()


def _thin(
    tracks: Tractogram, frame: Frame, source: tuple[Scan, MapOptions] | None, colour: str | None
) -> Streamlines:
    colouring = None
    if source is not None and colour is not None:
        volume = compute_map(source[0], colour, source[1])
        colouring = Colouring(volume, MAPS[colour].limits or limits_of(volume))
    return Streamlines(tracks, frame, colouring)


def _measures(
    lines: Streamlines, source: tuple[Scan, MapOptions] | None
) -> tuple[dict, dict, LayerData | None]:
    tracks = lines.tracks
    fitted = source is not None and MAPS["fa"].why_unavailable(*source) is None
    table = describe_streamlines(
        tracks, compute_map(source[0], "fa", source[1]) if source and fitted else None
    )
    paths = None
    if len(tracks) <= MOST_PATHS:
        own = {name: x.ravel() for name, x in tracks.per_streamline.items() if x.size == len(x)}
        paths = lines.paths({**own, **table})
        # napari compiles its triangulation on first use, which must not hold up the window.
        Shapes(paths[0][:1] or None, ndim=3, shape_type="path")
    return table, summarise(tracks, table), paths
