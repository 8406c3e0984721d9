"""The files of a saved scan: where they were, and finding them again, unchanged."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from napari_dwi._core.errors import InputError
from napari_dwi._core.progress import report
from napari_dwi._core.scan import Scan, origin_of
from napari_dwi._io import read_scan

from .document import StoredFiles, StoredPath

_TABLES = "bval", "bvec", "grad"
_PIECE_BYTES = 2**22


class MissingScan(InputError):
    """A scan of a workspace is not where it was, or is not as it was."""

    def __init__(self, message: str, path: Path, has_changed: bool) -> None:
        super().__init__(message)
        self.path, self.has_changed = path, has_changed


@dataclass(frozen=True)
class Search:
    """Where else to look for a workspace's scans, and whether one that has changed will do."""

    # Folders that hold them, or the scans themselves under any name.
    places: Sequence[Path] = ()
    allow_changed: bool = False


def describe_files(scan: Scan, folder: Path) -> StoredFiles:
    """How to read ``scan`` again, for a workspace in ``folder``. Reads all of its files."""
    origin = origin_of(scan)
    options: dict[Any, Any] = dict(origin.read_options)
    tables = {kind: _stored(options.pop(kind), folder) for kind in _TABLES if kind in options}
    paths = [_stored(path, folder) for path in origin.paths]
    return StoredFiles(paths=paths, tables=tables, options=options, digests=_digests(scan))  # type: ignore[arg-type]


def find_files(stored: StoredFiles, workspace: Path, search: Search) -> tuple[Scan, bool]:
    """The scan that was saved, and whether it is unchanged. Raises `MissingScan`."""
    changed: Scan | None = None
    unreadable: InputError | None = None
    for paths, tables in _candidates(stored, workspace.parent, search.places):
        try:
            scan = read_scan(paths, **tables, **stored.options)  # type: ignore[arg-type]
        except InputError as error:
            unreadable = unreadable or error
            continue
        if _digests(scan) == stored.digests:
            return scan, True
        changed = changed or scan
    path = Path(stored.paths[0].absolute)
    if changed is not None and search.allow_changed:
        return changed, False
    if changed is not None:
        raise MissingScan(
            f"{origin_of(changed).paths[0]}, or a file that goes with it, has changed since "
            f"{workspace.name} was saved; give the original, or accept it as it is "
            "(allow_changed=True in Python).",
            path,
            has_changed=True,
        )
    cause = "is not there any more" if unreadable is None else f"cannot be read ({unreadable})"
    raise MissingScan(
        f"{workspace.name} needs {path}, which {cause}; say where it is now (look_in in Python).",
        path,
        has_changed=False,
    )


def _stored(path: Path | str, folder: Path) -> StoredPath:
    relative = None
    # There is no such way between two drives.
    with suppress(ValueError):
        relative = Path(os.path.relpath(path, folder)).as_posix()
    return StoredPath(absolute=str(path), relative=relative)


def _candidates(
    stored: StoredFiles, folder: Path, places: Sequence[Path]
) -> Iterator[tuple[list[Path], dict[str, Path]]]:
    """Sets of files that exist. A copy of a whole study is preferred to its original."""
    every = [*stored.paths, *stored.tables.values()]
    beside = [Path(os.path.normpath(folder / (one.relative or one.absolute))) for one in every]
    as_saved = [Path(one.absolute) for one in every]
    names = [one.absolute.replace("\\", "/").rpartition("/")[2] for one in every]
    attempts = [beside, as_saved]
    for place in places:
        attempts.append([place / name for name in names])
        attempts.append([place, *(place.parent / name for name in names[1:])])
    tried = []
    for attempt in attempts:
        # A scan and the table that was chosen for it need not have moved together.
        choices = zip(attempt[1:], beside[1:], as_saved[1:], strict=True)
        files = [attempt[0], *(next(filter(os.path.exists, three), three[0]) for three in choices)]
        if files not in tried and all(map(os.path.exists, files)):
            tried.append(files)
            count = len(stored.paths)
            yield files[:count], dict(zip(stored.tables, files[count:], strict=True))


def _digests(scan: Scan) -> list[str]:
    """Of the contents alone, and sorted, so that neither a file's name nor its place counts."""
    files = set()
    for path in origin_of(scan).files:
        files |= {one for one in path.rglob("*") if one.is_file()} if path.is_dir() else {path}
    try:
        stamped = [(file, file.stat().st_size, file.stat().st_ctime_ns) for file in files]
        return sorted(_digest(*stamp) for stamp in stamped)
    except OSError as error:
        raise InputError(f"{error.filename} cannot be read ({error.strerror}); check it.") from None


@lru_cache(maxsize=2**16)
def _digest(file: Path, size: int, changed: int) -> str:
    """Saving again need not read a file again, as long as it has not been touched."""
    digest = hashlib.sha256()
    with file.open("rb") as stream:
        while piece := stream.read(_PIECE_BYTES):
            report(f"Checking {file.name}", stream.tell(), size)
            digest.update(piece)
    return digest.hexdigest()
