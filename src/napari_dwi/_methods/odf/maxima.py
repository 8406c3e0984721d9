"""The peaks of harmonics, and the tables that their compiled search needs."""

from functools import cache
from typing import NamedTuple

import numpy as np

from napari_dwi._core.lazy import frozen
from napari_dwi._core.sphere import icosphere

from .harmonics import as_polynomials, basis, degree_of, monomial_powers

_BATCH = 1024
# How often the icosahedron's edges are cut: for degrees up to the first number, and above it.
_LOW_DEGREE, _COARSE_MESH, _FINE_MESH = 8, 7, 10
# No vertex is at right angles to this, so it picks one of each opposite pair.
_NEARLY_UP = 1e-4, 1e-2, 1


def find_peaks(
    threshold: float, floor: float, over_mean: bool, most: int, sh: np.ndarray
) -> np.ndarray:
    """Peaks (3 most, V) of harmonics (C, V) that stand ``floor`` above zero or their ODF's mean."""
    from .peaks import search_all

    tables = search_tables(degree_of(len(sh)))
    peaks = np.zeros((3 * most, sh.shape[1]), np.float32)
    present = np.flatnonzero(sh[0] != 0)
    for start in range(0, len(present), _BATCH):
        voxels = present[start : start + _BATCH]
        batch = sh.take(voxels, axis=1)
        found = np.zeros((len(voxels), most, 3), np.float32)
        least = np.full(len(voxels), floor, np.float32)
        if over_mean:
            least += batch[0] / np.float32(np.sqrt(4 * np.pi))
        values, terms = tables.sampling @ batch, batch.T @ tables.polynomials
        mesh = tables.axes, tables.neighbours, tables.orders
        search_all(values, terms, least, *mesh, threshold, found)
        peaks[:, voxels] = found.reshape(len(voxels), -1).T
    return peaks


class SearchTables(NamedTuple):
    """Half a mesh of the sphere, and the matrices that the peak search needs at one degree."""

    sampling: np.ndarray  # from harmonics to values on the mesh
    polynomials: np.ndarray  # from harmonics to the terms of a polynomial
    axes: np.ndarray
    neighbours: np.ndarray
    orders: np.ndarray  # for each axis, the terms' order when it is the last of the three


@cache
def search_tables(degree: int) -> SearchTables:
    vertices, _ = icosphere(_COARSE_MESH if degree <= _LOW_DEGREE else _FINE_MESH)
    axes = vertices[vertices @ _NEARLY_UP > 0]
    # A corner of the icosahedron has five neighbours; its sixth nearest does no harm.
    neighbours = np.argsort(-np.abs(axes @ axes.T), axis=1, kind="stable")[:, 1:7]
    powers = monomial_powers(degree)
    orders = [[powers.index(tuple(np.roll(p, axis + 1))) for p in powers] for axis in range(3)]
    return SearchTables(
        sampling=frozen(basis(axes, degree)),
        polynomials=as_polynomials(degree).T.copy(),
        axes=frozen(axes, np.float64),
        neighbours=frozen(neighbours, np.intp),
        orders=frozen(np.array(orders), np.intp),
    )
