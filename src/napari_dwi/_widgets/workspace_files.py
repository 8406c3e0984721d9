"""Saving and opening workspaces with the user at hand: dialogs, progress, and scans that moved."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from napari_dwi._core.progress import Cancelled
from napari_dwi._io.workspace_file import WORKSPACE_ENDING
from napari_dwi._viewer import compat
from napari_dwi._viewer.controller import Controller
from napari_dwi._viewer.storing import show_snapshot, take_snapshot
from napari_dwi._workspace.loading import load_workspace
from napari_dwi._workspace.saving import save_workspace
from napari_dwi._workspace.sources import MissingScan, Search
from napari_dwi._workspace.work import with_notes

from .dialogs import ask, ask_for_file, ask_for_folder, ask_where, is_interactive, wait_for

_FIND_FILE, _FIND_FOLDER, _ACCEPT = "Find the file…", "Find its folder…", "Use it as it is"


def save(controller: Controller, path: Path, *, overwrite: bool) -> list[str]:
    """Returns the notes for the user."""
    snapshot, left_out = take_snapshot(controller)
    write = partial(save_workspace, snapshot, path, overwrite=overwrite)
    _, notes = wait_for(f"Saving {path.name}", partial(with_notes, write))
    controller.path = path.resolve()
    return [*notes, left_out] if left_out else list(notes)


def load(controller: Controller, path: Path, search: Search) -> list[str]:
    """The viewer changes only once all of the file and its scans have been read."""
    read = partial(load_workspace, path, search)
    snapshot, notes = wait_for(f"Opening {path.name}", partial(with_notes, read))
    show_snapshot(controller, snapshot)
    controller.path = path.resolve()
    return list(notes)


def ask_and_save(controller: Controller) -> Path | None:
    """The file that was written; None if the user gave up."""
    stem = "workspace" if controller.path is None else str(controller.path.with_suffix(""))
    path = ask_where(compat.main_window(controller.viewer), stem, (WORKSPACE_ENDING,))
    if path is not None:
        try:
            controller.tell(" ".join(save(controller, path, overwrite=True)))
        except Cancelled:
            return None
    return path


def ask_and_load(controller: Controller) -> None:
    path = ask_for_file("Open a workspace", f"Workspace (*{WORKSPACE_ENDING})")
    if path is not None:
        load_with_questions(controller, path)


def load_with_questions(controller: Controller, path: Path) -> None:
    """Ask before layers are replaced, and ask for each scan that has moved or changed."""
    search = Search()
    try:
        if is_interactive() and len(controller.viewer.layers):
            ask(f"Opening {path.name} closes all the layers that are open now.", ["Open it"])
        while True:
            try:
                controller.tell(" ".join(load(controller, path, search)))
                return
            except MissingScan as error:
                if not is_interactive():
                    raise
                search = _widened(search, error)
    except Cancelled:
        return


def _widened(search: Search, error: MissingScan) -> Search:
    if error.has_changed:
        question = f"{error.path} has changed since the workspace was saved."
        answer = ask(question, [_FIND_FILE, _FIND_FOLDER, _ACCEPT])
    else:
        answer = ask(f"{error.path} is not there any more.", [_FIND_FILE, _FIND_FOLDER])
    if answer == _ACCEPT:
        return replace(search, allow_changed=True)
    title = f"Where is {error.path.name}?"
    place = ask_for_file(title) if answer == _FIND_FILE else ask_for_folder(title)
    if place is None:
        return search
    # Other scans have probably moved with this one.
    return replace(search, places=(place, place.parent, *search.places))
