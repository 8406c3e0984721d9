"""The eigenvalues of a batch of covariance matrices, and as many eigenvectors as are asked for."""

import numpy as np

from . import tridiagonal

# Eigenvectors whose products are further than this from 0 and 1 are found again by LAPACK.
_ORTHONORMAL = 1e-6


class Spectra:
    """Covariance matrices (P, N, N) in float64, and their rising eigenvalues (P, N)."""

    def __init__(self, matrices: np.ndarray) -> None:
        count, size = matrices.shape[:2]
        traces = np.trace(matrices, axis1=1, axis2=2)
        traces[traces == 0] = 1
        self._matrices = matrices
        self._lower = np.empty((size * (size + 1) // 2, count))
        self._diagonal, self._beside, room = np.empty((3, size, count))
        tridiagonal.pack(matrices, 1 / traces, self._lower)
        tridiagonal.reduce(self._lower, self._diagonal, self._beside, room)
        values, squares = self._diagonal.copy(), np.zeros((size + 1, count))
        squares[:size] = self._beside**2
        tridiagonal.diagonalise(values, squares, np.empty((5, count)))
        self._scaled_values = np.sort(values, axis=0)
        self.values = (self._scaled_values * traces).T
        if (failed := np.isnan(values).any(axis=0)).any():
            self.values[failed] = np.linalg.eigvalsh(matrices[failed])

    def leading_vectors(self, counts: np.ndarray) -> np.ndarray:
        """(P, most, N): for each matrix its ``counts`` leading eigenvectors, and then zeros."""
        most, (size, count) = counts.max(), self._diagonal.shape
        found, room = np.empty((most, size, count)), np.empty((3, max(size, 2), count))
        for value, vector in zip(self._scaled_values[::-1], found, strict=False):
            tridiagonal.eigenvector(self._diagonal, self._beside, value, room, vector)
            tridiagonal.reflect_back(self._lower, vector, room[0, 0])
        is_wanted = (np.arange(most) < counts[:, None])[..., None]
        vectors = np.ascontiguousarray(found.transpose(2, 0, 1))
        with np.errstate(all="ignore"):
            lengths = np.sqrt(np.vecdot(vectors, vectors))[..., None]
            vectors = np.where(is_wanted, vectors / lengths, 0)
            errors = np.abs(vectors @ vectors.mT - np.eye(most) * is_wanted)
        # Equal eigenvalues give the same vector twice. Noise parts them, so this is rare.
        if (failed := ~(errors < _ORTHONORMAL).all(axis=(1, 2))).any():
            exact = np.linalg.eigh(self._matrices[failed]).eigenvectors.mT[:, ::-1]
            vectors[failed] = exact[:, :most] * is_wanted[failed]
        return vectors
