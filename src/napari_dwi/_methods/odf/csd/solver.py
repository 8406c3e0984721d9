"""Least squares with a penalty wherever a fibre density or a tissue fraction is negative.

After Tournier, Calamante and Connelly: solve, find the directions in which the density is negative,
penalise those, and solve again until they stay the same. The penalty is a sum of products of two
harmonics. Such a product is a sum of a few harmonics of twice the degree, so a voxel's matrix
follows from 153 moments of its negative directions instead of from all 1,035 products.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from napari_dwi._core.lazy import frozen
from napari_dwi._core.sphere import spiral

from ..harmonics import basis, count_of

_BATCH = 1024
_MOST_ROUNDS = 30
# The first estimate is the plain fit up to this degree, which noise leaves alone.
_FIRST_DEGREE = 4
# The penalty on the size of the coefficients, over the weight that the data give degree 0.
_RIDGE = 2e-4
# The penalty on a negative tissue fraction, over the weight that the data give it.
_FRACTION_PENALTY = 1e3
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Problem:
    """What all voxels share. The unknowns are the harmonics, and then the isotropic tissues."""

    degree: int
    isotropic: int
    # From the samples to the first estimate, and to the right-hand side.
    to_first: np.ndarray
    to_side: np.ndarray
    normal: np.ndarray  # packed
    strength: float
    # What each unknown has been multiplied by, so that all weigh alike.
    scales: np.ndarray


def make_problem(design: np.ndarray, degree: int, strength: float) -> Problem:
    """``design`` (samples, unknowns) gives the signal.

    ``strength`` is the weight of the penalty on a density that is evenly negative, over the weight
    that the data give an even density.
    """
    harmonics = count_of(degree)
    norms = np.linalg.norm(design, axis=0)
    scales = np.append(np.full(harmonics, norms[0]), norms[harmonics:])
    design = design / scales
    normal = design.T @ design + np.diag(_RIDGE * (np.arange(len(scales)) < harmonics))
    low = np.r_[: min(harmonics, count_of(_FIRST_DEGREE)), harmonics : len(scales)]
    to_first = np.zeros(design.T.shape)
    to_first[low] = np.linalg.pinv(normal[np.ix_(low, low)]) @ design.T[low]
    return Problem(
        degree=degree,
        isotropic=len(scales) - harmonics,
        to_first=frozen(to_first),
        to_side=frozen(design.T),
        normal=frozen(normal[np.tril_indices(len(normal))]),
        strength=strength,
        scales=frozen(scales),
    )


def solve(problem: Problem, signal: np.ndarray) -> np.ndarray:
    """The unknowns (U, V) for finite samples (N, V)."""
    result = np.empty((len(problem.scales), signal.shape[1]), np.float32)
    for start in range(0, signal.shape[1], _BATCH):
        batch = signal[:, start : start + _BATCH]
        result[:, start : start + _BATCH] = _solve_batch(problem, batch)
    return result / problem.scales[:, None]


def _solve_batch(problem: Problem, signal: np.ndarray) -> np.ndarray:
    from .cholesky import TILE, solve_all

    tables = _penalty_tables(problem.degree, problem.isotropic)
    to_moments = tables.to_moments * np.float32(problem.strength)
    to_moments[-problem.isotropic - 1 :] *= _FRACTION_PENALTY / problem.strength
    terms = tables.term_starts, tables.term_rows, tables.term_weights
    estimates, sides = problem.to_first @ signal, problem.to_side @ signal
    # The voxels that still change. Some come twice, so that they fill whole tiles.
    voxels = np.resize(np.arange(signal.shape[1]), -(-signal.shape[1] // TILE) * TILE)
    is_negative = tables.sampling @ estimates.take(voxels, axis=1) < 0
    for _ in range(_MOST_ROUNDS):
        moments = to_moments @ is_negative.astype(np.float32)
        solutions = sides.take(voxels, axis=1)
        solve_all(problem.normal, *terms, moments, solutions)
        estimates[:, voxels] = solutions
        before, is_negative = is_negative, tables.sampling @ solutions < 0
        changing = np.flatnonzero((before != is_negative).any(axis=0))
        changing = changing[np.unique(voxels[changing], return_index=True)[1]]
        if not len(changing):
            break
        changing = np.resize(changing, -(-len(changing) // TILE) * TILE)
        voxels, is_negative = voxels[changing], is_negative.take(changing, axis=1)
    return estimates


class _PenaltyTables(NamedTuple):
    """From unknowns to what must not be negative, and from which of those are to the matrix."""

    sampling: np.ndarray
    to_moments: np.ndarray
    # For each packed element of the matrix, the moments that add to it and their weights.
    term_starts: np.ndarray
    term_rows: np.ndarray
    term_weights: np.ndarray


@cache
def _penalty_tables(degree: int, isotropic: int) -> _PenaltyTables:
    from scipy.linalg import block_diag

    harmonics = count_of(degree)
    directions = spiral(max(300, 2 * count_of(2 * degree) - 6))
    single, double = basis(directions, degree), basis(directions, 2 * degree)
    rows, columns = np.tril_indices(harmonics + isotropic)
    # White matter's fraction is its coefficient of degree 0, and comes last.
    sampling = np.vstack([block_diag(single, np.eye(isotropic)), np.eye(1, harmonics + isotropic)])
    in_moments = block_diag(double, np.eye(isotropic + 1))
    products = sampling[:, rows] * sampling[:, columns]
    weights = (np.linalg.pinv(in_moments) @ products).T
    elements, term_rows = np.nonzero(np.abs(weights) > _NEGLIGIBLE)
    area = 4 * np.pi / len(directions)
    return _PenaltyTables(
        sampling=frozen(sampling),
        to_moments=frozen(block_diag(area * double.T, np.eye(isotropic + 1))),
        term_starts=frozen(np.searchsorted(elements, np.arange(len(rows) + 1)), np.uint32),
        term_rows=frozen(term_rows, np.uint32),
        term_weights=frozen(weights[elements, term_rows]),
    )
