"""Voxels stored as a plain block of numbers, in a file or a gzip stream, read piecewise."""

import copy
import math
import mmap
import os
import threading
import weakref
from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid, Region, sizes
from napari_dwi._core.lazy import Volume, slab_chunks, tokenize

from .result import require_file
from .unpack import IN_MEMORY_BYTES, unpack

_BEST_GZIP_RATIO = 1032
# What may follow the voxels in a gzip stream that is taken to be whole, such as an MGH footer.
_LONGEST_FOOTER = 2**20
_LONGEST_READ = 2**30
# Below this many contiguous bytes, a system call for each run costs more than a memory map.
_SHORTEST_RUN = 8192
# The pages of a slice across the stored ones serve again for the next, and so do those of a box up
# to this wide, which is being tracked. They stay mapped.
_NARROW = 16


class FileBytes:
    """The first ``size`` bytes of a file, or of the gzip stream at ``gzip_start`` in it.

    Too short a file is refused at once. A large gzip stream is decompressed on first use.
    """

    def __init__(self, path: Path, size: int, gzip_start: int | None = None) -> None:
        self.path, self.size, self._gzip_start = path.absolute(), size, gzip_start
        self.identity = self._identify()
        self._lock = threading.Lock()
        self._buffer: mmap.mmap | bytearray | None = None
        self._descriptor: int | None = None
        stored = self.path.stat().st_size
        self._require(stored if gzip_start is None else stored * _BEST_GZIP_RATIO, exact=False)
        if gzip_start is None or size <= IN_MEMORY_BYTES or not self._seems_whole():
            self.buffer()

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopen, (self.path, self.size, self._gzip_start, self.identity)

    def buffer(self) -> mmap.mmap | bytearray:
        """The bytes: mapped, or in memory. There may be more than ``size``."""
        with self._lock:
            if self._buffer is None:
                self._buffer = self._open()
        if self._descriptor is not None:
            # Touching a mapped page of a file that has shrunk would kill the process.
            self._require(os.fstat(self._descriptor).st_size)
        return self._buffer

    def copy_runs(self, offsets: Sequence[int], target: np.ndarray) -> bool:
        """Fill each row of ``target`` from an offset without mapping it, if the system can.

        Mapped pages count as this process's memory; pages that are read do not.
        """
        self.buffer()
        if (
            self._descriptor is None
            or not hasattr(os, "preadv")
            or target[0].nbytes >= _LONGEST_READ
        ):
            return False
        for offset, row in zip(offsets, target, strict=True):
            if (got := os.preadv(self._descriptor, [row], offset)) != row.nbytes:
                self._require(offset + got)
        return True

    def release(self) -> None:
        """Give back the mapped pages, which stay in the system's cache."""
        if isinstance(self._buffer, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            self._buffer.madvise(mmap.MADV_DONTNEED)

    def _open(self) -> mmap.mmap | bytearray:
        source: Path | bytearray = self.path
        if self._gzip_start is not None:
            if self._identify() != self.identity:
                raise InputError(f"{self.path} has changed since it was opened; open it again.")
            source = unpack(self.path, self._gzip_start, self.size, self.identity)
        if isinstance(source, bytearray):
            self._require(len(source))
            return source
        descriptor = os.open(source, os.O_RDONLY | getattr(os, "O_BINARY", 0))
        weakref.finalize(self, os.close, descriptor)
        self._require(os.fstat(descriptor).st_size)
        self._descriptor = descriptor
        return mmap.mmap(descriptor, 0, access=mmap.ACCESS_READ)

    def _identify(self) -> str:
        try:
            status = self.path.stat()
            with require_file(self.path).open("rb") as file:
                # A gzip file ends with the checksum of its content.
                file.seek(max(0, status.st_size - 8))
                tail = file.read().hex()
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be read ({error.strerror}); check that it is there."
            ) from None
        # A name that is not UTF-8 could not be hashed as it is.
        return f"{str(self.path)!a}|{self._gzip_start}|{status.st_size}|{status.st_mtime_ns}|{tail}"

    def _seems_whole(self) -> bool:
        """Whether the size with which a gzip file ends, in four bytes, fits the one expected."""
        stated = int.from_bytes(bytes.fromhex(self.identity[-8:]), "little")
        return (stated - self.size) % 2**32 < _LONGEST_FOOTER

    def _require(self, available: int, exact: bool = True) -> None:
        if available < self.size:
            holds = f"{available:,}" if exact or self._gzip_start is None else "far fewer"
            raise InputError(
                f"{self.path} is truncated: its header calls for {self.size:,} bytes but it "
                f"holds {holds}; copy or export it again."
            )


@lru_cache(maxsize=4)
def _reopen(path: Path, size: int, gzip_start: int | None, identity: str) -> FileBytes:
    """Open the file in a worker, once for all of its tasks."""
    content = FileBytes(path, size, gzip_start)
    if content.identity != identity:
        raise InputError(f"{path} has changed since it was opened; open it again.")
    return content


def as_float32(
    stored: np.ndarray, slope: float, intercept: float, *, may_overwrite: bool = False
) -> np.ndarray:
    """``stored`` times ``slope`` plus ``intercept`` in C order; if complex, the magnitude of it."""
    # Values that float32 cannot hold become infinite, which the methods treat as missing.
    with np.errstate(over="ignore", invalid="ignore"):
        if stored.dtype.kind == "c":
            return np.abs(stored * slope + intercept).astype(np.float32, order="C")
        values = stored.astype(np.float32, order="C", copy=not may_overwrite)
        if (slope, intercept) != (1, 0):
            values *= slope
            values += intercept
    return values


class RawVolume(Volume):
    """Stored numbers as float32, times ``slope`` plus ``intercept``; complex ones as magnitudes.

    ``channels`` is 0 for a 3D image. ``channel_axis`` is the rank of the volume axis in the file,
    from 0 (fastest) to 3; the grid's axes follow the file's order, fastest first.
    """

    def __init__(
        self,
        path: Path,
        grid: Grid,
        channels: int,
        stored: DTypeLike,
        *,
        offset: int = 0,
        gzip_start: int | None = None,
        channel_axis: int = 3,
        slope: float = 1.0,
        intercept: float = 0.0,
    ) -> None:
        self._stored, self._offset, self._scaling = np.dtype(stored), offset, (slope, intercept)
        self._axis = 3 - channel_axis  # in the C-ordered array that the file is
        self._layout = list(grid.shape[::-1])
        self._layout.insert(self._axis, max(channels, 1))
        size = offset + math.prod(self._layout) * self._stored.itemsize
        self.content = FileBytes(path, size, gzip_start)
        self._picked: list[int] | None = None
        recipe = self._stored.str, offset, self._scaling, self._layout, self._axis, grid
        super().__init__(grid, channels, np.float32, tokenize(self.content.identity, recipe))

    def _select(self, channels: Sequence[int]) -> Volume:
        chosen = copy.copy(self)
        known = self._picked or range(self._channels)
        chosen._picked = [known[channel] for channel in channels]
        token = tokenize("select", self, chosen._picked)
        chunks = slab_chunks(self.grid.shape, 4 * len(channels))
        Volume.__init__(chosen, self.grid, len(channels), self.dtype, token, chunks)
        return chosen

    def _read(self, region: Region) -> np.ndarray:
        spans: list[Sequence[int]] = [range(side.start, side.stop) for side in region[::-1]]
        spans.insert(self._axis, self._picked or range(self._layout[self._axis]))
        runs = self._by_runs(spans)
        is_slice = sizes(region)[1] == 1 < sizes(region)[2]
        block = self._by_map(region) if runs is None else runs
        values = as_float32(
            np.moveaxis(block, self._axis, 0), *self._scaling, may_overwrite=block.flags.owndata
        )
        if runs is None and sizes(region)[0] > _NARROW and not is_slice:
            self.content.release()
        return values.T if self._channels else values[0].T

    def _by_runs(self, spans: list[Sequence[int]]) -> np.ndarray | None:
        """Read the indices ``spans`` of each stored axis as runs of bytes, if these are long."""
        split = 4  # the axes from here on are one contiguous run
        while split and isinstance(spans[split - 1], range):
            split -= 1
            if len(spans[split]) < self._layout[split]:
                break
        run = math.prod(map(len, spans[split:]))
        if run * self._stored.itemsize < _SHORTEST_RUN:
            return None
        strides = [math.prod(self._layout[axis + 1 :]) * self._stored.itemsize for axis in range(4)]
        firsts = [span if axis < split else span[:1] for axis, span in enumerate(spans)]
        jumps = [[i * stride for i in span] for span, stride in zip(firsts, strides, strict=True)]
        offsets = [self._offset + sum(parts) for parts in product(*jumps)]
        block = np.empty([len(span) for span in spans], self._stored)
        return block if self.content.copy_runs(offsets, block.reshape(-1, run)) else None

    def _by_map(self, region: Region) -> np.ndarray:
        count = math.prod(self._layout)
        stored = np.frombuffer(self.content.buffer(), self._stored, count, self._offset)
        key: list[Any] = list(region[::-1])
        key.insert(self._axis, self._picked or slice(None))
        return stored.reshape(self._layout)[tuple(key)]
