"""Volumes of like contrast, and what each of them says of the others."""

import numpy as np

from napari_dwi._core.gradients import Gradients

# A shell with fewer volumes joins its neighbour in b.
FEWEST_VOLUMES = 6

# The variance of the signal in spherical harmonics of each degree, and that of noise, as shares of
# that in degree 2. Predictions are those of a Gaussian process with this covariance.
_VARIANCE_OF_DEGREE = {0: 1000.0, 2: 1.0, 4: 0.15, 6: 0.02}
_NOISE_VARIANCE = 0.15
# The b values of one true shell differ by less than this share.
_ONE_SHELL = 0.1
# A pattern over the volumes that is this much weaker than the strongest is none.
_RANK_TOLERANCE = 0.05


def weighted_groups(gradients: Gradients) -> list[np.ndarray]:
    """The indices of the volumes with a direction, by rising b, in shells or runs of small ones."""
    groups: list[np.ndarray] = []
    for shell in gradients.shells:
        if groups and len(groups[-1]) < FEWEST_VOLUMES:
            groups[-1] = np.union1d(groups[-1], shell.volumes)
        else:
            groups.append(shell.volumes)
    if len(groups) > 1 and len(groups[-1]) < FEWEST_VOLUMES:
        groups[-2:] = [np.union1d(*groups[-2:])]
    return groups


def pattern_classes(table: Gradients) -> list[np.ndarray]:
    """Orthonormal patterns over a group's N volumes, which together span all that sum to zero.

    There are three arrays (count, N), any of which may be empty: what a tensor can cause, what
    crossing fibres add, and the rest, which only noise and motion cause.
    """
    count = len(table)
    known = np.full((1, count), count**-0.5)
    classes = []
    for features in (_tensor_features(table), _legendre(table, 4), np.eye(count)):
        largest = max(float(np.linalg.norm(features, 2)), 1e-12)
        _, strengths, patterns = np.linalg.svd(features - features @ known.T @ known)
        classes.append(patterns[: np.count_nonzero(strengths > _RANK_TOLERANCE * largest)])
        known = np.vstack([known, classes[-1]])
    return classes


def prediction_weights(table: Gradients, target: int, others: np.ndarray) -> np.ndarray:
    """The weights, which sum to one, with which the volumes ``others`` predict ``target``."""
    covariance = sum(share * _legendre(table, n) for n, share in _VARIANCE_OF_DEGREE.items())
    trend = _centred_b(table)
    covariance = covariance + np.outer(trend, trend)
    noisy = covariance[np.ix_(others, others)] + _NOISE_VARIANCE * np.eye(len(others))
    weights = np.linalg.solve(noisy, covariance[others, target])
    return weights / weights.sum()


def expected_levels(table: Gradients, means: np.ndarray) -> np.ndarray:
    """How bright each volume should be for its b, given the ``means`` (N,) that were measured."""
    trend = _centred_b(table)
    if not trend.any() or not (means > 0).all():
        return np.ones(len(table))
    return np.exp(np.polyfit(trend, np.log(means), 1)[0] * trend)


def is_one_shell(table: Gradients) -> bool:
    return bool(table.is_b0.all() or np.ptp(table.bvals) <= _ONE_SHELL * table.bvals.max())


def _directions(table: Gradients) -> np.ndarray:
    return table.bvecs * ~table.is_b0[:, None]


def _legendre(table: Gradients, degree: int) -> np.ndarray:
    """The covariance (N, N) of a random signal of one degree."""
    cosines = _directions(table) @ _directions(table).T
    return np.polynomial.Legendre.basis(degree)(cosines)


def _tensor_features(table: Gradients) -> np.ndarray:
    trend = _centred_b(table)
    return np.vstack([_legendre(table, 2), trend, trend**2])


def _centred_b(table: Gradients) -> np.ndarray:
    """The b values with a mean of zero and a spread of one; all zero for a single shell."""
    if is_one_shell(table):
        return np.zeros(len(table))
    return (table.bvals - table.bvals.mean()) / table.bvals.std()
