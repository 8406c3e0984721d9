"""The compiled peak search: local maxima on a mesh, refined off it by Newton's method.

On the sphere, an ODF of degree L is a homogeneous polynomial. Seen from the nearest axis, at
(a, b, 1), it is p(a, b) / (1 + a² + b²)^(L/2), whose derivatives Horner's scheme gives cheaply.
"""

import math

import numpy as np

from napari_dwi._core.jit import kernel

Vector = tuple[float, float, float]

# Newton's method: its longest step and the step that ends it, as tangents, and its most steps.
_LONGEST_STEP, _CONVERGED, _MOST_STEPS = 0.12, 0.01, 12
_SAME_PEAK = math.cos(math.radians(12))
# A peak is x, y, z and then its height. A voxel remembers this many while it is searched.
_HEIGHT = 3
_MOST_FOUND = 12
# A mesh point may lie below its peak by one part in this many of the ODF's range.
_MESH_SLACK = 20
# An ODF whose range is this share of its height is flat to rounding.
_FLAT = np.float32(1e-4)


@kernel
def _derivatives(
    terms: np.ndarray, order: np.ndarray, degree: int, a: float, b: float
) -> tuple[float, float, float, float, float, float]:
    """p and its derivatives along a, b, aa, ab and bb."""
    p = pa = pb = paa = pab = pbb = 0.0
    place = len(order) - 1
    for i in range(degree, -1, -1):
        q = qb = qbb = 0.0
        for _ in range(degree - i + 1):
            qbb, qb, q = qbb * b + qb, qb * b + q, q * b + terms[order[place]]
            place -= 1
        paa, pab, pbb = paa * a + pa, pab * a + pb, pbb * a + qbb
        pa, pb, p = pa * a + p, pb * a + qb, p * a + q
    return p, pa, pb, 2 * paa, pab, 2 * pbb


@kernel
def climb(
    terms: np.ndarray, orders: np.ndarray, degree: int, start: Vector
) -> tuple[Vector, float]:
    """The direction and the height of the maximum near ``start``; a height of 0 if none is."""
    nearest_axis = 0 if abs(start[0]) > abs(start[1]) else 1
    nearest_axis = nearest_axis if abs(start[nearest_axis]) > abs(start[2]) else 2
    first, second = (nearest_axis + 1) % 3, (nearest_axis + 2) % 3
    a, b = start[first] / start[nearest_axis], start[second] / start[nearest_axis]
    for _ in range(_MOST_STEPS):
        p, pa, pb, paa, pab, pbb = _derivatives(terms, orders[nearest_axis], degree, a, b)
        square = 1 + a * a + b * b
        # The gradient of the quotient, less its positive factor, and the Jacobian of that.
        k = degree / square
        slope_a, slope_b = pa - k * a * p, pb - k * b * p
        bend = k * (degree + 2) / square * p
        haa = paa - 2 * k * a * pa - k * p + bend * a * a
        hbb = pbb - 2 * k * b * pb - k * p + bend * b * b
        hab = pab - k * (a * pb + b * pa) + bend * a * b
        # Where the surface is not concave, shift the curvatures until it is.
        top_curvature = (haa + hbb) / 2 + math.sqrt((haa - hbb) ** 2 / 4 + hab * hab)
        if top_curvature >= 0:
            slope = math.sqrt(slope_a * slope_a + slope_b * slope_b)
            shift = top_curvature + slope / _LONGEST_STEP + 1e-30
            haa, hbb = haa - shift, hbb - shift
        determinant = haa * hbb - hab * hab
        step_a = (hab * slope_b - hbb * slope_a) / determinant
        step_b = (hab * slope_a - haa * slope_b) / determinant
        length = math.sqrt(step_a * step_a + step_b * step_b)
        if length > _LONGEST_STEP:
            step_a, step_b = step_a * _LONGEST_STEP / length, step_b * _LONGEST_STEP / length
        a, b = a + step_a, b + step_b
        if top_curvature < 0 and length < _CONVERGED:
            scale = 1 / math.sqrt(1 + a * a + b * b)
            rise = (slope_a * step_a + slope_b * step_b) / 2
            height = (p + rise) / square ** (degree // 2)
            if nearest_axis == 0:
                return (scale, a * scale, b * scale), height
            if nearest_axis == 1:
                return (b * scale, scale, a * scale), height
            return (a * scale, b * scale, scale), height
    return start, 0.0


@kernel
def _insert(found: np.ndarray, count: int) -> int:
    """Sort row ``count`` in among those before it, unless it is one of them. The new count."""
    new = found[count]
    for k in range(count):
        if abs(found[k, 0] * new[0] + found[k, 1] * new[1] + found[k, 2] * new[2]) > _SAME_PEAK:
            return count
    for k in range(count, 0, -1):
        if found[k, _HEIGHT] > found[k - 1, _HEIGHT]:
            for c in range(4):
                found[k, c], found[k - 1, c] = found[k - 1, c], found[k, c]
    return count + 1


@kernel
def search_all(
    values: np.ndarray,
    terms: np.ndarray,
    least_height: np.ndarray,
    axes: np.ndarray,
    neighbours: np.ndarray,
    orders: np.ndarray,
    threshold: float,
    out: np.ndarray,
) -> None:
    """Peaks ``out`` (V, most, 3) from ``values`` (mesh, V) and polynomial ``terms`` (V, C).

    The mesh has ``axes`` (mesh, 3), each with six ``neighbours``. A peak must pass its voxel's
    ``least_height``, and rise above the ODF's minimum by ``threshold`` times the highest's rise.
    """
    voxels = values.shape[1]
    degree = round((math.sqrt(8 * terms.shape[1] + 1) - 3) / 2)
    low, high = values[0].copy(), values[0].copy()
    for point in range(len(values)):
        for v in range(voxels):
            low[v], high[v] = min(low[v], values[point, v]), max(high[v], values[point, v])
    base = np.maximum(low, np.float32(0))
    lowest_peak = np.maximum(base + np.float32(threshold) * (high - base), least_height)
    lowest_start = lowest_peak - (high - low) / _MESH_SLACK
    lowest_start[high - low <= _FLAT * np.abs(high)] = np.inf
    found = np.empty((voxels, _MOST_FOUND + 1, 4))
    counts = np.zeros(voxels, np.intp)
    is_top = np.empty(voxels, np.bool_)
    for point in range(len(values)):
        a, b, c, d, e, f = neighbours[point]
        for v in range(voxels):
            around = max(values[a, v], values[b, v], values[c, v], values[d, v], values[e, v])
            is_top[v] = values[point, v] >= max(around, values[f, v], lowest_start[v])
        for v in range(voxels):
            if is_top[v]:
                start = axes[point, 0], axes[point, 1], axes[point, 2]
                way, height = climb(terms[v], orders, degree, start)
                if height != 0:
                    new = found[v, counts[v]]
                    new[0], new[1], new[2], new[_HEIGHT] = way[0], way[1], way[2], height
                    counts[v] = min(_insert(found[v], counts[v]), _MOST_FOUND)
    for v in range(voxels):
        for k in range(min(counts[v], out.shape[1])):
            height = found[v, k, _HEIGHT]
            tall = height - base[v] >= threshold * (found[v, 0, _HEIGHT] - base[v])
            if tall and height > max(least_height[v], 0):
                for axis in range(3):
                    out[v, k, axis] = found[v, k, axis] * height
