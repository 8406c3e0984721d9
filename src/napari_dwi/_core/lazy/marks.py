"""What is known of a volume besides its values: where it has any, and what they are.

A map is zero outside the mask and where nothing could be fitted, as other programs expect of its
file. A measure must not take those zeros for values, so the map also carries its support. Its
content goes into its sidecar and comes back from there, so that it is shown as what it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from napari_dwi._core.grid import Region

from .volume import Volume

if TYPE_CHECKING:
    import dask.array

    from .graph import Chunks


@dataclass(frozen=True)
class Content:
    """The name of the output that a volume is, such as "fa" or "peaks", and its unit."""

    name: str
    unit: str = ""


def with_support(volume: Volume, support: Volume) -> Volume:
    """``volume``, marked as having values only where the boolean volume ``support`` is true."""
    return _Marked(volume, support, content_of(volume))


def support_of(volume: Volume) -> Volume | None:
    """Where ``volume`` has values; None if nothing is known beyond its being finite."""
    return volume._support if isinstance(volume, _Marked) else None


def with_content(volume: Volume, content: Content) -> Volume:
    return _Marked(volume, support_of(volume), content)


def content_of(volume: Volume) -> Content | None:
    """None for anything that is computed from a marked volume, and for some of its channels."""
    return volume._content if isinstance(volume, _Marked) else None


class _Marked(Volume):
    """The values of another volume, unchanged, and what is known of them."""

    def __init__(self, source: Volume, support: Volume | None, content: Content | None) -> None:
        super().__init__(source.grid, source._channels, source.dtype, source._token, source._chunks)
        self._source, self._support, self._content = source, support, content

    def _read(self, region: Region) -> np.ndarray:
        return self._source._read(region)

    def _layer(self, chunks: "Chunks") -> "dask.array.Array":
        return self._source._layer(chunks)

    def _select(self, channels: Sequence[int]) -> Volume:
        return _Marked(self._source._select(channels), self._support, None)
