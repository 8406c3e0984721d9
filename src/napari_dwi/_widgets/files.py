"""napari's reader, writers and samples. They work without a window too."""

import logging
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_dwi._core.errors import Ambiguous, InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.progress import Cancelled
from napari_dwi._io import read_scan, read_tracks
from napari_dwi._io.find_scans import can_read
from napari_dwi._io.sample import SAMPLE_HEAD, read_sample_head
from napari_dwi._io.tracks import is_track_file
from napari_dwi._io.workspace_file import WORKSPACE_ENDING
from napari_dwi._methods.phantom import simulate_phantom
from napari_dwi._viewer import compat
from napari_dwi._viewer.frame import Frame
from napari_dwi._viewer.layer_data import new_layer_data
from napari_dwi._viewer.records import LayerData

from .dialogs import ask, choose, is_interactive, wait_for
from .writing import write_layer

if TYPE_CHECKING:
    from napari_dwi._viewer.controller import Controller

# What a reader returns that has done its work but has no layer for napari to add.
_NO_LAYER: list[Any] = [(None,)]
_EMPTY = "napari-dwi: no sample"


def get_reader(path: str | list[str]) -> Callable[..., list[LayerData]] | None:
    first = Path(path[0] if isinstance(path, list) else path)
    is_workspace = first.suffix.lower() == WORKSPACE_ENDING
    return _read if is_workspace or is_track_file(first) or can_read(first) else None


def phantom() -> list[LayerData]:
    controller = _opening_controller()
    frame = None if controller is None else controller.frame
    simulate = partial(
        wait_for, "Simulating", lambda: [new_layer_data(simulate_phantom().scan, frame)]
    )
    return _sample(simulate, controller)


def head(download: bool = False) -> list[LayerData]:
    """A script cannot be asked, and so accepts the terms with ``download``."""
    controller = _opening_controller()
    frame = None if controller is None else controller.frame

    def open_head() -> list[LayerData]:
        if not download and wait_for("Looking for the head", lambda: SAMPLE_HEAD.missing):
            if not is_interactive():
                raise InputError(SAMPLE_HEAD.refusal("add download=True"))
            ask(SAMPLE_HEAD.offer, ["Download"])
        return wait_for("Opening the head", lambda: [new_layer_data(read_sample_head(), frame)])

    return _sample(open_head, controller)


def write_volume(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    controller = _writing_controller(data, attributes)
    try:
        return write_layer(Path(path), data, attributes, controller)
    except InputError as error:
        # When it looks for a writer by itself, napari drops the error, and says that there is none.
        logging.getLogger("napari_dwi").error(str(error))
        raise


# The layer says what is written, so napari's two kinds of writer are one.
write_streamlines = write_volume


def _opening_controller() -> "Controller | None":
    """That of the viewer which the layers are for, if it has a window."""
    viewer = compat.opening_viewer()
    if viewer is None and "qtpy" in sys.modules and "napari" in sys.modules:
        viewer = sys.modules["napari"].current_viewer()
    if compat.main_window(viewer) is None:
        return None
    from .attachment import controller_of

    return controller_of(viewer)


def _writing_controller(data: Any, attributes: dict[str, Any]) -> "Controller | None":
    """That of the viewer which holds the layer. napari gives a writer only the layer's contents."""
    if "qtpy" not in sys.modules:
        return None
    from .attachment import all_controllers

    for controller in all_controllers():
        if any(layer.metadata is attributes["metadata"] for layer in controller.viewer.layers):
            return controller
    return None


def _read(path: str | list[str]) -> list[LayerData]:
    paths = [Path(one) for one in (path if isinstance(path, list) else [path])]
    return _or_no_layer(partial(_open, paths, _opening_controller()))


def _sample(
    open_layers: Callable[[], list[LayerData]], controller: "Controller | None"
) -> list[LayerData]:
    """napari raises if a sample has no layer, so it gets an empty one that goes again at once."""
    layers = _or_no_layer(open_layers)
    if layers is not _NO_LAYER or controller is None:
        return layers
    shown = controller.viewer.layers

    def remove_empty() -> None:
        for layer in [one for one in shown if _EMPTY in one.metadata]:
            shown.remove(layer)

    controller.loop.post(remove_empty)
    return [(np.empty((0, 2)), {"metadata": {_EMPTY: True}}, "points")]


def _or_no_layer(open_layers: Callable[[], list[LayerData]]) -> list[LayerData]:
    try:
        return open_layers()
    except Cancelled:
        return _NO_LAYER
    except InputError as error:
        if not is_interactive():
            raise
        # napari would bury the message under advice to try another reader.
        sys.modules["napari"].utils.notifications.show_error(str(error))
        return _NO_LAYER


def _open(paths: list[Path], controller: "Controller | None") -> list[LayerData]:
    first, title = paths[0], f"Opening {paths[0].name}"
    if first.suffix.lower() == WORKSPACE_ENDING:
        if controller is None:
            raise InputError(f"{first} is a workspace; open it in a viewer that has a window.")
        from .workspace_files import load_with_questions

        load_with_questions(controller, first)
        return _NO_LAYER
    frame = None if controller is None else controller.frame
    if is_track_file(first):
        reference = None if controller is None else controller.bindings.reference_grid()
        return wait_for(title, partial(_track_layers, paths, reference, frame))
    options: dict[str, Any] = {}
    while True:
        try:
            return wait_for(title, partial(_scan_layers, paths, options, frame))
        except Ambiguous as error:
            if not is_interactive():
                raise
            question = (
                f"{first.name} holds several scans, or can be read in several ways. Choose one:"
            )
            options |= error.choices[choose(question, list(error.choices))]


def _scan_layers(
    paths: list[Path], options: dict[str, Any], frame: Frame | None
) -> list[LayerData]:
    return [new_layer_data(read_scan(paths, **options), frame)]


def _track_layers(
    paths: list[Path], reference: Grid | None, frame: Frame | None
) -> list[LayerData]:
    opened = [read_tracks(path, reference=reference) for path in paths]
    return [new_layer_data(tracks, frame or Frame.of(opened[0].grid)) for tracks in opened]
