"""The ``view`` command."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from napari_dwi._core.errors import InputError, require_choice
from napari_dwi._core.options import note_all_unused, note_unused
from napari_dwi._io.protect import check_outputs
from napari_dwi._io.workspace_file import WORKSPACE_ENDING
from napari_dwi._methods.phantom import simulate_phantom
from napari_dwi._methods.registry import METHODS, output_names
from napari_dwi._workspace.prepare import Preparation, ReadOptions, unused_steps

from .running import Replacing, Running, named_inputs, open_scan

_PLANES = "axial", "coronal", "sagittal", "3d"
# There are too many maps to list, and the manual has their table.
_OTHERS = [
    output.name
    for method in METHODS
    for output in method.outputs
    if not method.usual or output.drawing_of
]


def view(
    context: typer.Context,
    reading: ReadOptions,
    steps: Preparation,
    replacing: Replacing,
    running: Running,
    scan: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="SCAN", help="A file, a folder or a .dwiws workspace; by default the phantom."
        ),
    ] = None,
    show: Annotated[
        str | None,
        typer.Option(metavar="NAME,NAME", help=f"Maps, {', '.join(_OTHERS)}, tracks; or none."),
    ] = None,
    plane: Annotated[str, typer.Option(metavar="|".join(_PLANES), help="The view.")] = "axial",
    screenshot: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Save the window once it is drawn, and exit.")
    ] = None,
) -> None:
    """Open napari on a scan, with maps showing, or on a saved workspace."""
    paths, plane = scan or [], plane.lower()
    names = None if show is None else show.lower().replace(",", " ").split()
    for name in names or ():
        require_choice("thing to show", name, [*output_names(), "tracks", "none"])
    require_choice("plane", plane, _PLANES)
    if screenshot is None:
        note_unused(replacing, {"force": "no file is written"})
    elif screenshot.suffix.lower() != ".png":
        raise InputError(f"{screenshot} is not the name of a PNG file; let it end in .png.")
    else:
        inputs = named_inputs(paths, reading, steps)
        check_outputs([screenshot], inputs=inputs, overwrite=replacing.force)
    with running():
        if any(path.suffix.lower() == WORKSPACE_ENDING for path in paths):
            source = context.get_parameter_source("plane")
            is_chosen = source is not None and source.name != "DEFAULT"
            note_all_unused("a workspace holds its own", reading, steps)
            _view_workspace(paths, names or [], plane if is_chosen else None, screenshot)
        else:
            if not paths:
                note_all_unused("the phantom is read from no file", reading)
            note_unused(steps, unused_steps(steps))
            opened = open_scan(paths, reading) if paths else simulate_phantom().scan
            _require_window()
            from napari_dwi._widgets.launch import view_scan

            view_scan(opened, steps, names, plane, screenshot)
    if screenshot:
        print(screenshot)


def _view_workspace(
    paths: list[Path], names: list[str], plane: str | None, screenshot: Path | None
) -> None:
    if len(paths) > 1:
        raise InputError("A workspace cannot be joined with other files; name it alone.")
    _require_window()
    from napari_dwi._widgets.launch import view_workspace

    view_workspace(paths[0], names, plane, screenshot)


def _require_window() -> None:
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        raise InputError("There is no display; run this under xvfb-run, with --screenshot.")
    try:
        import qtpy  # noqa: F401
    except ImportError:
        raise InputError("The viewer needs Qt; install napari-dwi's 'qt' extra.") from None
