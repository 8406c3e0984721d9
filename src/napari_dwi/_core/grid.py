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

# Far beyond any real image, and near enough to 1 that squares and inverses stay finite.
_LARGEST_MM = 1e15
_SMALLEST_MM = 1e-15
_LONGEST_SIDE = 2**31
_SAME_PLACE_VOXELS = 0.01


@dataclass(frozen=True, eq=False)
class Grid:
    """The shape of an image, and where its voxels lie in the scanner.

    Parameters
    ----------
    shape : tuple of three int
        The number of voxels along each stored axis.
    affine : array_like, shape (4, 4)
        From voxel indices to scanner RAS in mm. A whole index is the centre of a voxel. The grid
        keeps a read-only copy.

    Raises
    ------
    InputError
        If ``shape`` is not three positive whole numbers, or ``affine`` is not a finite, invertible
        affine matrix.

    Examples
    --------
    >>> grid = Grid((96, 96, 60), np.diag([2, 2, 2.5, 1]))
    >>> grid.to_world([1, 0, 2]).tolist()
    [2.0, 0.0, 5.0]
    """

    shape: Shape
    affine: np.ndarray

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", _checked_shape(self.shape))
        object.__setattr__(self, "affine", _checked_affine(self.affine))

    @property
    def voxel_size(self) -> np.ndarray:
        """The edges of a voxel.

        Returns
        -------
        numpy.ndarray, shape (3,)
            Their lengths in mm, along the stored axes.
        """
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def axes(self) -> np.ndarray:
        """The directions in which the stored axes run.

        Returns
        -------
        numpy.ndarray, shape (3, 3)
            One column for each axis: a unit vector in scanner RAS.
        """
        return self.affine[:3, :3] / self.voxel_size

    def to_world(self, voxels: ArrayLike) -> np.ndarray:
        """Find where voxels lie in the scanner.

        Parameters
        ----------
        voxels : array_like, shape (..., 3)
            Voxel indices, which may be fractional or outside the grid.

        Returns
        -------
        numpy.ndarray, shape (..., 3)
            Positions in scanner RAS, in mm.

        Raises
        ------
        InputError
            If ``voxels`` are not numbers in threes.
        """
        return _triples("voxel indices", voxels) @ self.affine[:3, :3].T + self.affine[:3, 3]

    def to_voxel(self, points: ArrayLike) -> np.ndarray:
        """Find where points in the scanner lie on the grid.

        Parameters
        ----------
        points : array_like, shape (..., 3)
            Positions in scanner RAS, in mm.

        Returns
        -------
        numpy.ndarray, shape (..., 3)
            Fractional voxel indices. Round them to get the voxel that holds each point.

        Raises
        ------
        InputError
            If ``points`` are not numbers in threes.
        """
        offsets = _triples("points", points) - self.affine[:3, 3]
        return offsets @ np.linalg.inv(self.affine[:3, :3]).T

    def matches(self, other: "Grid") -> bool:
        """Tell whether two grids put every voxel in the same place.

        Parameters
        ----------
        other : Grid
            The grid to compare with.

        Returns
        -------
        bool
            True if the shapes are equal, and no voxel moves by a hundredth of its size.
        """
        ends = corners(whole(self.shape))
        moved = np.abs(other.to_voxel(self.to_world(ends)) - ends).max()
        return self.shape == other.shape and bool(moved < _SAME_PLACE_VOXELS)


def real_array(what: str, values: object) -> np.ndarray:
    """A user's ``values`` as an array of real numbers, with no copy if they are one already."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "OSU":  # objects or text, which may spell numbers
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"The {what} must be numbers, in rows of equal length.") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"The {what} must be real numbers, not {array.dtype}.")
    return array


def _triples(what: str, values: ArrayLike) -> np.ndarray:
    array = real_array(what, values)
    if array.shape[-1:] != (3,):
        raise InputError(f"The {what} must have the shape (..., 3), not {array.shape}.")
    return array


def _checked_shape(shape: object) -> Shape:
    sides = real_array("sizes of a grid", shape)
    if sides.shape != (3,) or not all(
        1 <= side <= _LONGEST_SIDE and side % 1 == 0 for side in sides.tolist()
    ):
        raise InputError(f"A grid needs three positive sizes in whole voxels, not {shape!r:.60}.")
    return as_shape(sides)


def _checked_affine(values: object) -> np.ndarray:
    affine = real_array("affine's entries", values).astype(np.float64)
    if affine.shape != (4, 4) or not (np.abs(affine) < _LARGEST_MM).all():
        raise InputError("The affine must be a 4 x 4 matrix of finite numbers, in mm.")
    if np.abs(affine[3] - [0, 0, 0, 1]).max() > 1e-6:
        raise InputError("The affine's last row must be 0, 0, 0, 1; check if it is transposed.")
    steps = affine[:3, :3]
    if np.linalg.matrix_rank(steps) < 3 or np.abs(steps).max() < _SMALLEST_MM:
        raise InputError("The affine is singular; repair the voxel sizes and orientation.")
    affine.flags.writeable = False
    return affine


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
