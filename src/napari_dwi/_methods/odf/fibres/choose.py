"""How many fibres a voxel has, compiled: one more for as long as it explains enough."""

import math

import numpy as np

from napari_dwi._core.jit import kernel
from napari_dwi._core.tangents import tangents

from .marquardt import (
    ACROSS,
    DECAY,
    EXCESS,
    ISOTROPIC,
    MOST_FIBRES,
    MOST_UNKNOWNS,
    SHARED,
    STATE_SIZE,
    Voxel,
    copy_state,
    evaluate,
    first_of,
    fit,
    turn,
)

# A further fibre must lower χ² by this many times ln N, have this share of the strongest one's
# weight, and lie this far from the others.
_EVIDENCE, _LEAST_SHARE, _APART = 3.0, 0.25, math.cos(math.radians(15))
# The first must do more, since it is also the best of all directions in pure noise.
_FIRST_EVIDENCE = 2.0
# However clean the scan, the model is not trusted to a smaller share of the b=0 signal than this.
_LEAST_MISFIT = 0.015
_TOLERANCE = 0.02  # in χ²
# The tangent of the angle by which each half of a split fibre starts from it.
_SPLIT = 0.27


@kernel
def choose_all(
    table: np.ndarray,
    signals: np.ndarray,
    noises: np.ndarray,
    spreads: np.ndarray,
    least_explained: float,
    starts: np.ndarray,
    found: np.ndarray,
    misfits: np.ndarray,
) -> None:
    """Fill ``found`` (V, 3, 3) with fibres as direction times strength, in no order.

    ``signals`` is (V, N). ``spreads`` is each voxel's sum of squares about its shells' means, of
    which fibres must explain ``least_explained``. ``starts`` (V, 3, 3) are unit vectors or zeros.
    ``misfits`` gets the variance of the residuals.
    """
    samples = table.shape[1]
    slopes = np.empty((MOST_UNKNOWNS + 1, samples), np.float32)
    scratch = np.empty((2, samples), np.float32)
    normal = np.empty((MOST_UNKNOWNS + 1, MOST_UNKNOWNS))
    factor, trial = np.empty((MOST_UNKNOWNS + 1, MOST_UNKNOWNS)), np.zeros(STATE_SIZE)
    best, last = np.zeros(STATE_SIZE), np.zeros(STATE_SIZE)
    split, from_odf = np.zeros(STATE_SIZE), np.zeros(STATE_SIZE)
    for v in range(len(signals)):
        noise = float(noises[v])
        least_variance = max(noise, _LEAST_MISFIT) ** 2
        tolerance = _TOLERANCE * least_variance
        voxel = Voxel(table, signals[v], noise, tolerance, slopes, scratch, normal, factor, trial)
        peaks = 0
        while peaks < MOST_FIBRES and _size(starts[v, peaks]) > 0:
            peaks += 1
        count, best_squares, variance = 0, float(spreads[v]), least_variance
        for fibres in range(1, MOST_FIBRES + 1):
            squares = np.inf
            if fibres <= peaks:
                _start_from(starts[v], fibres, from_odf)
                squares = fit(voxel, from_odf, fibres)
            elif fibres > count + 1 or fibres == 1:
                break
            if fibres > 1:
                _split(voxel, last, fibres - 1, split)
                split_squares = fit(voxel, split, fibres)
                if split_squares < squares:
                    squares = split_squares
                    copy_state(split, from_odf)
            copy_state(from_odf, last)
            misfit = squares / max(samples - SHARED - 3 * fibres, 1)
            evidence = _EVIDENCE * (fibres - count) + (0 if count else _FIRST_EVIDENCE)
            needed = evidence * math.log(samples) * max(misfit, least_variance)
            if best_squares - squares > needed and _are_distinct(last, fibres):
                count, best_squares, variance = fibres, squares, misfit
                copy_state(last, best)
        misfits[v] = variance if count else best_squares / samples
        if spreads[v] - best_squares >= least_explained:
            _write(table, best, count, found[v])


@kernel
def _size(vector: np.ndarray) -> float:
    return abs(vector[0]) + abs(vector[1]) + abs(vector[2])


@kernel
def _start_from(directions: np.ndarray, fibres: int, state: np.ndarray) -> None:
    """Equal fibres of ordinary tissue, and a little of the isotropic part."""
    state[EXCESS], state[ACROSS], state[ISOTROPIC], state[DECAY] = 2.0, 0.4, 0.1, 1.5
    for fibre in range(fibres):
        at = first_of(fibre)
        state[at] = 0.9 / fibres
        for axis in range(3):
            state[at + 1 + axis] = directions[fibre, axis]


@kernel
def _split(voxel: Voxel, state: np.ndarray, fibres: int, split: np.ndarray) -> None:
    """``state`` with one fibre parted in two: the one, and the way, that the residuals ask for."""
    evaluate(voxel, state, fibres)
    table, residual = voxel.table, voxel.slopes[MOST_UNKNOWNS]
    chosen, best_gain, angle = 0, -1.0, 0.0
    for fibre in range(fibres):
        at = first_of(fibre)
        x, y, z = state[at + 1], state[at + 2], state[at + 3]
        u, v = tangents(x, y, z)
        along = diagonal = 0.0
        for n in range(len(residual)):
            gx, gy, gz, rate = table[0, n], table[1, n], table[2, n], table[3, n] * state[EXCESS]
            cosine = gx * x + gy * y + gz * z
            on_u, on_v = gx * u[0] + gy * u[1] + gz * u[2], gx * v[0] + gy * v[1] + gz * v[2]
            # The signal's second derivative by a turn is this, times g squared along that turn.
            bend = voxel.slopes[SHARED + 3 * fibre, n] * rate * (2 * rate * cosine * cosine - 1)
            along += residual[n] * bend * (on_u * on_u - on_v * on_v)
            diagonal += residual[n] * bend * 2 * on_u * on_v
        gain = state[at] * math.hypot(along, diagonal)
        if gain > best_gain:
            chosen, best_gain, angle = fibre, gain, math.atan2(diagonal, along) / 2
    copy_state(state, split)
    split[first_of(chosen)] = split[first_of(fibres)] = state[first_of(chosen)] / 2
    along_u, along_v = _SPLIT * math.cos(angle), _SPLIT * math.sin(angle)
    turn(state, chosen, along_u, along_v, split, chosen)
    turn(state, chosen, -along_u, -along_v, split, fibres)


@kernel
def _are_distinct(state: np.ndarray, fibres: int) -> bool:
    for fibre in range(fibres):
        for other in range(fibre):
            a, b = first_of(fibre), first_of(other)
            cosine = state[a + 1] * state[b + 1] + state[a + 2] * state[b + 2]
            cosine += state[a + 3] * state[b + 3]
            is_weak = min(state[a], state[b]) < _LEAST_SHARE * max(state[a], state[b])
            if is_weak or abs(cosine) > _APART:
                return False
    return True


@kernel
def _write(table: np.ndarray, state: np.ndarray, fibres: int, found: np.ndarray) -> None:
    """A fibre's strength is how much more signal it gives across than along itself.

    Its weight alone would not do: one shell cannot tell that from λ⊥ and the isotropic part.
    """
    contrast, weighted = 0.0, 0
    for b in table[3]:
        if b > 0:
            contrast += math.exp(-b * state[ACROSS]) * (1 - math.exp(-b * state[EXCESS]))
            weighted += 1
    for fibre in range(fibres):
        at = first_of(fibre)
        for axis in range(3):
            found[fibre, axis] = state[at + 1 + axis] * state[at] * contrast / weighted
