"""The compiled peak search: local maxima on a mesh, refined off it by Newton's method.

On the sphere, an ODF of degree L is a homogeneous polynomial. Seen from the nearest axis, at
(a, b, 1), it is p(a, b) / (1 + a² + b²)^(L/2), whose derivatives Horner's scheme gives cheaply.
"""

import math

import numpy as np

from napari_dwi._core.jit import kernel

_LONGEST_STEP = 0.12
_SAME_PEAK = math.cos(math.radians(12))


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
def _climb(
    terms: np.ndarray, orders: np.ndarray, degree: int, start: np.ndarray, peak: np.ndarray
) -> bool:
    """Fill ``peak`` with x, y, z and height. False if no maximum lies near ``start``."""
    last = 0 if abs(start[0]) > abs(start[1]) else 1
    last = last if abs(start[last]) > abs(start[2]) else 2
    first, second = (last + 1) % 3, (last + 2) % 3
    a, b = start[first] / start[last], start[second] / start[last]
    for _ in range(12):
        p, pa, pb, paa, pab, pbb = _derivatives(terms, orders[last], degree, a, b)
        square = 1 + a * a + b * b
        # The gradient of the quotient, less its positive factor, and the Jacobian of that.
        k = degree / square
        ga, gb = pa - k * a * p, pb - k * b * p
        bend = k * (degree + 2) / square * p
        haa = paa - 2 * k * a * pa - k * p + bend * a * a
        hbb = pbb - 2 * k * b * pb - k * p + bend * b * b
        hab = pab - k * (a * pb + b * pa) + bend * a * b
        # Where the surface is not concave, shift the curvatures until it is.
        top = (haa + hbb) / 2 + math.sqrt((haa - hbb) ** 2 / 4 + hab * hab)
        if top >= 0:
            shift = top + math.sqrt(ga * ga + gb * gb) / _LONGEST_STEP + 1e-30
            haa, hbb = haa - shift, hbb - shift
        determinant = haa * hbb - hab * hab
        da, db = (hab * gb - hbb * ga) / determinant, (hab * ga - haa * gb) / determinant
        length = math.sqrt(da * da + db * db)
        if length > _LONGEST_STEP:
            da, db = da * _LONGEST_STEP / length, db * _LONGEST_STEP / length
        a, b = a + da, b + db
        if top < 0 and length < 0.01:
            scale = 1 / math.sqrt(1 + a * a + b * b)
            peak[first], peak[second], peak[last] = a * scale, b * scale, scale
            peak[3] = (p + (ga * da + gb * db) / 2) / square ** (degree // 2)
            return True
    return False


@kernel
def _insert(found: np.ndarray, count: int) -> int:
    """Sort row ``count`` in among those before it, unless it is one of them. The new count."""
    new = found[count]
    for k in range(count):
        if abs(found[k, 0] * new[0] + found[k, 1] * new[1] + found[k, 2] * new[2]) > _SAME_PEAK:
            return count
    for k in range(count, 0, -1):
        if found[k, 3] > found[k - 1, 3]:
            for c in range(4):
                found[k, c], found[k - 1, c] = found[k - 1, c], found[k, c]
    return count + 1


@kernel
def search_all(
    values: np.ndarray,
    terms: np.ndarray,
    least: np.ndarray,
    axes: np.ndarray,
    neighbours: np.ndarray,
    orders: np.ndarray,
    threshold: float,
    out: np.ndarray,
) -> None:
    """Peaks ``out`` (V, most, 3) from ``values`` (mesh, V) and polynomial ``terms`` (V, C)."""
    voxels = values.shape[1]
    degree = round((math.sqrt(8 * terms.shape[1] + 1) - 3) / 2)
    low, high = values[0].copy(), values[0].copy()
    for m in range(len(values)):
        for v in range(voxels):
            low[v], high[v] = min(low[v], values[m, v]), max(high[v], values[m, v])
    base = np.maximum(low, np.float32(0))
    # A mesh point lies a little below its peak. An ODF that is flat to rounding has none.
    cut = np.maximum(base + np.float32(threshold) * (high - base), least) - (high - low) / 20
    cut[high - low <= np.float32(1e-4) * np.abs(high)] = np.inf
    found = np.empty((voxels, 13, 4))
    counts = np.zeros(voxels, np.intp)
    tops = np.empty(voxels, np.bool_)
    for m in range(len(values)):
        a, b, c, d, e, f = neighbours[m]
        for v in range(voxels):
            around = max(values[a, v], values[b, v], values[c, v], values[d, v], values[e, v])
            tops[v] = values[m, v] >= max(around, values[f, v], cut[v])
        for v in range(voxels):
            if tops[v] and _climb(terms[v], orders, degree, axes[m], found[v, counts[v]]):
                counts[v] = min(_insert(found[v], counts[v]), 12)
    for v in range(voxels):
        for k in range(min(counts[v], out.shape[1])):
            height = found[v, k, 3]
            tall = height - base[v] >= threshold * (found[v, 0, 3] - base[v])
            if tall and height > max(least[v], 0):
                for axis in range(3):
                    out[v, k, axis] = found[v, k, axis] * height
