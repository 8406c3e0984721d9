"""Which voxels of a map have a value.

A map is zero outside the mask and where nothing could be fitted, as other programs expect of its
file. A measure must not take those zeros for values, so the map also carries its support.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from napari_dwi._core.grid import Region

from .volume import Volume

if TYPE_CHECKING:
    import dask.array

    from .graph import Chunks


def with_support(volume: Volume, support: Volume) -> Volume:
    """``volume``, marked as having values only where the boolean volume ``support`` is true."""
    return _Supported(volume, support)


def support_of(volume: Volume) -> Volume | None:
    """Where ``volume`` has values; None if nothing is known beyond its being finite."""
    return volume._support if isinstance(volume, _Supported) else None


class _Supported(Volume):
    """The values of another volume, unchanged, and the voxels in which they mean something."""

    def __init__(self, source: Volume, support: Volume) -> None:
        super().__init__(source.grid, source._channels, source.dtype, source._token, source._chunks)
        self._source, self._support = source, support

    def _read(self, region: Region) -> np.ndarray:
        return self._source._read(region)

    def _layer(self, chunks: "Chunks") -> "dask.array.Array":
        return self._source._layer(chunks)

    def _select(self, channels: Sequence[int]) -> Volume:
        return _Supported(self._source._select(channels), self._support)
