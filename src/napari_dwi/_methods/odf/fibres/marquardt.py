"""The compiled fit of one voxel's fibres, by Levenberg and Marquardt's method.

S = exp(-b λ⊥) Σ aₖ exp(-b δ (g·nₖ)²) + c exp(-b D), with δ = λ∥ - λ⊥, is fitted as √(S² + σ²).
A voxel's state is one array: δ, λ⊥, c and D, and then a, x, y and z of each fibre. Its unknowns
are the same four, and then a and two turns of each fibre. The signal is near 1 at b=0, and b is
scaled so that tissue's diffusivity is near 1.
"""

import math
from typing import NamedTuple

import numpy as np

from napari_dwi._core.elementary import exp
from napari_dwi._core.jit import kernel
from napari_dwi._core.tangents import Vector, tangents

f32 = np.float32

MOST_FIBRES = 3
EXCESS, ACROSS, ISOTROPIC, DECAY, SHARED = range(5)
STATE_SIZE, MOST_UNKNOWNS = SHARED + 4 * MOST_FIBRES, SHARED + 3 * MOST_FIBRES

# The bounds of δ, λ⊥, c and D. Weights are only kept from being negative.
_LOWEST, _HIGHEST = (0.2, 0.0, 0.0, 0.0), (8.0, 4.0, 1e6, 8.0)
_MOST_STEPS = 40
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-2, 1e-5, 1e3


class Voxel(NamedTuple):
    """A voxel's samples, and room for the work on them."""

    table: np.ndarray  # (4, N): x, y, z and b
    signal: np.ndarray  # (N,)
    noise: float
    # A step that lowers the sum of squares by less than this ends the fit.
    tolerance: float
    # The derivatives by each unknown, and in the last row the residual.
    slopes: np.ndarray
    scratch: np.ndarray  # (2, N)
    normal: np.ndarray  # (unknowns + 1, unknowns), with the right-hand side in the last row
    factor: np.ndarray
    trial: np.ndarray


@kernel
def first_of(fibre: int) -> int:
    """Where a fibre's weight is in the state. Its direction follows."""
    return SHARED + 4 * fibre


@kernel
def evaluate(voxel: Voxel, state: np.ndarray, fibres: int) -> float:
    """The sum of squared residuals. Fills ``voxel.slopes``."""
    table, slopes, samples = voxel.table, voxel.slopes, len(voxel.signal)
    total, gain = voxel.scratch[0], voxel.scratch[1]
    excess, across = f32(state[EXCESS]), f32(state[ACROSS])
    for n in range(samples):
        total[n] = slopes[EXCESS, n] = 0
    for fibre in range(fibres):
        at, row = first_of(fibre), SHARED + 3 * fibre
        u, v = tangents(state[at + 1], state[at + 2], state[at + 3])
        weight, x, y, z = f32(state[at]), f32(state[at + 1]), f32(state[at + 2]), f32(state[at + 3])
        for n in range(samples):
            gain[n] = table[0, n] * x + table[1, n] * y + table[2, n] * z
        for n in range(samples):
            slopes[row, n] = exp(-table[3, n] * (across + excess * gain[n] * gain[n]))
        for n in range(samples):
            total[n] += weight * slopes[row, n]
        for n in range(samples):
            slopes[EXCESS, n] -= weight * slopes[row, n] * table[3, n] * gain[n] * gain[n]
        for n in range(samples):
            gain[n] *= f32(-2) * excess * weight * table[3, n] * slopes[row, n]
        _turning(table, gain, u, slopes[row + 1])
        _turning(table, gain, v, slopes[row + 2])
    level, decay, floor = f32(state[ISOTROPIC]), f32(state[DECAY]), f32(voxel.noise**2)
    for n in range(samples):
        slopes[ISOTROPIC, n] = exp(-table[3, n] * decay)
    for n in range(samples):
        slopes[ACROSS, n] = -table[3, n] * total[n]
    for n in range(samples):
        slopes[DECAY, n] = -table[3, n] * level * slopes[ISOTROPIC, n]
    for n in range(samples):
        clean = total[n] + level * slopes[ISOTROPIC, n]
        total[n] = np.sqrt(clean * clean + floor)
        gain[n] = clean / total[n]
    squares, residual = f32(0), slopes[MOST_UNKNOWNS]
    for n in range(samples):
        residual[n] = voxel.signal[n] - total[n]
        squares += residual[n] * residual[n]
    for row in range(SHARED + 3 * fibres):
        for n in range(samples):
            slopes[row, n] *= gain[n]
    return float(squares)


@kernel
def _turning(table: np.ndarray, gain: np.ndarray, way: Vector, out: np.ndarray) -> None:
    x, y, z = f32(way[0]), f32(way[1]), f32(way[2])
    for n in range(len(out)):
        out[n] = gain[n] * (table[0, n] * x + table[1, n] * y + table[2, n] * z)


@kernel
def fit(voxel: Voxel, state: np.ndarray, fibres: int) -> float:
    """Improve ``state`` in place, and return its sum of squared residuals."""
    squares, damping = evaluate(voxel, state, fibres), _FIRST_DAMPING
    _form_normal(voxel, state, fibres)
    for _ in range(_MOST_STEPS):
        _solve(voxel.normal, SHARED + 3 * fibres, damping, voxel.factor)
        _move(state, voxel.factor[MOST_UNKNOWNS], fibres, voxel.trial)
        gain = squares - evaluate(voxel, voxel.trial, fibres)
        if gain > 0:
            copy_state(voxel.trial, state)
            squares -= gain
            if gain < voxel.tolerance and damping <= _FIRST_DAMPING:
                break
            damping = max(damping / 5, _LEAST_DAMPING)
            _form_normal(voxel, state, fibres)
        elif damping > _MOST_DAMPING:
            break
        else:
            damping *= 6
    return squares


@kernel
def copy_state(source: np.ndarray, target: np.ndarray) -> None:
    for place in range(STATE_SIZE):
        target[place] = source[place]


@kernel
def _form_normal(voxel: Voxel, state: np.ndarray, fibres: int) -> None:
    """An unknown that the fit would push past its bound is held where it is."""
    slopes, normal, count = voxel.slopes, voxel.normal, SHARED + 3 * fibres
    for column in range(count):
        for place in range(column, count + 1):
            row = MOST_UNKNOWNS if place == count else place
            product = f32(0)
            for n in range(slopes.shape[1]):
                product += slopes[row, n] * slopes[column, n]
            normal[row, column] = product
    for unknown in range(SHARED):
        push = normal[MOST_UNKNOWNS, unknown]
        is_at_lowest = push < 0 and state[unknown] <= _LOWEST[unknown]
        if is_at_lowest or (push > 0 and state[unknown] >= _HIGHEST[unknown]):
            normal[unknown, unknown] = 1e30


@kernel
def _solve(normal: np.ndarray, count: int, damping: float, factor: np.ndarray) -> None:
    """By Cholesky's method. The step is left in the last row of ``factor``."""
    for column in range(count):
        # The constant damps an unknown that has no effect, such as D when c is zero.
        pivot = normal[column, column] + damping * (normal[column, column] + 1e-2)
        for k in range(column):
            pivot -= factor[column, k] ** 2
        factor[column, column] = inverse = 1 / math.sqrt(max(pivot, 1e-12))
        for place in range(column + 1, count + 1):
            row = MOST_UNKNOWNS if place == count else place
            value = normal[row, column]
            for k in range(column):
                value -= factor[row, k] * factor[column, k]
            factor[row, column] = value * inverse
    step = factor[MOST_UNKNOWNS]
    for row in range(count - 1, -1, -1):
        step[row] *= factor[row, row]
        for column in range(row):
            step[column] -= factor[row, column] * step[row]


@kernel
def _move(state: np.ndarray, step: np.ndarray, fibres: int, moved: np.ndarray) -> None:
    for unknown in range(SHARED):
        moved[unknown] = min(
            max(state[unknown] + step[unknown], _LOWEST[unknown]), _HIGHEST[unknown]
        )
    for fibre in range(fibres):
        at, row = first_of(fibre), SHARED + 3 * fibre
        moved[at] = max(state[at] + step[row], state[at] / 10)
        turn(state, fibre, step[row + 1], step[row + 2], moved, fibre)


@kernel
def turn(
    state: np.ndarray, fibre: int, along_u: float, along_v: float, target: np.ndarray, place: int
) -> None:
    """Give fibre ``place`` of ``target`` the direction of ``fibre``, moved along its tangents."""
    at = first_of(fibre)
    x, y, z = state[at + 1], state[at + 2], state[at + 3]
    u, v = tangents(x, y, z)
    scale, at = 1 / math.sqrt(1 + along_u**2 + along_v**2), first_of(place)
    target[at + 1] = (x + along_u * u[0] + along_v * v[0]) * scale
    target[at + 2] = (y + along_u * u[1] + along_v * v[1]) * scale
    target[at + 3] = (z + along_u * u[2] + along_v * v[2]) * scale
