"""Volumes that remember their boxes, and share them with all others of the same recipe."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_dwi._core.grid import Region

from .store import cached_bytes as cached_bytes
from .store import scratch_shelf, shared_shelf
from .volume import Volume

if TYPE_CHECKING:
    import dask.array

    from .graph import Chunks


class Cached(Volume):
    """``source``, remembering the boxes that were read from it."""

    def __init__(self, source: Volume) -> None:
        super().__init__(source.grid, source._channels, source.dtype, source._token, source._chunks)
        self._source = source
        self._name = self.__dask_tokenize__()
        self._shelf = shared_shelf(self._name)

    def __reduce__(self) -> tuple[Any, ...]:
        return Cached, (self._source,)

    def peek(self, region: Region) -> np.ndarray | None:
        """The values in ``region`` if they are at hand."""
        return self._shelf.find(region)

    def _select(self, channels: Sequence[int]) -> Volume:
        can_skip_channels = type(self._source)._select is not Volume._select
        if can_skip_channels:
            return self._source._select(channels)
        return super()._select(channels)

    def _read(self, region: Region) -> np.ndarray:
        if (values := self.peek(region)) is not None:
            return values
        shelf = scratch_shelf(self._name) or self._shelf
        return shelf.find_or_make(region, self._source._read)

    def _layer(self, chunks: "Chunks") -> "dask.array.Array":
        return self._source._layer(chunks)


def cached(volume: Volume) -> Cached:
    """``volume``, with its boxes kept in the bounded cache."""
    return volume if isinstance(volume, Cached) else Cached(volume)
