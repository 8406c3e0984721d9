"""One level of a Zarr store as a lazy volume, which refuses a chunk that is not whole."""

import math
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid, Region, Shape, as_shape
from napari_dwi._core.lazy import Volume, channel_count, slab_chunks, tokenize

from .result import damaged

CHUNK: Shape = (64, 64, 4)
AXES = "czyx"

# A Blosc header: versions, flags and item size, then the sizes unpacked, of a block, and packed.
_BLOSC_HEADER = struct.Struct("<4xI4xI")
_CHECKSUM_BYTES = 4
# The codecs of our stores, and how many bytes they put after the Blosc stream.
_TRAILER_BYTES = {("bytes", "blosc"): 0, ("bytes", "blosc", "crc32c"): _CHECKSUM_BYTES}


def open_level(path: Path, level: int) -> Any:
    """The `zarr.Array` of one level, with axes (c,) z, y, x."""
    import zarr

    name = f"{level}/zarr.json"
    if not (path / name).is_file():
        raise InputError(f"{path} lacks its file {name}; copy the whole folder again.")
    try:
        array = zarr.open_array(path / str(level), mode="r", zarr_format=3)
        sizes = array.shards or array.chunks
    except PermissionError:
        raise
    except Exception as error:
        # Only Zarr's parser has run, and it has no error of its own for a bad field.
        raise damaged(path, f"{name}: {error!r:.100}") from None
    if array.ndim not in (3, 4):
        raise damaged(path, f"{array.ndim} dimensions")
    if min(sizes) < 1:
        raise damaged(path, f"chunks of size {sizes}")
    if array.dtype.kind not in "biuf":
        raise InputError(f"{path} holds values of type {array.dtype}; save it as real numbers.")
    axes = tuple(AXES[-array.ndim :])
    if array.metadata.dimension_names not in (None, axes):
        raise InputError(f"{path} has other axes than {', '.join(axes)}; convert the scan again.")
    return array


def zarr_chunks(shape: Shape, wanted: Shape) -> Shape:
    """Boxes of about as many voxels as ``wanted`` that are whole stored chunks."""
    counts = np.maximum(np.floor_divide(wanted, CHUNK), 1)
    counts[0] = max(1, np.prod(wanted) // (np.prod(CHUNK) * counts[1] * counts[2]))
    return as_shape(np.minimum(counts * CHUNK, shape))


class StoredVolume(Volume):
    """The values of ``array``, a level of the store at ``path``, or of its ``picked`` channels."""

    def __init__(
        self, path: Path, grid: Grid, array: Any, level: int = 0, picked: list[int] | None = None
    ) -> None:
        self._path, self._array, self._level, self._picked = path.absolute(), array, level, picked
        self._written = self._when_written()
        codecs = tuple(codec.to_dict()["name"] for codec in array.metadata.codecs)
        self._trailer = _TRAILER_BYTES.get(codecs)
        stored = array.shape[0] if array.ndim == 4 else 0
        channels = len(picked) if picked else stored
        token = tokenize(str(self._path), self._written, level, picked, grid)
        chunks = zarr_chunks(grid.shape, slab_chunks(grid.shape, 4 * max(channels, 1)))
        super().__init__(grid, channels, np.float32, token, chunks)

    def _select(self, channels: Sequence[int]) -> Volume:
        self._require_unchanged()
        known = self._picked or range(channel_count(self))
        picked = [known[channel] for channel in channels]
        return StoredVolume(self._path, self.grid, self._array, self._level, picked)

    def _read(self, region: Region) -> np.ndarray:
        self._require_unchanged()
        key = (self._picked or slice(None), *region[::-1])[-self.ndim :]
        try:
            for file in self._chunk_files(region):
                self._require_whole(file)
            values = self._array.oindex[key]
        except InputError:
            raise
        except PermissionError as error:
            raise InputError(
                f"{error.filename} cannot be read ({error.strerror}); check its permissions."
            ) from None
        except (OSError, RuntimeError, ValueError, EOFError) as error:
            raise self._bad_chunk(str(error)[:100]) from None
        return values.astype(np.float32, copy=False).T

    def _when_written(self) -> int:
        return (self._path / str(self._level) / "zarr.json").stat().st_mtime_ns

    def _require_unchanged(self) -> None:
        """The chunks of a store that has taken this one's name belong to other gradients."""
        with suppress(OSError):
            if self._when_written() == self._written:
                return
        raise InputError(f"{self._path} has changed since it was opened; open it again.")

    def _require_whole(self, file: Path) -> None:
        """Zarr would read a lost chunk as zeros, and Blosc past the end of a short one."""
        name = file.relative_to(self._path).as_posix()
        if not file.is_file():
            raise self._bad_chunk(f"{name} is not there")
        if self._trailer is None:
            return
        with file.open("rb") as stream:
            header = stream.read(_BLOSC_HEADER.size)
        if len(header) < _BLOSC_HEADER.size:
            raise self._bad_chunk(f"{name} is truncated")
        unpacked, packed = _BLOSC_HEADER.unpack(header)
        size, stated = file.stat().st_size, packed + self._trailer
        if size < stated:
            raise self._bad_chunk(f"{name} is truncated, with {size:,} of {stated:,} bytes")
        if size > stated or unpacked != math.prod(self._array.chunks) * self._array.dtype.itemsize:
            raise self._bad_chunk(f"{name} has the wrong size")

    def _bad_chunk(self, cause: str) -> InputError:
        return InputError(f"{self._path} has a missing or damaged chunk ({cause}); copy it again.")

    def _chunk_files(self, region: Region) -> Iterator[Path]:
        *outer, depth, height, width = self._array.shards or self._array.chunks
        spans: list[Sequence[int]] = [
            range(side.start // size, (side.stop - 1) // size + 1)
            for side, size in zip(region[::-1], (depth, height, width), strict=True)
        ]
        if outer:
            channels = self._picked or range(channel_count(self))
            spans.insert(0, sorted({channel // outer[0] for channel in channels}))
        for place in product(*spans):
            yield self._path / str(self._level) / self._array.metadata.encode_chunk_key(place)
