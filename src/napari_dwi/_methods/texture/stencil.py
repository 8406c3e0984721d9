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
_Superbase = tuple[_Vector, _Vector, _Vector, _Vector]

# An offset is packed into one integer, as three signed digits of this many bits.
_DIGIT_BITS = 8
_BASE = 2**_DIGIT_BITS
_DIGIT_MASK = _BASE - 1
# Adding half the base to every digit makes them all positive, so that they can be cut apart.
_HALF_BASE = _BASE // 2
_DIGITS_BIAS = (_HALF_BASE * _BASE + _HALF_BASE) * _BASE + _HALF_BASE

# A product under this share of the trace is not positive, and an edge this slow is left out.
_TINY_PRODUCT, _TINY_RATE = 1e-9, 1e-7
# Added before cutting off a fraction, this rounds halves up whatever the rounding error.
_ROUND_UP = 0.501
# The most that a node gives away in one step, as a share of what it has.
_MOST_LOAD = f32(0.9)


@kernel
def _product(tensors: np.ndarray, n: int, a: _Vector, b: _Vector) -> float:
    """aᵀ D b, for the tensor D of node ``n``."""
    x = tensors[n, 0] * float(b[0]) + tensors[n, 3] * float(b[1]) + tensors[n, 4] * float(b[2])
    y = tensors[n, 3] * float(b[0]) + tensors[n, 1] * float(b[1]) + tensors[n, 5] * float(b[2])
    z = tensors[n, 4] * float(b[0]) + tensors[n, 5] * float(b[1]) + tensors[n, 2] * float(b[2])
    return a[0] * x + a[1] * y + a[2] * z


@kernel
def _reflect(a: _Vector, b: _Vector, c: _Vector, e: _Vector) -> _Superbase:
    """Selling's step for a pair a, b whose product is positive."""
    plus_c, plus_e = (
        (c[0] + a[0], c[1] + a[1], c[2] + a[2]),
        (e[0] + a[0], e[1] + a[1], e[2] + a[2]),
    )
    return (-a[0], -a[1], -a[2]), b, plus_c, plus_e


@kernel
def _packed_offset(a: _Vector, b: _Vector) -> int:
    """The cross product as one packed integer, signed so that it leads to a later voxel."""
    x, y, z = a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
    return abs((x * _BASE + y) * _BASE + z)


@kernel
def _unpacked(code: int) -> _Vector:
    digits = code + _DIGITS_BIAS
    x = digits >> (2 * _DIGIT_BITS)
    y = (digits >> _DIGIT_BITS) & _DIGIT_MASK
    z = digits & _DIGIT_MASK
    return x - _HALF_BASE, y - _HALF_BASE, z - _HALF_BASE


@kernel
def decompose(local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Offsets (N, 6) and weights (N, 6) for definite tensors (N, 6)."""
    offsets, weights = np.empty((len(local), 6), np.int32), np.empty((len(local), 6), np.float32)
    # Each search starts from the superbase before it, which a smooth field seldom changes.
    a, b, c, e = (1, 0, 0), (0, 1, 0), (0, 0, 1), (-1, -1, -1)
    for n in range(len(local)):
        tiny = _TINY_PRODUCT * (local[n, 0] + local[n, 1] + local[n, 2])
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
            _packed_offset(c, e),
            _packed_offset(b, e),
            _packed_offset(b, c),
            _packed_offset(a, e),
            _packed_offset(a, c),
            _packed_offset(a, b),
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
    first_edges = np.empty(len(voxels) + 1, np.uint32)
    # Only the pages that get filled take memory.
    ends, rates = np.empty(12 * len(voxels), np.uint32), np.empty(12 * len(voxels), np.float32)
    width, depth, height = index.shape
    flat, count = index.ravel(), 0
    for n in range(len(voxels)):
        first_edges[n] = count
        i, j, k = int(voxels[n, 0]), int(voxels[n, 1]), int(voxels[n, 2])
        for line in range(6):
            code = offsets[n, line]
            x, y, z = _unpacked(code)
            length = max(x, abs(y), abs(z))
            for sign in (1, -1):
                a, b, c = i + sign * x, j + sign * y, k + sign * z
                if not (0 <= a < width and 0 <= b < depth and 0 <= c < height):
                    continue
                other = flat[uint((a * depth + b) * height + c)]
                if other < 0:
                    continue
                shared, their_weight = False, f32(0)
                for slot in range(6):
                    same = offsets[uint(other), slot] == code
                    shared |= same
                    their_weight += weights[uint(other), slot] if same else f32(0)
                rate = step / 2 * (weights[n, line] + their_weight)
                if (shared and sign < 0) or rate <= _TINY_RATE:
                    continue
                # The straight way there must stay inside the mask.
                clear = True
                for between in range(1, length):
                    t = sign * between / length
                    a = int(i + t * x + _ROUND_UP)
                    b = int(j + t * y + _ROUND_UP)
                    c = int(k + t * z + _ROUND_UP)
                    clear &= flat[uint((a * depth + b) * height + c)] >= 0
                if clear:
                    ends[count], rates[count] = other, rate
                    count += 1
    first_edges[-1] = count
    return first_edges, ends[:count], rates[:count]


@kernel
def _limit(first_edges: np.ndarray, ends: np.ndarray, rates: np.ndarray) -> None:
    """Slow the edges of any node on which so many meet that it would give more than it has."""
    load = np.zeros(len(first_edges) - 1, np.float32)
    for n in range(len(load)):
        for e in range(first_edges[n], first_edges[n + 1]):
            load[n] += rates[e]
            load[ends[e]] += rates[e]
    for n in range(len(load)):
        for e in range(first_edges[n], first_edges[n + 1]):
            rates[e] *= min(f32(1), _MOST_LOAD / max(load[n], load[ends[e]]))


def build_graph(
    index: np.ndarray, voxels: np.ndarray, offsets: np.ndarray, weights: np.ndarray, step: float
) -> tuple[np.ndarray, ...]:
    """The first three arguments of `exchange`, for time steps of ``step`` iterations."""
    graph = _link(index, voxels, offsets, weights, step)
    _limit(*graph)
    return graph


@kernel
def exchange(
    first_edges: np.ndarray, ends: np.ndarray, rates: np.ndarray, old: np.ndarray, new: np.ndarray
) -> None:
    """One explicit step of diffusion along the edges, from the values ``old`` to ``new``."""
    for n in range(len(old)):
        new[n] = old[n]
    for n in range(len(old)):
        own, gained = old[n], f32(0)
        for e in range(first_edges[n], first_edges[n + 1]):
            other = ends[e]
            flow = rates[e] * (old[other] - own)
            gained += flow
            new[other] -= flow
        new[n] += gained
