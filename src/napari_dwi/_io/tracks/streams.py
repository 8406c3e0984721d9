"""Read files a piece at a time.

Memory grows only with what has really been read, never with what a header claims.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from isal import igzip, isal_zlib
from numpy.typing import DTypeLike

from napari_dwi._core.errors import InputError
from napari_dwi._core.progress import report

PIECE_BYTES = 2**18
_GZIP_START = b"\x1f\x8b"


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is damaged ({cause}); copy or export it again.")


def truncated(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is truncated or damaged ({cause}); copy it again.")


def text_of(content: bytes) -> str:
    """Names and headers state no encoding: UTF-8 if they can be, else Latin-1."""
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("latin-1")


class Source:
    """An open file whose reading is reported as progress, and the stream of its content."""

    def __init__(self, path: Path, file: BinaryIO, stream: BinaryIO) -> None:
        self.path = path
        self.file = file
        self.size = path.stat().st_size
        self._stream = stream

    def pieces(self, count: int | None = None, size: int = PIECE_BYTES) -> Iterator[bytes]:
        """The next ``count`` bytes, which must be there; or else all the rest."""
        while count is None or count > 0:
            piece = self.read(size if count is None else min(count, size))
            if not piece and count is None:
                return
            if not piece:
                raise truncated(self.path, f"it ends {count:,} bytes early")
            if count is not None:
                count -= len(piece)
            yield piece

    def exactly(self, count: int) -> bytes:
        return b"".join(self.pieces(count))

    def read(self, count: int) -> bytes:
        """Up to ``count`` bytes, for a small ``count``."""
        report(f"Reading {self.path.name}", min(self.file.tell(), self.size), self.size)
        try:
            return self._stream.read(count)
        except (EOFError, igzip.BadGzipFile, isal_zlib.error, zlib.error) as error:
            raise truncated(self.path, str(error)) from error


@contextmanager
def opened(path: Path) -> Iterator[Source]:
    with path.open("rb") as file:
        yield Source(path, file, file)


@contextmanager
def unpacked(path: Path) -> Iterator[Source]:
    """The file's content, decompressed if it is gzipped, whatever its ending says."""
    with path.open("rb") as file:
        is_packed = file.read(len(_GZIP_START)) == _GZIP_START
        file.seek(0)
        with igzip.open(file) if is_packed else file as stream:
            yield Source(path, file, stream)


class Rows:
    """An array that grows in place as blocks of rows are added."""

    def __init__(self, dtype: DTypeLike, *row_shape: int) -> None:
        self._dtype = np.dtype(dtype).newbyteorder("=")
        self._row_shape = row_shape
        self.content = bytearray()

    def add(self, block: np.ndarray) -> None:
        self.content += np.ascontiguousarray(block, self._dtype).reshape(-1).data

    def array(self) -> np.ndarray:
        """All the rows, not copied. None can be added afterwards."""
        return np.frombuffer(self.content, self._dtype).reshape(-1, *self._row_shape)


def as_numbers(pieces: Iterable[bytes], dtype: np.dtype, together: int = 1) -> Iterator[np.ndarray]:
    """Pieces cut anywhere, as flat arrays that hold a multiple of ``together`` numbers."""
    unit = dtype.itemsize * together
    rest = b""
    for piece in pieces:
        content = rest + piece
        whole = len(content) // unit
        rest = content[whole * unit :]
        yield np.frombuffer(content, dtype, whole * together)


def gather(blocks: Iterable[np.ndarray], dtype: DTypeLike) -> np.ndarray:
    """One flat array of all the blocks, in this type and the machine's byte order."""
    rows = Rows(dtype)
    for block in blocks:
        rows.add(block)
    return rows.array()


class RecordBlock(NamedTuple):
    """Some whole records: their bytes, the byte at which each starts, and each one's count."""

    content: bytearray
    starts: np.ndarray
    counts: np.ndarray


class Records:
    """The state of a walk through records that each begin with a 32-bit count.

    A record takes ``fixed + count * each`` bytes, those of its count included.
    """

    def __init__(self, byte_order: str, fixed: int, each: int) -> None:
        self._unpack = struct.Struct(f"{byte_order}I").unpack_from
        self._fixed = fixed
        self._each = each
        # The start of a record whose end has not come yet.
        self.unfinished = bytearray()

    def split(self, piece: bytes) -> RecordBlock:
        """The records that ``piece`` completes."""
        self.unfinished += piece
        content, unpack, fixed, each = self.unfinished, self._unpack, self._fixed, self._each
        # Each start follows from the one before, so this much cannot be left to NumPy.
        ends, place, size = [0], 0, len(content)
        while place + fixed <= size:
            place += fixed + each * unpack(content, place)[0]
            if place <= size:
                ends.append(place)
        edges = np.array(ends)
        block = RecordBlock(content[: ends[-1]], edges[:-1], (np.diff(edges) - fixed) // each)
        del content[: ends[-1]]
        return block
