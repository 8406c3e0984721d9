"""The ``view`` command."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from napari_dwi._core.errors import InputError, require_choice
from napari_dwi._core.notes import note
from napari_dwi._core.options import note_all_unused, note_unused
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram
from napari_dwi._io.protect import check_outputs
from napari_dwi._io.tracks import is_track_file, read_tracks
from napari_dwi._io.workspace_file import WORKSPACE_ENDING
from napari_dwi._io.write import sidecar_for
from napari_dwi._methods.phantom import simulate_phantom
from napari_dwi._methods.registry import METHODS, output_names
from napari_dwi._workspace.figure_options import VIEWS, FigureOptions, ViewOptions
from napari_dwi._workspace.prepare import Preparation, ReadOptions, unused_steps

from .running import Replacing, Running, named_inputs, open_scan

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
    looking: ViewOptions,
    printing: FigureOptions,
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
    plane: Annotated[str, typer.Option(metavar="|".join(VIEWS), help="The view.")] = "axial",
    screenshot: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Save the window once it is drawn, and exit.")
    ] = None,
    figure: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Write the view for print (.png, .tif, .pdf, .svg) or as a turning movie (.gif, "
            ".webp, .mp4), and exit.",
        ),
    ] = None,
    add: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A tractogram or an image to show too. May be repeated."),
    ] = None,
    colour: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Of tracks: direction, bundle, groups, #rrggbb, a map, an added image, or a "
            "value in the file.",
        ),
    ] = None,
) -> None:
    """Open napari on a scan, with maps showing, or on a saved workspace."""
    paths, plane, add = scan or [], plane.lower(), add or []
    names = None if show is None else show.lower().replace(",", " ").split()
    for name in names or ():
        require_choice("thing to show", name, [*output_names(), "tracks", "none"])
    require_choice("plane", plane, VIEWS)
    is_workspace = any(path.suffix.lower() == WORKSPACE_ENDING for path in paths)
    if is_workspace and len(paths) > 1:
        raise InputError("A workspace cannot be joined with other files; name it alone.")
    source = context.get_parameter_source("plane")
    keeps_plane = is_workspace and (source is None or source.name == "DEFAULT")
    if figure is None:
        note_all_unused("no --figure is written", printing)
    elif not keeps_plane:
        printing.check(figure, plane)
    _check_pictures(screenshot, figure, [*named_inputs(paths, reading, steps), *add], replacing)
    with running():
        opened = None if is_workspace else _open(paths, reading, steps)
        if is_workspace:
            note_all_unused("a workspace holds its own", reading, steps)
        added = [_open_added(path, opened) for path in add]
        _require_window()
        from napari_dwi._widgets.launch import Sitting, view_scan, view_workspace

        chosen = None if keeps_plane else plane
        sitting = Sitting(names, added, colour, chosen, looking, screenshot, figure, printing)
        if opened is None:
            view_workspace(paths[0], sitting)
        else:
            view_scan(opened, steps, sitting)
    for written in (screenshot, figure):
        if written:
            print(written)


def _check_pictures(
    screenshot: Path | None, figure: Path | None, inputs: list[Path], replacing: Replacing
) -> None:
    if screenshot is not None and screenshot.suffix.lower() != ".png":
        raise InputError(f"{screenshot} is not the name of a PNG file; let it end in .png.")
    files = [] if screenshot is None else [screenshot]
    if figure is not None:
        files += [sidecar_for(figure), figure]
    if files:
        check_outputs(files, inputs=inputs, overwrite=replacing.force)
    else:
        note_unused(replacing, {"force": "no file is written"})


def _open(paths: list[Path], reading: ReadOptions, steps: Preparation) -> Scan:
    if not paths:
        note_all_unused("the phantom is read from no file", reading)
    note_unused(steps, unused_steps(steps))
    return open_scan(paths, reading) if paths else simulate_phantom().scan


def _open_added(path: Path, scan: Scan | None) -> Scan | Tractogram:
    if not is_track_file(path):
        return open_scan([path], ReadOptions())
    tracks = read_tracks(path, reference=None if scan is None else scan.grid)
    note(" ".join(tracks.notes))
    return tracks


def _require_window() -> None:
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        raise InputError("There is no display; run this under xvfb-run, with --screenshot.")
    try:
        import qtpy  # noqa: F401
    except ImportError:
        raise InputError("The viewer needs Qt; install napari-dwi's 'qt' extra.") from None
