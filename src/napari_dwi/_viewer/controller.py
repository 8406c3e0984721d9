"""One viewer's workspace, and the presenters that keep its layers in step with it."""

import gc
from pathlib import Path
from typing import Any

from napari.utils.notifications import notification_manager
from psygnal import Signal

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy.cache import cached_bytes
from napari_dwi._workspace.items import BundleItem, ImageItem, Item, ScanItem
from napari_dwi._workspace.model import Model

from . import compat
from .annotations import Annotations
from .bindings import Bindings
from .canvas import Canvas
from .frame import Frame
from .images import ImagePresenter
from .lazy_array import loader_of
from .loop import EventLoop
from .presenter import Stage
from .sliders import Sliders
from .stack import LayerStack
from .truth import guard_value

_CAMERA_MILLISECONDS, _COLLECTING_MILLISECONDS, _RESTORING_MILLISECONDS = 120, 300, 50
_BYTES_WORTH_COLLECTING = 2**25


class Controller:
    """The model of one viewer, the layers bound to it, and the last message for the user.

    It lives as long as the window. Panels come and go, and only show and change its state.
    """

    # Anything that a panel shows may have changed.
    changed = Signal()
    # A scan has been opened or loaded, and its layer is in place.
    scan_opened = Signal()
    told = Signal(str)
    # A job has failed, and the user has been told.
    failed = Signal(Exception)

    def __init__(self, viewer: Any) -> None:
        self.viewer, self.message = viewer, ""
        # The file that the workspace was last loaded from or saved to.
        self.path: Path | None = None
        self.loop = EventLoop(compat.main_window(viewer))
        self.jobs, self.model = self.loop.jobs, Model(self.loop.jobs)
        sliders = Sliders(viewer)
        self.canvas, self.stack = Canvas(viewer, sliders), LayerStack(viewer, sliders, self.jobs)
        self.stage = Stage(viewer, self.model, self.loop, sliders, self.canvas, self.stack)
        self.bindings = Bindings(self.stage)
        self._annotations = Annotations(viewer)
        self._new_scans: list[ScanItem] = []
        self.announce = self.loop.debounce(self.changed.emit)
        self._sync_soon = self.loop.debounce(self._sync)
        self._sync_once_still = self.loop.debounce(self._sync, _CAMERA_MILLISECONDS)
        self._collect_soon = self.loop.debounce(gc.collect, _COLLECTING_MILLISECONDS)
        self._check_restoration = self.loop.debounce(self._sync, _RESTORING_MILLISECONDS)
        self._connect()
        compat.free_layers_in_their_own_context()
        compat.remove_brush_backdrop(viewer)
        compat.before_screenshots(viewer, self._settle)
        for layer in list(viewer.layers):
            self._adopt(layer)

    @property
    def frame(self) -> Frame | None:
        return self.bindings.frame

    @property
    def is_settled(self) -> bool:
        """Whether nothing is left to compute or to draw."""
        is_sliced = all(layer.loaded for layer in self.viewer.layers if layer.visible)
        return self.loop.is_idle and is_sliced

    def is_up_to_date(self, item: Item) -> bool:
        """Whether an item has been computed and has its layer, or else never will."""
        has_layer = self.bindings.layer_of(item) is not None and not self._sync_soon.is_pending
        return (has_layer and not self.model.is_changing) or self.loop.is_idle

    def wait(self, timeout: float | None = None) -> None:
        """Take in what the user has edited, and run the window until all of it shows."""
        self.bindings.read_layers()
        for layer in self.viewer.layers:
            loader = loader_of(layer.data)
            if layer.visible and loader is not None and loader.is_placeholder:
                # Its slice may have been cancelled.
                layer.refresh(extent=False)
        self.loop.run_until(lambda: self.is_settled, timeout)

    def tell(self, message: str) -> None:
        if message or self.message:
            self.message = message
            self.told.emit(message)
            self.announce()

    def complain(self, error: Exception) -> None:
        if isinstance(error, InputError):
            self.tell(str(error))
        elif isinstance(error, MemoryError):
            self.tell("There is not enough memory.")
        else:
            notification_manager.receive_error(type(error), error, error.__traceback__)
        self.failed.emit(error)

    def _connect(self) -> None:
        for signal in (self.model.changed, self.bindings.drawn):
            signal.connect(self._on_change)
        self.model.told.connect(self.tell)
        self.jobs.noted.connect(self.tell)
        self.jobs.failed.connect(self.complain)
        self.loop.ticked.connect(self._annotate)
        self.stack.slice_arrived.connect(self._annotate)
        self.canvas.sliced.connect(self._sync_soon)
        self.canvas.turned.connect(self._on_turned)
        self.canvas.moved.connect(self._on_camera)
        layers, camera = self.viewer.layers, self.viewer.scene.camera
        layers.events.connect(self._on_layer_event)
        layers.events.inserted.connect(self._on_inserted)
        layers.events.removed.connect(self._on_removed)
        layers.selection.events.active.connect(self._on_selected)
        # First, or napari would slice a huge volume before it is swapped for a coarse one.
        self.viewer.dims.events.ndisplay.connect(self._on_ndisplay, position="first")
        for event in (camera.events.angles, camera.events.orientation):
            event.connect(self._annotate)

    def _sync(self) -> None:
        """Make every layer show its item, for the present view."""
        try:
            self.bindings.sync()
        except InputError as error:
            self.complain(error)
        self.stage.sliders.pin()
        self._continue_restoration()
        self._present_new_scans()
        self._restyle()
        self._annotate()

    def _continue_restoration(self) -> None:
        restoration = self.stack.restoration
        if restoration is None:
            return
        restoration.restore_view()
        if not (restoration.is_complete or self.loop.is_idle):
            self._check_restoration()
            return
        self.stack.restoration = None
        scan_id = self.model.scan_id
        restoration.finish()
        self.model.scan_id = scan_id
        self.model.update()
        if self.model.items:
            self.scan_opened.emit()

    def _present_new_scans(self) -> None:
        """Show a new scan alone, under glyphs and tracks."""
        items, self._new_scans = self._new_scans, []
        for item in items:
            if (layer := self.bindings.layer_of(item)) is not None:
                self.stack.put_under_overlays(layer)
                if len(self.model.all(ScanItem)) > 1 and layer.visible:
                    self.stack.bring_forward(layer)
                self.scan_opened.emit()

    def _restyle(self) -> None:
        if not self.stage.is_restoring:
            presenters = self.bindings.presenters.values()
            is_covered = any(one.is_overlay and one.is_visible for one in presenters)
            for presenter in self.bindings.all(ImagePresenter):
                presenter.restyle(is_covered)

    def _annotate(self, *_: Any) -> None:
        visible = [one for one in self.bindings.presenters.values() if one.is_visible]
        visible.sort(key=lambda presenter: self.viewer.layers.index(presenter.layer))
        captions = [one.caption() for one in visible if isinstance(one, ImagePresenter)]
        caption = next(filter(None, reversed(captions)), "")
        self._annotations.show(self.frame, caption, [one.remark() for one in visible])

    def _settle(self) -> None:
        """A picture that is taken of the window must hold true values."""
        if self.model.items and not self.loop.is_closed:
            self.bindings.read_layers(only_in_use=True)
            if not self.is_settled:
                self.wait()

    def _adopt(self, layer: Any) -> None:
        guard_value(layer, self._settle)
        self.stack.serve(layer.data)
        item = None if self.stack.is_changing else self.bindings.adopt(layer)
        if isinstance(item, ScanItem):
            self.tell("")
            self.stage.sliders.go_to_start(self.bindings.layer_of(item))
            self._new_scans.append(item)

    def _on_change(self) -> None:
        self._sync_soon()
        self.announce()

    def _on_inserted(self, event: Any) -> None:
        self._adopt(event.value)
        self._on_change()

    def _on_removed(self, event: Any) -> None:
        layer = event.value
        self.stack.stop_serving(layer.data)
        if not self.stack.is_changing:
            self.bindings.forget(layer)
        is_volume = loader_of(layer.data) is not None and self.canvas.is_3d
        if is_volume or cached_bytes() > _BYTES_WORTH_COLLECTING:
            # A layer is part of reference cycles, which keep its cached slices alive.
            self._collect_soon()
        self._on_change()

    def _on_layer_event(self, event: Any) -> None:
        if event.type in ("visible", "name"):
            self._on_change()
        elif event.type == "data":
            self._sync_soon()

    def _on_selected(self, event: Any) -> None:
        is_the_user = not self.stack.is_changing and not self.stage.is_restoring
        if event.value is not None and is_the_user:
            self._work_on(self.bindings.item_of(event.value))
        self.announce()

    def _work_on(self, item: Item | None) -> None:
        if isinstance(item, BundleItem):
            self.model.bundle_id = item.id
        elif item is not None and not isinstance(item, ImageItem):
            scan = self.model.find(ScanItem, getattr(item, "scan_id", item.id))
            if scan is not None and scan is not self.model.scan:
                self.model.choose_scan(scan)

    def _on_ndisplay(self, _: Any) -> None:
        for presenter in self.bindings.all(ImagePresenter):
            if presenter.layer is not None and not presenter.is_replaced():
                presenter.update()

    def _on_turned(self) -> None:
        # At once, or a volume that is to be a plane would be drawn whole first.
        self._restyle()
        self.announce()

    def _on_camera(self) -> None:
        if any(presenter.is_overlay for presenter in self.bindings.presenters.values()):
            self._sync_once_still()
