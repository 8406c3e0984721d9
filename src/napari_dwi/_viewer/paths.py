"""A small bundle as a Shapes layer, in which single streamlines can be picked and deleted."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from psygnal import Signal

from napari_dwi._core.tractogram import Tractogram

from .presenter import Stage
from .records import KEY, LayerData, LayerRecord

# napari takes milliseconds for each path, so they are added a few at a time.
_PATHS_AT_ONCE, _PAUSE_MILLISECONDS = 50, 5
_SELECTED_COLOUR = 1.0, 1.0, 1.0, 1.0


class Paths:
    """The Shapes layer of a bundle, the streamlines that it shows, and the paths still to add."""

    # The paths or their selection have changed.
    changed = Signal()
    # The indices of the paths that the user has deleted.
    deleted = Signal(list)
    undo_asked = Signal()

    def __init__(self, stage: Stage, record: LayerRecord) -> None:
        self._stage, self._record = stage, record
        self.layer: Any = None
        self.tracks: Tractogram | None = None
        self._content: LayerData | None = None
        self._is_filling = False
        self._fill_later = stage.loop.debounce(self._fill, _PAUSE_MILLISECONDS)
        self._refill_later = stage.loop.debounce(self._refill)

    @property
    def is_complete(self) -> bool:
        """Whether there is a path for each streamline."""
        return self.layer is not None and self.layer.nshapes == len(self.tracks or ()) > 0

    def show(self, tracks: Tractogram, content: LayerData) -> None:
        """If the paths are those of ``tracks`` already, only their colours and features change."""
        if tracks is not self.tracks:
            self.clear()
        self.tracks, self._content = tracks, content
        if self.layer is None:
            self._add_layer(content)
        self._fill_later()

    def clear(self) -> None:
        self.tracks = self._content = None
        if self.layer is not None and self.layer.nshapes:
            with self._filling():
                self.layer.data = []

    def remove(self) -> None:
        layer, self.layer = self.layer, None
        self.clear()
        self._stage.stack.remove(layer)

    def close(self) -> None:
        self._fill_later.dispose()
        self._refill_later.dispose()
        self.tracks = self._content = None

    def _add_layer(self, content: LayerData) -> None:
        placing = {
            name: content[1][name] for name in ("scale", "translate", "units", "axis_labels")
        }
        name = f"{self._record.item.name} (paths)"
        keywords = {
            **placing,
            "ndim": 3,
            "name": name,
            "opacity": 1,
            "metadata": {KEY: self._record},
        }
        self.layer = self._stage.stack.put(None, ([], keywords, "shapes"))
        self.layer.events.data.connect(self._on_edit)
        self.layer.selected_data.events.items_changed.connect(self._on_select)
        self.layer.bind_key("Control-Z", lambda _: self.undo_asked.emit())

    @contextmanager
    def _filling(self) -> Iterator[None]:
        self._is_filling = True
        try:
            with self._stage.sliders.preserve_dims():
                yield
        finally:
            self._is_filling = False

    def _fill(self) -> None:
        if self.layer is None or self._content is None:
            return
        paths, keywords, _ = self._content
        batch = slice(self.layer.nshapes, self.layer.nshapes + _PATHS_AT_ONCE)
        if paths[batch]:
            style = {
                "edge_color": keywords["edge_color"][batch],
                "edge_width": keywords["edge_width"],
            }
            with self._filling():
                self.layer.add(paths[batch], shape_type="path", **style)
            self._fill_later()
            return
        if self.is_complete:
            self.layer.features = keywords["features"]
            self._colour()
        self.changed.emit()

    def _refill(self) -> None:
        tracks, content = self.tracks, self._content
        if tracks is not None and content is not None:
            self.clear()
            self.show(tracks, content)

    def _colour(self) -> None:
        if self._content is None or not self.is_complete or self._is_filling:
            return
        colours = self._content[1]["edge_color"].copy()
        colours[[n for n in self.layer.selected_data if n < len(colours)]] = _SELECTED_COLOUR
        if not np.allclose(colours, self.layer.edge_color):
            self.layer.edge_color = colours

    def _on_select(self, *_: Any) -> None:
        self._colour()
        self.changed.emit()

    def _on_edit(self, event: Any) -> None:
        if self._is_filling or self.tracks is None:
            return
        action = str(event.action)
        if action == "removed":
            # What is left is the start of the bundle that remains, so it need not be added again.
            self._content = None
            self.deleted.emit([index for index in event.data_indices if index < len(self.tracks)])
        elif action in ("added", "changed"):
            self._stage.model.told.emit("Streamlines can be deleted, but not drawn or moved.")
            self._refill_later()
