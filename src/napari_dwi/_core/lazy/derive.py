"""Turn a function on plain arrays into a lazy volume.

The function and its arguments identify the result in the cache, and travel to cluster workers. That
is quickest for a module-level function or a `functools.partial` of one, so wrap a compiled kernel
in a plain function rather than passing it here.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from napari_dwi._core.grid import Region, Shape, grow, within

from .tokens import tokenize
from .volume import Volume

if TYPE_CHECKING:
    import dask.array

    from .graph import Chunks

Function = Callable[..., np.ndarray]


def voxelwise(
    function: Function,
    *inputs: Volume,
    channels: int = 0,
    dtype: DTypeLike = np.float32,
    mask: Volume | None = None,
) -> Volume:
    """Apply ``function`` to each voxel inside ``mask``; the rest is zero.

    It gets each input as a C-contiguous array (C, V), or (V,) for a 3D input, with the voxels
    last so that loops over them vectorise. It returns (channels, V), or (V,) if ``channels`` is 0.
    """
    return _Voxelwise(function, inputs, channels, dtype, mask)


def blockwise(
    function: Function,
    *inputs: Volume,
    halo: int | Shape = 0,
    channels: int = 0,
    dtype: DTypeLike = np.float32,
    chunks: Shape | None = None,
) -> Volume:
    """Apply ``function`` to boxes (x, y, z[, C]) grown by ``halo``, and crop what it returns.

    At the edge of the grid the halo is cut off, not padded.
    """
    return _Blockwise(function, inputs, halo, channels, dtype, chunks)


def concatenate(parts: Sequence[Volume], factors: Sequence[float]) -> Volume:
    """The channels of 4D volumes on one grid, one after another, each part times its factor."""
    return _Concatenated(parts, factors)


def frozen(array: np.ndarray, dtype: DTypeLike = np.float32) -> np.ndarray:
    """A contiguous, read-only view: numba would compile again for each other kind of argument."""
    view = np.ascontiguousarray(array, dtype).view()
    view.flags.writeable = False
    return view


class _Concatenated(Volume):
    """4D volumes on one grid, and the factor that each is multiplied by."""

    def __init__(self, parts: Sequence[Volume], factors: Sequence[float]) -> None:
        _require_one_shape(parts)
        self._parts, self._factors = tuple(parts), tuple(factors)
        channels = sum(part._channels for part in parts)
        token = tokenize("join", self._parts, self._factors)
        super().__init__(parts[0].grid, channels, np.float32, token)

    def _read(self, region: Region) -> np.ndarray:
        return _join(self._factors, *(part._read(region) for part in self._parts))

    def _layer(self, chunks: "Chunks") -> "dask.array.Array":
        from . import graph

        layers = [part._layer(chunks) for part in self._parts]
        return graph.from_layers(self, partial(_join, self._factors), layers)

    def _select(self, channels: Sequence[int]) -> Volume:
        # For each channel, the number of its part and its place in that part.
        homes = [
            (number, place)
            for number, part in enumerate(self._parts)
            for place in range(part._channels)
        ]
        parts, factors = [], []
        for number, run in groupby((homes[channel] for channel in channels), key=itemgetter(0)):
            parts.append(self._parts[number]._select([place for _, place in run]))
            factors.append(self._factors[number])
        return _Concatenated(parts, factors)


def _join(factors: Sequence[float], *blocks: np.ndarray) -> np.ndarray:
    scaled = [block.T * factor for block, factor in zip(blocks, factors, strict=True)]
    return np.concatenate(scaled, dtype=np.float32).T


class _Voxelwise(Volume):
    """A function of single voxels, the volumes that it takes, and where it is applied."""

    def __init__(
        self,
        function: Function,
        inputs: Sequence[Volume],
        channels: int,
        dtype: DTypeLike,
        mask: Volume | None,
    ) -> None:
        _require_one_shape(inputs if mask is None else [*inputs, mask])
        token = tokenize("voxelwise", function, inputs, channels, np.dtype(dtype).str, mask)
        super().__init__(inputs[0].grid, channels, dtype, token, inputs[0]._chunks)
        self._rule = _VoxelRule(function, self.shape[3:], self.dtype)
        self._inputs, self._mask = inputs, mask

    def _read(self, region: Region) -> np.ndarray:
        if self._mask is None:
            return self._rule.everywhere(*(volume._read(region) for volume in self._inputs))
        mask = self._mask._read(region)
        # Outside the mask the inputs need not even be read.
        blocks = [volume._read(region) for volume in self._inputs] if mask.any() else []
        return self._rule.inside(mask, *blocks)

    def _layer(self, chunks: "Chunks") -> "dask.array.Array":
        from . import graph

        layers = [volume._layer(chunks) for volume in self._inputs]
        if self._mask is None:
            return graph.from_layers(self, self._rule.everywhere, layers)
        return graph.from_layers(self, self._rule.inside, [self._mask._layer(chunks), *layers])


@dataclass(frozen=True)
class _VoxelRule:
    """A function of voxels as a function of blocks. It holds no volume, so it is light to send."""

    function: Function
    channel_shape: tuple[int, ...]  # () or (C,)
    dtype: np.dtype

    def everywhere(self, *blocks: np.ndarray) -> np.ndarray:
        rows = self.function(*map(_rows, blocks)).astype(self.dtype, copy=False)
        return rows.T.reshape((*blocks[0].shape[:3], *self.channel_shape), order="F")

    def inside(self, mask: np.ndarray, *blocks: np.ndarray) -> np.ndarray:
        values = np.zeros((*mask.shape[:3], *self.channel_shape), self.dtype, order="F")
        voxels = np.flatnonzero(mask.T)
        if len(voxels):
            picked = (_rows(block).take(voxels, axis=-1) for block in blocks)
            _rows(values)[..., voxels] = self.function(*picked)
        return values


class _Blockwise(Volume):
    """A function of boxes, the volumes that it takes, and how far it looks around a voxel."""

    def __init__(
        self,
        function: Function,
        inputs: Sequence[Volume],
        halo: int | Shape,
        channels: int,
        dtype: DTypeLike,
        chunks: Shape | None,
    ) -> None:
        _require_one_shape(inputs)
        token = tokenize("blockwise", function, inputs, halo, channels, np.dtype(dtype).str)
        super().__init__(inputs[0].grid, channels, dtype, token, chunks or inputs[0]._chunks)
        self._function, self._inputs, self._halo = function, inputs, halo

    def _read(self, region: Region) -> np.ndarray:
        outer = grow(region, self._halo, self.grid.shape)
        values = self._function(*(volume._read(outer) for volume in self._inputs))
        # A copy, so that a cache does not keep the halo alive.
        return np.array(values[within(region, outer)], self.dtype, order="F")


def _require_one_shape(volumes: Sequence[Volume]) -> None:
    """Otherwise the same box of each would be read in silence, though it lies elsewhere."""
    shapes = {volume.grid.shape for volume in volumes}
    if len(shapes) > 1:
        raise ValueError(f"Volumes of shapes {sorted(shapes)} cannot be combined voxel by voxel.")


def _rows(block: np.ndarray) -> np.ndarray:
    """(x, y, z[, C]) as ([C,] V); a view if the block is in Fortran order."""
    return np.ascontiguousarray(block.T).reshape(*block.shape[3:], -1)
