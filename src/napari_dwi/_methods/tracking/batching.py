"""Work through streamlines a few at a time, so that memory stays near that of their points."""

from collections.abc import Callable, Sequence

import numpy as np

from napari_dwi._core.lazy import run_in_order
from napari_dwi._core.tractogram import Tractogram, batches

POINTS_AT_ONCE = 2**16
# As many streamlines as tell what a bundle is like on the whole.
_ENOUGH_STREAMLINES = 2000


def offsets_for(tracks: Tractogram, lines: range) -> np.ndarray:
    """Where each of these streamlines starts in ``tracks.points``, and where the last one ends."""
    return tracks.offsets[lines.start : lines.stop + 1]


def for_each_streamline(
    kernel: Callable[..., np.ndarray],
    tracks: Tractogram,
    arguments: Sequence[object] = (),
    *,
    rows: int,
    label: str,
) -> np.ndarray:
    """(rows, streamlines), from ``kernel(points, offsets, *arguments)`` on several threads."""
    found = np.empty((rows, len(tracks)))

    def fill(lines: range) -> None:
        offsets = offsets_for(tracks, lines)
        found[:, lines.start : lines.stop] = kernel(tracks.points, offsets, *arguments)

    list(run_in_order(fill, batches(tracks, POINTS_AT_ONCE), label))
    return found


def evenly_chosen(tracks: Tractogram) -> Tractogram:
    """Enough of the streamlines to stand for all, spread through their order."""
    if len(tracks) <= _ENOUGH_STREAMLINES:
        return tracks
    return tracks.select(np.linspace(0, len(tracks) - 1, _ENOUGH_STREAMLINES).astype(int))
