"""The files inside a TRX, which is a zip archive or a folder. Nothing is unpacked to disk."""

import copy
import lzma
import os
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from napari_dwi._core.errors import InputError
from napari_dwi._core.progress import report

from .streams import PIECE_BYTES, damaged, text_of, truncated

HEADER = "header.json"


class Archive:
    """The members of a TRX by their names below its header, and their sizes in bytes."""

    def __init__(self, path: Path, zipped: zipfile.ZipFile | None) -> None:
        self.path = path
        self._zipped = zipped
        self._members = _below_header(_in_folder(path) if zipped is None else _in_zip(zipped))
        self.sizes = {
            name: member.stat().st_size if isinstance(member, Path) else member.file_size
            for name, member in self._members.items()
        }
        # The members read so far whose checksum is wrong.
        self.changed: list[str] = []
        self._bytes_read = 0
        self._bytes_in_all = sum(self.sizes.values())

    def pieces(self, name: str) -> Iterator[bytes]:
        member = self._members[name]
        size = 0
        for piece in _of_file(member) if isinstance(member, Path) else self._of_zip(name, member):
            size += len(piece)
            self._bytes_read += len(piece)
            report(f"Reading {self.path.name}", self._bytes_read, self._bytes_in_all)
            yield piece
        if size != self.sizes[name]:
            raise truncated(self.path, f"{name} has {size:,} of {self.sizes[name]:,} bytes")

    def _of_zip(self, name: str, member: zipfile.ZipInfo) -> Iterator[bytes]:
        assert self._zipped is not None
        entry = copy.copy(member)
        if member.compress_type == zipfile.ZIP_STORED:
            # trx-python edits such members in place and leaves their checksum as it was. So a
            # wrong one is no proof of damage, and zipfile must not refuse it.
            del entry.CRC
        checksum = 0
        with _unzipping(self.path), self._zipped.open(entry) as file:
            while piece := file.read(PIECE_BYTES):
                checksum = zlib.crc32(piece, checksum)
                yield piece
        if checksum != member.CRC:
            self.changed.append(name)


@contextmanager
def open_archive(path: Path) -> Iterator[Archive]:
    if path.is_dir():
        yield Archive(path, None)
        return
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            raise InputError(f"{path} is not a TRX file; check that it is the right file.")
        with _unzipping(path):
            zipped = zipfile.ZipFile(file)
        with zipped:
            yield Archive(path, zipped)


@contextmanager
def _unzipping(path: Path) -> Iterator[None]:
    """Name the file in what zipfile raises. Only calls of zipfile belong inside."""
    try:
        yield
    except (zipfile.BadZipFile, EOFError, struct.error) as error:
        raise truncated(path, str(error)[:100] or "it ends early") from error
    except (zlib.error, lzma.LZMAError, ValueError, OverflowError) as error:
        raise damaged(path, str(error)[:100]) from error
    except RuntimeError as error:  # a password, or an unknown method
        raise InputError(
            f"{path} is zipped in a way that cannot be read ({str(error)[-60:]}); unzip it, and "
            "open the folder."
        ) from error


def _of_file(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while piece := file.read(PIECE_BYTES):
            yield piece


def _in_folder(folder: Path) -> dict[str, Path | zipfile.ZipInfo]:
    return {
        text_of(os.fsencode(file.relative_to(folder).as_posix())): file
        for file in sorted(folder.rglob("*"))
        if file.is_file()
    }


def _in_zip(zipped: zipfile.ZipFile) -> dict[str, Path | zipfile.ZipInfo]:
    members = {member.filename.replace("\\", "/"): member for member in zipped.infolist()}
    return {name: member for name, member in members.items() if not name.endswith("/")}


def _below_header(members: dict[str, Path | zipfile.ZipInfo]) -> dict[str, Path | zipfile.ZipInfo]:
    """Without the folder that zipping by hand puts around them, and without macOS's extras."""
    headers = [name for name in members if PurePosixPath(name).name.lower() == HEADER]
    if not headers:
        return {}
    header = min(headers, key=len)
    root = header[: -len(HEADER)]
    below = {HEADER: members[header]}
    for name, member in members.items():
        is_extra = PurePosixPath(name).name.startswith(("._", ".DS_Store"))
        if name.startswith(root) and name != header and not is_extra:
            below[name.removeprefix(root)] = member
    return below
