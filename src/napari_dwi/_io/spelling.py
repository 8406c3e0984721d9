"""One form for a path, however the user spelled it."""

import os
from os import PathLike
from pathlib import Path

from napari_dwi._core.errors import InputError


def full_path(name: str | PathLike[str], what: str = "scan") -> Path:
    """``name`` as an absolute path without ``~``, ``.`` or ``..``.

    Links are kept: git-annex gives their targets meaningless names, far from any gradient table.
    """
    if not isinstance(name, str | bytes | PathLike):
        raise InputError(f"The {what} is given as {name!r:.60}; give the path of a file.")
    text = os.fsdecode(name)
    if not text or "\0" in text:
        raise InputError(f"The {what} is given as {text!r}, which is no path; name a file.")
    if not os.path.lexists(text):
        text = os.path.expanduser(text)
    try:
        path = Path(text).absolute()
    except OSError:
        raise InputError(f"{text}: the working folder is gone; give the full path.") from None
    tidy = Path(path.anchor)
    for part in path.parts[1:]:
        if part != "..":
            tidy /= part
        elif os.path.islink(tidy):
            # The system steps out of the folder that the link leads to.
            tidy = Path(os.path.realpath(tidy)).parent
        else:
            tidy = tidy.parent
    return tidy
