"""Where a path leads, however it is spelled, and whether something can be written there."""

import errno
import os
import stat
import uuid
from contextlib import suppress
from pathlib import Path

from napari_dwi._core.errors import InputError

from .spelling import real_path

UNFINISHED = ".unfinished-"

_REMEDIES = {
    errno.ENAMETOOLONG: "choose a shorter name",
    errno.ENOSPC: "free some space, or choose another folder",
    errno.EILSEQ: "choose a name without unusual characters",
    errno.EINVAL: "choose a name without unusual characters",
}


def with_home(name: str | os.PathLike[str]) -> Path:
    """``name`` as it was given, but with the home folder for a ``~`` that no shell has replaced."""
    if not isinstance(name, str | bytes | os.PathLike):
        raise InputError(f"The output is given as {name!r:.60}; give the path of a file.")
    path = Path(os.fsdecode(name))
    if path.parts[:1] == ("~",) and not os.path.lexists("~"):
        return path.expanduser()
    return path


def real_place(path: Path) -> Path:
    """The name that writing ``path`` would replace: its folder is resolved, but not itself."""
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} is no path; name a file.")
    if path.name in ("", ".."):
        raise InputError(f"{path} is a folder; give the name of a file.")
    try:
        return real_path(path.parent) / path.name
    except OSError as error:
        raise unwritable(path, error) from None


def is_file(path: Path) -> bool:
    """Like `Path.is_file`, but false also for a name that is too long or may not be looked at."""
    try:
        return path.is_file()
    except OSError:
        return False


def hidden_name() -> str:
    """A new name for a folder of things that must not look finished."""
    return UNFINISHED + uuid.uuid4().hex[:8]


def try_writing(place: Path) -> None:
    """Raise the `OSError` that making the file at ``place`` would give. Nothing is left behind.

    Permission bits do not tell: think of root, quotas and network shares.
    """
    folder = next(parent for parent in place.parents if os.path.lexists(parent))
    if not stat.S_ISDIR(folder.stat().st_mode):
        raise NotADirectoryError(errno.ENOTDIR, "", str(folder))
    trial = folder / hidden_name()
    try:
        trial.mkdir()
        below = place.relative_to(folder)
        for name in (*below.parts, str(below)):
            # Asking for a name that is too long fails as making it would.
            with suppress(FileNotFoundError):
                (trial / name).lstat()
    finally:
        with suppress(OSError):
            trial.rmdir()


def check_folder(folder: Path) -> None:
    """Raise `InputError` unless files can be made in ``folder``, which need not exist yet."""
    try:
        try_writing(real_place(folder / hidden_name()))
    except OSError as error:
        raise unwritable(folder, error) from None


def unwritable(path: Path, error: OSError) -> InputError:
    """The error to show when the system refuses to write ``path``."""
    cause = os.strerror(error.errno) if error.errno else str(error)
    remedy = _REMEDIES.get(error.errno or 0, "choose a writable folder with free space")
    return InputError(f"{path} cannot be written ({cause}); {remedy}.")
