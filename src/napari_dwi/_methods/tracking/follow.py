"""The compiled streamline integrator.

The field lies in blocks of 16³ voxels, of which only some are loaded. A streamline that needs
another is given up and names the block, to be run again once that is there.
"""

import math

import numpy as np

from napari_dwi._core.jit import kernel
from napari_dwi._methods.tensor.eigen import Vector, eigen

GO, STOP, WAIT = range(3)
_NONE = 0.0, 0.0, 0.0


@kernel
def _corners(
    table: np.ndarray, shape: np.ndarray, x: float, y: float, z: float, rows: np.ndarray
) -> int:
    """Fill ``rows`` with the pool's rows for the eight voxels round a point, x changing slowest.

    On WAIT, ``rows[0]`` is the missing block instead.
    """
    if not (-0.5 < x < shape[0] - 0.5 and -0.5 < y < shape[1] - 0.5 and -0.5 < z < shape[2] - 0.5):
        return STOP
    i, j, k = int(x + 1) - 1, int(y + 1) - 1, int(z + 1) - 1
    for n in range(8):
        a = min(max(i + (n >> 2), 0), shape[0] - 1)
        b = min(max(j + (n >> 1 & 1), 0), shape[1] - 1)
        c = min(max(k + (n & 1), 0), shape[2] - 1)
        slot = table[a >> 4, b >> 4, c >> 4]
        if slot < 0:
            rows[0] = ((a >> 4) * table.shape[1] + (b >> 4)) * table.shape[2] + (c >> 4)
            return WAIT
        rows[n] = slot << 12 | (a & 15) << 8 | (b & 15) << 4 | c & 15
    return GO


@kernel
def _weight(n: int, u: float, v: float, w: float) -> float:
    return (u if n & 4 else 1 - u) * (v if n & 2 else 1 - v) * (w if n & 1 else 1 - w)


@kernel
def _of_tensor(
    pool: np.ndarray, rows: np.ndarray, u: float, v: float, w: float, stop_fa: float
) -> Vector:
    nearest = rows[4 * (u >= 0.5) + 2 * (v >= 0.5) + (w >= 0.5)]
    if pool[nearest, 0] + pool[nearest, 1] + pool[nearest, 2] <= 0:
        return _NONE
    xx = yy = zz = xy = xz = yz = 0.0
    for n in range(8):
        row, s = rows[n], _weight(n, u, v, w)
        xx, yy, zz = xx + s * pool[row, 0], yy + s * pool[row, 1], zz + s * pool[row, 2]
        xy, xz, yz = xy + s * pool[row, 3], xz + s * pool[row, 4], yz + s * pool[row, 5]
    values, first, _, _ = eigen(xx, yy, zz, xy, xz, yz)
    a, b, c = values[0], max(values[1], 0.0), max(values[2], 0.0)
    spread = (a - b) ** 2 + (b - c) ** 2 + (a - c) ** 2
    return first if a > 0 and spread > 2 * stop_fa**2 * (a * a + b * b + c * c) else _NONE


@kernel
def _of_peaks(
    pool: np.ndarray, rows: np.ndarray, u: float, v: float, w: float, to: Vector, least: float
) -> Vector:
    """The mean over the corners of each one's peak nearest to the heading ``to``."""
    x = y = z = support = 0.0
    for n in range(8):
        row, best, px, py, pz = rows[n], least, 0.0, 0.0, 0.0
        for p in range(0, pool.shape[1], 3):
            a, b, c = pool[row, p], pool[row, p + 1], pool[row, p + 2]
            square = a * a + b * b + c * c
            if square == 0:
                break
            scale = 1 / math.sqrt(square)
            cosine = (a * to[0] + b * to[1] + c * to[2]) * scale
            if abs(cosine) > best:
                scale = math.copysign(scale, cosine)
                best, px, py, pz = abs(cosine), a * scale, b * scale, c * scale
        s = _weight(n, u, v, w)
        x, y, z, support = x + s * px, y + s * py, z + s * pz, support + s * (best > least)
    length = math.sqrt(x * x + y * y + z * z)
    return (x / length, y / length, z / length) if support > 0.35 and length > 0 else _NONE


@kernel
def _first_peak(pool: np.ndarray, row: int, chance: float) -> Vector:
    """One of a voxel's peaks, each as likely as it is high."""
    peaks = pool[row].astype(np.float64).reshape(-1, 3)
    heights = np.sqrt((peaks * peaks).sum(axis=1))
    left = chance * heights.sum()
    for p in range(len(heights)):
        left -= heights[p]
        if left < 0:
            return peaks[p, 0] / heights[p], peaks[p, 1] / heights[p], peaks[p, 2] / heights[p]
    return _NONE


@kernel
def _heading(
    pool: np.ndarray,
    table: np.ndarray,
    shape: np.ndarray,
    to_voxel: np.ndarray,
    rules: tuple[bool, float, float, float],
    at: Vector,
    to: Vector,
    chance: float,
    rows: np.ndarray,
) -> tuple[int, Vector]:
    """The way on from the point ``at`` when heading ``to``; from a seed if ``chance`` is given."""
    is_tensor, _, least, stop_fa = rules
    m = to_voxel
    x = m[0, 0] * at[0] + m[0, 1] * at[1] + m[0, 2] * at[2] + m[0, 3]
    y = m[1, 0] * at[0] + m[1, 1] * at[1] + m[1, 2] * at[2] + m[1, 3]
    z = m[2, 0] * at[0] + m[2, 1] * at[1] + m[2, 2] * at[2] + m[2, 3]
    status = _corners(table, shape, x, y, z, rows)
    if status != GO:
        return status, _NONE
    u, v, w = x + 1 - int(x + 1), y + 1 - int(y + 1), z + 1 - int(z + 1)
    if is_tensor:
        way = _of_tensor(pool, rows, u, v, w, stop_fa)
    elif chance >= 0:
        nearest = rows[4 * (u >= 0.5) + 2 * (v >= 0.5) + (w >= 0.5)]
        way = _of_peaks(pool, rows, u, v, w, _first_peak(pool, nearest, chance), least)
    else:
        way = _of_peaks(pool, rows, u, v, w, to, least)
    cosine = way[0] * to[0] + way[1] * to[1] + way[2] * to[2]
    if way == _NONE or (chance < 0 and abs(cosine) < least):
        return STOP, _NONE
    return GO, (-way[0], -way[1], -way[2]) if cosine < 0 else way


@kernel
def _along(at: Vector, distance: float, way: Vector) -> Vector:
    return at[0] + distance * way[0], at[1] + distance * way[1], at[2] + distance * way[2]


@kernel
def follow_all(
    pool: np.ndarray,
    table: np.ndarray,
    shape: np.ndarray,
    to_voxel: np.ndarray,
    rules: tuple[bool, float, float, float],
    seeds: np.ndarray,
    fewest: int,
    most: int,
    points: np.ndarray,
    counts: np.ndarray,
) -> int:
    """Track both ways from ``seeds`` (N, 4: a point, and a random number) by the midpoint rule.

    ``rules`` are whether the pool holds tensors, the step, the cosine of the sharpest turn and the
    least FA. ``counts`` gets each seed's number of points, or -1 - block if it waits for one.
    Returns how many rows of ``points`` are filled.
    """
    step, filled = rules[1], 0
    rows = np.empty(8, np.int64)
    line = np.empty((2 * most + 1, 3), np.float32)
    for s in range(len(seeds)):
        seed = seeds[s, 0], seeds[s, 1], seeds[s, 2]
        # A seed's direction has no sign; this one gives it the same one however it was stored.
        upward = 0.01, 0.1, 1.0
        status, first = _heading(
            pool, table, shape, to_voxel, rules, seed, upward, seeds[s, 3], rows
        )
        low = high = most
        line[most, 0], line[most, 1], line[most, 2] = seed
        for sign in (1, -1):
            if first == _NONE or status == WAIT:
                break
            at, way, place = seed, _along(_NONE, sign, first), most
            while high - low < most:
                half = _along(at, step / 2, way)
                status, mid = _heading(pool, table, shape, to_voxel, rules, half, way, -1.0, rows)
                if status != GO:
                    break
                at = _along(at, step, mid)
                status, after = _heading(pool, table, shape, to_voxel, rules, at, mid, -1.0, rows)
                if (
                    status != GO
                    or after[0] * way[0] + after[1] * way[1] + after[2] * way[2] < rules[2]
                ):
                    break
                way, place = after, place + sign
                line[place, 0], line[place, 1], line[place, 2] = at
                low, high = min(low, place), max(high, place)
        count = high - low + 1
        counts[s] = -1 - rows[0] if status == WAIT else count if fewest <= count <= most else 0
        if counts[s] > 0:
            points[filled : filled + count] = line[low : high + 1]
            filled += count
    return filled
