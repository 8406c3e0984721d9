"""Tell which streamlines belong to a bundle: by their course, their support and their company."""

from itertools import pairwise

import numpy as np

from napari_dwi._core.tractogram import Tractogram, offsets_of

from .courses import nearest, turned
from .examples import Examples

# These are shares of the tolerance: how far any one node may be off, and by how much another
# bundle may be nearer. Bundles that run together for most of their way then share streamlines.
_FARTHEST_NODE, _MARGIN = 2.0, 0.1
# The mean |cosine| between neighbouring voxels' V1 is 0.5 in noise, and 0.6 to 0.9 along a bundle.
_LEAST_COHERENCE = 0.55
_PARTS = 3
# A stray has more than this share of its length where no other streamline goes.
_MOST_ALONE = 0.1


def match(
    courses: np.ndarray, examples: Examples, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the courses that are the bundle's, and which of those run against it."""
    index, distance, is_reversed = nearest(courses, examples.own)
    gaps = np.linalg.norm(turned(courses, is_reversed) - examples.own[index], axis=2)
    near = np.flatnonzero((distance < tolerance) & (gaps.max(axis=1) < _FARTHEST_NODE * tolerance))
    to_rivals = nearest(courses[near], examples.rivals).distance + _MARGIN * tolerance
    to_other_side = nearest(courses[near], examples.other_side).distance
    chosen = near[distance[near] < np.minimum(to_rivals, to_other_side)]
    return chosen, is_reversed[chosen]


def is_supported(coherence: np.ndarray) -> np.ndarray:
    """From the coherence (streamlines, nodes): whether each part of a streamline lies in fibres.

    Enough tries find a way of any shape through noise, which would only echo the atlas.
    """
    means = [part.mean(axis=1) for part in np.array_split(coherence, _PARTS, axis=1)]
    return np.min(means, axis=0) >= _LEAST_COHERENCE


def is_stray(courses: np.ndarray, cell_size: float) -> np.ndarray:
    """Which courses go their own way, after Yeh's topology-informed pruning."""
    cells = np.floor(courses / cell_size).astype(int)
    cells -= cells.min(axis=(0, 1))
    numbers = np.ravel_multi_index(tuple(np.moveaxis(cells, 2, 0)), cells.max(axis=(0, 1)) + 1)
    visits = np.unique(numbers * len(courses) + np.arange(len(courses))[:, None])
    visitors = np.bincount(visits // len(courses))
    return (visitors[numbers] == 1).mean(axis=1) > _MOST_ALONE


def turned_tracks(tracks: Tractogram, is_reversed: np.ndarray) -> Tractogram:
    rows = np.arange(len(tracks.points))
    for (start, stop), backwards in zip(pairwise(tracks.offsets), is_reversed, strict=True):
        if backwards:
            rows[start:stop] = np.arange(stop - 1, start - 1, -1)
    return Tractogram(tracks.points[rows], tracks.offsets)


def joined(parts: list[Tractogram]) -> Tractogram:
    counts = np.concatenate([np.diff(part.offsets) for part in parts])
    return Tractogram(np.concatenate([part.points for part in parts]), offsets_of(counts))
