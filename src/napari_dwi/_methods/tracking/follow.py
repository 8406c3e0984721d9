"""The compiled streamline integrator.

The field lies in blocks of 16³ voxels, of which only some are loaded. ``pool`` has a row for each
voxel of the loaded blocks, and ``table`` gives each block's slot in it, or -1. A streamline that
needs another block is given up and names it, to be run again once that is there.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_dwi._core.jit import kernel
from napari_dwi._methods.tensor.eigen import Vector, eigen

GO, STOP, WAIT = range(3)

# A voxel's index along an axis is its block in the high bits, and its place there in the low ones.
_BLOCK_BITS = 4
_BLOCK_SIDE = 2**_BLOCK_BITS
_PLACE_MASK = _BLOCK_SIDE - 1
# The bits of a corner's number, 0 to 7, that are set if it is the upper one along each axis.
_UPPER_X, _UPPER_Y, _UPPER_Z = 4, 2, 1

_NO_DIRECTION = 0.0, 0.0, 0.0
# A seed's direction has no sign; turned towards this, it has the same one however it was stored.
_UPWARD = 0.01, 0.1, 1.0
# In place of a seed's random number, at every other point.
_NOT_A_SEED = -1.0
# The corners that have a peak to follow must hold more than this share of the weight.
_LEAST_SUPPORT = 0.35


class Rules(NamedTuple):
    """What the pool holds, how far a step goes, and the limits at which a streamline ends."""

    is_tensor: bool  # six tensor channels; otherwise peaks, three channels each
    step: float  # mm
    least_cosine: float  # of the sharpest turn in one step
    stop_fa: float


@kernel
def _find_corners(
    table: np.ndarray, shape: np.ndarray, x: float, y: float, z: float, rows: np.ndarray
) -> int:
    """Fill ``rows`` with the pool's rows for the eight voxels round a point, x changing slowest.

    On WAIT, ``rows[0]`` is the missing block instead.
    """
    if not (-0.5 < x < shape[0] - 0.5 and -0.5 < y < shape[1] - 0.5 and -0.5 < z < shape[2] - 0.5):
        return STOP
    # This rounds down from -1 on, and is quicker than floor.
    low_i, low_j, low_k = int(x + 1) - 1, int(y + 1) - 1, int(z + 1) - 1
    for corner in range(8):
        i = min(max(low_i + 1 if corner & _UPPER_X else low_i, 0), shape[0] - 1)
        j = min(max(low_j + 1 if corner & _UPPER_Y else low_j, 0), shape[1] - 1)
        k = min(max(low_k + 1 if corner & _UPPER_Z else low_k, 0), shape[2] - 1)
        block_i, block_j, block_k = i >> _BLOCK_BITS, j >> _BLOCK_BITS, k >> _BLOCK_BITS
        slot = table[block_i, block_j, block_k]
        if slot < 0:
            rows[0] = (block_i * table.shape[1] + block_j) * table.shape[2] + block_k
            return WAIT
        row = slot * _BLOCK_SIDE + (i & _PLACE_MASK)
        row = row * _BLOCK_SIDE + (j & _PLACE_MASK)
        rows[corner] = row * _BLOCK_SIDE + (k & _PLACE_MASK)
    return GO


@kernel
def _corner_weight(corner: int, u: float, v: float, w: float) -> float:
    """The trilinear weight, at the fractions ``u``, ``v`` and ``w`` of the way across a cell."""
    along_x = u if corner & _UPPER_X else 1 - u
    along_y = v if corner & _UPPER_Y else 1 - v
    along_z = w if corner & _UPPER_Z else 1 - w
    return along_x * along_y * along_z


@kernel
def _nearest_corner(u: float, v: float, w: float) -> int:
    corner = _UPPER_X if u >= 0.5 else 0
    corner += _UPPER_Y if v >= 0.5 else 0
    corner += _UPPER_Z if w >= 0.5 else 0
    return corner


@kernel
def _tensor_direction(
    pool: np.ndarray, rows: np.ndarray, u: float, v: float, w: float, stop_fa: float
) -> Vector:
    """The principal axis of the interpolated tensor, if its FA is above ``stop_fa``."""
    nearest = rows[_nearest_corner(u, v, w)]
    if pool[nearest, 0] + pool[nearest, 1] + pool[nearest, 2] <= 0:
        return _NO_DIRECTION
    xx = yy = zz = xy = xz = yz = 0.0
    for corner in range(8):
        row, weight = rows[corner], _corner_weight(corner, u, v, w)
        xx += weight * pool[row, 0]
        yy += weight * pool[row, 1]
        zz += weight * pool[row, 2]
        xy += weight * pool[row, 3]
        xz += weight * pool[row, 4]
        yz += weight * pool[row, 5]
    values, principal, _, _ = eigen(xx, yy, zz, xy, xz, yz)
    l1, l2, l3 = values[0], max(values[1], 0.0), max(values[2], 0.0)
    # FA is compared as its square, times its denominator.
    spread = (l1 - l2) ** 2 + (l2 - l3) ** 2 + (l1 - l3) ** 2
    if l1 > 0 and spread > 2 * stop_fa**2 * (l1 * l1 + l2 * l2 + l3 * l3):
        return principal
    return _NO_DIRECTION


@kernel
def _peak_direction(
    pool: np.ndarray,
    rows: np.ndarray,
    u: float,
    v: float,
    w: float,
    heading: Vector,
    least_cosine: float,
) -> Vector:
    """The mean over the corners of each one's peak nearest to ``heading``."""
    x = y = z = support = 0.0
    for corner in range(8):
        row, best_cosine = rows[corner], least_cosine
        best_x = best_y = best_z = 0.0
        for first in range(0, pool.shape[1], 3):
            peak_x, peak_y, peak_z = pool[row, first], pool[row, first + 1], pool[row, first + 2]
            square = peak_x * peak_x + peak_y * peak_y + peak_z * peak_z
            if square == 0:
                break
            scale = 1 / math.sqrt(square)
            cosine = (peak_x * heading[0] + peak_y * heading[1] + peak_z * heading[2]) * scale
            if abs(cosine) > best_cosine:
                scale = math.copysign(scale, cosine)
                best_cosine = abs(cosine)
                best_x, best_y, best_z = peak_x * scale, peak_y * scale, peak_z * scale
        weight = _corner_weight(corner, u, v, w)
        x, y, z = x + weight * best_x, y + weight * best_y, z + weight * best_z
        support += weight if best_cosine > least_cosine else 0.0
    length = math.sqrt(x * x + y * y + z * z)
    if support > _LEAST_SUPPORT and length > 0:
        return x / length, y / length, z / length
    return _NO_DIRECTION


@kernel
def _draw_peak(pool: np.ndarray, row: int, chance: float) -> Vector:
    """One of a voxel's peaks, each as likely as it is high, for a random ``chance`` in 0..1."""
    peaks = pool[row].astype(np.float64).reshape(-1, 3)
    heights = np.sqrt((peaks * peaks).sum(axis=1))
    remaining = chance * heights.sum()
    for n in range(len(heights)):
        remaining -= heights[n]
        if remaining < 0:
            return peaks[n, 0] / heights[n], peaks[n, 1] / heights[n], peaks[n, 2] / heights[n]
    return _NO_DIRECTION


@kernel
def _next_direction(
    pool: np.ndarray,
    table: np.ndarray,
    shape: np.ndarray,
    to_voxel: np.ndarray,
    rules: Rules,
    at: Vector,
    heading: Vector,
    chance: float,
    rows: np.ndarray,
) -> tuple[int, Vector]:
    """GO, STOP or WAIT, and the way on from the point ``at``. Only a seed has a ``chance``."""
    x = to_voxel[0, 0] * at[0] + to_voxel[0, 1] * at[1] + to_voxel[0, 2] * at[2] + to_voxel[0, 3]
    y = to_voxel[1, 0] * at[0] + to_voxel[1, 1] * at[1] + to_voxel[1, 2] * at[2] + to_voxel[1, 3]
    z = to_voxel[2, 0] * at[0] + to_voxel[2, 1] * at[1] + to_voxel[2, 2] * at[2] + to_voxel[2, 3]
    status = _find_corners(table, shape, x, y, z, rows)
    if status != GO:
        return status, _NO_DIRECTION
    u, v, w = x + 1 - int(x + 1), y + 1 - int(y + 1), z + 1 - int(z + 1)
    is_seed = chance >= 0
    if rules.is_tensor:
        way = _tensor_direction(pool, rows, u, v, w, rules.stop_fa)
    elif is_seed:
        drawn = _draw_peak(pool, rows[_nearest_corner(u, v, w)], chance)
        way = _peak_direction(pool, rows, u, v, w, drawn, rules.least_cosine)
    else:
        way = _peak_direction(pool, rows, u, v, w, heading, rules.least_cosine)
    cosine = way[0] * heading[0] + way[1] * heading[1] + way[2] * heading[2]
    if way == _NO_DIRECTION or (not is_seed and abs(cosine) < rules.least_cosine):
        return STOP, _NO_DIRECTION
    if cosine < 0:
        return GO, (-way[0], -way[1], -way[2])
    return GO, way


@kernel
def _moved(at: Vector, distance: float, way: Vector) -> Vector:
    return at[0] + distance * way[0], at[1] + distance * way[1], at[2] + distance * way[2]


@kernel
def follow_all(
    pool: np.ndarray,
    table: np.ndarray,
    shape: np.ndarray,
    to_voxel: np.ndarray,
    rules: Rules,
    seeds: np.ndarray,
    fewest: int,
    most: int,
    points: np.ndarray,
    counts: np.ndarray,
) -> int:
    """Track both ways from ``seeds`` (N, 4: a point, and a random number) by the midpoint rule.

    Streamlines of ``fewest`` to ``most`` points go into ``points``, one after another. ``counts``
    gets each seed's number of points, or -1 - block if it waits for one. Returns how many rows of
    ``points`` are filled.
    """
    filled = 0
    rows = np.empty(8, np.int64)
    # The seed lies in the middle, and the streamline grows from there to rows low and high.
    line = np.empty((2 * most + 1, 3), np.float32)
    for n in range(len(seeds)):
        seed = seeds[n, 0], seeds[n, 1], seeds[n, 2]
        status, first_way = _next_direction(
            pool, table, shape, to_voxel, rules, seed, _UPWARD, seeds[n, 3], rows
        )
        low = high = most
        line[most, 0], line[most, 1], line[most, 2] = seed
        for sign in (1, -1):
            if first_way == _NO_DIRECTION or status == WAIT:
                break
            at, way, place = seed, _moved(_NO_DIRECTION, sign, first_way), most
            while high - low < most:
                midpoint = _moved(at, rules.step / 2, way)
                status, mid_way = _next_direction(
                    pool, table, shape, to_voxel, rules, midpoint, way, _NOT_A_SEED, rows
                )
                if status != GO:
                    break
                at = _moved(at, rules.step, mid_way)
                status, new_way = _next_direction(
                    pool, table, shape, to_voxel, rules, at, mid_way, _NOT_A_SEED, rows
                )
                cosine = new_way[0] * way[0] + new_way[1] * way[1] + new_way[2] * way[2]
                if status != GO or cosine < rules.least_cosine:
                    break
                way, place = new_way, place + sign
                line[place, 0], line[place, 1], line[place, 2] = at
                low, high = min(low, place), max(high, place)
        count = high - low + 1
        if status == WAIT:
            counts[n] = -1 - rows[0]
        elif fewest <= count <= most:
            counts[n] = count
            points[filled : filled + count] = line[low : high + 1]
            filled += count
        else:
            counts[n] = 0
    return filled
