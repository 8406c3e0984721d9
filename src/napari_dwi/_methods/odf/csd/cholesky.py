"""The compiled step of the deconvolution: one small linear system for each voxel.

Voxels are taken a tile at a time, and every innermost loop runs across the tile, so that it
vectorises. A symmetric matrix is packed as its lower triangle, row by row.
"""

import numpy as np

from napari_dwi._core.jit import kernel

f32 = np.float32
TILE = 64
# A pivot that rounding has taken below this share of its diagonal element is raised to it.
_LEAST_PIVOT = f32(1e-6)


@kernel
def solve_all(
    shared: np.ndarray,
    term_starts: np.ndarray,
    term_rows: np.ndarray,
    term_weights: np.ndarray,
    moments: np.ndarray,
    sides: np.ndarray,
) -> None:
    """Replace the right-hand ``sides`` (n, V) by the solutions. V is a multiple of `TILE`.

    Element e of a voxel's matrix is ``shared[e]``, plus a weighted sum of some of that voxel's
    ``moments`` (M, V): the terms from ``term_starts[e]`` up to ``term_starts[e + 1]``.
    """
    count, packed = len(sides), len(shared)
    # The right-hand side is one more row of the factor, which does the forward substitution.
    factor = np.empty((packed + count, TILE), f32)
    own = np.empty((len(moments), TILE), f32)
    total = np.empty(TILE, f32)
    for first in range(0, sides.shape[1], TILE):
        for row in range(len(moments)):
            source = moments[row, first:]
            for v in range(TILE):
                own[row, v] = source[v]
        for element in range(packed):
            for v in range(TILE):
                total[v] = shared[element]
            for term in range(term_starts[element], term_starts[element + 1]):
                weight, moment = term_weights[term], term_rows[term]
                for v in range(TILE):
                    total[v] += weight * own[moment, v]
            for v in range(TILE):
                factor[element, v] = total[v]
        for row in range(count):
            source = sides[row, first:]
            for v in range(TILE):
                factor[packed + row, v] = source[v]
        _factorise(factor, count, total)
        for row in range(count - 1, -1, -1):
            start, target = row * (row + 1) // 2, sides[row, first:]
            for v in range(TILE):
                total[v] = factor[packed + row, v] * factor[start + row, v]
            for v in range(TILE):
                target[v] = total[v]
            for column in range(row):
                for v in range(TILE):
                    factor[packed + column, v] -= factor[start + column, v] * total[v]


@kernel
def _factorise(factor: np.ndarray, count: int, total: np.ndarray) -> None:
    """Cholesky's factor in place, with one over each diagonal element."""
    for row in range(count + 1):
        mine = row * (row + 1) // 2
        for column in range(min(row + 1, count)):
            theirs = column * (column + 1) // 2
            for v in range(TILE):
                total[v] = factor[mine + column, v]
            # Four products to a pass, since the running total is what costs memory traffic.
            in_fours = column - column % 4
            for k in range(0, in_fours, 4):
                a, b = mine + k, theirs + k
                for v in range(TILE):
                    total[v] -= (
                        factor[a, v] * factor[b, v]
                        + factor[a + 1, v] * factor[b + 1, v]
                        + factor[a + 2, v] * factor[b + 2, v]
                        + factor[a + 3, v] * factor[b + 3, v]
                    )
            for k in range(in_fours, column):
                for v in range(TILE):
                    total[v] -= factor[mine + k, v] * factor[theirs + k, v]
            if column < row:
                for v in range(TILE):
                    total[v] *= factor[theirs + column, v]
            else:
                for v in range(TILE):
                    least = _LEAST_PIVOT * factor[mine + column, v]
                    total[v] = f32(1) / np.sqrt(max(total[v], least))
            for v in range(TILE):
                factor[mine + column, v] = total[v]
