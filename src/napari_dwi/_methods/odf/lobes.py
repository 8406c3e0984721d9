"""Discrete directions as harmonics: a narrow lobe for each."""

from functools import cache, partial

import numpy as np

from napari_dwi._core.lazy import Volume, cached, frozen, voxelwise

from .harmonics import as_polynomials, basis, count_of, degrees, monomial_powers

# Lobes of this degree stay apart down to about 25°.
_DEGREE = 12
# The top degree keeps this share, which takes the edge off the ringing.
_TAPER = 0.4


def lobes_of(peaks: Volume, degree: int | None) -> Volume:
    """Harmonics with a lobe along each of ``peaks``, as high as that vector is long."""
    degree = degree or _DEGREE
    return cached(voxelwise(partial(_lobes, degree), peaks, channels=count_of(degree)))


def _lobes(degree: int, peaks: np.ndarray) -> np.ndarray:
    sh = np.zeros((count_of(degree), peaks.shape[1]), np.float32)
    for vectors in peaks.reshape(-1, 3, peaks.shape[1]):
        heights = np.linalg.norm(vectors, axis=0)
        present = np.flatnonzero(heights)
        x, y, z = (_powers(part, degree) for part in vectors[:, present] / heights[present])
        terms = [x[i] * y[j] * z[k] for i, j, k in monomial_powers(degree)]
        sh[:, present] += _from_monomials(degree) @ np.array(terms) * heights[present]
    return sh


def _powers(values: np.ndarray, degree: int) -> np.ndarray:
    return np.vander(values.astype(np.float64), degree + 1, increasing=True).T.copy()


@cache
def _from_monomials(degree: int) -> np.ndarray:
    """From a direction's monomials to its lobe; far quicker than evaluating the harmonics."""
    n = degrees(degree)
    gains = _TAPER ** (n * (n + 1) / (degree * (degree + 1)))
    gains /= gains @ basis(np.array([[0, 0, 1]]), degree)[0] ** 2
    return frozen(gains[:, None] * as_polynomials(degree).T, np.float64)
