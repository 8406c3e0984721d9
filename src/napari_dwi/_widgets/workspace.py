"""Everything of ours in one viewer. Panels come and go; this lives as long as the window."""

import gc
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from napari.layers import Image, Labels, Layer, Points, Shapes
from napari.utils.notifications import notification_manager, show_warning
from qtpy.QtCore import QEvent, QObject, Qt, QTimer, Signal

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import channel_count
from napari_dwi._core.lazy.cache import cached_bytes
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram
from napari_dwi._viewer.feed import Feed, LiveArray
from napari_dwi._viewer.frame import Frame
from napari_dwi._viewer.jobs import Job, Jobs
from napari_dwi._viewer.pictures import KEY, LayerData, Record, image_data
from napari_dwi._workspace.prepare import Preparation

from .canvas import Canvas
from .docks import open_missing, open_panel
from .study import Study
from .timers import Debounced
from .tractography import Tractography

_WORTH_COLLECTING = 2**25


def record_of(layer: Any) -> Record | None:
    record = layer.metadata.get(KEY)
    return record if isinstance(record, Record) else None


def feed_of(layer: Any) -> Feed | None:
    return layer.data.feed if isinstance(layer.data, LiveArray) else None


class Workspace(QObject):
    # Anything that a panel shows may have changed.
    changed = Signal()
    # Ten times a second while jobs run, and once after.
    ticked = Signal()
    _posted = Signal(object)

    @classmethod
    def of(cls, viewer: Any) -> "Workspace":
        viewer = getattr(viewer, "__wrapped__", viewer)
        window = viewer.window._qt_window
        return window.findChild(cls) or cls(viewer, window)

    def __init__(self, viewer: Any, window: Any) -> None:
        super().__init__(window)
        self.viewer, self.window = viewer, window
        self.studies: list[Study] = []
        self.study: Study | None = None
        self.message = ""
        self.panels: list[Any] = []
        # How the next scan that is opened gets prepared.
        self.first_steps = Preparation()
        self._closed = self._swapping = self._greeted = False
        self._posted.connect(self._call, Qt.ConnectionType.QueuedConnection)
        self.jobs = Jobs(self._post, self.complain)
        self._ticker = QTimer(self, interval=100, timeout=self._tick)
        self.jobs.on_start = self._start_ticking
        self._timers: weakref.WeakSet[Debounced] = weakref.WeakSet()
        self.announce = self.debounced(self.changed.emit, 0)
        self._collect = self.debounced(gc.collect, 300)
        self._greet = self.debounced(self._present, 0)
        self.canvas = Canvas(self)
        self.tractography = Tractography(self)
        viewer.layers.events.connect(self._on_layer_event)
        viewer.layers.events.inserted.connect(self._on_inserted)
        viewer.layers.events.removed.connect(self._on_removed)
        viewer.layers.selection.events.active.connect(self._on_selected)
        viewer.dims.events.ndisplay.connect(self._on_ndisplay, position="first")
        window.installEventFilter(self)
        for layer in list(viewer.layers):
            self._adopt(layer)

    @property
    def frame(self) -> Frame | None:
        return next((record.frame for _, record in self.ours()), None)

    @property
    def idle(self) -> bool:
        pending = self._ticker.isActive() or any(timer.pending for timer in self._timers)
        return not self.jobs.active and not pending

    def ours(self) -> list[tuple[Any, Record]]:
        return [(layer, r) for layer in self.viewer.layers if (r := record_of(layer)) is not None]

    def debounced(self, call: Callable[[], Any], milliseconds: int) -> Debounced:
        self._timers.add(timer := Debounced(self, call, milliseconds))
        return timer

    def complain(self, error: Exception) -> None:
        if isinstance(error, InputError | MemoryError):
            self.tell(
                str(error) if isinstance(error, InputError) else "There is not enough memory."
            )
        else:
            notification_manager.receive_error(type(error), error, error.__traceback__)

    def tell(self, message: str) -> None:
        self.message = message
        if message and not any(not panel.visibleRegion().isEmpty() for panel in self.panels):
            show_warning(message)
        self.announce()

    def choose(self, study: Study | None) -> None:
        self.study, self.message = study, ""
        self.announce()

    def open_panel(self, name: str) -> Any:
        return open_panel(self.viewer, name)

    def put(self, layer: Any, content: LayerData, *, under: bool = False) -> Any:
        """``layer`` with new content; or a new layer, in its place if it cannot take that."""
        data, keywords, kind = content
        if isinstance(data, LiveArray):
            self._serve(data.feed)
        if layer is not None and (old := feed_of(layer)) is not None:
            old.stop()
        form = kind, len(keywords["scale"]), keywords.get("rgb", False)
        if layer is None or form != (layer._type_string, layer.ndim, getattr(layer, "rgb", False)):
            return self._replace(layer, content, under)
        # A hidden layer is not sliced, so it is drawn once and not after each change.
        with self.canvas.steady(), _hidden(layer):
            layer.data = data
            layer.metadata.update(keywords.get("metadata", {}))
            for name in ("scale", "translate"):
                if tuple(getattr(layer, name)) != keywords[name]:
                    setattr(layer, name, keywords[name])
            for name in ("edge_color", "edge_width", "vertex_colors"):
                if name in keywords and len(data):
                    # A listener would draw the new colours on the slice of the old data.
                    with layer.events.blocker_all():
                        setattr(layer, name, keywords[name])
        return layer

    def discard(self, layer: Any) -> None:
        """Remove a layer of ours, though not in the middle of napari's removal of another."""
        layers = self.viewer.layers
        self.jobs.start(
            Job("", quiet=True), bool, lambda _: layer in layers and layers.remove(layer)
        )

    def bring_forward(self, layer: Any) -> None:
        """Show one image of the scans: those under it would be computed for nothing."""
        layers = self.viewer.layers
        for other, record in self.ours():
            covered = record.picture is not None and record.owner is not None
            # napari rebuilds its whole scene for each of these, whether it changes anything or not.
            if covered and other is not layer and other.visible:
                other.visible = False
        if (top := self._above_images()) > layers.index(layer) + 1:
            layers.move(layers.index(layer), top)
        if layer.ndim == 4 and self.viewer.dims.point[-4] >= layer.data.shape[0]:
            self.viewer.dims.set_point(self.viewer.dims.ndim - 4, 0)
        if not layer.visible:
            layer.visible = True

    def _replace(self, old: Any, content: LayerData, under: bool) -> Any:
        data, keywords, kind = content
        layers = self.viewer.layers
        kept = {} if old is None else {"name": old.name}
        new = Layer.create(data, {**keywords, **kept, "visible": False}, kind)
        selected = [new if one is old else one for one in layers.selection]
        # Lines go under the spheres, which the user must see to drag.
        top = max((n + 1 for n, one in enumerate(layers) if not isinstance(one, Points)), default=0)
        place = layers.index(old) if old else self._above_images() if under else top
        self._swapping = True
        try:
            with self.canvas.steady():
                # Inserting below the top makes napari's layer list report rows that it lacks.
                layers.append(new)
                if place < len(layers) - 1:
                    layers.move(len(layers) - 1, place)
                if old is not None:
                    layers.remove(old)
                    new.name = old.name
        finally:
            self._swapping = False
        if (old is not None or not under) and set(layers.selection) != set(selected):
            layers.selection = selected
        new.visible = old is None or old.visible
        return new

    def _above_images(self, but: Any = None) -> int:
        images = [
            place
            for place, layer in enumerate(self.viewer.layers)
            if isinstance(layer, Image) and layer is not but and not self.canvas.is_overlay(layer)
        ]
        return max(images, default=-1) + 1

    def _serve(self, feed: Feed) -> None:
        weak = weakref.ref(feed)

        def arrived() -> None:
            for layer in self.viewer.layers:
                if feed_of(layer) is weak() and layer.visible:
                    layer.refresh(extent=False)

        feed.serve(self.jobs, arrived)

    def _adopt(self, layer: Any) -> None:
        record = record_of(layer)
        if record is None:
            return
        _guard_status(layer)
        if record.picture is not None and record.frame is not (frame := self.ours()[0][1].frame):
            # It was made for another viewer, or before this one had a scan.
            record.frame = frame
            self.put(layer, image_data(record, layer.name))
        if (feed := feed_of(layer)) is not None:
            self._serve(feed)
        if isinstance(record.content, Tractogram) and record.owner is None:
            self.tractography.adopt(layer, record)
        scan = record.content
        if isinstance(scan, Scan) and channel_count(scan.data) and record.owner not in self.studies:
            record.owner = Study(self, layer, record, self.first_steps)
            self.first_steps = Preparation()
            self.studies.append(record.owner)
            self.choose(record.owner)
            self.canvas.welcome(layer)
            self._greet()

    def _present(self) -> None:
        """Show a new scan alone, under glyphs and tracks. The first one opens the panels."""
        if self.study is None or self.study.layer is None:
            return
        layers, layer = self.viewer.layers, self.study.layer
        if (place := self._above_images(but=layer)) < layers.index(layer):
            layers.move(layers.index(layer), place)
        if len(self.studies) > 1 and layer.visible:
            self.bring_forward(layer)
        if not self._greeted:
            self._greeted = True
            open_missing(self.viewer, "Scan" if self.study.scan.kind == "image" else "Maps")

    def _on_inserted(self, event: Any) -> None:
        self._adopt(event.value)
        self.canvas.update()
        self.announce()

    def _on_layer_event(self, event: Any) -> None:
        if event.type == "visible":
            self.canvas.update()
        if event.type in ("visible", "name"):
            self.announce()

    def _on_removed(self, event: Any) -> None:
        layer = event.value
        feed = feed_of(layer)
        if feed is not None and all(feed_of(other) is not feed for other in self.viewer.layers):
            feed.stop()
        if self._swapping:
            return
        self.tractography.forget(layer)
        owners = [record.owner for _, record in self.ours()]
        for study in list(self.studies):
            study.forget(layer)
            if study not in owners:
                study.close()
                self.tractography.release(study)
                self.studies.remove(study)
        if self.study not in self.studies:
            self.choose(self.studies[-1] if self.studies else None)
        if cached_bytes() > _WORTH_COLLECTING or (feed is not None and self.canvas.solid):
            # A layer is part of reference cycles, which keep its cached slices alive.
            self._collect()
        self.canvas.update()
        self.announce()

    def _on_selected(self, event: Any) -> None:
        record = None if event.value is None else record_of(event.value)
        if record is not None and record.owner in self.studies and record.owner is not self.study:
            self.choose(record.owner)
        self.announce()

    def _on_ndisplay(self, _: Any) -> None:
        """Swap huge volumes for coarse ones in 3D, and back in 2D."""
        for layer, record in self.ours():
            if record.picture is not None and feed_of(layer) is not None:
                content = image_data(record, layer.name, solid=self.canvas.solid)
                if content[0].shape != layer.data.shape:
                    self.put(layer, content)

    def _post(self, call: Callable[[], None]) -> None:
        if not self._closed:
            try:
                self._posted.emit(call)
            except RuntimeError:  # the window has been deleted
                self._closed = True

    def _call(self, call: Callable[[], None]) -> None:
        try:
            if not self._closed:
                call()
        except Exception as error:
            self.complain(error)

    def _start_ticking(self) -> None:
        if not self._ticker.isActive():
            self._ticker.start()

    def _tick(self) -> None:
        if not self.jobs.active:
            self._ticker.stop()
        self.canvas.annotate()
        self.ticked.emit()

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.DeferredDelete:
            self._closed = True
            self.jobs.cancel()
            for timer in list(self._timers):
                timer.dispose()
        return False


def _guard_status(layer: Any) -> None:
    """napari reads the value under the cursor on another thread, even while a slice is swapped."""
    weak, get_value = weakref.ref(layer), type(layer).get_value

    def guarded(*args: Any, **keywords: Any) -> Any:
        with suppress(IndexError):
            return get_value(weak(), *args, **keywords)

    if not isinstance(layer, Labels | Shapes):
        layer.get_value = guarded


@contextmanager
def _hidden(layer: Any) -> Iterator[None]:
    visible = layer.visible
    with layer.events.visible.blocker():
        layer.visible = False
    try:
        yield
    finally:
        with layer.events.visible.blocker():
            layer.visible = visible
