"""Refuse outputs that would harm something, before any work is done."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from napari_dwi._core.errors import InputError
from napari_dwi._core.scan import Scan, origin_of


def check_outputs(files: Sequence[Path], *, inputs: Iterable[Path] = (), overwrite: bool) -> None:
    """Raise `InputError` unless all of ``files``, sidecars included, can be written safely.

    ``inputs`` are the files and folders that the result is made from.
    """
    read = {path.resolve() for path in inputs}
    seen = set()
    for path in files[::-1]:
        if path.resolve() in read:
            raise InputError(f"{path} is an input; choose another name.")
        if path.resolve() in seen:
            raise InputError(f"{path} is named for two outputs; give each a name of its own.")
        seen.add(path.resolve())
        if path.exists() and not overwrite:
            raise InputError(
                f"{path} exists already; choose another name, or replace it with --force "
                "(overwrite=True in Python)."
            )


def scan_files(scan: Scan) -> list[Path]:
    """The files and folders that ``scan`` was read from."""
    return [*origin_of(scan).paths, *origin_of(scan).files]
