"""The compiled streamline integrator.

Of the rules that it takes, those that do not apply are None. Numba then leaves their branches out,
so each tracker compiles only its own code.
"""

import numpy as np

from napari_dwi._core.jit import kernel

from .blocks import Loaded
from .cells import (
    CORNERS,
    GO,
    LEAST_SUPPORT,
    NEAREST,
    NO_DIRECTION,
    STOP,
    WAIT,
    along_edge,
    dot,
    locate,
    moved,
    support,
)
from .directions import draw_peak, peak_direction, tensor_direction
from .lobes import ROOM_ROWS, blend, draw_next, draw_start, nearest_peak, steer
from .rules import DrawRule, LobeRule, PeakRule, Steps, TensorRule

# A seed's direction has no sign; turned towards this, it has the same one however it was stored.
_UPWARD = 0.01, 0.1, 1.0
# What each pass of the loop looks at: the seed, the middle of a step, or its end.
_SEED, _MIDDLE, _END = range(3)
_MOST_DIRECTIONS = 512
# Knuth's linear congruential generator, of whose state only the high bits are used.
_FACTOR, _INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)
_LOW_BITS, _HIGH_RANGE = np.uint64(24), 2.0**40


@kernel
def follow_all(
    field: Loaded,
    steps: Steps,
    tensor: TensorRule | None,
    peaks: PeakRule | None,
    lobes: LobeRule | None,
    draws: DrawRule | None,
    seeds: np.ndarray,
    points: np.ndarray,
    counts: np.ndarray,
    seed_places: np.ndarray,
) -> int:
    """Track both ways from ``seeds`` (N, 4: a point, and a random number) by the midpoint rule.

    Streamlines of a length that is kept go into ``points``, one after another. ``counts`` gets each
    seed's number of points, or -1 - block if it waits for one, and ``seed_places`` which of those
    points the seed is. Returns how many rows of ``points`` are filled.
    """
    filled, middle = 0, steps.most_each_way
    rows, weights = np.empty(CORNERS + 1, np.uint64), np.empty(CORNERS)
    terms = np.empty(field.values.shape[1], np.float32)
    room = np.empty((ROOM_ROWS, _MOST_DIRECTIONS), np.float32)
    # The seed lies in the middle, and the streamline grows from there to rows low and high.
    line = np.empty((2 * middle + 1, 3), np.float32)
    for n in range(len(seeds)):
        seed, chance = (seeds[n, 0], seeds[n, 1], seeds[n, 2]), seeds[n, 3]
        random = np.uint64(chance * 2.0**53)
        low = high = place = middle
        line[middle, 0], line[middle, 1], line[middle, 2] = seed
        stage, sign, status = _SEED, 1, GO
        at = probe = seed
        way = heading = first_way = _UPWARD
        while True:
            status, found = locate(field, probe, rows, weights), NO_DIRECTION
            if status == WAIT:
                break
            if status == GO and steps.keeps_inside and not rows[NEAREST]:
                status = STOP
            if status == GO:
                if tensor is not None:
                    found = tensor_direction(field.values, rows, weights, tensor.stop_fa)
                if peaks is not None:
                    found = heading
                    if stage == _SEED:
                        found = draw_peak(field.values[rows[NEAREST]], chance)
                    found = peak_direction(field.values, rows, weights, found, peaks.least_cosine)
                if lobes is not None:
                    blend(field.values, rows, weights, terms)
                    found = draw_start(lobes, terms, chance, room) if stage == _SEED else heading
                    if not steps.keeps_inside and support(rows, weights) <= LEAST_SUPPORT:
                        found = NO_DIRECTION
                    elif draws is None:
                        if stage != _SEED and steps.keeps_inside:
                            found = steer(lobes, terms, heading, room)
                        elif found != NO_DIRECTION:
                            found = nearest_peak(lobes, terms, found)
                    elif stage == _MIDDLE:
                        random = random * _FACTOR + _INCREMENT
                        chance = (random >> _LOW_BITS) / _HIGH_RANGE
                        found = draw_next(lobes, draws, terms, heading, chance, room)
            if dot(found, heading) < 0:
                found = moved(NO_DIRECTION, -1.0, found)
            # A turn counts from the last look, and over the whole step.
            turn = min(dot(found, heading), dot(found, way))
            goes_on = found != NO_DIRECTION and (stage == _SEED or turn >= steps.least_cosine)
            if goes_on and stage == _MIDDLE:
                stage, heading = _END, found
                if (peaks is not None or lobes is not None) and steps.keeps_inside:
                    found = along_edge(field, rows, weights, found)
                probe = moved(at, steps.length, found)
                continue
            if goes_on and stage == _END:
                at, place = probe, place + sign
                line[place, 0], line[place, 1], line[place, 2] = at
                low, high = min(low, place), max(high, place)
                goes_on = high - low < steps.most and abs(place - middle) < middle
            elif goes_on:
                first_way = found
            if not goes_on:
                if stage == _SEED or sign < 0:
                    break
                sign, at, place, found = -1, seed, middle, moved(NO_DIRECTION, -1.0, first_way)
            stage, way, heading, probe = _MIDDLE, found, found, moved(at, steps.length / 2, found)
        count = high - low + 1
        counts[n], seed_places[n] = 0, middle - low
        if status == WAIT:
            counts[n] = -1 - np.int64(rows[0])
        elif steps.fewest <= count <= steps.most:
            counts[n] = count
            for place in range(low, high + 1):
                for axis in range(3):
                    points[filled, axis] = line[place, axis]
                filled += 1
    return filled
