"""The voxels of the fine grid that take part, with their tensors and their noise. Compiled."""

import math

import numpy as np

from napari_dwi._core.grid import Shape
from napari_dwi._core.jit import kernel
from napari_dwi._methods.tensor.eigen import Vector, eigen

# The stencil needs a definite tensor. This much diffusion across a fibre, as a share of that
# along it, also joins the neighbouring lines of voxels into one smooth strand.
FLOOR = 0.005

_Six = tuple[float, float, float, float, float, float]


@kernel
def _between(fine: int, factor: int, size: int) -> tuple[int, int, float]:
    place = min(max((fine + 0.5) / factor - 0.5, 0.0), size - 1.0)
    return int(place), min(int(place) + 1, size - 1), place - int(place)


@kernel
def _tensor_at(tensors: np.ndarray, factor: int, i: int, j: int, k: int) -> _Six:
    """Trilinear over the corners that hold a tensor; zero if these weigh under a half."""
    if factor == 1:
        xx, yy, zz, xy, xz, yz = tensors[i, j, k]
        return 1.0 * xx, 1.0 * yy, 1.0 * zz, 1.0 * xy, 1.0 * xz, 1.0 * yz
    i0, i1, u = _between(i, factor, tensors.shape[0])
    j0, j1, v = _between(j, factor, tensors.shape[1])
    k0, k1, w = _between(k, factor, tensors.shape[2])
    xx = yy = zz = xy = xz = yz = total = 0.0
    for n in range(8):
        a, b, c = i1 if n & 4 else i0, j1 if n & 2 else j0, k1 if n & 1 else k0
        if tensors[a, b, c, 0] + tensors[a, b, c, 1] + tensors[a, b, c, 2] > 0:
            s = (u if n & 4 else 1 - u) * (v if n & 2 else 1 - v) * (w if n & 1 else 1 - w)
            xx, yy = xx + s * tensors[a, b, c, 0], yy + s * tensors[a, b, c, 1]
            zz, xy = zz + s * tensors[a, b, c, 2], xy + s * tensors[a, b, c, 3]
            xz, yz = xz + s * tensors[a, b, c, 4], yz + s * tensors[a, b, c, 5]
            total += s
    s = 1 / total if total > 0.499 else 0.0
    return s * xx, s * yy, s * zz, s * xy, s * xz, s * yz


@kernel
def _fa(tensor: _Six) -> float:
    """-1 where there is no tensor."""
    xx, yy, zz, xy, xz, yz = tensor
    trace = xx + yy + zz
    square = xx * xx + yy * yy + zz * zz + 2 * (xy * xy + xz * xz + yz * yz)
    return math.sqrt(min(max(1.5 - trace * trace / (2 * square), 0.0), 1.0)) if trace > 0 else -1.0


@kernel
def find_nodes(
    tensors: np.ndarray, factor: int, offset: Shape, shape: Shape, min_fa: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each voxel's node number or -1, and each node's voxel (N, 3)."""
    index = np.full(shape, -1, np.int32)
    count = 0
    for i in range(shape[0]):
        for j in range(shape[1]):
            for k in range(shape[2]):
                a, b, c = i + offset[0], j + offset[1], k + offset[2]
                p, q, r = a // factor, b // factor, c // factor
                # The texture never reaches into a voxel that is outside the mask.
                inside = tensors[p, q, r, 0] + tensors[p, q, r, 1] + tensors[p, q, r, 2] > 0
                if inside and _fa(_tensor_at(tensors, factor, a, b, c)) >= min_fa:
                    index[i, j, k] = count
                    count += 1
    voxels = np.empty((count, 3), np.int16)
    for i in range(shape[0]):
        for j in range(shape[1]):
            for k in range(shape[2]):
                node = index[i, j, k]
                if node >= 0:
                    voxels[node, 0], voxels[node, 1], voxels[node, 2] = i, j, k
    return index, voxels


@kernel
def _add_dyad(total: _Six, weight: float, m: np.ndarray, v: Vector) -> tuple[_Six, float]:
    x = m[0, 0] * v[0] + m[0, 1] * v[1] + m[0, 2] * v[2]
    y = m[1, 0] * v[0] + m[1, 1] * v[1] + m[1, 2] * v[2]
    z = m[2, 0] * v[0] + m[2, 1] * v[1] + m[2, 2] * v[2]
    xx, yy, zz, xy, xz, yz = total
    a, b, c = weight * x, weight * y, weight * z
    six = xx + a * x, yy + b * y, zz + c * z, xy + a * y, xz + a * z, yz + b * z
    return six, a * x + b * y + c * z


@kernel
def describe_nodes(
    tensors: np.ndarray,
    factor: int,
    offset: Shape,
    voxels: np.ndarray,
    to_voxels: np.ndarray,
    weights: np.ndarray,
    by_shape: bool,
    reference: float,
) -> tuple[np.ndarray, np.ndarray]:
    """D′ (N, 6) in voxels² an iteration; and V1, FA, flatness and D′'s eigenvalues (N, 8)."""
    local, looks = np.empty((len(voxels), 6), np.float32), np.empty((len(voxels), 8), np.float32)
    for n in range(len(voxels)):
        i, j, k = voxels[n, 0] + offset[0], voxels[n, 1] + offset[1], voxels[n, 2] + offset[2]
        tensor = _tensor_at(tensors, factor, i, j, k)
        values, first, second, third = eigen(*tensor)
        a, b, c = values[0], max(values[1], 0.0), max(values[2], 0.0)
        ratio = min(max((b - c) / max(a - c, 1e-30) - 0.25, 0.0) / 0.45, 1.0)
        flatness = ratio * ratio * (3 - 2 * ratio)
        if by_shape:
            b, c = a * flatness**2, c * flatness**2
        six, a = _add_dyad((0.0,) * 6, weights[0] * min(a / reference, 1.0), to_voxels, first)
        six, b = _add_dyad(six, weights[1] * min(b / reference, 1.0), to_voxels, second)
        six, c = _add_dyad(six, weights[2] * min(c / reference, 1.0), to_voxels, third)
        floor = FLOOR * max(a, b, c) + 1e-12
        for axis in range(3):
            local[n, axis], local[n, 3 + axis] = six[axis] + floor, six[3 + axis]
            looks[n, axis] = first[axis]
        looks[n, 3], looks[n, 4] = _fa(tensor), flatness
        looks[n, 5], looks[n, 6], looks[n, 7] = a + floor, b + floor, c + floor
    return local, looks


@kernel
def _kept_on_a_line(x: float) -> float:
    """The inverse square of exp(-x) I0(x), to within 5% of that function."""
    return 1 + x * (2 + (2 * math.pi - 2) * x / (x + 1.3))


@kernel
def variance_kept(looks: np.ndarray, rates: np.ndarray, time: float) -> np.ndarray:
    """The share of white noise's variance that would be left if the field were constant.

    Diffusion at rate D along a line of voxels keeps exp(-x) I0(x), with x = 4 D t. The product over
    the stencil's six lines holds early on, and that over the three eigenvalues later.
    """
    kept = np.empty(len(looks), np.float32)
    for n in range(len(looks)):
        early = late = 1.0
        for line in range(6):
            early *= _kept_on_a_line(4 * time * rates[n, line])
        for axis in range(5, 8):
            late *= _kept_on_a_line(4 * time * looks[n, axis])
        kept[n] = 1 / math.sqrt(min(early, late))
    return kept


@kernel
def noise(voxels: np.ndarray, origin: Shape, seed: int, density: float) -> np.ndarray:
    """A hash of place and seed: uniform in 0..1; or 1 in a share ``density``, and 0 elsewhere."""
    values = np.empty(len(voxels), np.float32)
    for n in range(len(voxels)):
        state = np.uint64(seed)
        for axis in range(3):
            state += np.uint64(voxels[n, axis] + origin[axis] + 1)
            state *= np.uint64(0x9E3779B97F4A7C15)
            state = (state ^ state >> np.uint64(32)) * np.uint64(0xD6E8FEB86659FD93)
            state ^= state >> np.uint64(32)
        share = (state >> np.uint64(40)) / 2**24
        values[n] = share if density == 1 else share < density
    return values
