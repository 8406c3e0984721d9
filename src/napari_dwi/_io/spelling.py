"""One form for a path, however the user spelled it, and what lies at its end."""

import os
import stat
from contextlib import suppress
from os import PathLike
from pathlib import Path

from napari_dwi._core.errors import InputError


def full_path(name: object, what: str = "scan") -> Path:
    """``name`` as an absolute path without ``~``, ``.`` or ``..``.

    Links are kept: git-annex gives their targets meaningless names, far from any gradient table.
    """
    if not isinstance(name, str | bytes | PathLike):
        raise InputError(f"The {what} is given as {name!r:.60}; give the path of a file.")
    text = os.fsdecode(name)
    if not text or "\0" in text:
        raise InputError(f"The {what} is given as {text!r}, which is no path; name a file.")
    path = Path(text)
    if not os.path.lexists(path):
        with suppress(RuntimeError):  # no such user
            path = path.expanduser()
    try:
        path = path.absolute()
    except OSError:
        raise InputError(f"{text}: the working folder is gone; give the full path.") from None
    tidy = Path(path.anchor)
    for part in path.parts[1:]:
        # Out of a link, the system steps to the parent of its target.
        tidy = real_path(tidy).parent if part == ".." else tidy / part
    return tidy


def real_path(path: Path) -> Path:
    """``path`` with all links followed, as far as they lead."""
    return Path(os.path.realpath(path))


def identity(path: Path) -> object:
    """A value that is the same for all names of one file."""
    with suppress(OSError):
        status = path.stat()
        if status.st_ino:
            return status.st_dev, status.st_ino
    return real_path(path)


def require_ordinary(path: Path) -> None:
    """Refuse a broken link, a closed folder, and a pipe or device, on which reading would wait."""
    if path.is_symlink() and not path.exists():
        raise InputError(
            f"{path} is a link to a file that is not there; mend the link, or in a DataLad or "
            "git-annex data set fetch the file with 'datalad get'."
        )
    if path.is_dir() and not os.access(path, os.R_OK | os.X_OK):
        raise InputError(f"{path} is a folder that you may not read; check its permissions.")
    if is_special(path):
        raise InputError(f"{path} is a pipe, socket or device; save its content as a file first.")


def is_special(path: Path) -> bool:
    """Whether ``path`` exists, and is neither a file nor a folder."""
    try:
        mode = path.stat().st_mode
    except OSError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def printable(text: str) -> str:
    """``text`` with a mark in place of each byte of a file name that is not UTF-8."""
    return "".join("\ufffd" if "\ud800" <= letter <= "\udfff" else letter for letter in text)
