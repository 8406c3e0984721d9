"""The atlas's streamlines, as far as one scan can show them."""

from typing import NamedTuple

import numpy as np

from napari_dwi._core.atlas import Atlas, AtlasBundle, other_side
from napari_dwi._core.grid import Grid
from napari_dwi._core.registration import Transform
from napari_dwi._core.tractogram import groups_of

from .courses import FINE_NODES, NODES, along, courses_of, nearest, turned, values_at
from .sense import find_sense

# Less of a streamline than this no longer tells which bundle it is.
LEAST_IN_VIEW = 0.4


class Examples(NamedTuple):
    """Courses in the atlas's space: one bundle's, all running its way, and those near to it."""

    own: np.ndarray
    rivals: np.ndarray
    other_side: np.ndarray
    runs: str
    in_view: float


class AtlasInView:
    """Each streamline of an atlas, cut to its longest stretch in a scan's field of view and mask.

    A tracked streamline ends there too, so the two can still be compared from end to end.
    """

    def __init__(self, atlas: Atlas, transform: Transform, view: np.ndarray, grid: Grid) -> None:
        self._atlas, self._groups = atlas, groups_of(atlas.streamlines)
        whole = courses_of(atlas.streamlines, FINE_NODES)
        first, count = _longest_runs(values_at(view, grid, transform.to_scan(whole)))
        places = first[:, None] + np.linspace(0, 1, NODES) * np.maximum(count - 1, 0)[:, None]
        self._courses = along(whole, places)
        self._shares = count / FINE_NODES

    def examples(self, bundle: AtlasBundle, reach: float) -> Examples:
        """``reach`` is how far from the bundle, in mm, another's streamline can be a rival."""
        members, is_usable = self._groups[bundle.name], self._shares >= LEAST_IN_VIEW
        is_reversed, runs = find_sense(self._atlas, bundle)
        own = turned(self._courses[members], is_reversed)[is_usable[members]]
        is_usable[members] = False
        rivals = self._courses[is_usable]
        other = other_side(self._atlas, bundle)
        opposite = members[:0] if other is None else self._groups[other.name]
        return Examples(
            own,
            rivals[nearest(rivals, own).distance < reach],
            self._courses[opposite[is_usable[opposite]]],
            runs,
            float(self._shares[members].mean()),
        )


def _longest_runs(is_seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, where its longest run of true values starts, and how long that is."""
    places = np.arange(is_seen.shape[1])
    last_unseen = np.maximum.accumulate(np.where(is_seen, -1, places), axis=1)
    lengths = places - last_unseen
    count = lengths.max(axis=1)
    return np.where(count > 0, lengths.argmax(axis=1) - count + 1, 0), count
