"""The table of commands."""

from collections.abc import Callable
from typing import Annotated

import typer

from napari_dwi._methods.registry import METHODS
from napari_dwi._version import __version__

from . import (
    bundles,
    compare,
    connectome,
    convert,
    correct,
    inspection,
    measure,
    register,
    stats,
    tracks,
    viewer,
)
from .methods import command_for
from .signature import expanded

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"napari-dwi {__version__}")
        raise typer.Exit


@app.callback()
def _commands(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Diffusion MRI: correction, tensor maps, 3DAC, ODFs, textures, tracks and measures."""


_COMMANDS: tuple[Callable[..., None], ...] = (
    viewer.view,
    inspection.info,
    inspection.check,
    correct.correct,
    *(command_for(method) for method in METHODS if method.files),
    tracks.track,
    bundles.bundles,
    bundles.atlas,
    stats.stats,
    register.register,
    measure.measure,
    compare.compare,
    connectome.connectome,
    convert.convert,
    inspection.cache,
)
for _command in _COMMANDS:
    app.command()(expanded(_command))
