"""Open a window on a scan or a saved workspace, for the ``view`` command."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import napari

from napari_dwi._core.errors import InputError
from napari_dwi._core.notes import note
from napari_dwi._core.options import note_unused
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram
from napari_dwi._io.atomic import replacing
from napari_dwi._methods.correct import plan_correction
from napari_dwi._methods.odf import OdfOptions
from napari_dwi._methods.registry import find_output
from napari_dwi._methods.tracking import TrackOptions, why_no_tracking
from napari_dwi._viewer import compat
from napari_dwi._viewer.actions import add_thing, show_result
from napari_dwi._viewer.colours import PALETTE
from napari_dwi._viewer.controller import Controller
from napari_dwi._viewer.storing import show_snapshot
from napari_dwi._viewer.viewpoint import go_to, set_view
from napari_dwi._workspace.dissection import start_bundle
from napari_dwi._workspace.figure_options import FigureOptions, ViewOptions
from napari_dwi._workspace.items import ResultItem, ScanItem
from napari_dwi._workspace.loading import load_workspace
from napari_dwi._workspace.model import Model
from napari_dwi._workspace.prepare import Preparation, kept_part, prepare, reverse_for
from napari_dwi._workspace.sources import MissingScan, Search
from napari_dwi._workspace.track_colours import colour_key

from .attachment import controller_of
from .docks import SCAN_PANEL, open_missing_panels, open_panel
from .figure import export_figure
from .view_bar import look
from .workspace_files import load_with_questions

_SCREENSHOT_SIZE = 1366, 768


@dataclass(frozen=True)
class Sitting:
    """What the command asks of the window, once its scan or workspace is open."""

    # None for the usual maps.
    names: list[str] | None
    # Images and tractograms to open too, and what colours the bundles.
    added: list[Scan | Tractogram]
    colour: str | None
    # None to keep that of a workspace.
    plane: str | None
    view: ViewOptions
    screenshot: Path | None
    figure: Path | None
    figure_options: FigureOptions

    @property
    def is_batch(self) -> bool:
        """Whether it writes pictures and exits."""
        return self.screenshot is not None or self.figure is not None


def view_scan(scan: Scan, steps: Preparation, sitting: Sitting) -> None:
    # Bad options are refused before a window opens.
    names = _possible(prepare(scan, steps.uncorrected), sitting.names)
    if steps.correct is not None:
        plan_correction(kept_part(scan, steps), steps.correct_options, reverse_for(scan, steps))
    controller = _new_window(scan.name, sitting)
    item = controller.bindings.item_of(add_thing(controller, scan))
    if isinstance(item, ScanItem):
        controller.model.set_options(item, steps)
        if "tracks" in names:
            # As the track command does, whatever the panel would start on.
            controller.model.set_options(item, TrackOptions())
    open_missing_panels(controller, SCAN_PANEL)
    open_panel(controller, _panel_of(names[-1]) if names else SCAN_PANEL)
    _finish(controller, names, sitting)


def view_workspace(path: Path, sitting: Sitting) -> None:
    snapshot = None
    try:
        snapshot = load_workspace(path, Search())
    except MissingScan:
        if sitting.is_batch:
            raise
    controller = _new_window(path.name, sitting)
    if snapshot is None:
        # Within the event loop, so that the user is asked where the scan is.
        controller.loop.post(lambda: load_with_questions(controller, path))
    else:
        show_snapshot(controller, snapshot)
        controller.path = path.resolve()
    controller.loop.run_until(lambda: not controller.stage.is_restoring)
    item = controller.model.scan
    names = _possible(item.scan, sitting.names) if sitting.names and item is not None else []
    _finish(controller, names, sitting)


def _new_window(name: str, sitting: Sitting) -> Controller:
    viewer = napari.Viewer(title=f"{name} – napari-dwi")
    if sitting.is_batch:
        viewer.window.resize(*_SCREENSHOT_SIZE)
    return controller_of(viewer)


def _finish(controller: Controller, names: list[str], sitting: Sitting) -> None:
    try:
        # A figure that lacked a layer would not show why, as the window does.
        with nullcontext() if sitting.figure is None else controller.raising_failures():
            if controller.frame is not None:
                _arrange(controller, names, sitting)
            if sitting.is_batch:
                controller.wait()
        if not sitting.is_batch:
            if not controller.loop.is_closed:
                napari.run()
            return
        if sitting.screenshot is not None:
            with replacing(sitting.screenshot, overwrite=True) as (draft,):
                controller.viewer.screenshot(str(draft), canvas_only=False, flash=False)
        if sitting.figure is not None:
            export_figure(controller, sitting.figure, sitting.figure_options, overwrite=True)
        note(controller.message)
    finally:
        if compat.main_window(controller.viewer) is not None and not controller.loop.is_closed:
            controller.viewer.close()


def _arrange(controller: Controller, names: list[str], sitting: Sitting) -> None:
    is_3d = sitting.plane == "3d"
    if sitting.plane is not None and not is_3d:
        # The canvas has its size only once the window has been laid out.
        controller.loop.run_until(lambda: True)
        look(controller, sitting.plane)
    if sitting.view.at is not None:
        go_to(controller, sitting.view.at)
    _show(controller, names)
    for thing in sitting.added:
        add_thing(controller, thing)
    if sitting.colour is not None or is_3d:
        controller.loop.run_until(lambda: not controller.model.is_changing)
    if sitting.colour is not None:
        _colour_bundles(controller.model, sitting.colour)
    keeps_place = sitting.view.at is not None and bool(controller.model.bundles)
    if is_3d or keeps_place or sitting.is_batch:
        # What is in sight says whether any volume is needed, and a new bundle may move the slice.
        controller.wait()
    if is_3d:
        look(controller, "3d")
    note_unused(sitting.view, sitting.view.unused(controller.canvas.plane))
    set_view(controller, sitting.view, refit=sitting.plane is not None)


def _colour_bundles(model: Model, word: str) -> None:
    if not model.bundles:
        note("--colour has no effect, since no tracks are shown.")
    for number, bundle in enumerate(model.bundles):
        own = PALETTE[number % len(PALETTE)] if word == "bundle" else word
        bundle.colour = colour_key(model, bundle, own)
    model.update()


def _show(controller: Controller, names: list[str]) -> None:
    """One after another, so that the layers come in this order."""
    for name in names:
        item = controller.model.scan
        if item is None:
            return
        if name == "tracks":
            start_bundle(controller.model)
        else:
            controller.loop.run_until(_has_arrived(controller, show_result(controller, item, name)))


def _has_arrived(controller: Controller, result: ResultItem) -> Callable[[], bool]:
    return lambda: controller.bindings.layer_of(result) is not None or controller.loop.is_idle


def _panel_of(name: str) -> str:
    return "Tracks" if name == "tracks" else find_output(name)[0].title


def _possible(scan: Scan, names: list[str] | None) -> list[str]:
    """Those of ``names`` that the scan allows; by default its usual maps."""

    def why_unavailable(name: str) -> str | None:
        if name == "tracks":
            return why_no_tracking(scan, TrackOptions(), OdfOptions())
        method, _ = find_output(name)
        return method.why_unavailable(scan, method.options(), name)

    if names is None:
        has_tensor = why_unavailable("fa") is None
        usual = ["3dac", "fa", "colour-fa"] if has_tensor else ["adc", "trace-dwi", "3dac"]
        return [name for name in usual if why_unavailable(name) is None]
    reasons = {name: why_unavailable(name) for name in names if name != "none"}
    if reasons and all(reasons.values()):
        raise InputError(f"{scan.name}: {next(iter(reasons.values()))}")
    for name, reason in reasons.items():
        if reason:
            note(f"{name} is not shown. {reason}")
    return [name for name, reason in reasons.items() if reason is None]
