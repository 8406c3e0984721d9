"""The stretch of each streamline that runs from one region to another."""

import numpy as np

from napari_dwi._core.groups import runs
from napari_dwi._core.progress import steps
from napari_dwi._core.tractogram import Tractogram, batches, offsets_of

from .batching import POINTS_AT_ONCE, offsets_for
from .regions import Resolved, finest_detail, holds

# Segments are looked at this many times in the finest detail of a region.
_LOOKS = 8


def stretches(tracks: Tractogram, start: list[Resolved], end: list[Resolved]) -> Tractogram:
    """From where a streamline leaves ``start`` to where it reaches ``end``, and turned that way.

    One that does so several times gives its shortest stretch, and one that never does gives none.
    """
    spacing = min(map(finest_detail, [*start, *end])) / _LOOKS
    points, counts = [np.zeros((0, 3), np.float32)], [np.zeros(0, int)]
    for lines in steps(batches(tracks, POINTS_AT_ONCE), "Cutting the streamlines"):
        fine, owners = _divided(tracks.points, offsets_for(tracks, lines), spacing)
        in_start, in_end = (
            np.any([holds(one, fine) for one in group], axis=0) for group in (start, end)
        )
        marked = np.flatnonzero(in_start != in_end)
        before, after = marked[:-1], marked[1:]
        crosses = (owners[before] == owners[after]) & (in_start[before] != in_start[after])
        before, after = before[crosses], after[crosses]
        travelled = np.cumsum(
            np.linalg.norm(np.diff(fine, axis=0, prepend=fine[:1]), axis=1), dtype=float
        )
        order = np.lexsort((travelled[after] - travelled[before], owners[before]))
        shortest = order[np.unique(owners[before][order], return_index=True)[1]]
        before, after = before[shortest], after[shortest]
        sizes = after - before + 1
        places = runs(before, sizes)
        is_backward = np.repeat(in_end[before], sizes)
        places = np.where(is_backward, np.repeat(before + after, sizes) - places, places)
        points.append(fine[places])
        counts.append(sizes)
    offsets = offsets_of(np.concatenate(counts))
    return Tractogram(np.concatenate(points), offsets, tracks.grid, name=tracks.name)


def _divided(
    points: np.ndarray, offsets: np.ndarray, spacing: float
) -> tuple[np.ndarray, np.ndarray]:
    """The same polylines with points at most ``spacing`` apart, and the streamline of each."""
    own = points[offsets[0] : offsets[-1]]
    moves = np.diff(own, axis=0, append=own[-1:])
    moves[offsets[1:] - offsets[0] - 1] = 0
    parts = np.ceil(np.linalg.norm(moves, axis=1) / spacing).clip(1, 10_000).astype(int)
    segments = np.repeat(np.arange(len(own)), parts)
    shares = runs(np.zeros_like(parts), parts) / parts[segments]
    owners = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    return own[segments] + shares[:, None].astype(np.float32) * moves[segments], owners[segments]
