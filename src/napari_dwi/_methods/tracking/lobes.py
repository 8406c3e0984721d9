"""The way on in a field of ODFs, compiled: the nearest peak, or a direction drawn at random.

An ODF is a homogeneous polynomial here, with the terms of `as_polynomials`.
"""

import math

import numpy as np

from napari_dwi._core.jit import kernel
from napari_dwi._core.tangents import tangents
from napari_dwi._methods.odf.peaks import climb

from .cells import CORNERS, NO_DIRECTION, Vector, dot, moved, unit
from .rules import DrawRule, LobeRule

f32 = np.float32
# Above this share of a peak's height, its flank may hide another bundle.
_SHOULDER = 0.3
# The rows of the room in which directions are evaluated, after x, y and z.
_AMPLITUDE, _INNER, _POWER, ROOM_ROWS = range(3, 7)


@kernel
def blend(values: np.ndarray, rows: np.ndarray, weights: np.ndarray, terms: np.ndarray) -> None:
    """Fill ``terms`` with the ODF between the corners."""
    for term in range(len(terms)):
        total = f32(0)
        for corner in range(CORNERS):
            total += f32(weights[corner]) * values[rows[corner], term]
        terms[term] = total


@kernel
def nearest_peak(rule: LobeRule, terms: np.ndarray, heading: Vector) -> Vector:
    way, height = climb(terms, rule.orders, rule.degree, heading)
    return way if height > rule.least_amplitude else NO_DIRECTION


@kernel
def steer(rule: LobeRule, terms: np.ndarray, heading: Vector, room: np.ndarray) -> Vector:
    """The nearest peak, if it is near; else straight on, or part of the way to it.

    In a narrow crossing the weaker bundle is only a shoulder of the stronger one's lobe. Climbing
    to the top would leave it for the wrong bundle, so a streamline crosses a shoulder straight.
    """
    peak, height = climb(terms, rule.orders, rule.degree, heading)
    cosine = dot(peak, heading)
    if height != 0 and abs(cosine) >= math.cos(rule.half_turn):
        return peak if height > rule.least_amplitude else NO_DIRECTION
    if _amplitude(rule, terms, heading, room) > max(_SHOULDER * height, rule.least_amplitude):
        return heading
    if height == 0:
        return NO_DIRECTION
    # Just short of the limit, which rounding would otherwise pass.
    aside = math.copysign(math.tan(0.99 * rule.half_turn), cosine)
    way = unit(moved(heading, aside, unit(moved(peak, -cosine, heading))))
    return way if _amplitude(rule, terms, way, room) > rule.least_amplitude else NO_DIRECTION


@kernel
def _amplitude(rule: LobeRule, terms: np.ndarray, way: Vector, room: np.ndarray) -> float:
    room[0, 0], room[1, 0], room[2, 0] = way
    _evaluate(terms, rule.degree, room, 1)
    return float(room[_AMPLITUDE, 0])


@kernel
def draw_start(rule: LobeRule, terms: np.ndarray, chance: float, room: np.ndarray) -> Vector:
    """Any direction that is tall enough, the more likely the taller."""
    count = rule.mesh.shape[1]
    for axis in range(3):
        for k in range(count):
            room[axis, k] = rule.mesh[axis, k]
    _evaluate(terms, rule.degree, room, count)
    for k in range(count):
        amplitude = room[_AMPLITUDE, k]
        room[_AMPLITUDE, k] = amplitude * amplitude if amplitude > rule.least_amplitude else 0
    return _draw(room, count, chance)


@kernel
def draw_next(
    rule: LobeRule,
    draws: DrawRule,
    terms: np.ndarray,
    heading: Vector,
    chance: float,
    room: np.ndarray,
) -> Vector:
    """A direction near ``heading``. One ``chance`` chooses both a set and a candidate in it."""
    scaled = chance * len(draws.candidates)
    chosen, count = draws.candidates[int(scaled)], draws.candidates.shape[2]
    u, v = tangents(heading[0], heading[1], heading[2])
    for axis in range(3):
        on_u, on_v, ahead = f32(u[axis]), f32(v[axis]), f32(heading[axis])
        for k in range(count):
            room[axis, k] = chosen[0, k] * on_u + chosen[1, k] * on_v + chosen[2, k] * ahead
    _evaluate(terms, rule.degree, room, count)
    for k in range(count):
        amplitude = room[_AMPLITUDE, k]
        odds = amplitude * amplitude
        room[_AMPLITUDE, k] = odds if amplitude > rule.least_amplitude else 0
    return _draw(room, count, scaled - int(scaled))


@kernel
def _evaluate(terms: np.ndarray, degree: int, room: np.ndarray, count: int) -> None:
    """The amplitudes along the first ``count`` directions in ``room``, by Horner's scheme."""
    x, y, z, amplitude = room[0], room[1], room[2], room[_AMPLITUDE]
    inner, power = room[_INNER], room[_POWER]
    place = len(terms) - 1
    for k in range(count):
        amplitude[k] = 0
    for i in range(degree, -1, -1):
        for k in range(count):
            inner[k], power[k] = terms[place], 1
        for _ in range(degree - i):
            place -= 1
            term = terms[place]
            for k in range(count):
                power[k] *= z[k]
                inner[k] = inner[k] * y[k] + term * power[k]
        place -= 1
        for k in range(count):
            amplitude[k] = amplitude[k] * x[k] + inner[k]


@kernel
def _draw(room: np.ndarray, count: int, chance: float) -> Vector:
    """One of the directions, each with the odds that stand in place of its amplitude."""
    total = 0.0
    for k in range(count):
        total += room[_AMPLITUDE, k]
    remaining = chance * total
    for k in range(count):
        remaining -= room[_AMPLITUDE, k]
        if remaining < 0:
            # Rounding would otherwise add up from step to step.
            return unit((np.float64(room[0, k]), np.float64(room[1, k]), np.float64(room[2, k])))
    return NO_DIRECTION
