"""The lazy volume that every reader and every method returns.

A volume is a recipe for any box of its voxels. Nothing is read or computed until a box is asked
for, and the box may have any shape, so a coronal slice costs no more than an axial one. Volumes
pickle as their recipe, which lets the workers of a cluster read their own chunks.
"""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from napari_dwi._core.grid import Grid, Region, Shape, whole

from .chunks import slab_chunks
from .indexing import basic_index, fill_by_chunks, is_small, read_spans, without_new_axes
from .tokens import Token, Tokenized, tokenize

if TYPE_CHECKING:
    import dask.array

    from .graph import Chunks


class Volume(Tokenized):
    """A lazy array of shape (X, Y, Z) or (X, Y, Z, C) on a `Grid`.

    Readers and methods return volumes; there is no need to make one. Index it as a NumPy array to
    compute a part, pass it to `numpy.asarray` to compute it all, or take `to_dask`. Every result
    is a new array. Integers and slices compute only what they select; any other index computes the
    whole volume first.

    Attributes
    ----------
    grid : Grid
        The shape (X, Y, Z), and the affine from voxel indices to scanner RAS in mm.
    shape : tuple of int
        That of the grid, and then the number of channels if there are any: the volumes of a scan,
        or the parts of a vector, tensor or colour.
    dtype : numpy.dtype
        float32, or bool for a mask.

    Examples
    --------
    >>> fa = compute_map(read_scan("dwi.nii.gz"), "fa")
    >>> one_slice = fa[:, :, 30]
    >>> everything = numpy.asarray(fa)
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

    def _layer(self, chunks: "Chunks") -> "dask.array.Array":
        """This volume's part of a dask graph; see `graph`. By default, each task reads a box.

        A volume whose voxels follow from the same voxels of others builds on their layers instead.
        """
        from . import graph

        return graph.from_boxes(self, self._read, chunks)

    def _identity(self) -> tuple[object, ...]:
        return self._token, self.shape, self.dtype.str

    @property
    def ndim(self) -> int:
        """The number of axes: 3, or 4 with channels."""
        return len(self.shape)

    def to_dask(self, chunks: Shape | None = None) -> "dask.array.Array":
        """This volume as a dask array. Nothing is computed yet.

        Maps of one fit have the fit's tasks in common, if they have the same chunks: computed
        together, they read and fit each chunk once. The tasks keep nothing in napari-dwi's cache.

        Parameters
        ----------
        chunks : tuple of 3 int, optional
            The voxels of a chunk along each axis of the grid; -1 is the whole axis. All channels
            of a voxel are in one chunk. By default, chunks suit the file and the method.

        Returns
        -------
        dask.array.Array
            With this volume's shape and type.

        Raises
        ------
        InputError
            If ``chunks`` is not three positive sizes.

        Examples
        --------
        >>> fa, md = (compute_map(scan, name).to_dask() for name in ("fa", "md"))
        >>> fa, md = dask.compute(fa, md)
        """
        from . import graph

        cuts = graph.all_chunks(self._chunks if chunks is None else chunks, self.shape, self.dtype)
        return graph.finish(self._layer(cuts[:3]), self._channels, self.dtype).rechunk(cuts)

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
# `_read` and `_select`, and the rest of the package works through the functions below.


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


class _Selected(Volume):
    """Some channels of a volume that can only give all of them."""

    def __init__(self, source: Volume, channels: Sequence[int]) -> None:
        self._source, self._picked = source, [int(channel) for channel in channels]
        token = tokenize("select", source, self._picked)
        super().__init__(source.grid, len(channels), source.dtype, token, source._chunks)

    def _read(self, region: Region) -> np.ndarray:
        return _take_channels(self._picked, self._source._read(region))

    def _layer(self, chunks: "Chunks") -> "dask.array.Array":
        from . import graph

        take = partial(_take_channels, self._picked)
        return graph.from_layers(self, take, [self._source._layer(chunks)])

    def _select(self, channels: Sequence[int]) -> Volume:
        return _Selected(self._source, [self._picked[channel] for channel in channels])


def _take_channels(channels: list[int], block: np.ndarray) -> np.ndarray:
    return block.T[channels].T
