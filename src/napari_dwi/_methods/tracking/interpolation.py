"""A map's values at points and along streamlines, compiled.

The map is held in blocks: ``slots`` gives, for each block of its grid, an index into ``blocks``.
A voxel without a value is NaN. A place has a value if the voxel that holds it has one, and this
is interpolated trilinearly from those of the eight nearest voxels that have one.
"""

import math

import numpy as np

from napari_dwi._core.grid import Shape
from napari_dwi._core.jit import kernel

from .segments import (
    Vector,
    clip,
    difference,
    first_crossings,
    in_voxels,
    is_inside,
    next_cut,
    norm,
    part_way,
    point_at,
    voxel_at,
)

# The edge of a block in voxels.
BLOCK = 32
# A long segment's blocks are found from boxes round parts of it of this many voxels.
_MARKING_STEP = 4
# A voxel is interpolated into places up to half a voxel outside it. The rest allows for rounding.
_REACH = 0.51
# The mean of a cubic over 0..1 is the mean of its values at these two positions (Gauss-Legendre).
_GAUSS_POSITIONS = 0.5 - math.sqrt(3) / 6, 0.5 + math.sqrt(3) / 6

# The values of the eight voxels round a place, with the last axis changing fastest.
Corners = tuple[float, float, float, float, float, float, float, float]


@kernel
def mark_blocks(
    points: np.ndarray, offsets: np.ndarray, to_voxel: np.ndarray, shape: Shape, needed: np.ndarray
) -> None:
    """Set each block that is ``needed`` for the values along these streamlines."""
    for line in range(len(offsets) - 1):
        end = in_voxels(to_voxel, point_at(points, offsets[line]))
        # The first segment is the first point alone, which may be all there is.
        for index in range(offsets[line], offsets[line + 1]):
            before, end = end, in_voxels(to_voxel, point_at(points, index))
            start, move, share = clip(before, end, shape)
            if share == 0:
                continue
            parts = int(norm(move) / _MARKING_STEP) + 1
            for part in range(parts):
                one = part_way(start, move, part / parts)
                other = part_way(start, move, (part + 1) / parts)
                for i in _blocks_between(one[0], other[0], shape[0]):
                    for j in _blocks_between(one[1], other[1], shape[1]):
                        for k in _blocks_between(one[2], other[2], shape[2]):
                            needed[i, j, k] = True


@kernel
def values_at(
    points: np.ndarray, to_voxel: np.ndarray, shape: Shape, slots: np.ndarray, blocks: np.ndarray
) -> np.ndarray:
    """The value at each point in RAS; NaN where there is none."""
    values = np.empty(len(points))
    for index in range(len(points)):
        place = in_voxels(to_voxel, point_at(points, index))
        values[index] = _value_at(place, shape, slots, blocks)
    return values


@kernel
def means_along(
    points: np.ndarray,
    offsets: np.ndarray,
    to_voxel: np.ndarray,
    shape: Shape,
    slots: np.ndarray,
    blocks: np.ndarray,
) -> np.ndarray:
    """(2, streamlines): the mean over the length that has a value, and the share that has none."""
    found = np.empty((2, len(offsets) - 1))
    for line in range(len(offsets) - 1):
        integral = known = missing = 0.0
        point = point_at(points, offsets[line])
        end = in_voxels(to_voxel, point)
        for index in range(offsets[line] + 1, offsets[line + 1]):
            previous, point = point, point_at(points, index)
            before, end = end, in_voxels(to_voxel, point)
            length = norm(difference(point, previous))
            start, move, share = clip(before, end, shape)
            missing += (1 - share) * length
            if share == 0:
                continue
            # Cut at the voxels' centres as well as their faces. Each piece then has one voxel
            # and one set of eight neighbours, and the interpolated value is a cubic along it.
            in_halves = _doubled(move)
            done, ahead = 0.0, first_crossings(_doubled(start), in_halves)
            while done < 1:
                until, ahead = next_cut(ahead, in_halves)
                piece = part_way(start, move, done), part_way(start, move, until)
                mean = _mean_between(piece[0], piece[1], shape, slots, blocks)
                piece_length = (until - done) * share * length
                if math.isnan(mean):
                    missing += piece_length
                else:
                    known += piece_length
                    integral += mean * piece_length
                done = until
        if known + missing > 0:
            found[0, line] = integral / known if known > 0 else math.nan
            found[1, line] = missing / (known + missing) if known > 0 else 1.0
        else:
            found[0, line] = _value_at(end, shape, slots, blocks)
            found[1, line] = 1.0 if math.isnan(found[0, line]) else 0.0
    return found


@kernel
def _blocks_between(one: float, other: float, size: int) -> range:
    low = max(int(min(one, other) - _REACH), 0)
    high = min(int(max(one, other) + _REACH), size - 1)
    return range(low // BLOCK, high // BLOCK + 1)


@kernel
def _doubled(vector: Vector) -> Vector:
    return 2 * vector[0], 2 * vector[1], 2 * vector[2]


@kernel
def _value_at(place: Vector, shape: Shape, slots: np.ndarray, blocks: np.ndarray) -> float:
    if not is_inside(place, shape):
        return math.nan
    return _mean_between(place, place, shape, slots, blocks)


@kernel
def _mean_between(
    start: Vector, end: Vector, shape: Shape, slots: np.ndarray, blocks: np.ndarray
) -> float:
    """The mean value on a line that stays within one eighth of a voxel."""
    move = difference(end, start)
    middle = part_way(start, move, 0.5)
    i, j, k = voxel_at(middle, shape)
    if math.isnan(_voxel(i, j, k, slots, blocks)):
        return math.nan
    # The voxel centres round the line are those of ``upper`` and of the voxels before it.
    upper = int(middle[0] + 0.5), int(middle[1] + 0.5), int(middle[2] + 0.5)
    corners = _corners(upper, shape, slots, blocks)
    within = difference(start, (upper[0] - 0.5, upper[1] - 0.5, upper[2] - 0.5))
    first = _blend(corners, part_way(within, move, _GAUSS_POSITIONS[0]))
    second = _blend(corners, part_way(within, move, _GAUSS_POSITIONS[1]))
    return (first + second) / 2


@kernel
def _voxel(i: int, j: int, k: int, slots: np.ndarray, blocks: np.ndarray) -> float:
    slot = slots[i // BLOCK, j // BLOCK, k // BLOCK]
    return np.float64(blocks[slot, i % BLOCK, j % BLOCK, k % BLOCK])


@kernel
def _corners(upper: Shape, shape: Shape, slots: np.ndarray, blocks: np.ndarray) -> Corners:
    """Beyond the centres of the grid's outer voxels, these stand in for the missing ones."""
    i0, i1 = max(upper[0] - 1, 0), min(upper[0], shape[0] - 1)
    j0, j1 = max(upper[1] - 1, 0), min(upper[1], shape[1] - 1)
    k0, k1 = max(upper[2] - 1, 0), min(upper[2], shape[2] - 1)
    return (
        _voxel(i0, j0, k0, slots, blocks),
        _voxel(i0, j0, k1, slots, blocks),
        _voxel(i0, j1, k0, slots, blocks),
        _voxel(i0, j1, k1, slots, blocks),
        _voxel(i1, j0, k0, slots, blocks),
        _voxel(i1, j0, k1, slots, blocks),
        _voxel(i1, j1, k0, slots, blocks),
        _voxel(i1, j1, k1, slots, blocks),
    )


@kernel
def _blend(corners: Corners, within: Vector) -> float:
    """The weighted mean of the corners that have a value, at a place in the unit cube."""
    x, y, z = within
    weights = (
        (1 - x) * (1 - y) * (1 - z),
        (1 - x) * (1 - y) * z,
        (1 - x) * y * (1 - z),
        (1 - x) * y * z,
        x * (1 - y) * (1 - z),
        x * (1 - y) * z,
        x * y * (1 - z),
        x * y * z,
    )
    total = weight = 0.0
    for corner in range(8):
        if not math.isnan(corners[corner]):
            total += weights[corner] * corners[corner]
            weight += weights[corner]
    return total / weight
