"""Open a window on a scan, for the ``view`` command."""

import sys
from pathlib import Path
from typing import Any

import napari
from qtpy.QtCore import QEventLoop, QTimer

from napari_dwi._core.errors import InputError
from napari_dwi._core.scan import Scan
from napari_dwi._io.atomic import replacing
from napari_dwi._methods.odf import OdfOptions
from napari_dwi._methods.tracking import TrackOptions, why_no_tracking
from napari_dwi._viewer.catalogue import ITEMS
from napari_dwi._viewer.frame import Frame
from napari_dwi._viewer.pictures import scan_data
from napari_dwi._workspace.prepare import Preparation, prepare

from .docks import PANELS
from .workspace import Workspace

_PANEL_OF = {
    "odf": "ODF",
    "peaks": "ODF",
    "gfa": "ODF",
    "fibres": "ODF",
    "texture": "Texture",
    "tracks": "Tracks",
}


def launch(
    scan: Scan, steps: Preparation, names: list[str] | None, plane: str, screenshot: Path | None
) -> None:
    # Bad options are refused before a window opens.
    names = _possible(prepare(scan, steps), names)
    viewer = napari.Viewer(title=f"{scan.name} – napari-dwi")
    workspace = open_scan(viewer, scan, steps)
    if screenshot is not None:
        viewer.window.resize(1366, 768)
    workspace.canvas.look(plane)
    workspace.open_panel(_PANEL_OF.get(names[-1], "Maps") if names else "Scan")
    _spin()
    workspace.canvas.fit()
    show(workspace, names)
    if screenshot is None:
        napari.run()
        return
    settle(workspace)
    with replacing(screenshot, overwrite=True) as (draft,):
        viewer.screenshot(str(draft), canvas_only=False, flash=False)
    message = workspace.message
    viewer.close()
    if message:
        print(f"Note: {message}", file=sys.stderr)


def open_scan(viewer: Any, scan: Scan, steps: Preparation | None = None) -> Workspace:
    workspace = Workspace.of(viewer)
    workspace.first_steps = steps or Preparation()
    layer = napari.layers.Layer.create(*scan_data(scan, workspace.frame or Frame.of(scan.grid)))
    viewer.add_layer(layer)
    for name in PANELS:
        workspace.open_panel(name)
    return workspace


def show(workspace: Workspace, names: list[str]) -> None:
    """One after another, so that the layers come in this order."""
    for name in names:
        if workspace.study is None:
            return
        if name == "tracks":
            workspace.tractography.start()
            continue
        workspace.study.show(name)
        while (
            (result := workspace.study and workspace.study.results.get(name))
            and result.layer is None
            and not workspace.idle
        ):
            _spin()


def settle(workspace: Workspace) -> None:
    """Run the window until nothing is left to compute or draw."""
    quiet = 0
    while quiet < 3:
        _spin()
        loading = not all(layer.loaded for layer in workspace.viewer.layers if layer.visible)
        quiet = quiet + 1 if workspace.idle and not loading else 0


def _spin() -> None:
    loop = QEventLoop()
    QTimer.singleShot(5, loop.quit)
    loop.exec()


def _possible(scan: Scan, names: list[str] | None) -> list[str]:
    def why_unavailable(name: str) -> str | None:
        if name == "tracks":
            return why_no_tracking(scan, TrackOptions(), OdfOptions())
        return ITEMS[name].why_unavailable(scan, ITEMS[name].options())

    if names is None:
        usual = (
            ["3dac", "fa", "colour-fa"]
            if why_unavailable("fa") is None
            else ["adc", "trace-dwi", "3dac"]
        )
        return [name for name in usual if why_unavailable(name) is None]
    reasons = {name: why_unavailable(name) for name in names if name != "none"}
    if reasons and all(reasons.values()):
        raise InputError(f"{scan.name}: {next(iter(reasons.values()))}")
    for name, reason in reasons.items():
        if reason:
            print(f"Note: {name} is not shown. {reason}", file=sys.stderr)
    return [name for name, reason in reasons.items() if reason is None]
