"""The compiled stencil: exchanges between pairs of voxels, along offsets that follow the tensor.

Selling's decomposition writes a tensor as a sum of six dyads of whole-voxel offsets, with weights
that are not negative (Fehrenbach and Mirebeau, "Sparse non-negative stencils for anisotropic
diffusion"). What one voxel gains another loses, and every update is a weighted mean.
"""

import numpy as np

from napari_dwi._core.jit import kernel

# An unsigned index needs no test for counting from the end.
f32, uint = np.float32, np.uint64
_Vector = tuple[int, int, int]
_Base = tuple[_Vector, _Vector, _Vector, _Vector]


@kernel
def _product(d: np.ndarray, n: int, a: _Vector, b: _Vector) -> float:
    x = d[n, 0] * float(b[0]) + d[n, 3] * float(b[1]) + d[n, 4] * float(b[2])
    y = d[n, 3] * float(b[0]) + d[n, 1] * float(b[1]) + d[n, 5] * float(b[2])
    z = d[n, 4] * float(b[0]) + d[n, 5] * float(b[1]) + d[n, 2] * float(b[2])
    return a[0] * x + a[1] * y + a[2] * z


@kernel
def _reflect(a: _Vector, b: _Vector, c: _Vector, e: _Vector) -> _Base:
    """Selling's step for a pair a, b whose product is positive."""
    plus_c, plus_e = (
        (c[0] + a[0], c[1] + a[1], c[2] + a[2]),
        (e[0] + a[0], e[1] + a[1], e[2] + a[2]),
    )
    return (-a[0], -a[1], -a[2]), b, plus_c, plus_e


@kernel
def _offset(a: _Vector, b: _Vector) -> int:
    """The cross product as three digits of base 256, signed so that it leads to a later voxel."""
    x, y, z = a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
    return abs((x * 256 + y) * 256 + z)


@kernel
def decompose(local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Offsets (N, 6) and weights (N, 6) for definite tensors (N, 6)."""
    offsets, weights = np.empty((len(local), 6), np.int32), np.empty((len(local), 6), np.float32)
    # Each search starts from the superbase before it, which a smooth field seldom changes.
    a, b, c, e = (1, 0, 0), (0, 1, 0), (0, 0, 1), (-1, -1, -1)
    for n in range(len(local)):
        tiny = 1e-9 * (local[n, 0] + local[n, 1] + local[n, 2])
        while True:
            ab, ac, ae = (
                _product(local, n, b, a),
                _product(local, n, c, a),
                _product(local, n, e, a),
            )
            bc, be, ce = (
                _product(local, n, c, b),
                _product(local, n, e, b),
                _product(local, n, e, c),
            )
            top = max(ab, ac, ae, bc, be, ce)
            if not top > tiny:
                break
            if top == ab:
                a, b, c, e = _reflect(a, b, c, e)
            elif top == ac:
                a, b, c, e = _reflect(a, c, b, e)
            elif top == ae:
                a, b, c, e = _reflect(a, e, b, c)
            elif top == bc:
                a, b, c, e = _reflect(b, c, a, e)
            elif top == be:
                a, b, c, e = _reflect(b, e, a, c)
            else:
                a, b, c, e = _reflect(c, e, a, b)
        ways = (
            _offset(c, e),
            _offset(b, e),
            _offset(b, c),
            _offset(a, e),
            _offset(a, c),
            _offset(a, b),
        )
        products = ab, ac, ae, bc, be, ce
        for k in range(6):
            weights[n, k] = max(-products[k], 0.0)
            offsets[n, k] = ways[k]
    return offsets, weights


@kernel
def _link(
    index: np.ndarray, voxels: np.ndarray, offsets: np.ndarray, weights: np.ndarray, step: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each node's edges: where they start in the lists, their other ends and their rates.

    A node gives half of each weight to the edge ahead and half to the one behind. Where both ends
    have the same offset, the earlier holds the edge for the two.
    """
    firsts = np.empty(len(voxels) + 1, np.uint32)
    # Only the pages that get filled take memory.
    ends, rates = np.empty(12 * len(voxels), np.uint32), np.empty(12 * len(voxels), np.float32)
    (width, depth, height), flat, count = index.shape, index.ravel(), 0
    for n in range(len(voxels)):
        firsts[n] = count
        i, j, k = int(voxels[n, 0]), int(voxels[n, 1]), int(voxels[n, 2])
        for s in range(6):
            code = offsets[n, s]
            digits = code + 0x808080
            x, y, z = (digits >> 16) - 128, (digits >> 8 & 255) - 128, (digits & 255) - 128
            length = max(x, abs(y), abs(z))
            for sign in (1, -1):
                a, b, c = i + sign * x, j + sign * y, k + sign * z
                if not (0 <= a < width and 0 <= b < depth and 0 <= c < height):
                    continue
                other = flat[uint((a * depth + b) * height + c)]
                if other < 0:
                    continue
                shared, theirs = False, f32(0)
                for slot in range(6):
                    same = offsets[uint(other), slot] == code
                    shared |= same
                    theirs += weights[uint(other), slot] if same else f32(0)
                rate = step / 2 * (weights[n, s] + theirs)
                if (shared and sign < 0) or rate <= 1e-7:
                    continue
                # The straight way there must stay inside the mask.
                clear = True
                for between in range(1, length):
                    t = sign * between / length
                    a, b, c = int(i + t * x + 0.501), int(j + t * y + 0.501), int(k + t * z + 0.501)
                    clear &= flat[uint((a * depth + b) * height + c)] >= 0
                ends[count], rates[count] = other, rate
                count += clear
    firsts[-1] = count
    return firsts, ends[:count], rates[:count]


@kernel
def _limit(firsts: np.ndarray, ends: np.ndarray, rates: np.ndarray) -> None:
    """Slow the edges of any node on which so many meet that it would give more than it has."""
    load = np.zeros(len(firsts) - 1, np.float32)
    for n in range(len(load)):
        for e in range(firsts[n], firsts[n + 1]):
            load[n] += rates[e]
            load[ends[e]] += rates[e]
    for n in range(len(load)):
        for e in range(firsts[n], firsts[n + 1]):
            rates[e] *= min(f32(1), f32(0.9) / max(load[n], load[ends[e]]))


def build_graph(
    index: np.ndarray, voxels: np.ndarray, offsets: np.ndarray, weights: np.ndarray, step: float
) -> tuple[np.ndarray, ...]:
    graph = _link(index, voxels, offsets, weights, step)
    _limit(*graph)
    return graph


@kernel
def exchange(
    firsts: np.ndarray, ends: np.ndarray, rates: np.ndarray, old: np.ndarray, new: np.ndarray
) -> None:
    """One explicit step."""
    for n in range(len(old)):
        new[n] = old[n]
    for n in range(len(old)):
        own, gained = old[n], f32(0)
        for e in range(firsts[n], firsts[n + 1]):
            other = ends[e]
            flow = rates[e] * (old[other] - own)
            gained += flow
            new[other] -= flow
        new[n] += gained
