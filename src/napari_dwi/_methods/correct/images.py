"""The small copies of a scan's images on which estimates are made."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_dwi._core.grid import Grid, Region, as_shape, tiles, whole
from napari_dwi._core.lazy import Volume, channel_count, pick_channels, read_once, run_in_order

from .unringing import slice_chunks

# Estimates use at most this many voxels across the field of view: about 3 mm for a human head.
_VOXELS_ACROSS = 80
_MOST_VALUES = 2**26
# The Gaussian that keeps a coarser grid from aliasing, in voxels of that grid.
_ANTI_ALIAS = 0.5


@dataclass(frozen=True, eq=False)
class Images:
    """Finite float32 volumes (X, Y, Z, N) in memory and in Fortran order, and their grid."""

    values: np.ndarray
    grid: Grid

    def shrunk(self, spacing: float, blur: float) -> "Images":
        """Smoothed by a Gaussian of ``blur`` mm, on voxels of about ``spacing`` mm or larger."""
        grid = coarser(self.grid, np.full(3, spacing))
        growth = np.sqrt(np.maximum(grid.voxel_size**2 - self.grid.voxel_size**2, 0))
        widths = np.maximum(blur, _ANTI_ALIAS * growth)
        return Images(_filtered(self.values, self.grid, grid, widths), grid)

    def only(self, volumes: Sequence[int] | np.ndarray) -> "Images":
        return Images(self.values.T[volumes].T, self.grid)


def unit_of(grid: Grid) -> float:
    """The finest spacing, in mm, that estimates use. It scales with the field of view."""
    across = (grid.voxel_size * grid.shape).max() / _VOXELS_ACROSS
    return float(max(across, grid.voxel_size.min()))


def coarser(grid: Grid, spacing: np.ndarray) -> Grid:
    """The same field of view in voxels of about ``spacing`` (3,) mm, but never in finer ones."""
    wanted = np.rint(grid.voxel_size * grid.shape / np.maximum(spacing, grid.voxel_size))
    shape = as_shape(np.maximum(wanted, np.minimum(grid.shape, 2)))
    steps = np.divide(grid.shape, shape)
    matrix = np.diag([*steps, 1.0])
    matrix[:3, 3] = (steps - 1) / 2
    return Grid(shape, grid.affine @ matrix)


def read_reduced(data: Volume, axis: int) -> Images:
    """Every slice across ``axis`` of every volume, made coarser within the slice to fit memory."""
    spacing = np.full(3, unit_of(data.grid))
    spacing[axis] = 0
    while True:
        grid = coarser(data.grid, spacing)
        is_smallest = np.delete(grid.shape, axis).max() <= 2
        if is_smallest or np.prod(grid.shape) * channel_count(data) <= _MOST_VALUES:
            break
        spacing *= 1.05
    values = np.empty((*grid.shape, channel_count(data)), np.float32, order="F")
    slabs = list(tiles(whole(data.grid.shape), slice_chunks(data, axis)))
    blocks = run_in_order(
        partial(_read_slab, data, grid), slabs, "Reading the volumes", cluster=True
    )
    for slab, block in zip(slabs, blocks, strict=True):
        np.moveaxis(values, axis, 0)[slab[axis]] = np.moveaxis(block, axis, 0)
    return Images(values, grid)


def read_volume(data: Volume, volume: int) -> np.ndarray:
    """One whole volume (X, Y, Z), with zero for what is not finite."""
    one = pick_channels(data, [volume]) if channel_count(data) else data
    return _finite(np.asarray(one)).reshape(data.grid.shape, order="F")


def slopes_of(image: np.ndarray, grid: Grid) -> np.ndarray:
    """The gradient (3, X, Y, Z) of an image, along scanner RAS and per mm."""
    along = [
        np.gradient(image, axis=axis) if size > 1 else np.zeros_like(image)
        for axis, size in enumerate(grid.shape)
    ]
    return np.tensordot(np.linalg.inv(grid.affine[:3, :3]).T.astype(np.float32), along, 1)


def regridded(image: np.ndarray, grid: Grid, wanted: Grid) -> np.ndarray:
    """An image (X, Y, Z) on another grid of the same field of view, by linear interpolation."""
    for axis, (old, new) in enumerate(zip(grid.shape, wanted.shape, strict=True)):
        if old != new:
            places = _centres(old, new).clip(0, old - 1)
            weights = np.maximum(1 - np.abs(places[:, None] - np.arange(old)), 0)
            image = _along(weights, image, axis)
    return image


def _read_slab(data: Volume, reduced: Grid, slab: Region) -> np.ndarray:
    is_reduced = np.less(reduced.shape, data.grid.shape)
    blur = np.where(is_reduced, _ANTI_ALIAS * reduced.voxel_size, 0)
    return _filtered(_finite(read_once(data, slab)), data.grid, reduced, blur)


def _filtered(values: np.ndarray, grid: Grid, wanted: Grid, blur: np.ndarray) -> np.ndarray:
    """Gaussian means around the voxels of ``wanted``. An axis with no ``blur`` is left alone."""
    for axis in np.flatnonzero(blur).tolist():
        old, new = grid.shape[axis], wanted.shape[axis]
        distances = (_centres(old, new)[:, None] - np.arange(old)) * grid.voxel_size[axis]
        exponents = -0.5 * (distances / blur[axis]) ** 2
        weights = np.exp(exponents - exponents.max(axis=1, keepdims=True))
        # Rounding leaves no subnormal numbers, which are slow to multiply.
        values = _along((weights / weights.sum(axis=1, keepdims=True)).round(7), values, axis)
    return values


def _centres(old: int, new: int) -> np.ndarray:
    """Where the centres of ``new`` voxels lie among ``old`` ones that span the same length."""
    return (np.arange(new) + 0.5) * old / new - 0.5


def _along(weights: np.ndarray, values: np.ndarray, axis: int) -> np.ndarray:
    """``weights`` (new, old) applied along one axis; the result is in Fortran order."""
    weights = weights.astype(np.float32)
    before, after = values.shape[:axis], values.shape[axis + 1 :]
    if axis == 0:
        result = values.T.reshape(-1, values.shape[0]) @ weights.T
    else:
        result = weights @ values.T.reshape(-1, values.shape[axis], int(np.prod(before)))
    return result.reshape((*before, len(weights), *after)[::-1]).T


def _finite(values: np.ndarray) -> np.ndarray:
    known = np.isfinite(values)
    return values if known.all() else np.where(known, values, np.float32(0))
