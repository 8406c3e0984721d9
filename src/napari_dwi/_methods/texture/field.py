"""The voxels of the fine grid that take part, with their tensors and their noise. Compiled."""

import math

import numpy as np

from napari_dwi._core.grid import Shape
from napari_dwi._core.jit import kernel
from napari_dwi._methods.tensor.eigen import Vector, eigen

# The stencil needs a definite tensor. This much diffusion across a fibre, as a share of that
# along it, also joins the neighbouring lines of voxels into one smooth strand.
FLOOR = 0.005

# The columns of a node's looks: V1 in the first three, and D′'s eigenvalues in the last three.
FA, FLATNESS, _EIGENVALUES, _LOOKS = 3, 4, 5, 8

# The bits of a corner's number, 0 to 7, that are set if it is the upper one along each axis.
_UPPER_X, _UPPER_Y, _UPPER_Z = 4, 2, 1
_ABOUT_HALF = 0.499
# Flatness rises from 0 to 1 as (λ2 - λ3) / (λ1 - λ3) goes from the first by the second.
_FLAT_FROM, _FLAT_SPAN = 0.25, 0.45
# The hash multiplies by two odd constants and folds the halves of its state together. Its top
# bits, as many as a float32 holds, are the random number.
_GOLDEN, _MIXER = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD6E8FEB86659FD93)
_HALF_STATE = np.uint64(32)
_RANDOM_BITS = 24

_Six = tuple[float, float, float, float, float, float]


@kernel
def _coarse_neighbours(fine: int, factor: int, size: int) -> tuple[int, int, float]:
    """The coarse indices on both sides of a fine one, and how far it is from the first."""
    place = min(max((fine + 0.5) / factor - 0.5, 0.0), size - 1.0)
    return int(place), min(int(place) + 1, size - 1), place - int(place)


@kernel
def _tensor_at(tensors: np.ndarray, factor: int, i: int, j: int, k: int) -> _Six:
    """Trilinear over the corners that hold a tensor; zero if these weigh under a half."""
    if factor == 1:
        xx, yy, zz, xy, xz, yz = tensors[i, j, k]
        # The product makes them float64, as on the other path.
        return 1.0 * xx, 1.0 * yy, 1.0 * zz, 1.0 * xy, 1.0 * xz, 1.0 * yz
    i0, i1, u = _coarse_neighbours(i, factor, tensors.shape[0])
    j0, j1, v = _coarse_neighbours(j, factor, tensors.shape[1])
    k0, k1, w = _coarse_neighbours(k, factor, tensors.shape[2])
    xx = yy = zz = xy = xz = yz = total = 0.0
    for corner in range(8):
        a, along_x = (i1, u) if corner & _UPPER_X else (i0, 1 - u)
        b, along_y = (j1, v) if corner & _UPPER_Y else (j0, 1 - v)
        c, along_z = (k1, w) if corner & _UPPER_Z else (k0, 1 - w)
        if tensors[a, b, c, 0] + tensors[a, b, c, 1] + tensors[a, b, c, 2] > 0:
            weight = along_x * along_y * along_z
            xx += weight * tensors[a, b, c, 0]
            yy += weight * tensors[a, b, c, 1]
            zz += weight * tensors[a, b, c, 2]
            xy += weight * tensors[a, b, c, 3]
            xz += weight * tensors[a, b, c, 4]
            yz += weight * tensors[a, b, c, 5]
            total += weight
    scale = 1 / total if total > _ABOUT_HALF else 0.0
    return scale * xx, scale * yy, scale * zz, scale * xy, scale * xz, scale * yz


@kernel
def _fa(tensor: _Six) -> float:
    """The fractional anisotropy, or -1 where there is no tensor."""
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
def _add_dyad(total: _Six, weight: float, to_voxels: np.ndarray, v: Vector) -> tuple[_Six, float]:
    """``total`` plus the weighted dyad of ``v`` carried into voxels, and that dyad's trace."""
    x = to_voxels[0, 0] * v[0] + to_voxels[0, 1] * v[1] + to_voxels[0, 2] * v[2]
    y = to_voxels[1, 0] * v[0] + to_voxels[1, 1] * v[1] + to_voxels[1, 2] * v[2]
    z = to_voxels[2, 0] * v[0] + to_voxels[2, 1] * v[1] + to_voxels[2, 2] * v[2]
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
    local = np.empty((len(voxels), 6), np.float32)
    looks = np.empty((len(voxels), _LOOKS), np.float32)
    for n in range(len(voxels)):
        i, j, k = voxels[n, 0] + offset[0], voxels[n, 1] + offset[1], voxels[n, 2] + offset[2]
        tensor = _tensor_at(tensors, factor, i, j, k)
        values, first, second, third = eigen(*tensor)
        l1, l2, l3 = values[0], max(values[1], 0.0), max(values[2], 0.0)
        ratio = min(max((l2 - l3) / max(l1 - l3, 1e-30) - _FLAT_FROM, 0.0) / _FLAT_SPAN, 1.0)
        flatness = ratio * ratio * (3 - 2 * ratio)
        if by_shape:
            l2, l3 = l1 * flatness**2, l3 * flatness**2
        total, l1 = _add_dyad((0.0,) * 6, weights[0] * min(l1 / reference, 1.0), to_voxels, first)
        total, l2 = _add_dyad(total, weights[1] * min(l2 / reference, 1.0), to_voxels, second)
        total, l3 = _add_dyad(total, weights[2] * min(l3 / reference, 1.0), to_voxels, third)
        floor = FLOOR * max(l1, l2, l3) + 1e-12
        for axis in range(3):
            local[n, axis], local[n, 3 + axis] = total[axis] + floor, total[3 + axis]
            looks[n, axis] = first[axis]
        looks[n, FA], looks[n, FLATNESS] = _fa(tensor), flatness
        looks[n, _EIGENVALUES] = l1 + floor
        looks[n, _EIGENVALUES + 1] = l2 + floor
        looks[n, _EIGENVALUES + 2] = l3 + floor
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
        for axis in range(_EIGENVALUES, _LOOKS):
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
            state *= _GOLDEN
            state = (state ^ (state >> _HALF_STATE)) * _MIXER
            state ^= state >> _HALF_STATE
        uniform = (state >> np.uint64(64 - _RANDOM_BITS)) / 2**_RANDOM_BITS
        if density == 1:
            values[n] = uniform
        else:
            values[n] = 1.0 if uniform < density else 0.0
    return values
