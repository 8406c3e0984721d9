"""Cutting a straight segment where it crosses the faces of voxels, compiled.

Places are in voxels, shifted by a half so that voxel i runs from i to i + 1. A position on a
segment is the share of the way from its start. To go through the pieces of a clipped segment::

    done, ahead = 0.0, first_crossings(start, move)
    while done < 1:
        until, ahead = next_cut(ahead, move)
        ...  # from done to until, the segment is in one voxel
        done = until
"""

import math

import numpy as np

from napari_dwi._core.grid import Shape
from napari_dwi._core.jit import kernel

Vector = tuple[float, float, float]


@kernel
def point_at(points: np.ndarray, index: int) -> Vector:
    """A row of ``points``, in double precision."""
    x, y, z = points[index, 0], points[index, 1], points[index, 2]
    return np.float64(x), np.float64(y), np.float64(z)


@kernel
def difference(end: Vector, start: Vector) -> Vector:
    return end[0] - start[0], end[1] - start[1], end[2] - start[2]


@kernel
def dot(first: Vector, second: Vector) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@kernel
def norm(vector: Vector) -> float:
    return math.sqrt(dot(vector, vector))


@kernel
def part_way(start: Vector, move: Vector, share: float) -> Vector:
    return start[0] + share * move[0], start[1] + share * move[1], start[2] + share * move[2]


@kernel
def squared_distance(point: Vector, start: Vector, end: Vector) -> float:
    """From ``point`` to the nearest place on the segment."""
    move = difference(end, start)
    share = 0.0
    if dot(move, move) > 0:
        share = dot(difference(point, start), move) / dot(move, move)
    gap = difference(point, part_way(start, move, min(max(share, 0.0), 1.0)))
    return dot(gap, gap)


@kernel
def in_voxels(to_voxel: np.ndarray, point: Vector) -> Vector:
    """The place of a point in RAS, given the inverse of a grid's affine."""
    x, y, z = point
    return (
        to_voxel[0, 0] * x + to_voxel[0, 1] * y + to_voxel[0, 2] * z + to_voxel[0, 3] + 0.5,
        to_voxel[1, 0] * x + to_voxel[1, 1] * y + to_voxel[1, 2] * z + to_voxel[1, 3] + 0.5,
        to_voxel[2, 0] * x + to_voxel[2, 1] * y + to_voxel[2, 2] * z + to_voxel[2, 3] + 0.5,
    )


@kernel
def is_inside(place: Vector, shape: Shape) -> bool:
    return 0 <= place[0] < shape[0] and 0 <= place[1] < shape[1] and 0 <= place[2] < shape[2]


@kernel
def voxel_at(place: Vector, shape: Shape) -> Shape:
    """The voxel that holds a place which is in the grid, or on its edge."""
    return (
        min(int(place[0]), shape[0] - 1),
        min(int(place[1]), shape[1] - 1),
        min(int(place[2]), shape[2] - 1),
    )


@kernel
def clip(start: Vector, end: Vector, shape: Shape) -> tuple[Vector, Vector, float]:
    """The part of a segment that is in the grid: its start, its move, and its share of the whole.

    If the share is zero, the start and the move mean nothing.
    """
    move = difference(end, start)
    if is_inside(start, shape) and is_inside(end, shape):
        return start, move, 1.0
    enters, leaves = 0.0, 1.0
    for axis in range(3):
        if move[axis] != 0:
            low, high = -start[axis] / move[axis], (shape[axis] - start[axis]) / move[axis]
            enters, leaves = max(enters, min(low, high)), min(leaves, max(low, high))
        elif not 0 <= start[axis] < shape[axis]:
            return start, move, 0.0
    if leaves <= enters:
        return start, move, 0.0
    first = _clamped(part_way(start, move, enters), shape)
    last = _clamped(part_way(start, move, leaves), shape)
    return first, difference(last, first), leaves - enters


@kernel
def first_crossings(start: Vector, move: Vector) -> Vector:
    """For each axis, the position at which the segment first crosses a face."""
    return (
        _first_crossing(start[0], move[0]),
        _first_crossing(start[1], move[1]),
        _first_crossing(start[2], move[2]),
    )


@kernel
def next_cut(ahead: Vector, move: Vector) -> tuple[float, Vector]:
    """The nearest of the crossings ahead, or else the end; and the crossings ahead of that."""
    x, y, z = ahead
    cut = min(x, y, z, 1.0)
    if x == cut:
        x += 1 / abs(move[0])
    if y == cut:
        y += 1 / abs(move[1])
    if z == cut:
        z += 1 / abs(move[2])
    return cut, (x, y, z)


@kernel
def _first_crossing(start: float, move: float) -> float:
    if move == 0:
        return math.inf
    face = int(start) + 1 if move > 0 else int(start)
    return (face - start) / move


@kernel
def _clamped(place: Vector, shape: Shape) -> Vector:
    """Rounding must not leave the end of a clipped segment outside the grid."""
    return (
        min(max(place[0], 0.0), shape[0]),
        min(max(place[1], 0.0), shape[1]),
        min(max(place[2], 0.0), shape[2]),
    )
