"""Each estimator as one matrix, from the normalised signals of its shells to harmonics.

F(t) is the mean signal round the circle of radius √b0 at height t along a direction. With
τ = t²/b0, the ODF of order n is (-1)^(n/2) n! times the coefficient of τ^(n/2) in F: the
n-th derivative, in units that make it a pure number.
"""

import math

import numpy as np

from napari_dwi._core.gradients import Gradients

from .harmonics import basis, degrees, fit_matrix, legendre
from .plan import Plan, pooled_design
from .samples import filled, relative_to

# The width of the interpolating kernels, in units of the distance between neighbouring samples.
_WIDTH = 1.5
# Directions with a larger cosine between them are repeats, not neighbours.
_SAME_DIRECTION = 0.9998
_QUADRATURE_NODES = 200


def odf_matrix(plan: Plan, gradients: Gradients) -> np.ndarray:
    """(coefficients, samples), with the shells' samples in turn.

    The single-shell approximation takes its samples twice: as E, and then as E ln E.
    """
    shell_directions = [gradients.bvecs[shell.volumes] for shell in plan.shells]
    b = np.array([shell.b for shell in plan.shells])
    if plan.estimator in ("hybrid", "single-shell"):
        return _analytic(plan, gradients, shell_directions, b)
    weights = _polynomial_fit(b / b[0] - 1, plan.order // 2)[-1] * _derivative_factor(plan.order)
    heights = np.sqrt(1 - b[0] / b)
    circles = _by_kernels if plan.estimator == "rbf" else _by_harmonics
    parts = zip(weights, shell_directions, heights, strict=True)
    return np.hstack([weight * circles(plan, vectors, x) for weight, vectors, x in parts])


def features(references: int, logarithm: bool, raw: np.ndarray) -> np.ndarray:
    """What the matrix takes, from the plan's volumes (N, V): E, and E ln E if ``logarithm``."""
    raw = filled([references, len(raw) - references], raw)
    signal = relative_to(raw[:references].mean(axis=0), raw[references:])
    if logarithm:
        return np.vstack([signal, signal * np.log(signal.clip(1e-6, 1))])
    return signal


def _derivative_factor(order: int) -> int:
    return (-1) ** (order // 2) * math.factorial(order)


def _polynomial_fit(places: np.ndarray, degree: int) -> np.ndarray:
    """From values at ``places`` to the coefficients of the least-squares polynomial."""
    return np.linalg.pinv(np.vander(places, degree + 1, increasing=True))


def _by_harmonics(plan: Plan, vectors: np.ndarray, height: float) -> np.ndarray:
    """From one shell's samples to the harmonics of its means round circles at ``height``."""
    fit = fit_matrix(vectors, plan.degree, plan.regularisation or 0)
    return legendre(plan.degree, height)[:, None] * fit


def _by_kernels(plan: Plan, vectors: np.ndarray, height: float) -> np.ndarray:
    """The paper's way: spherical Gaussian radial basis functions, then a smoothing kernel.

    A kernel that depends on the angle alone scales each degree of the harmonics by one factor,
    which makes the circle means and the smoothing exact sums.
    """
    cosines = np.abs(vectors @ vectors.T).clip(0, 1)
    spacing = np.median(np.arccos(np.where(cosines < _SAME_DIRECTION, cosines, 0).max(axis=1)))
    width = _WIDTH * spacing
    weights = np.linalg.pinv(np.exp(-((np.arccos(cosines) / width) ** 2)), 1e-6)
    gains = _kernel_gains(plan.degree, width) * legendre(plan.degree, height)
    if plan.smoothing:
        smooth = _kernel_gains(plan.degree, math.radians(plan.smoothing))
        gains *= smooth / smooth[0]
    return gains[:, None] * basis(vectors, plan.degree).T @ weights


def _kernel_gains(degree: int, width: float) -> np.ndarray:
    """What convolving with exp(-(angle between axes / width)²) does to each coefficient."""
    nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_NODES)
    reach = min(math.pi / 2, 6 * width)
    angles = (nodes + 1) * reach / 2
    measure = 2 * math.pi * reach * weights * np.sin(angles) * np.exp(-((angles / width) ** 2))
    return (measure @ np.polynomial.legendre.legvander(np.cos(angles), degree))[degrees(degree)]


def _analytic(
    plan: Plan, gradients: Gradients, shell_directions: list[np.ndarray], b: np.ndarray
) -> np.ndarray:
    """The angular terms exactly, from the harmonics, and only the radial ones from the shells.

    With L = l(l + 1), a coefficient c(τ) = c0 + c1 τ + c2 τ² adds to F(τ) / Pl(0):
    c0 + (c1 - L c0 / 2) τ + (c2 - L c1 / 2 + L (L + 6) c0 / 24) τ².
    """
    n = degrees(plan.degree)[:, None]
    laplacian = n * (n + 1.0)  # L
    one = np.ones_like(laplacian)
    # What c0, c1 and c2 each add to the power of τ that this order takes.
    terms = {
        0: [one],
        2: [-laplacian / 2, one],
        4: [laplacian * (laplacian + 6) / 24, -laplacian / 2, one],
    }[plan.order]
    scale = _derivative_factor(plan.order) * legendre(plan.degree, 0)[:, None]
    if plan.estimator == "single-shell":
        # If the decay is mono-exponential, c1 is the transform of E ln E.
        fit = fit_matrix(shell_directions[0], plan.degree, plan.regularisation or 0)
        return scale * np.hstack([term * fit for term in terms])
    if plan.is_pooled:
        powers = pooled_design(gradients, plan.shells, plan.degree)
    else:
        # One fit to all shells, about the highest b, where the angular detail is sharpest.
        counts = [len(vectors) for vectors in shell_directions]
        place = np.repeat(b / b[-1] - 1, counts)[:, None]
        harmonics = basis(np.vstack(shell_directions), plan.degree)
        powers = [harmonics * place**power for power in range(len(terms))]
    design, sizes = np.hstack(powers), [part.shape[1] for part in powers]
    penalty = (plan.regularisation or 0) ** 0.5 * np.vstack([laplacian[:size] for size in sizes])
    fit = np.linalg.pinv(np.vstack([design, np.diag(penalty[:, 0])]), 1e-9)[:, : len(design)]
    matrix = np.zeros((len(laplacian), len(design)))
    for term, rows in zip(terms, np.split(fit, np.cumsum(sizes)), strict=False):
        matrix[: len(rows)] += term[: len(rows)] * rows
    return scale * matrix
