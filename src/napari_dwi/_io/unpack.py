"""Decompress a gzip file once: into memory if it is small, else into a bounded disk cache."""

import errno
import hashlib
import os
import shutil
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from isal import igzip, isal_zlib

from napari_dwi._core.errors import InputError
from napari_dwi._core.progress import report
from napari_dwi._core.settings import cache_folder, disk_budget

from .conversions import converted_files, remove_conversions

IN_MEMORY_BYTES = 32 * 2**20
_PIECE = 2**20
_ABANDONED_SECONDS = 600


def is_gzip(path: Path) -> bool:
    """Whether the file begins as gzip does, whatever its name."""
    with path.open("rb") as file:
        return file.read(3) == b"\x1f\x8b\x08"


def head(path: Path, count: int) -> bytes:
    """The first ``count`` bytes of a file, decompressed if need be."""
    if not is_gzip(path):
        with path.open("rb") as file:
            return file.read(count)
    start = bytearray()
    for piece in pieces(path):
        start += piece
        if len(start) >= count:
            break
    return bytes(memoryview(start)[:count])


def pieces(path: Path, start: int = 0) -> Iterator[bytes]:
    """The decompressed content of the gzip stream that begins at byte ``start``."""
    total = path.stat().st_size
    try:
        with path.open("rb") as packed:
            packed.seek(start)
            with igzip.open(packed) as stream:
                while piece := stream.read(_PIECE):
                    report(f"Decompressing {path.name}", packed.tell(), total)
                    yield piece
    except (EOFError, igzip.BadGzipFile, isal_zlib.error, zlib.error) as error:
        raise InputError(
            f"{path} is truncated or damaged ({error}); copy or download it again."
        ) from None


def unpack(path: Path, start: int, expected: int, identity: str) -> Path | bytearray:
    """The content of a gzip file that should hold about ``expected`` bytes.

    ``identity`` changes whenever the file does, and names its entry in the cache.
    """
    if expected > IN_MEMORY_BYTES:
        try:
            return _to_disk(path, start, expected, identity)
        except OSError as error:
            import psutil

            if expected > psutil.virtual_memory().available / 2:
                raise InputError(
                    f"{path} unpacks to {expected / 2**30:.1f} GB, which fits neither in memory "
                    f"nor in {cache_folder()} ({error.strerror}); point NAPARI_DWI_CACHE at a "
                    "larger disk, raise NAPARI_DWI_CACHE_GB, or decompress the file first."
                ) from None
    content = bytearray()
    for piece in _bounded(path, start, expected):
        content += piece
    return content


def cache_entries() -> list[Path]:
    """The files of all decompressed copies and converted DICOM series."""
    return [*_unpacked_files(), *converted_files()]


def clear_cache() -> int:
    """Delete every decompressed copy and converted series, and return the bytes freed."""
    freed = 0
    for entry in cache_entries():
        with suppress(OSError):
            size = entry.stat().st_size
            entry.unlink()
            freed += size
    remove_conversions(only_abandoned=False)
    return freed


def _unpacked_files() -> list[Path]:
    return [*cache_folder().glob("*.unpacked"), *cache_folder().glob("*.unpacking")]


def _bounded(path: Path, start: int, expected: int) -> Iterator[bytes]:
    size = 0
    for piece in pieces(path, start):
        size += len(piece)
        if size > expected + IN_MEMORY_BYTES:
            raise InputError(f"{path} holds far more data than its header states; export it again.")
        yield piece


def _to_disk(path: Path, start: int, expected: int, identity: str) -> Path:
    folder = cache_folder()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    entry = folder / f"{hashlib.sha256(identity.encode()).hexdigest()[:32]}.unpacked"
    with suppress(FileNotFoundError):
        if entry.stat().st_size >= expected:
            os.utime(entry)
            return entry
    _make_room(folder, expected)
    draft = folder / f"{uuid.uuid4().hex}.unpacking"
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.writelines(_bounded(path, start, expected))
        draft.replace(entry)
    finally:
        draft.unlink(missing_ok=True)
    return entry


def _make_room(folder: Path, needed: int) -> None:
    """Delete what killed processes left, then the entries that were opened longest ago."""
    if needed > disk_budget():
        raise OSError(errno.EFBIG, "over the cache's size limit")
    remove_conversions(only_abandoned=True)
    entries = []
    for entry in _unpacked_files():
        with suppress(OSError):
            status = entry.stat()
            if entry.suffix == ".unpacked":
                entries.append((status.st_mtime, status.st_size, entry))
            elif time.time() - status.st_mtime > _ABANDONED_SECONDS:
                entry.unlink()
    used = sum(size for _, size, _ in entries)
    for _, size, entry in sorted(entries):
        if used + needed <= disk_budget() and shutil.disk_usage(folder).free > needed:
            break
        with suppress(OSError):
            entry.unlink()
            used -= size
    if shutil.disk_usage(folder).free <= needed:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
