"""Real spherical harmonics of even degree, orthonormal, in MRtrix's order and signs."""

import math
from functools import cache

import numpy as np

from napari_dwi._core.sphere import spiral


def count_of(degree: int) -> int:
    """The number of coefficients up to ``degree``."""
    return (degree + 1) * (degree + 2) // 2


def degree_of(count: int) -> int:
    """The highest degree of ``count`` coefficients."""
    return round((math.sqrt(8 * count + 1) - 3) / 2)


def degrees(degree: int) -> np.ndarray:
    """The degree of each coefficient."""
    even = np.arange(0, degree + 1, 2)
    return np.repeat(even, 2 * even + 1)


def basis(directions: np.ndarray, degree: int) -> np.ndarray:
    """The harmonics (N, coefficients) at unit vectors (N, 3)."""
    from scipy.special import sph_harm_y_all

    x, y, z = np.asarray(directions, np.float64).T
    table = sph_harm_y_all(degree, degree, np.arccos(z.clip(-1, 1)), np.arctan2(y, x))
    columns = []
    for n in range(0, degree + 1, 2):
        for m in range(-n, n + 1):
            if m < 0:
                columns.append(2**0.5 * table[n, -m].imag)
            elif m == 0:
                columns.append(table[n, 0].real)
            else:
                columns.append(2**0.5 * table[n, m].real)
    return np.column_stack(columns)


def legendre(degree: int, x: float) -> np.ndarray:
    """Pl(x) for each coefficient: what the mean round a circle at height x does to it."""
    return np.polynomial.legendre.legvander(x, degree)[0, degrees(degree)]


def fit_matrix(directions: np.ndarray, degree: int, weight: float) -> np.ndarray:
    """From samples to coefficients, with ``weight`` on the squared Laplace-Beltrami operator."""
    n = degrees(degree)
    stacked = np.vstack([basis(directions, degree), np.diag(weight**0.5 * n * (n + 1))])
    return np.linalg.pinv(stacked, 1e-8)[:, : len(directions)]


def monomial_powers(degree: int) -> list[tuple[int, int, int]]:
    """The powers of x, y and z in each term of a homogeneous polynomial; x's count slowest."""
    return [(i, j, degree - i - j) for i in range(degree + 1) for j in range(degree + 1 - i)]


@cache
def as_polynomials(degree: int) -> np.ndarray:
    """From coefficients to those of the same function as a homogeneous polynomial.

    Row k of the result (count, count) belongs to the k-th of `monomial_powers`.
    """
    points = spiral(4 * count_of(degree))
    x, y, z = points.T
    monomials = np.column_stack([x**i * y**j * z**k for i, j, k in monomial_powers(degree)])
    return np.linalg.lstsq(monomials, basis(points, degree), rcond=None)[0]
