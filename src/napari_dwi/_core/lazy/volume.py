"""The lazy volume that every reader and every method returns.

A volume is a recipe for any box of its voxels. Nothing is read or computed until a box is asked
for, and the box may have any shape, so a coronal slice costs no more than an axial one. Volumes
pickle as their recipe, which lets the workers of a cluster read their own chunks.
"""

import math
import uuid
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid, Region, Shape, as_shape, whole

from .indexing import basic_index, fill_by_chunks, is_small, read_spans, without_new_axes
from .tokens import Token, Tokenized
from .tokens import tokenize as tokenize

if TYPE_CHECKING:
    import dask.array

_CHUNK_BYTES = 16 * 2**20


class Volume(Tokenized):
    """A lazy array of shape (X, Y, Z) or (X, Y, Z, C) on a `Grid`.

    Index it to compute a part, pass it to `numpy.asarray` to compute it all, or take `to_dask`.
    """

    def __init__(
        self,
        grid: Grid,
        channels: int,
        dtype: DTypeLike,
        token: Token | str,
        chunks: Shape | None = None,
    ) -> None:
        self.grid = grid
        self.dtype = np.dtype(dtype)
        self.shape: tuple[int, ...] = (*grid.shape, channels) if channels else grid.shape
        self._channels = channels  # 0 for a plain 3D volume
        self._token = token  # equal tokens promise equal values
        self._chunks = chunks or slab_chunks(grid.shape, 4 * max(channels, 1))

    def _read(self, region: Region) -> np.ndarray:
        """The values in ``region``, from any thread. Callers must not write to them.

        Any strides will do; Fortran order, with the channels slowest, saves copies.
        """
        raise NotImplementedError

    def _select(self, channels: Sequence[int]) -> "Volume":
        """Some of the channels. Subclasses that can skip the others override this."""
        return _Selected(self, channels)

    def _identity(self) -> tuple[object, ...]:
        return self._token, self.shape, self.dtype.str

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def to_dask(self, chunks: Shape | None = None) -> "dask.array.Array":
        """A dask array with ``chunks`` voxels in each chunk, and all channels together."""
        import dask.array as da

        tile = (*(chunks or self._chunks), -1)[: self.ndim]
        return da.from_array(
            self,
            chunks=tile,
            name=f"dwi-{tokenize(self, tile)}",
            fancy=False,
            meta=np.empty((0,) * self.ndim, self.dtype),
        )

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("A lazy volume cannot become an array without a copy.")
        return np.asarray(compute(self), dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        # NumPy refuses a bad index, and gives the result's shape, before anything is computed.
        like = np.broadcast_to(False, self.shape)[key]
        if like.size == 0:
            return np.empty(like.shape, self.dtype)
        spans = basic_index(without_new_axes(key), self.shape)
        if spans is None:
            return compute(self)[key]
        ranges = [span if isinstance(span, range) else range(span, span + 1) for span in spans]
        source = self
        if self._channels and ranges[3] != range(self._channels):
            source = self._select(ranges[3])
        if is_small(ranges[:3], source._chunks):
            values = read_spans(source._read, ranges[:3]).copy("K")
        else:
            values = _by_chunks(source, ranges[:3], "Computing")
        # Only axes of length one come or go, so this is no copy.
        values = values.reshape(like.shape)
        return values if isinstance(like, np.ndarray) else values[()]

    def __repr__(self) -> str:
        return f"<Volume {' x '.join(map(str, self.shape))} {self.dtype}>"


# `Volume` is public, and what it shows to users can never be taken back. So a subclass implements
# `_read` and `_select`, and the rest of the package works through the four functions below.


def read_box(volume: Volume, region: Region) -> np.ndarray:
    """The values in ``region``, computed on this thread in one piece. Do not write to them."""
    return volume._read(region)


def pick_channels(volume: Volume, channels: Sequence[int]) -> Volume:
    """A 4D volume of these channels. The others are not read, if the source can skip them."""
    return volume._select(channels)


def channel_count(volume: Volume) -> int:
    """The length of the fourth axis; 0 for a plain 3D volume."""
    return volume._channels


def chunk_shape(volume: Volume) -> Shape:
    """The size of the boxes in which the whole volume is best computed."""
    return volume._chunks


def compute(volume: Volume, region: Region | None = None, label: str = "Computing") -> np.ndarray:
    """A new array with the values of ``region``, by default all, computed chunk by chunk."""
    region = region or whole(volume.grid.shape)
    return _by_chunks(volume, [range(side.start, side.stop) for side in region], label)


def _by_chunks(volume: Volume, spans: Sequence[range], label: str) -> np.ndarray:
    values = np.empty((*map(len, spans), *volume.shape[3:]), volume.dtype, order="F")
    if values.size:
        fill_by_chunks(values, volume._read, spans, volume._chunks, label)
    return values


class ArrayVolume(Volume):
    """A volume over an array in memory, or over anything that slices like one."""

    def __init__(self, values: Any, grid: Grid, dtype: DTypeLike = np.float32) -> None:
        if len(values.shape) not in (3, 4) or tuple(values.shape[:3]) != grid.shape:
            raise InputError(f"An array of shape {values.shape} does not fit grid {grid.shape}.")
        channels = values.shape[3] if len(values.shape) == 4 else 0
        super().__init__(grid, channels, dtype, uuid.uuid4().hex)
        self._values = values

    def _read(self, region: Region) -> np.ndarray:
        return np.asarray(self._values[region], self.dtype)


class _Selected(Volume):
    def __init__(self, source: Volume, channels: Sequence[int]) -> None:
        self._source, self._picked = source, [int(channel) for channel in channels]
        token = tokenize("select", source, self._picked)
        super().__init__(source.grid, len(channels), source.dtype, token, source._chunks)

    def _read(self, region: Region) -> np.ndarray:
        return self._source._read(region).T[self._picked].T

    def _select(self, channels: Sequence[int]) -> Volume:
        return _Selected(self._source, [self._picked[channel] for channel in channels])


def as_volume(values: Volume | ArrayLike, grid: Grid, dtype: DTypeLike = np.float32) -> Volume:
    if isinstance(values, Volume):
        return values
    return ArrayVolume(values if hasattr(values, "shape") else np.asarray(values), grid, dtype)


def slab_chunks(shape: Shape, bytes_per_voxel: int) -> Shape:
    """Chunks of whole rows, which files store contiguously, of a size that suits the CPU cache."""
    voxels = min(_CHUNK_BYTES // bytes_per_voxel, 2**16)
    rows = max(1, voxels // shape[0])
    if rows >= shape[1]:
        return as_shape([shape[0], shape[1], min(rows // shape[1], shape[2])])
    return as_shape([shape[0], math.ceil(shape[1] / math.ceil(shape[1] / rows)), 1])


def cube_chunks(shape: Shape, channels: int, side: int | None = None) -> Shape:
    """Chunks of even size for work with a halo, which would outweigh a thin slab."""
    side = side or int(np.clip((2 * _CHUNK_BYTES / 4 / max(channels, 1)) ** (1 / 3), 24, 64))
    return as_shape([math.ceil(size / math.ceil(size / side)) for size in shape])
