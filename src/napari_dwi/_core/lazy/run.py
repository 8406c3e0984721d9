"""Compute whole volumes, chunk by chunk."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from napari_dwi._core.grid import (
    Region,
    Shape,
    box,
    overlap,
    sizes,
    starts,
    stops,
    tiles,
    whole,
    within,
)
from napari_dwi._core.progress import steps

from .cache import cached
from .executor import run_in_order
from .store import scratch
from .tokens import tokenize
from .volume import Volume

if TYPE_CHECKING:
    import dask.array

    from .graph import Chunks


def stream(
    volumes: Sequence[Volume], label: str, chunks: Shape | None = None, *, cluster: bool = True
) -> Iterator[tuple[Region, list[np.ndarray]]]:
    """Yield each chunk of volumes on one grid, in flat memory. Shared steps run once a chunk."""
    regions = list(tiles(whole(volumes[0].grid.shape), chunks or volumes[0]._chunks))
    blocks = run_in_order(partial(read_together, tuple(volumes)), regions, label, cluster=cluster)
    return zip(regions, blocks, strict=True)


def is_empty(volume: Volume) -> bool:
    """Whether every value is zero. Reading starts in the middle, and stops at one that is not."""
    regions = list(tiles(whole(volume.grid.shape), volume._chunks))
    middle = len(regions) // 2
    from_middle = steps(regions[middle:] + regions[:middle], "Looking at the mask")
    return not any(read_once(volume, region).any() for region in from_middle)


def tiled(volume: Volume) -> Volume:
    """``volume``, computed only in its own chunks, which are cached: for work with a wide halo."""
    return _Tiled(volume)


class _Tiled(Volume):
    """Any box of a volume, put together from its whole chunks."""

    def __init__(self, source: Volume) -> None:
        token = tokenize("tiled", source)
        super().__init__(source.grid, source._channels, source.dtype, token, source._chunks)
        self._source = cached(source)

    def _read(self, region: Region) -> np.ndarray:
        tile = np.array(self._chunks)
        stop = np.minimum(np.ceil(stops(region) / tile) * tile, self.grid.shape)
        parts = list(tiles(box(starts(region) // tile * tile, stop), self._chunks))
        if parts == [region]:
            return self._source._read(region)
        values = np.empty((*sizes(region), *self.shape[3:]), self.dtype, order="F")
        blocks = run_in_order(self._source._read, parts, "Computing tiles")
        for part, block in zip(parts, blocks, strict=True):
            common = overlap(part, region)
            values[within(common, region)] = block[within(common, part)]
        return values

    def _layer(self, chunks: "Chunks") -> "dask.array.Array":
        from . import graph

        return graph.from_dask(self._source.to_dask(), self.dtype, chunks)


def read_once(volume: Volume, region: Region) -> np.ndarray:
    """Read without filling the cache with the steps on the way."""
    return read_together([volume], region)[0]


def read_together(volumes: Sequence[Volume], region: Region) -> list[np.ndarray]:
    """As `read_once`, for volumes on one grid. Steps that they share run once."""
    with scratch():
        return [volume._read(region) for volume in volumes]
