"""Turn a function on plain arrays into a lazy volume.

The function and its arguments identify the result in the cache, and travel to cluster workers. That
is quickest for a module-level function or a `functools.partial` of one, so wrap a compiled kernel
in a plain function rather than passing it here.
"""

from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np
from numpy.typing import DTypeLike

from napari_dwi._core.grid import Region, Shape, grow, sizes, within

from .tokens import tokenize
from .volume import Volume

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
    def __init__(self, parts: Sequence[Volume], factors: Sequence[float]) -> None:
        self._parts, self._factors = parts, factors
        channels = sum(part._channels for part in parts)
        super().__init__(parts[0].grid, channels, np.float32, tokenize("join", parts, factors))

    def _read(self, region: Region) -> np.ndarray:
        pairs = zip(self._parts, self._factors, strict=True)
        return np.concatenate([part._read(region).T * factor for part, factor in pairs]).T

    def _select(self, channels: Sequence[int]) -> Volume:
        counts = [part._channels for part in self._parts]
        homes = [(part, place) for part, count in enumerate(counts) for place in range(count)]
        runs = groupby((homes[channel] for channel in channels), key=lambda home: home[0])
        picks = [(part, [place for _, place in run]) for part, run in runs]
        parts = [self._parts[part]._select(places) for part, places in picks]
        return _Concatenated(parts, [self._factors[part] for part, _ in picks])


class _Voxelwise(Volume):
    def __init__(
        self,
        function: Function,
        inputs: Sequence[Volume],
        channels: int,
        dtype: DTypeLike,
        mask: Volume | None,
    ) -> None:
        token = tokenize("voxelwise", function, inputs, channels, np.dtype(dtype).str, mask)
        super().__init__(inputs[0].grid, channels, dtype, token, inputs[0]._chunks)
        self._function, self._inputs, self._mask = function, inputs, mask

    def _read(self, region: Region) -> np.ndarray:
        shape = (*sizes(region), *self.shape[3:])
        if self._mask is None:
            rows = self._function(*(_rows(volume._read(region)) for volume in self._inputs))
            return rows.astype(self.dtype, copy=False).T.reshape(shape, order="F")
        values = np.zeros(shape, self.dtype, order="F")
        mask = self._mask._read(region)
        if not mask.any():
            return values
        inside = np.flatnonzero(mask.T)
        picked = (_rows(volume._read(region)).take(inside, axis=-1) for volume in self._inputs)
        _rows(values)[..., inside] = self._function(*picked)
        return values


class _Blockwise(Volume):
    def __init__(
        self,
        function: Function,
        inputs: Sequence[Volume],
        halo: int | Shape,
        channels: int,
        dtype: DTypeLike,
        chunks: Shape | None,
    ) -> None:
        token = tokenize("blockwise", function, inputs, halo, channels, np.dtype(dtype).str)
        super().__init__(inputs[0].grid, channels, dtype, token, chunks or inputs[0]._chunks)
        self._function, self._inputs, self._halo = function, inputs, halo

    def _read(self, region: Region) -> np.ndarray:
        outer = grow(region, self._halo, self.grid.shape)
        values = self._function(*(volume._read(outer) for volume in self._inputs))
        # A copy, so that a cache does not keep the halo alive.
        return np.array(values[within(region, outer)], self.dtype, order="F")


def _rows(block: np.ndarray) -> np.ndarray:
    """(x, y, z[, C]) as ([C,] V); a view if the block is in Fortran order."""
    return np.ascontiguousarray(block.T).reshape(*block.shape[3:], -1)
