"""Volumes over the user's own arrays."""

import sys
import uuid
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid, Region

from .chunks import aligned_chunks
from .volume import Volume

if TYPE_CHECKING:
    import dask.array

    from .graph import Chunks


class ArrayVolume(Volume):
    """A volume over an array in memory, or over anything that slices like one."""

    def __init__(self, values: Any, grid: Grid, dtype: DTypeLike = np.float32) -> None:
        if len(values.shape) not in (3, 4) or tuple(values.shape[:3]) != grid.shape:
            raise InputError(f"An array of shape {values.shape} does not fit grid {grid.shape}.")
        channels = values.shape[3] if len(values.shape) == 4 else 0
        chunks = None
        if _is_dask(values):
            chunks = aligned_chunks(grid.shape, channels, values.chunksize[:3])
        # Hashing the values would read them all, so no other volume has this one's token.
        super().__init__(grid, channels, dtype, uuid.uuid4().hex, chunks)
        self._values = values

    def _read(self, region: Region) -> np.ndarray:
        return np.asarray(self._values[region], self.dtype)

    def _layer(self, chunks: "Chunks") -> "dask.array.Array":
        from . import graph

        # A subclass may read something other than the array's own values.
        if type(self)._read is ArrayVolume._read:
            if _is_dask(self._values):
                return graph.from_dask(self._values, self.dtype, chunks)
            if isinstance(self._values, np.ndarray):
                return graph.from_numpy(self, self._values, self.dtype, chunks)
        return super()._layer(chunks)


def as_volume(values: Volume | ArrayLike, grid: Grid, dtype: DTypeLike = np.float32) -> Volume:
    """``values`` if it is a volume, and otherwise a volume over it on ``grid``."""
    if isinstance(values, Volume):
        return values
    return ArrayVolume(values if hasattr(values, "shape") else np.asarray(values), grid, dtype)


def _is_dask(values: object) -> bool:
    return isinstance(values, getattr(sys.modules.get("dask.array"), "Array", ()))
