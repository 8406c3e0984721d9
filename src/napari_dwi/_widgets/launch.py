"""Open a window on a scan or a saved workspace, for the ``view`` command."""

from collections.abc import Callable
from pathlib import Path

import napari

from napari_dwi._core.errors import InputError
from napari_dwi._core.notes import note
from napari_dwi._core.scan import Scan
from napari_dwi._io.atomic import replacing
from napari_dwi._methods.correct import plan_correction
from napari_dwi._methods.odf import OdfOptions
from napari_dwi._methods.registry import find_output
from napari_dwi._methods.tracking import TrackOptions, why_no_tracking
from napari_dwi._viewer.actions import add_thing, show_result
from napari_dwi._viewer.controller import Controller
from napari_dwi._viewer.storing import show_snapshot
from napari_dwi._workspace.dissection import start_bundle
from napari_dwi._workspace.items import ResultItem, ScanItem
from napari_dwi._workspace.loading import load_workspace
from napari_dwi._workspace.prepare import Preparation, kept_part, prepare, reverse_for
from napari_dwi._workspace.sources import MissingScan, Search

from .attachment import controller_of
from .docks import SCAN_PANEL, open_missing_panels, open_panel
from .workspace_files import load_with_questions

_SCREENSHOT_SIZE = 1366, 768


def view_scan(
    scan: Scan, steps: Preparation, names: list[str] | None, plane: str, screenshot: Path | None
) -> None:
    # Bad options are refused before a window opens.
    names = _possible(prepare(scan, steps.uncorrected), names)
    if steps.correct is not None:
        plan_correction(kept_part(scan, steps), steps.correct_options, reverse_for(scan, steps))
    controller = _new_window(scan.name, screenshot)
    item = controller.bindings.item_of(add_thing(controller, scan))
    if isinstance(item, ScanItem):
        controller.model.set_options(item, steps)
        if "tracks" in names:
            # As the track command does, whatever the panel would start on.
            controller.model.set_options(item, TrackOptions())
    open_missing_panels(controller, SCAN_PANEL)
    controller.canvas.look(plane)
    open_panel(controller, _panel_of(names[-1]) if names else SCAN_PANEL)
    # The canvas has its size only once the window has been laid out.
    controller.loop.run_until(lambda: True)
    controller.canvas.fit()
    _show(controller, names)
    _finish(controller, screenshot)


def view_workspace(
    path: Path, names: list[str], plane: str | None, screenshot: Path | None
) -> None:
    snapshot = None
    try:
        snapshot = load_workspace(path, Search())
    except MissingScan:
        if screenshot is not None:
            raise
    controller = _new_window(path.name, screenshot)
    if snapshot is None:
        # Within the event loop, so that the user is asked where the scan is.
        controller.loop.post(lambda: load_with_questions(controller, path))
    else:
        show_snapshot(controller, snapshot)
        controller.path = path.resolve()
    controller.loop.run_until(lambda: not controller.stage.is_restoring)
    if plane is not None:
        controller.canvas.look(plane)
    item = controller.model.scan
    if names and item is not None:
        _show(controller, _possible(item.scan, names))
    _finish(controller, screenshot)


def _new_window(name: str, screenshot: Path | None) -> Controller:
    viewer = napari.Viewer(title=f"{name} – napari-dwi")
    if screenshot is not None:
        viewer.window.resize(*_SCREENSHOT_SIZE)
    return controller_of(viewer)


def _finish(controller: Controller, screenshot: Path | None) -> None:
    if screenshot is None:
        if not controller.loop.is_closed:
            napari.run()
        return
    controller.wait()
    with replacing(screenshot, overwrite=True) as (draft,):
        controller.viewer.screenshot(str(draft), canvas_only=False, flash=False)
    note(controller.message)
    controller.viewer.close()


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
