"""Voxel grids, and boxes of voxels on them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError

Shape = tuple[int, int, int]
# A box of voxels: three slices, each with a start and a stop inside the grid, and no step.
Region = tuple[slice, slice, slice]


@dataclass(frozen=True, eq=False)
class Grid:
    """A shape, and the 4 x 4 affine from voxel indices (centres) to scanner RAS in mm."""

    shape: Shape
    affine: np.ndarray

    def __post_init__(self) -> None:
        affine = np.array(self.affine, dtype=np.float64)
        if len(self.shape) != 3 or min(self.shape) < 1:
            raise InputError(f"A grid needs three positive sizes, not {tuple(self.shape)}.")
        if affine.shape != (4, 4) or not np.isfinite(affine).all():
            raise InputError("The affine must be a 4 x 4 matrix of finite numbers.")
        if np.linalg.matrix_rank(affine[:3, :3]) < 3:
            raise InputError("The affine is singular; repair the voxel sizes and orientation.")
        affine.flags.writeable = False
        object.__setattr__(self, "shape", tuple(int(size) for size in self.shape))
        object.__setattr__(self, "affine", affine)

    @property
    def voxel_size(self) -> np.ndarray:
        """The edges of a voxel in mm, shape (3,)."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def axes(self) -> np.ndarray:
        """The unit directions of the voxel axes in RAS, as the columns of a 3 x 3 matrix."""
        return self.affine[:3, :3] / self.voxel_size

    def to_world(self, voxels: ArrayLike) -> np.ndarray:
        """Voxel indices (..., 3) to RAS mm."""
        return np.asarray(voxels) @ self.affine[:3, :3].T + self.affine[:3, 3]

    def to_voxel(self, points: ArrayLike) -> np.ndarray:
        """RAS mm (..., 3) to fractional voxel indices."""
        return (np.asarray(points) - self.affine[:3, 3]) @ np.linalg.inv(self.affine[:3, :3]).T

    def matches(self, other: "Grid") -> bool:
        """Whether both grids put every voxel in the same place, to a hundredth of a voxel."""
        ends = corners(whole(self.shape))
        moved = np.abs(other.to_voxel(self.to_world(ends)) - ends).max()
        return self.shape == other.shape and bool(moved < 0.01)


def as_shape(sizes: Sequence[int] | np.ndarray) -> Shape:
    return int(sizes[0]), int(sizes[1]), int(sizes[2])


def box(start: Sequence[int] | np.ndarray, stop: Sequence[int] | np.ndarray) -> Region:
    x, y, z = (slice(int(low), int(high)) for low, high in zip(start, stop, strict=True))
    return x, y, z


def whole(shape: Shape) -> Region:
    return box((0, 0, 0), shape)


def starts(region: Region) -> Shape:
    return as_shape([side.start for side in region])


def stops(region: Region) -> Shape:
    return as_shape([side.stop for side in region])


def sizes(region: Region) -> Shape:
    return as_shape([side.stop - side.start for side in region])


def corners(region: Region) -> np.ndarray:
    """The indices (8, 3) of the corner voxels."""
    return np.array(list(product(*((side.start, side.stop - 1) for side in region))))


def grow(region: Region, halo: ArrayLike, shape: Shape) -> Region:
    """``region`` with ``halo`` more voxels on each side, as far as the grid goes."""
    start, stop = np.subtract(starts(region), halo), np.add(stops(region), halo)
    return box(np.maximum(start, 0), np.minimum(stop, shape))


def overlap(first: Region, second: Region) -> Region:
    return box(np.maximum(starts(first), starts(second)), np.minimum(stops(first), stops(second)))


def within(inner: Region, outer: Region) -> Region:
    """Where ``inner`` lies in an array that holds ``outer``."""
    origin = starts(outer)
    return box(np.subtract(starts(inner), origin), np.subtract(stops(inner), origin))


def plane(shape: Shape, axis: int, index: int) -> Region:
    start, stop = [0, 0, 0], list(shape)
    start[axis], stop[axis] = index, index + 1
    return box(start, stop)


def tiles(region: Region, tile: Shape) -> Iterator[Region]:
    """Cut ``region`` into boxes of at most ``tile`` voxels, the last axis changing slowest."""
    cuts = [
        [slice(low, min(low + size, side.stop)) for low in range(side.start, side.stop, size)]
        for side, size in zip(region, tile, strict=True)
    ]
    for z, y, x in product(*reversed(cuts)):
        yield x, y, z
