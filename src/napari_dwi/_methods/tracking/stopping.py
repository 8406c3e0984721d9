"""Streamlines that end on entering a region."""

import math

import numpy as np

from napari_dwi._core.tractogram import Tractogram, offsets_of

from .regions import Resolved, finest_detail, holds


def stopped_at(
    tracks: Tractogram, seed_places: np.ndarray, regions: list[Resolved], step: float
) -> Tractogram:
    """Cut each streamline where it first enters a region, going either way from its seed.

    It ends just inside. A seed that lies in a region may leave it.
    """
    points, starts, stops = tracks.points.copy(), tracks.offsets[:-1], tracks.offsets[1:]
    seeds = starts + seed_places
    lines = np.repeat(np.arange(len(tracks)), stops - starts)
    outward = np.sign(np.arange(len(points)) - seeds[lines])
    # Each point with the one before it on the way from the seed, and the places between them.
    before = tracks.points[np.arange(len(points)) - outward]
    looks = math.ceil(2 * step / min(map(finest_detail, regions)))
    enters, was_inside = np.zeros(len(points), bool), _in_any(regions, before)
    for look in range(1, looks + 1):
        places = before + (tracks.points - before) * np.float32(look / looks)
        is_inside = _in_any(regions, places)
        now = is_inside & ~was_inside & ~enters
        points[now], enters, was_inside = places[now], enters | now, is_inside
    first, last = starts.copy(), stops - 1
    entries = np.flatnonzero(enters)
    backward, forward = entries[outward[entries] < 0], entries[outward[entries] > 0]
    np.maximum.at(first, lines[backward], backward)
    np.minimum.at(last, lines[forward], forward)
    index = np.arange(len(points))
    kept = (index >= first[lines]) & (index <= last[lines])
    return Tractogram(points[kept], offsets_of(last - first + 1))


def _in_any(regions: list[Resolved], points: np.ndarray) -> np.ndarray:
    return np.logical_or.reduce([holds(region, points) for region in regions])
