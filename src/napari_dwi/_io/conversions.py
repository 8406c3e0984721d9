"""Private folders for converted DICOM, which can be found again if their process is killed.

They lie in the cache folder, or in the temporary folder if that cannot be written. Each one's name
holds its machine and process, which tells when it has been abandoned.
"""

import os
import platform
import re
import shutil
import tempfile
import time
import weakref
import zlib
from contextlib import suppress
from pathlib import Path

from napari_dwi._core.errors import InputError
from napari_dwi._core.settings import cache_folder

_PREFIX = "napari-dwi-dicom-"
_NAME = re.compile(_PREFIX + r"(?P<machine>[0-9a-f]{8})-(?P<process>\d{1,9})-\w+")
# Whether a process lives on another machine that shares the cache cannot be asked.
_ABANDONED_SECONDS = 7 * 24 * 3600


class ConversionFolder:
    """A new folder that only its owner can enter. It lasts as long as this object does."""

    def __init__(self) -> None:
        self.path = _make_folder()
        self.remove = weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def keep_for(self, user: object) -> None:
        """Let the folder last at least as long as ``user``."""
        weakref.finalize(user, lambda held: None, self)


def converted_files() -> list[Path]:
    """The files of all conversions, without the links to the user's own files."""
    found = [
        Path(place, name)
        for folder in _folders()
        for place, _, names in os.walk(folder)
        for name in names
    ]
    return [file for file in found if not file.is_symlink()]


def remove_conversions(*, only_abandoned: bool) -> None:
    """Delete the conversions whose process has ended, or all of them."""
    for folder in _folders():
        with suppress(OSError):
            if not only_abandoned or _is_abandoned(folder):
                shutil.rmtree(folder)


def _places() -> list[Path]:
    places = [cache_folder().absolute()]
    with suppress(OSError):
        places.append(Path(tempfile.gettempdir()))
    return list(dict.fromkeys(places))


def _make_folder() -> Path:
    prefix = f"{_PREFIX}{_machine()}-{os.getpid()}-"
    for place in _places():
        with suppress(OSError):
            place.mkdir(mode=0o700, parents=True, exist_ok=True)
            return Path(tempfile.mkdtemp(prefix=prefix, dir=place))
    raise InputError(
        f"DICOM cannot be converted, since neither {cache_folder()} nor the temporary folder can "
        "be written; point NAPARI_DWI_CACHE at a folder that can."
    )


def _folders() -> list[Path]:
    found = []
    for place in _places():
        with suppress(OSError):
            found += [one for one in place.iterdir() if _NAME.fullmatch(one.name) and _is_ours(one)]
    return found


def _is_ours(folder: Path) -> bool:
    """Anyone may put such a name in the temporary folder."""
    try:
        is_owner = not hasattr(os, "getuid") or folder.lstat().st_uid == os.getuid()
    except OSError:
        return False
    return is_owner and folder.is_dir() and not folder.is_symlink()


def _is_abandoned(folder: Path) -> bool:
    import psutil

    name = _NAME.fullmatch(folder.name)
    if name and name["machine"] == _machine():
        return not psutil.pid_exists(int(name["process"]))
    return time.time() - folder.stat().st_mtime > _ABANDONED_SECONDS


def _machine() -> str:
    return f"{zlib.crc32(os.fsencode(platform.node())):08x}"
