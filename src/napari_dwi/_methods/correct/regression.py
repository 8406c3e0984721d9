"""Weighted least squares for how much motion the differences between volumes hold."""

from typing import NamedTuple

import numpy as np

from .support import Stack, Support

# A voxel's variance is that of its neighbourhood, plus this share of the median one.
_VARIANCE_FLOOR = 0.1
# Damps what the images do not determine, such as the rotation of a cylinder about its axis.
_DAMPING = 1e-4


class Regression(NamedTuple):
    """How much (count, K) of each response each pattern holds, and its covariance (K, K)."""

    amounts: np.ndarray
    covariance: np.ndarray


def regress(
    stack: Stack, support: Support, patterns: np.ndarray, responses: np.ndarray
) -> Regression:
    """Fit ``responses`` (K, P) to the image of each of ``patterns`` (count, N)."""
    images = patterns.astype(np.float32) @ stack.deviations
    variance = support.blurred(np.mean(images**2, axis=0))
    # At the rim of the support, the mean image has no slope that can be trusted.
    counts = support.inner & stack.covered
    typical = np.median(variance[counts]) if counts.any() else 0
    floor = _VARIANCE_FLOOR * typical + 1e-8 * np.mean(stack.mean**2) + 1e-30
    weights = counts * floor / (variance + floor)
    # The last row takes up a change in brightness.
    design = np.vstack([responses, stack.mean])
    weighted = design * weights
    inverse = solve_damped(weighted @ design.T, np.eye(len(design)))
    amounts = inverse @ (weighted @ images.T)
    # Neighbouring voxels err together. So the doubt is taken from how whole blocks disagree.
    residuals = images - amounts.T.astype(np.float32) @ design
    pulls = np.hstack(
        [inverse @ (weighted[:, one] @ residuals[:, one].T) for one in support.blocks]
    )
    return Regression(amounts[:-1].T, (pulls @ pulls.T)[:-1, :-1] / len(patterns))


def solve_damped(normal: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve normal equations (K, K) for the columns of ``right``; zero where they say nothing."""
    normal = normal.astype(np.float64)
    diagonal = normal.diagonal()
    floor = max(1e-12 * diagonal.max(), np.finfo(float).tiny)
    return np.linalg.solve(normal + np.diag(_DAMPING * diagonal + floor), right)
