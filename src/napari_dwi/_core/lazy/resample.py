"""Carry a volume onto another grid, lazily and by position in the scanner."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import permutations

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import (
    Grid,
    Region,
    as_shape,
    box,
    corners,
    sizes,
    starts,
    tiles,
    whole,
    within,
)

from .derive import voxelwise
from .levels import choose_threshold
from .tokens import tokenize
from .volume import Volume, channel_count, chunk_shape, pick_channels, read_box

# A box is read in tiles if it needs more of the source than this, or than so many times its size.
_MOST_SOURCE_VOXELS = 2**23
_MOST_EXCESS = 8
_TILE = 32, 32, 32
# Added to each place, so that ties between two voxels fall the same way in every chunk.
_NUDGE = 1e-6


def resample(volume: Volume, grid: Grid, *, linear: bool = False) -> Volume:
    """``volume`` on ``grid``, by nearest voxel or trilinearly; zero where it does not reach."""
    if volume.grid.matches(grid):
        return volume
    turned = reorient_like(volume, grid)
    if turned.grid.matches(grid):
        return turned
    return _Resampled(volume, grid, linear)


def as_mask(volume: Volume, grid: Grid, name: str, threshold: float | None = None) -> Volume:
    """Where ``volume`` is above ``threshold``, as a boolean volume on ``grid``.

    With no threshold, an image of whole numbers counts where it is above zero. Any other gets its
    `default_threshold`, and a note that calls it ``name``.
    """
    channels = channel_count(volume)
    if channels > 1:
        raise InputError(f"{name} has {channels} volumes; a mask must be one 3D image.")
    require_overlap(volume, grid, name)
    if threshold is None:
        if volume.dtype == bool and not channels:
            return resample(volume, grid)
        threshold = choose_threshold(volume, name)
    elif not math.isfinite(threshold):
        raise InputError(f"The threshold of {name} is {threshold}; give a finite number.")
    return resample(voxelwise(partial(_above, float(threshold)), volume, dtype=bool), grid)


def require_overlap(volume: Volume, grid: Grid, name: str) -> None:
    """Refuse a mask or region that lies wholly beyond one face of ``grid``."""
    reach = grid.to_voxel(volume.grid.to_world(corners(whole(volume.grid.shape))))
    if (reach.max(axis=0) < -1).any() or (reach.min(axis=0) > grid.shape).any():
        raise InputError(f"{name} lies wholly outside the scan; give a mask in the scan's space.")


def nearest_axes(axes: np.ndarray, wanted: np.ndarray) -> tuple[list[int], list[bool]]:
    """For each row of ``wanted``, the nearest column of ``axes``, and whether it points away."""
    cosines = wanted @ axes
    order = max(permutations(range(3)), key=lambda order: np.abs(cosines[range(3), order]).sum())
    return list(order), [bool(cosines[row, column] < 0) for row, column in enumerate(order)]


def canonical(volume: Volume) -> Volume:
    """``volume`` with its axes running to the right, the front and the top."""
    return reorient_like(volume, Grid((1, 1, 1), np.eye(4)))


def reorient_like(volume: Volume, grid: Grid) -> Volume:
    """``volume`` with its axes in the order and sense of those of ``grid``."""
    axes, flips = nearest_axes(volume.grid.axes, grid.axes.T)
    if axes == [0, 1, 2] and not any(flips):
        return volume
    return Reoriented(volume, axes, flips)


def _above(threshold: float, values: np.ndarray) -> np.ndarray:
    # A threshold beyond the range of float32 becomes infinite, which compares as it should.
    with np.errstate(over="ignore"):
        return values.ravel() > threshold


class Reoriented(Volume):
    """The same voxels in another storage order: new axis k is ``axes[k]``, flipped or not."""

    def __init__(self, source: Volume, axes: Sequence[int], flips: Sequence[bool]) -> None:
        self._source, self._axes, self._flips = source, list(axes), list(flips)
        matrix = np.diag([0.0, 0.0, 0.0, 1.0])
        for new, (old, flip) in enumerate(zip(axes, flips, strict=True)):
            matrix[old, new] = -1 if flip else 1
            matrix[old, 3] = source.shape[old] - 1 if flip else 0
        grid = Grid(as_shape([source.shape[axis] for axis in axes]), source.grid.affine @ matrix)
        token = tokenize("reorient", source, self._axes, self._flips)
        chunks = as_shape([chunk_shape(source)[axis] for axis in axes])
        super().__init__(grid, channel_count(source), source.dtype, token, chunks)

    def _read(self, region: Region) -> np.ndarray:
        start, stop = [0, 0, 0], [0, 0, 0]
        for side, size, old, flip in zip(
            region, self.grid.shape, self._axes, self._flips, strict=True
        ):
            start[old] = size - side.stop if flip else side.start
            stop[old] = size - side.start if flip else side.stop
        block = read_box(self._source, box(start, stop))
        block = block.transpose(*self._axes, *range(3, self.ndim))
        return np.flip(block, tuple(axis for axis in range(3) if self._flips[axis]))

    def _select(self, channels: Sequence[int]) -> Volume:
        return Reoriented(pick_channels(self._source, channels), self._axes, self._flips)


class _Resampled(Volume):
    """Another volume's values at the voxel centres of a new grid."""

    def __init__(self, source: Volume, grid: Grid, linear: bool) -> None:
        token = tokenize("resample", source, grid, linear)
        super().__init__(grid, channel_count(source), source.dtype, token)
        self._source, self._linear = source, linear
        self._matrix = np.linalg.solve(source.grid.affine, grid.affine)[:3]

    def _select(self, channels: Sequence[int]) -> Volume:
        return _Resampled(pick_channels(self._source, channels), self.grid, self._linear)

    def _read(self, region: Region) -> np.ndarray:
        values = np.zeros((*sizes(region), *self.shape[3:]), self.dtype, order="F")
        # An oblique plane spans much of the source; tiles of it each need only a small box.
        outer = self._reach(region)
        needed = np.prod(sizes(outer), dtype=float)
        in_tiles = needed > min(_MOST_EXCESS * math.prod(sizes(region)), _MOST_SOURCE_VOXELS)
        for tile in tiles(region, _TILE) if in_tiles else [region]:
            outer = self._reach(tile)
            if min(sizes(outer)) > 0:
                values[within(tile, region)] = self._sample(tile, outer)
        return values

    def _reach(self, region: Region) -> Region:
        """The box of the source that ``region`` takes its values from."""
        ends = corners(region) @ self._matrix[:, :3].T + self._matrix[:, 3]
        limits = self._source.grid.shape
        low, high = np.floor(ends.min(axis=0)), np.floor(ends.max(axis=0)) + 2
        return box(np.clip(low, 0, limits), np.clip(high, 0, limits))

    def _sample(self, region: Region, outer: Region) -> np.ndarray:
        block = read_box(self._source, outer)
        i, j, k = np.ogrid[region]
        places = [row[0] * i + row[1] * j + row[2] * k + row[3] + _NUDGE for row in self._matrix]
        inside = np.ones(sizes(region), bool)
        for place, size in zip(places, self._source.grid.shape, strict=True):
            inside &= (place >= -0.5) & (place < size - 0.5)
        local = [place - start for place, start in zip(places, starts(outer), strict=True)]
        if self._linear:
            from scipy.ndimage import map_coordinates

            layers = block.reshape(*block.shape[:3], -1).transpose(3, 0, 1, 2)
            sampled = [map_coordinates(one, local, order=1, mode="nearest") for one in layers]
            values = np.stack(sampled, axis=-1).reshape(*inside.shape, *self.shape[3:])
        else:
            nearest = [
                np.floor(place + 0.5).astype(np.intp).clip(0, size - 1)
                for place, size in zip(local, block.shape[:3], strict=True)
            ]
            values = block[tuple(nearest)]
        values[~inside] = 0
        return values
