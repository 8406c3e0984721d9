"""The eigenvalues and the leading eigenvectors of many symmetric matrices at once, compiled.

LAPACK takes one small matrix at a time and finds every eigenvector. Here the matrices lie along
the last axis, which every innermost loop runs over so that it vectorises, and only the wanted
eigenvectors are found. The steps are those of Parlett, "The Symmetric Eigenvalue Problem":
Householder's reduction, QR without square roots, and twisted factorisations.

Matrices must be scaled to a trace of at most 1, with no negative eigenvalues.
"""

import math

import numpy as np

from napari_dwi._core.jit import kernel

# An element beside the diagonal counts as zero once its square is below this.
_CONVERGED = 1e-30
# Far below rounding, this stands in for a zero that would be divided by.
_TINY = 1e-60
_MOST_SWEEPS = 30


@kernel
def pack(matrices: np.ndarray, scales: np.ndarray, lower: np.ndarray) -> None:
    """From (P, N, N) to the scaled lower triangles, row by row, as (N (N + 1) / 2, P)."""
    place = 0
    for i in range(matrices.shape[1]):
        for m in range(len(matrices)):
            for j in range(i + 1):
                lower[np.uint64(place + j), m] = matrices[m, i, j] * scales[m]
        place += i + 1


@kernel
def reduce(lower: np.ndarray, diagonal: np.ndarray, beside: np.ndarray, pushed: np.ndarray) -> None:
    """Reflect packed matrices to tridiagonal ones, from the last row up.

    ``beside[i]`` joins rows i - 1 and i. Row i of ``lower`` is left holding the vector u of its
    reflection I - u uᵀ. ``pushed`` is room of the diagonal's shape, (N, P).
    """
    count = lower.shape[1]
    for last in range(len(diagonal) - 1, -1, -1):
        start = last * (last + 1) // 2
        u, total = lower[start : start + last], pushed[last]
        for m in range(count):
            diagonal[last, m], beside[last, m], total[m] = lower[start + last, m], 0, 0
        if last == 0:
            break
        for i in range(last):
            for m in range(count):
                total[m] += u[i, m] * u[i, m]
                pushed[i, m] = 0
        for m in range(count):
            if total[m] > _TINY:
                length = math.copysign(math.sqrt(total[m]), u[last - 1, m])
                u[last - 1, m] += length
                beside[last, m], total[m] = -length, 1 / math.sqrt(length * u[last - 1, m])
            else:
                total[m] = 0
        for i in range(last):
            for m in range(count):
                u[i, m] *= total[m]
        _reflect(lower, u, pushed)


@kernel
def _reflect(lower: np.ndarray, u: np.ndarray, w: np.ndarray) -> None:
    """A becomes A - u wᵀ - w uᵀ, where w = A u - (uᵀ A u / 2) u. ``w`` begins as zeros."""
    size, count = u.shape
    place = 0
    for i in range(size):
        for j in range(i):
            for m in range(count):
                element = lower[place, m]
                w[i, m] += element * u[j, m]
                w[j, m] += element * u[i, m]
            place += 1
        for m in range(count):
            w[i, m] += lower[place, m] * u[i, m]
        place += 1
    half = w[size]
    for m in range(count):
        half[m] = 0
    for i in range(size):
        for m in range(count):
            half[m] += 0.5 * u[i, m] * w[i, m]
    for i in range(size):
        for m in range(count):
            w[i, m] -= half[m] * u[i, m]
    place = 0
    for i in range(size):
        for j in range(i + 1):
            for m in range(count):
                lower[place, m] -= u[i, m] * w[j, m] + w[i, m] * u[j, m]
            place += 1


@kernel
def diagonalise(diagonal: np.ndarray, squares: np.ndarray, room: np.ndarray) -> None:
    """Turn ``diagonal`` (N, P) into eigenvalues, in no order; NaN where they do not converge.

    ``squares`` are those of the elements beside it, and are used up. ``room`` is (5, P).
    """
    size, count = diagonal.shape
    # Of the rotation in progress: the squares of its cosine and sine, its pivot and that squared.
    shift, cosine, sine, pivot, square = room[0], room[1], room[2], room[3], room[4]
    for first in range(size - 1):
        for _ in range(_MOST_SWEEPS):
            unfinished = 0
            for m in range(count):
                unfinished += 1 if squares[first + 1, m] > _CONVERGED else 0
            if not unfinished:
                break
            for m in range(count):
                # Wilkinson's shift: the nearer eigenvalue of the first 2 x 2 block.
                half = (diagonal[first + 1, m] - diagonal[first, m]) / 2
                root = math.sqrt(half * half + squares[first + 1, m] + _TINY)
                away = squares[first + 1, m] / (half + math.copysign(root, half))
                shift[m] = diagonal[first, m] - away
                cosine[m], sine[m], pivot[m] = 1, 0, diagonal[size - 1, m] - shift[m]
                square[m] = pivot[m] * pivot[m]
            for i in range(size - 1, first, -1):
                _rotate(diagonal[i - 1], diagonal[i], squares[i], squares[i + 1], room)
            for m in range(count):
                squares[first + 1, m] = sine[m] * square[m]
                diagonal[first, m] = shift[m] + pivot[m]
        for m in range(count):
            if squares[first + 1, m] > _CONVERGED:
                diagonal[first, m] = math.nan


@kernel
def _rotate(
    above: np.ndarray, own: np.ndarray, between: np.ndarray, below: np.ndarray, room: np.ndarray
) -> None:
    """One rotation of a sweep, in the form of Pal, Walker and Kahan."""
    shift, cosine, sine, pivot, square = room[0], room[1], room[2], room[3], room[4]
    for m in range(len(own)):
        link = between[m] + _TINY
        total = square[m] + link
        below[m] = sine[m] * total
        c, s = square[m] / total, link / total
        new = c * (above[m] - shift[m]) - s * pivot[m]
        own[m] = pivot[m] + above[m] - new
        square[m] = new * new / c if c > _TINY else cosine[m] * link
        cosine[m], sine[m], pivot[m] = c, s, new


@kernel
def eigenvector(
    diagonal: np.ndarray, beside: np.ndarray, value: np.ndarray, room: np.ndarray, out: np.ndarray
) -> None:
    """Fill ``out`` (N, P) with each tridiagonal matrix's eigenvector for ``value``, of any length.

    The shifted matrix is factorised from both ends. The vector is 1 in the row where the two
    agree best, and follows outwards from there. ``room`` is (3, N, P).
    """
    size, count = diagonal.shape
    down, up, least, twist = room[0], room[1], room[2, 0], room[2, 1]
    for m in range(count):
        down[0, m] = _not_zero(diagonal[0, m] - value[m])
        up[size - 1, m] = _not_zero(diagonal[size - 1, m] - value[m])
        least[m], twist[m] = math.inf, 0
    for i in range(1, size):
        j = size - i
        for m in range(count):
            taken = beside[i, m] * beside[i, m] / down[i - 1, m]
            down[i, m] = _not_zero(diagonal[i, m] - value[m] - taken)
        for m in range(count):
            taken = beside[j, m] * beside[j, m] / up[j, m]
            up[j - 1, m] = _not_zero(diagonal[j - 1, m] - value[m] - taken)
    for i in range(size):
        for m in range(count):
            miss = abs(down[i, m] + up[i, m] - diagonal[i, m] + value[m])
            twist[m] = i if miss < least[m] else twist[m]
            least[m] = miss if miss < least[m] else least[m]
    for m in range(count):
        out[size - 1, m] = 1
    for i in range(size - 2, -1, -1):
        for m in range(count):
            follows = -beside[i + 1, m] * out[i + 1, m] / down[i, m]
            out[i, m] = follows if i < twist[m] else 1.0
    for i in range(1, size):
        for m in range(count):
            follows = -beside[i, m] * out[i - 1, m] / up[i, m]
            out[i, m] = follows if i > twist[m] else out[i, m]


@kernel
def _not_zero(pivot: float) -> float:
    return pivot if abs(pivot) > _TINY else _TINY


@kernel
def reflect_back(lower: np.ndarray, vector: np.ndarray, along: np.ndarray) -> None:
    """Undo the reflections of `reduce` on ``vector`` (N, P). ``along`` is room for P numbers."""
    size, count = vector.shape
    for last in range(1, size):
        u = lower[last * (last + 1) // 2 :]
        for m in range(count):
            along[m] = 0
        for i in range(last):
            for m in range(count):
                along[m] += u[i, m] * vector[i, m]
        for i in range(last):
            for m in range(count):
                vector[i, m] -= along[m] * u[i, m]
