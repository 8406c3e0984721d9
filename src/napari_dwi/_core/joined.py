"""The scale of a joined scan's parts, which only the b=0 images that are in use may set."""

from collections.abc import Sequence
from itertools import groupby
from statistics import median
from typing import NamedTuple

from .lazy import Volume, concatenate, pick_channels


class JoinedVolume(NamedTuple):
    """Which part of a join a volume came from, and how bright it was there, if it is b=0."""

    part: int
    level: float | None


def part_factors(volumes: Sequence[JoinedVolume]) -> dict[int, float]:
    """What brings each part's b=0 images to the level of the first part that has any."""
    factors = {}
    common = None
    for part, own in groupby(volumes, key=_part):
        levels = [volume.level for volume in own if volume.level is not None]
        if common is None and levels:
            common = median(levels)
        factors[part] = common / median(levels) if common is not None and levels else 1.0
    return factors


def rescaled(
    data: Volume, kept: Sequence[JoinedVolume], every: Sequence[JoinedVolume]
) -> tuple[Volume, list[float]]:
    """The ``kept`` volumes as if no others had been joined, and each part's change of scale."""
    before, after = part_factors(every), part_factors(kept)
    changes = [after[part] / before[part] for part in after]
    if all(change == 1 for change in changes):
        return data, changes
    parts = [
        pick_channels(data, [place for place, volume in enumerate(kept) if volume.part == part])
        for part in after
    ]
    return concatenate(parts, changes), changes


def _part(volume: JoinedVolume) -> int:
    return volume.part
