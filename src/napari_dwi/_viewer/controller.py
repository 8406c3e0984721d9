"""One viewer's workspace, and the presenters that keep its layers in step with it."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from napari.utils.notifications import notification_manager
from psygnal import Signal

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy.cache import cached_bytes
from napari_dwi._workspace.items import BundleItem, ImageItem, Item, ScanItem
from napari_dwi._workspace.model import Model

from . import compat
from .annotations import Annotations
from .bindings import Bindings
from .bundles import BundlePresenter
from .canvas import Canvas
from .colours import LegendEntry, with_sides_joined
from .context import Context
from .frame import Frame
from .images import ImagePresenter
from .lazy_array import loader_of
from .loop import EventLoop
from .presenter import Presenter, Stage
from .sliders import Sliders
from .stack import LayerStack
from .truth import guard_value

_CAMERA_MILLISECONDS, _COLLECTING_MILLISECONDS, _RESTORING_MILLISECONDS = 120, 300, 50
_BYTES_WORTH_COLLECTING = 2**25
_MOST_BUNDLE_REMARKS = 2
_OUT_OF_DATE = "Drawing was stopped, so the picture is out of date"
# Tubes, slices, side views and colour bars follow these properties of layers.
_LOOK_EVENTS = {
    *("data", "paint", "reordered", "opacity", "blending", "contrast_limits", "colormap", "gamma"),
    *("interpolation2d", "interpolation3d", "contour", "show_selected_label", "selected_label"),
    *("size", "edge_color", "border_color", "translate", "scale", "rotate", "shear", "affine"),
}


class Controller:
    """The model of one viewer, the layers bound to it, and the last message for the user.

    It lives as long as the window. Panels come and go, and only show and change its state.
    """

    # Anything that a panel shows may have changed.
    changed = Signal()
    # A scan has been opened or loaded, and its layer is in place.
    scan_opened = Signal()
    told = Signal(str)
    # A layer may look different, or the slices may have moved.
    redrawn = Signal()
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
        self.context = Context(self.stage, self.bindings)
        self.annotations = Annotations(viewer)
        self._new_scans: list[ScanItem] = []
        # The zoom of a 3D view that was fitted before the shape of the head was known.
        self._fitted: float | None = None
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
        self.catch_up()
        self.loop.run_until(lambda: self.is_settled, timeout)

    def catch_up(self) -> None:
        """Start whatever work is needed for every layer to show true values."""
        self.bindings.read_layers()
        for layer in self.viewer.layers:
            loader = loader_of(layer.data)
            if layer.visible and loader is not None and loader.is_placeholder:
                # Its slice may have been cancelled.
                layer.refresh(extent=False)
        self.jobs.resume()

    @contextmanager
    def raising_failures(self) -> Iterator[None]:
        """Raise the error of the first job that fails meanwhile."""
        failures: list[Exception] = []

        def keep(error: Exception) -> None:
            failures.append(error)

        self.failed.connect(keep)
        try:
            yield
        finally:
            self.failed.disconnect(keep)
        if failures:
            raise failures[0]

    def fit(self) -> None:
        """In 3D the head counts, or else the tracks, and not the box of the scan."""
        self.canvas.fit()
        bundles = [one.points() for one in self.bindings.all(BundlePresenter) if one.is_visible]
        parts = [one for one in (self.context.outline(), *bundles) if one is not None]
        self._fitted = None
        if self.canvas.is_3d:
            if parts:
                self.canvas.fit_to(np.concatenate(parts))
            if self.context.outline() is None:
                self._fitted = self.canvas.view().zoom

    def legend(self) -> list[LegendEntry]:
        """What the colours on the canvas mean, from the top layer down."""
        entries, is_hidden = [], False
        for presenter in reversed(self._visible_presenters()):
            if not isinstance(presenter, ImagePresenter):
                entries += presenter.legend()
            elif self.context.shows(presenter) and not is_hidden:
                if presenter.layer is not self.stack.stand_in.new:
                    entries += presenter.legend()
                is_hidden = presenter.is_opaque
        return with_sides_joined(list(dict.fromkeys(entries)))

    def remarks(self) -> list[str]:
        """Those of many bundles become one, or they would cover the picture."""
        said = {one: text for one in self._visible_presenters() if (text := one.remark())}
        thinned = [one for one in said if isinstance(one, BundlePresenter)]
        if len(thinned) <= _MOST_BUNDLE_REMARKS:
            return list(said.values())
        others = [text for one, text in said.items() if one not in thinned]
        return [*others, f"{len(thinned)} bundles are drawn in part, or projected"]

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
        self.context.drawn.connect(self._on_context)
        self.jobs.noted.connect(self.tell)
        self.jobs.failed.connect(self.complain)
        self.loop.ticked.connect(self._annotate)
        self.stack.slice_arrived.connect(self._annotate)
        self.canvas.sliced.connect(self._sync_soon)
        self.canvas.turned.connect(self._on_turned)
        self.canvas.moved.connect(self._on_camera)
        layers, camera = self.viewer.layers, self.viewer.scene.camera
        self.viewer.canvas.events.background_color.connect(self._annotate)
        layers.events.connect(self._on_layer_event)
        layers.events.inserted.connect(self._on_inserted)
        layers.events.removed.connect(self._on_removed)
        layers.selection.events.active.connect(self._on_selected)
        # First, or napari would slice a huge volume before it is swapped for a coarse one.
        self.viewer.dims.events.ndisplay.connect(self._on_ndisplay, position="first")
        for event in (camera.events.angles, camera.events.orientation):
            event.connect(self._on_angles)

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
        self.context.update()
        self._annotate()
        self.redrawn.emit()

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
        overlays = [one for one in self._visible_presenters() if one.is_overlay]
        has_glyphs = any(not isinstance(one, BundlePresenter) for one in overlays)
        hides_volumes = self.context.hides_volumes
        for presenter in self.bindings.all(ImagePresenter):
            presenter.give_way(hides_volumes)
            if not self.stage.is_restoring and presenter.layer is not None:
                # Tracks stand out from grey, but not from colours like their own.
                is_covered = has_glyphs or (bool(overlays) and presenter.layer.rgb)
                presenter.dim(is_covered and not self.canvas.is_3d)

    def _visible_presenters(self) -> list[Presenter]:
        """From the bottom up."""
        visible = [one for one in self.bindings.presenters.values() if one.is_visible]
        return sorted(visible, key=lambda presenter: self.viewer.layers.index(presenter.layer))

    def _annotate(self, *_: Any) -> None:
        self.stack.stand_in.update()
        images = [one for one in self._visible_presenters() if isinstance(one, ImagePresenter)]
        captions = [one.caption() for one in images if self.context.shows(one)]
        caption = next(filter(None, reversed(captions)), "")
        remarks = [*self.remarks(), self.stack.stand_in.remark(), self.context.remark()]
        if self.jobs.unfinished:
            remarks.append(_OUT_OF_DATE)
        self.annotations.show(self.frame, caption, remarks)
        self.annotations.show_legend(self.legend())
        self._show_crosshair()

    def _show_crosshair(self) -> None:
        is_wanted = self.canvas.plane == "all" and self.frame is not None
        self.annotations.show_crosshair(self.canvas.view() if is_wanted else None)

    def _settle(self) -> None:
        """A picture that is taken of the window must hold true values."""
        if self.model.items and not self.loop.is_closed:
            self.bindings.read_layers(only_in_use=True)
            if not self.is_settled or self.jobs.unfinished:
                self.wait()

    def _adopt(self, layer: Any) -> None:
        guard_value(layer, self._settle)
        if isinstance(layer, Image):
            layer.colorbar.events.visible.connect(self._annotate)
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
            self.context.forget(layer)
            self.bindings.forget(layer)
        is_volume = loader_of(layer.data) is not None and self.canvas.is_3d
        if is_volume or cached_bytes() > _BYTES_WORTH_COLLECTING:
            # A layer is part of reference cycles, which keep its cached slices alive.
            self._collect_soon()
        self._on_change()

    def _on_layer_event(self, event: Any) -> None:
        if event.type in ("visible", "name"):
            self._on_change()
        elif event.type in _LOOK_EVENTS or (event.type == "set_data" and self._is_painted(event)):
            self._sync_soon()

    def _is_painted(self, event: Any) -> bool:
        """Undoing a stroke emits nothing else, and the side views must follow that."""
        return self.canvas.plane == "all" and isinstance(event.sources[0], Labels)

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
        # At once, or a volume that is to give way would be drawn whole first.
        self._restyle()
        self.announce()

    def _on_camera(self) -> None:
        self._show_crosshair()
        has_overlay = any(one.is_overlay for one in self.bindings.presenters.values())
        if has_overlay or self.canvas.plane == "all":
            self._sync_once_still()

    def _on_angles(self, _: Any) -> None:
        self._annotate()
        if self.context.has_glass or self.canvas.plane == "all":
            self._sync_once_still()

    def _on_context(self) -> None:
        """Fit the view again once the head's shape is known, unless the user has zoomed."""
        is_untouched = self._fitted is not None and np.isclose(
            self._fitted, self.canvas.view().zoom
        )
        if is_untouched and self.context.outline() is not None:
            self.fit()
