"""The ``view`` command."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from napari_dwi._core.errors import InputError, require_choice
from napari_dwi._io.atomic import refuse_existing
from napari_dwi._methods.maps import MAPS
from napari_dwi._methods.phantom import simulate_phantom
from napari_dwi._workspace.prepare import Preparation, ReadOptions

from .running import Replacing, Running, open_scan

_EXTRAS = "lines", "ellipsoids", "odf", "peaks", "gfa", "fibres", "texture", "tracks"
_PLANES = "axial", "coronal", "sagittal", "3d"


def view(
    reading: ReadOptions,
    steps: Preparation,
    replacing: Replacing,
    running: Running,
    scan: Annotated[
        list[Path] | None,
        typer.Argument(metavar="SCAN", help="A file or folder; by default the phantom."),
    ] = None,
    show: Annotated[
        str | None, typer.Option(metavar="NAME,NAME", help=f"Maps, {', '.join(_EXTRAS)}; or none.")
    ] = None,
    plane: Annotated[str, typer.Option(metavar="|".join(_PLANES), help="The view.")] = "axial",
    screenshot: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Save the window once it is drawn, and exit.")
    ] = None,
) -> None:
    """Open napari on a scan, with maps showing."""
    names = None if show is None else show.lower().replace(",", " ").split()
    for name in names or ():
        require_choice("thing to show", name, [*MAPS, *_EXTRAS, "none"])
    require_choice("plane", plane.lower(), _PLANES)
    if screenshot and screenshot.suffix.lower() != ".png":
        raise InputError(f"{screenshot} is not the name of a PNG file; let it end in .png.")
    if screenshot and not replacing.force:
        refuse_existing([screenshot])
    with running():
        opened = open_scan(scan, reading) if scan else simulate_phantom().scan
        _require_window()
        from napari_dwi._widgets.launch import launch

        launch(opened, steps, names, plane.lower(), screenshot)
    if screenshot:
        print(screenshot)


def _require_window() -> None:
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        raise InputError("There is no display; run this under xvfb-run, with --screenshot.")
    try:
        import qtpy  # noqa: F401
    except ImportError:
        raise InputError("The viewer needs Qt; install napari-dwi's 'qt' extra.") from None
