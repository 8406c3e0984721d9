"""The closed-form eigensystem of a symmetric 3 x 3 matrix, compiled.

The eigenvalue that lies furthest from the other two comes from the characteristic cubic, and its
vector from a cross product. The other two come from a 2 x 2 problem in the plane across it, so
the vectors stay orthonormal when eigenvalues coincide.
"""

import math

import numpy as np

from napari_dwi._core.jit import kernel

Vector = tuple[float, float, float]

# Eigenvalues count as equal if they differ by less than this share, or by next to nothing.
_EQUAL, _NOTHING = 1e-12, 1e-40
# A parabola through the largest root of t³ - 3t = 2r for r from 0 to 1, as a first guess.
_ROOT_AT_0, _ROOT_SLOPE, _ROOT_BEND = 1.7320508, 0.3213, 0.0534
_NEWTON_STEPS = 2
# The first row of each eigenvector in the output, after the three eigenvalues.
_V1, _V2, _V3 = 3, 6, 9


@kernel
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _mix(s: float, a: Vector, t: float, b: Vector) -> Vector:
    """s a + t b."""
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
    if not spread > _EQUAL * abs(mean) + _NOTHING:
        return (mean, mean, mean), (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    row_x, row_y, row_z = (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)
    cosine = _dot(row_x, _cross(row_y, row_z)) / (2 * spread * spread * spread)
    # Newton's method on t³ - 3t = 2|cosine|, whose largest root lies between √3 and 2.
    r = min(abs(cosine), 1.0)
    root = _ROOT_AT_0 + r * (_ROOT_SLOPE - _ROOT_BEND * r)
    for _ in range(_NEWTON_STEPS):
        root = 2 * (root * root * root + r) / (3 * root * root - 3)
    lone_value = math.copysign(root, cosine) * spread

    shifted_x = xx - lone_value, xy, xz
    shifted_y = xy, yy - lone_value, yz
    shifted_z = xz, yz, zz - lone_value
    # The longest cross product of two rows is the one with the largest principal minor.
    across_z = _cross(shifted_x, shifted_y)
    across_y = _cross(shifted_z, shifted_x)
    across_x = _cross(shifted_y, shifted_z)
    if across_z[2] >= max(across_y[1], across_x[0]):
        lone_axis = across_z
    elif across_y[1] >= across_x[0]:
        lone_axis = across_y
    else:
        lone_axis = across_x
    lone_axis = _unit(lone_axis)

    # Any two axes u and v across the lone eigenvector, which are then turned into the other two.
    if abs(lone_axis[0]) > abs(lone_axis[1]):
        u = _unit((-lone_axis[2], 0.0, lone_axis[0]))
    else:
        u = _unit((0.0, lone_axis[2], -lone_axis[1]))
    v = _cross(lone_axis, u)
    tensor_u = _dot(row_x, u), _dot(row_y, u), _dot(row_z, u)
    half_difference, off_diagonal = _dot(u, tensor_u) + lone_value / 2, _dot(v, tensor_u)
    gap = math.sqrt(half_difference * half_difference + off_diagonal * off_diagonal)
    if gap > _EQUAL * spread:
        if half_difference > 0:
            u = _mix(half_difference + gap, u, off_diagonal, v)
        else:
            u = _mix(off_diagonal, u, gap - half_difference, v)
        u = _unit(u)
        v = _cross(lone_axis, u)
    high, low = mean - lone_value / 2 + gap, mean - lone_value / 2 - gap
    if lone_value > 0:
        return (mean + lone_value, high, low), lone_axis, u, v
    return (high, low, mean + lone_value), u, v, lone_axis


@kernel
def decompose_all(tensor: np.ndarray, out: np.ndarray) -> None:
    """Tensors (6, V) to eigenvalues, none negative, and eigenvectors (12, V)."""
    for i in range(tensor.shape[1]):
        xx, yy, zz = np.float64(tensor[0, i]), np.float64(tensor[1, i]), np.float64(tensor[2, i])
        xy, xz, yz = np.float64(tensor[3, i]), np.float64(tensor[4, i]), np.float64(tensor[5, i])
        values, first, second, third = eigen(xx, yy, zz, xy, xz, yz)
        # A zero tensor gets zero vectors.
        length = 1.0 if values[0] != 0 or values[2] != 0 else 0.0
        for k in range(3):
            out[k, i] = max(values[k], 0.0)
            out[_V1 + k, i] = first[k] * length
            out[_V2 + k, i] = second[k] * length
            out[_V3 + k, i] = third[k] * length
