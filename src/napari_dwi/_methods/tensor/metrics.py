"""Tensor maps as pure functions of an eigensystem (12, V): λ1, λ2, λ3, v1, v2, v3."""

import numpy as np


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


def _relative(system: np.ndarray) -> np.ndarray:
    """The eigenvalues over the largest, whose powers float32 can hold."""
    return system[:3] / np.maximum(system[0], np.float32(1e-30))


def fa(system: np.ndarray) -> np.ndarray:
    """Fractional anisotropy, √(3/2) ‖λ - mean λ‖ / ‖λ‖, in 0..1."""
    a, b, c = _relative(system)
    spread = (a - b) ** 2 + (b - c) ** 2 + (a - c) ** 2
    return np.minimum(np.sqrt(_ratio(spread, 2 * (a * a + b * b + c * c))), 1)


def md(system: np.ndarray) -> np.ndarray:
    """Mean diffusivity in mm²/s."""
    return i1(system) / 3


def rd(system: np.ndarray) -> np.ndarray:
    """Radial diffusivity, (λ2 + λ3) / 2, in mm²/s."""
    return (system[1] + system[2]) / 2


def colour_fa(system: np.ndarray) -> np.ndarray:
    """|v1| FA, shape (3, V): red is left-right, green front-back, blue up-down."""
    return np.abs(system[3:6]) * fa(system)


def cl(system: np.ndarray) -> np.ndarray:
    """Westin's linearity, (λ1 - λ2) / trace."""
    return _ratio(system[0] - system[1], i1(system))


def cp(system: np.ndarray) -> np.ndarray:
    """Westin's planarity, 2 (λ2 - λ3) / trace."""
    return _ratio(2 * (system[1] - system[2]), i1(system))


def cs(system: np.ndarray) -> np.ndarray:
    """Westin's sphericity, 3 λ3 / trace."""
    return _ratio(3 * system[2], i1(system))


def mode(system: np.ndarray) -> np.ndarray:
    """3√6 det(A / ‖A‖) of the deviatoric part A: -1 is planar, +1 linear."""
    values = _relative(system)
    deviation = values - values.mean(axis=0)
    norm = np.sqrt((deviation**2).sum(axis=0))
    return np.clip(_ratio(3 * 6**0.5 * deviation.prod(axis=0), norm**3), -1, 1)


def i1(system: np.ndarray) -> np.ndarray:
    """The trace, in mm²/s."""
    return system[0] + system[1] + system[2]


def i2(system: np.ndarray) -> np.ndarray:
    """The sum of the principal 2 x 2 minors, in (mm²/s)²."""
    return system[0] * system[1] + system[1] * system[2] + system[0] * system[2]


def i3(system: np.ndarray) -> np.ndarray:
    """The determinant, in (mm²/s)³."""
    return system[0] * system[1] * system[2]


def pick(rows: int | slice, values: np.ndarray) -> np.ndarray:
    return values[rows].copy()


def residual(design: np.ndarray, fit: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """The root mean square of measured less predicted signal, as a share of S0.

    ``design`` is (N, 7), ``fit`` (7, V) and ``signal`` (N, V). It is at most 1: where S0 is nearly
    zero the share can be any size, and one such voxel would swamp a mean.
    """
    decay = np.exp(np.minimum(design[:, :6] @ fit[:6], 20))
    finite = np.isfinite(signal)
    error = np.where(
        finite & (fit[6] > 0), signal / np.maximum(fit[6].astype(float), 1e-30) - decay, 0
    )
    return np.sqrt((error**2).sum(axis=0) / np.maximum(finite.sum(axis=0), 1)).clip(0, 1)
