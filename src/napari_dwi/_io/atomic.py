"""Write a set of files whole or not at all."""

import os
import shutil
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from napari_dwi._core.errors import InputError
from napari_dwi._core.notes import note
from napari_dwi._core.progress import report

from .places import UNFINISHED, hidden_name, real_place, unwritable
from .protect import check_outputs, outdated_tables, with_distinct_sidecars

_LOCK = f"{UNFINISHED}lock"
# A run holds the lock only to rename its files, so a long wait means that one was killed just then.
_QUIET_SECONDS = 2.0
_PATIENCE_SECONDS = 60.0
_POLL_SECONDS = 0.02


@contextmanager
def replacing(*paths: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> Iterator[list[Path]]:
    """Yield a temporary name for each path, with the same ending; move all in place on success.

    ``paths`` and ``inputs`` are as for `check_outputs`, which is asked now and again at the end,
    when another run may have taken a name. The temporary names lie in a hidden folder beside the
    target, so that what a killed process leaves behind does not look finished.
    """
    inputs = list(inputs)
    files = with_distinct_sidecars(paths)
    check_outputs(files, inputs=inputs, overwrite=overwrite)
    places = [real_place(file) for file in files]
    folders = sorted({place.parent for place in places})
    hidden = hidden_name()
    try:
        with ExitStack() as stack:
            for file in files:
                _make_folder(file.parent, stack)
            for folder in folders:
                stack.callback(shutil.rmtree, folder / hidden, ignore_errors=True)
                (folder / hidden).mkdir(parents=True)
            drafts = [place.parent / hidden / place.name for place in places]
            yield drafts
            with ExitStack() as locks:
                for folder in folders:
                    _lock(folder, locks)
                check_outputs(files, inputs=inputs, overwrite=overwrite)
                outdated = outdated_tables(files)
                _swap(drafts, places, outdated)
    except OSError as error:
        raise unwritable(paths[-1], error) from error
    if outdated:
        names = " and ".join(table.name for table in outdated)
        note(f"Removed {names}, the gradient table of the image that was replaced.")


def _make_folder(folder: Path, stack: ExitStack) -> None:
    """Make ``folder`` and its parents; those that are still empty at the end go again."""
    for one in reversed([folder, *folder.parents]):
        if not one.is_dir():
            stack.callback(_remove_if_empty, one)
            one.mkdir(exist_ok=True)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _lock(folder: Path, stack: ExitStack) -> None:
    """Keep other runs from moving files into ``folder``.

    Making a folder is the one step that is atomic on every file system, also over a network.
    """
    lock = folder / _LOCK
    start, told = time.monotonic(), False
    while True:
        with suppress(FileExistsError):
            lock.mkdir()
            stack.callback(_remove_if_empty, lock)
            return
        waited = time.monotonic() - start
        if waited > _PATIENCE_SECONDS:
            raise InputError(f"{folder} is locked by another run; if none is going, delete {lock}.")
        if waited > _QUIET_SECONDS and not told:
            told = True
            note(f"Waiting for another run in {folder}; if none is going, delete {lock}.")
        report("Waiting for another run")
        time.sleep(_POLL_SECONDS)


def _swap(drafts: Sequence[Path], places: Sequence[Path], outdated: Sequence[Path]) -> None:
    """Move the old files out and the new ones in; if that fails half way, undo it.

    An image leaves before its table and comes after it, so it is never seen with a wrong one.
    """
    old = [place for place in [*reversed(places), *outdated] if os.path.lexists(place)]
    aside = hidden_name()
    moves = [(place, place.parent / aside / place.name) for place in old]
    moves += zip(drafts, places, strict=True)
    bins = {place.parent / aside for place in old}
    begun = []
    try:
        for folder in bins:
            folder.mkdir()
        for source, target in moves:
            begun.append((source, target))
            source.rename(target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                target.rename(source)
        for folder in bins:
            _remove_if_empty(folder)
        raise
    for folder in bins:
        shutil.rmtree(folder, ignore_errors=True)
