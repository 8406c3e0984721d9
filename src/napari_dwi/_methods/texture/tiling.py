"""The tiles on which a texture is simulated: blocks for the volume, and slabs for one slice.

Every tile is simulated with a halo round it. Blocks have the least halo for their size, but a
slice would need all of the blocks that it cuts.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from napari_dwi._core.grid import Region, Shape, as_shape, sizes
from napari_dwi._core.lazy import Volume, channel_count, chunk_shape, read_box, tiled, tokenize

if TYPE_CHECKING:
    import dask.array

    from napari_dwi._core.lazy.graph import Chunks

_TILE = 128
# A tile with its halo takes up to 140 bytes a voxel.
_MOST_VOXELS = 2_600_000
# Beside their halo, a few more slices cost little, and are then at hand for scrolling.
_SLAB = 6
# Slabs are used only if they are this many times thinner than blocks, both with their halos.
_LEAST_SAVING = 1.5


def block_tile(shape: Shape, halo: Shape) -> Shape:
    """Even tiles. A side is cut only if its parts, with their halos, are much shorter."""
    size, margin = np.array(shape), np.array(halo)
    counts = np.where(size <= _TILE + margin, 1, -(-size // np.maximum(_TILE, 2 * margin)))
    return _within_memory(size, margin, counts)


def slab_tiles(shape: Shape, halo: Shape) -> list[Shape]:
    """A thin tile across each axis for which that is worth it."""
    size, margin = np.array(shape), np.array(halo)
    block_sides = np.minimum(block_tile(shape, halo) + 2 * margin, size)
    return [
        _within_memory(size, margin, np.where(np.arange(3) == axis, -(-size // _SLAB), 1))
        for axis in np.flatnonzero(block_sides > _LEAST_SAVING * (_SLAB + 2 * margin))
    ]


def _within_memory(size: np.ndarray, margin: np.ndarray, counts: np.ndarray) -> Shape:
    """The tile of at least ``counts`` parts along each axis, and of more if it is too large."""
    while True:
        tile = -(-size // counts)
        outer = tile + margin * np.minimum(counts - 1, 2)
        longest = np.argmax(tile / np.maximum(margin, 1))
        if outer.prod() <= _MOST_VOXELS or tile[longest] < 3 * margin[longest]:
            return as_shape(tile)
        counts[longest] += 1


class Tilings(Volume):
    """One texture with blocks as its chunks, and the same with slabs, from which slices come."""

    def __init__(self, blocks: Volume, slabs: Sequence[Volume]) -> None:
        token, chunks = tokenize("tilings", blocks, slabs), chunk_shape(blocks)
        super().__init__(blocks.grid, channel_count(blocks), blocks.dtype, token, chunks)
        self._blocks, self._slabs = tiled(blocks), [tiled(one) for one in slabs]

    def _read(self, region: Region) -> np.ndarray:
        flat_axes = np.equal(sizes(region), 1)
        for slabs in self._slabs:
            is_thin = np.less_equal(chunk_shape(slabs), _SLAB)
            if (flat_axes & is_thin & np.less(chunk_shape(slabs), self._chunks)).any():
                return read_box(slabs, region)
        return read_box(self._blocks, region)

    def _layer(self, chunks: "Chunks") -> "dask.array.Array":
        return self._blocks._layer(chunks)
