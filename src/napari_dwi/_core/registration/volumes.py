"""Lazy volumes that have been moved or warped."""

from collections.abc import Sequence

import numpy as np

from napari_dwi._core.grid import Grid, Region, box, sizes, tiles, within
from napari_dwi._core.lazy import (
    Content,
    Volume,
    channel_count,
    chunk_shape,
    pick_channels,
    read_box,
    tokenize,
    with_content,
)

from .transform import Transform

# An oblique plane spans much of the source; tiles of it each need only a small box.
_TILE = 48, 48, 48
# Added to each place, so that ties between two voxels fall the same way in every chunk.
_NUDGE = 1e-6


class Moved(Volume):
    """The voxels of another volume, with a matrix applied to their positions."""

    def __init__(self, source: Volume, matrix: np.ndarray) -> None:
        grid = Grid(source.grid.shape, matrix @ source.grid.affine)
        token = tokenize("move", source, matrix)
        super().__init__(grid, channel_count(source), source.dtype, token, chunk_shape(source))
        self._source, self._matrix = source, matrix

    def _read(self, region: Region) -> np.ndarray:
        return read_box(self._source, region)

    def _select(self, channels: Sequence[int]) -> Volume:
        return Moved(pick_channels(self._source, channels), self._matrix)


def image_positions(transform: Transform, grid: Grid) -> Volume:
    """For each voxel of the scan's ``grid``, its position (3,) in the image, in RAS mm."""
    return with_content(_Positions(transform, grid), Content("warp", "mm"))


class _Positions(Volume):
    """A transform from the scan to the image, at the voxel centres of a grid."""

    def __init__(self, transform: Transform, grid: Grid) -> None:
        super().__init__(grid, 3, np.float32, tokenize("positions", transform.recipe, grid))
        self._transform = transform

    def _read(self, region: Region) -> np.ndarray:
        return self._transform.to_image(_centres(self.grid, region)).astype(np.float32)


class Warped(Volume):
    """An image's values at the voxel centres of the scan's grid; zero where it does not reach."""

    def __init__(self, source: Volume, transform: Transform, grid: Grid, *, linear: bool) -> None:
        token = tokenize("warp", source, transform.recipe, grid, linear)
        super().__init__(grid, channel_count(source), source.dtype, token)
        self._source, self._transform, self._linear = source, transform, linear

    def _select(self, channels: Sequence[int]) -> Volume:
        picked = pick_channels(self._source, channels)
        return Warped(picked, self._transform, self.grid, linear=self._linear)

    def _read(self, region: Region) -> np.ndarray:
        values = np.zeros((*sizes(region), *self.shape[3:]), self.dtype, order="F")
        source = self._source.grid
        for tile in tiles(region, _TILE):
            places = source.to_voxel(self._transform.to_image(_centres(self.grid, tile))) + _NUDGE
            inside = ((places >= -0.5) & (places < np.subtract(source.shape, 0.5))).all(axis=-1)
            if inside.any():
                values[within(tile, region)][inside] = self._sample(places[inside])
        return values

    def _sample(self, places: np.ndarray) -> np.ndarray:
        """The source's values (V[, C]) at the voxel indices ``places`` (V, 3)."""
        from scipy.ndimage import map_coordinates

        start = np.maximum(np.floor(places.min(axis=0)), 0)
        stop = np.minimum(np.floor(places.max(axis=0)) + 2, self._source.grid.shape)
        block = read_box(self._source, box(start, stop))
        local = (places - start).T
        if not self._linear:
            return block[tuple(np.floor(local + 0.5).astype(np.intp))]
        layers = np.moveaxis(block.reshape(*block.shape[:3], -1), -1, 0)
        sampled = [map_coordinates(layer, local, order=1, mode="nearest") for layer in layers]
        return np.stack(sampled, axis=-1).reshape(-1, *self.shape[3:])


def _centres(grid: Grid, region: Region) -> np.ndarray:
    return grid.to_world(np.moveaxis(np.mgrid[region], 0, -1))
