"""The closed-form eigensystem of a symmetric 3 x 3 matrix, compiled.

The eigenvalue that lies furthest from the other two comes from the characteristic cubic, and its
vector from a cross product. The other two come from a 2 x 2 problem in the plane across it, so
the vectors stay orthonormal when eigenvalues coincide.
"""

import math

import numpy as np

from napari_dwi._core.jit import kernel

Vector = tuple[float, float, float]


@kernel
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _mix(s: float, a: Vector, t: float, b: Vector) -> Vector:
    return s * a[0] + t * b[0], s * a[1] + t * b[1], s * a[2] + t * b[2]


@kernel
def _unit(a: Vector) -> Vector:
    scale = 1 / math.sqrt(_dot(a, a))
    return a[0] * scale, a[1] * scale, a[2] * scale


@kernel
def eigen(
    xx: float, yy: float, zz: float, xy: float, xz: float, yz: float
) -> tuple[Vector, Vector, Vector, Vector]:
    """The eigenvalues in falling order, then the three unit eigenvectors."""
    mean = (xx + yy + zz) / 3
    xx, yy, zz = xx - mean, yy - mean, zz - mean
    spread = math.sqrt((xx * xx + yy * yy + zz * zz + 2 * (xy * xy + xz * xz + yz * yz)) / 6)
    if not spread > 1e-12 * abs(mean) + 1e-40:
        return (mean, mean, mean), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    a, b, c = (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)
    cosine = _dot(a, _cross(b, c)) / (2 * spread * spread * spread)
    # Newton's method on t³ - 3t = 2|cosine|, whose largest root lies between √3 and 2.
    r = min(abs(cosine), 1.0)
    t = 1.7320508 + r * (0.3213 - 0.0534 * r)
    for _ in range(2):
        t = 2 * (t * t * t + r) / (3 * t * t - 3)
    lone = math.copysign(t, cosine) * spread

    p, q, s = (xx - lone, xy, xz), (xy, yy - lone, yz), (xz, yz, zz - lone)
    # The longest cross product of two rows is the one with the largest principal minor.
    pq, ps, qs = _cross(p, q), _cross(s, p), _cross(q, s)
    w = pq if pq[2] >= max(ps[1], qs[0]) else ps if ps[1] >= qs[0] else qs
    w = _unit(w)
    u = _unit((-w[2], 0.0, w[0]) if abs(w[0]) > abs(w[1]) else (0.0, w[2], -w[1]))
    v = _cross(w, u)
    du = _dot(a, u), _dot(b, u), _dot(c, u)
    half, uv = _dot(u, du) + lone / 2, _dot(v, du)
    gap = math.sqrt(half * half + uv * uv)
    if gap > 1e-12 * spread:
        u = _unit(_mix(half + gap, u, uv, v) if half > 0 else _mix(uv, u, gap - half, v))
        v = _cross(w, u)
    high, low = mean - lone / 2 + gap, mean - lone / 2 - gap
    if lone > 0:
        return (mean + lone, high, low), w, u, v
    return (high, low, mean + lone), u, v, w


@kernel
def decompose_all(tensor: np.ndarray, out: np.ndarray) -> None:
    """Tensors (6, V) to eigenvalues, none negative, and eigenvectors (12, V)."""
    for i in range(tensor.shape[1]):
        xx, yy, zz = np.float64(tensor[0, i]), np.float64(tensor[1, i]), np.float64(tensor[2, i])
        xy, xz, yz = np.float64(tensor[3, i]), np.float64(tensor[4, i]), np.float64(tensor[5, i])
        values, first, second, third = eigen(xx, yy, zz, xy, xz, yz)
        present = 1.0 if values[0] != 0 or values[2] != 0 else 0.0
        for k in range(3):
            out[k, i] = max(values[k], 0.0)
            out[3 + k, i] = first[k] * present
            out[6 + k, i] = second[k] * present
            out[9 + k, i] = third[k] * present
