"""Streamlines as a few evenly spaced nodes, and the distances between such courses."""

from typing import NamedTuple

import numpy as np

from napari_dwi._core.grid import Grid
from napari_dwi._core.tractogram import Tractogram

# For comparing courses; and for seeing which voxels they pass.
NODES, FINE_NODES = 16, 46
# So many distances are held at once.
_MOST_PAIRS = 2**22


class Nearest(NamedTuple):
    """For each course: the nearest example, how far it is, and whether it runs the other way."""

    example: np.ndarray
    distance: np.ndarray
    is_reversed: np.ndarray


def courses_of(tracks: Tractogram, nodes: int = NODES) -> np.ndarray:
    """(streamlines, nodes, 3): points at equal distances from end to end."""
    from napari_dwi._methods.tracking.curves import even_nodes

    return even_nodes(tracks.points, tracks.offsets, nodes)


def lengths_of(courses: np.ndarray) -> np.ndarray:
    return np.linalg.norm(np.diff(courses, axis=1), axis=2).sum(axis=1)


def nearest(courses: np.ndarray, examples: np.ndarray) -> Nearest:
    """By the root mean square distance between the nodes, in whichever sense is nearer."""
    count = len(courses)
    if not count or not len(examples):
        return Nearest(np.zeros(count, int), np.full(count, np.inf), np.zeros(count, bool))
    both = np.concatenate([examples, examples[:, ::-1]]).reshape(2 * len(examples), -1)
    flat, half_squares = courses.reshape(count, -1), (both**2).sum(axis=1) / 2
    size = max(_MOST_PAIRS // len(both), 1)
    parts = np.split(flat, range(size, count, size))
    # |a - b|² / 2 is |b|² / 2 - a·b, and a term that is the same for every b.
    best = np.concatenate([(half_squares - part @ both.T).argmin(axis=1) for part in parts])
    distance = np.linalg.norm(flat - both[best], axis=1) / np.sqrt(courses.shape[1])
    return Nearest(best % len(examples), distance, best >= len(examples))


def turned(courses: np.ndarray, is_reversed: np.ndarray) -> np.ndarray:
    return np.where(is_reversed[:, None, None], courses[:, ::-1], courses)


def along(courses: np.ndarray, places: np.ndarray) -> np.ndarray:
    """(N, K, 3): the points of N courses at ``places`` (N, K), counted in nodes from the first."""
    before = np.minimum(places.astype(int), courses.shape[1] - 2)
    share, rows = (places - before)[..., None], np.arange(len(courses))[:, None]
    return (1 - share) * courses[rows, before] + share * courses[rows, before + 1]


def values_at(values: np.ndarray, grid: Grid, points: np.ndarray) -> np.ndarray:
    """The nearest voxel of ``values`` for each of ``points`` (..., 3) in RAS; zero off the grid."""
    voxels = np.rint(grid.to_voxel(points)).astype(int)
    is_on_grid = ((voxels >= 0) & (voxels < grid.shape)).all(axis=-1)
    found = values[tuple(np.moveaxis(voxels * is_on_grid[..., None], -1, 0))]
    found[~is_on_grid] = 0
    return found
