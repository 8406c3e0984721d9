"""The direction to follow in each voxel, from its 26 neighbours' principal directions.

After Yamamoto, Yahata, Maki, Koizumi and Sakai, "Fiber Tracking using low b-factor". Directions
have no sign, so they are compared by absolute dot products and averaged as dyads.
"""

import math

import numpy as np

from napari_dwi._core.jit import kernel
from napari_dwi._methods.tensor.eigen import eigen

STOP, OWN, MEAN, GROUP = range(4)

# The paper gives no thresholds; docs/tracking.md says how these were chosen.
INSIDE = 0.8  # the mean |cosine| above which a voxel lies inside a bundle
AGREE = 10.0  # degrees between a voxel's direction and its neighbours' mean
ALIGNED = 30.0  # degrees between the members of a group and its centre
FEWEST = 9  # neighbours that make a group

# The channels after the direction: of the input, and of the output.
_FA = 3
_COHERENCE, _CASE = 3, 4
# The voxels of a 3 x 3 x 3 cube, the number of its middle one, and a row length that vectorises.
_CUBE, _MIDDLE, _PADDED_CUBE = 27, 13, 32


def consult(block: np.ndarray, stop_fa: float) -> np.ndarray:
    """From V1 and FA (x, y, z, 4): the direction, the coherence and the case (x, y, z, 5)."""
    padded = np.ascontiguousarray(np.pad(block, [(1, 1)] * 3 + [(0, 0)]), np.float32)
    out = np.zeros((*block.shape[:3], 5), np.float32)
    cosines = (math.cos(math.radians(angle)) for angle in (AGREE, ALIGNED))
    _consult_all(padded, float(stop_fa), INSIDE, *cosines, FEWEST, out)
    return out


@kernel
def _mean_axis(around: np.ndarray, weights: np.ndarray) -> tuple[float, float, float]:
    """The principal axis of the weighted dyads of the directions in ``around`` (4, N)."""
    xx = yy = zz = xy = xz = yz = 0.0
    for n in range(around.shape[1]):
        x, y, z, w = around[0, n], around[1, n], around[2, n], weights[n]
        xx, yy, zz = xx + w * x * x, yy + w * y * y, zz + w * z * z
        xy, xz, yz = xy + w * x * y, xz + w * x * z, yz + w * y * z
    return eigen(xx, yy, zz, xy, xz, yz)[1]


@kernel
def _weigh_aligned(
    around: np.ndarray, axis: tuple[float, float, float], least_cosine: float, weights: np.ndarray
) -> int:
    """Weigh by FA the neighbours that are aligned with ``axis``, and count them."""
    x, y, z = np.float32(axis[0]), np.float32(axis[1]), np.float32(axis[2])
    count = 0
    for n in range(around.shape[1]):
        aligned = abs(around[0, n] * x + around[1, n] * y + around[2, n] * z) > np.float32(
            least_cosine
        )
        weights[n] = around[_FA, n] if aligned else np.float32(0)
        count += 1 if aligned else 0
    return count


@kernel
def _consult_all(
    padded: np.ndarray,
    stop_fa: float,
    inside: float,
    agree: float,
    aligned: float,
    fewest: int,
    out: np.ndarray,
) -> None:
    """Fill ``out`` as `consult` says. ``agree`` and ``aligned`` are cosines."""
    around = np.zeros((4, _PADDED_CUBE), np.float32)
    weights = np.zeros(_PADDED_CUBE, np.float32)
    for i, j, k in np.ndindex(out.shape[:3]):
        centre = padded[i + 1, j + 1, k + 1]
        if centre[_FA] <= 0:
            continue
        own = np.float64(centre[0]), np.float64(centre[1]), np.float64(centre[2])
        neighbours, cosine_sum = 0, 0.0
        around[:] = 0
        for n in range(_CUBE):
            other = padded[i + n // 9, j + n // 3 % 3, k + n % 3]
            if n != _MIDDLE and other[_FA] > 0:
                neighbours += 1
                cosine_sum += abs(other[0] * own[0] + other[1] * own[1] + other[2] * own[2])
                if other[_FA] >= stop_fa:
                    for c in range(4):
                        around[c, n] = other[c]
        out[i, j, k, _COHERENCE] = cosine_sum / max(neighbours, 1)
        if centre[_FA] < stop_fa:
            continue
        # At the edge of the scan or the mask, a group is as large a share of fewer neighbours.
        needed = max(2, round(fewest * neighbours / (_CUBE - 1)))
        if cosine_sum > inside * neighbours and around[_FA].any():
            axis, case = _mean_axis(around, around[_FA]), MEAN
            if abs(axis[0] * own[0] + axis[1] * own[1] + axis[2] * own[2]) > agree:
                axis, case = own, OWN
        else:
            axis, best_weight, case = own, 0.0, STOP
            for n in range(_CUBE):
                other = np.float64(around[0, n]), np.float64(around[1, n]), np.float64(around[2, n])
                if (
                    _weigh_aligned(around, other, aligned, weights) >= needed
                    and weights.sum() > best_weight
                ):
                    axis, best_weight, case = other, weights.sum(), GROUP
            if case == STOP:
                continue
            _weigh_aligned(around, axis, aligned, weights)
            axis = _mean_axis(around, weights)
        out[i, j, k, 0], out[i, j, k, 1], out[i, j, k, 2] = axis
        out[i, j, k, _CASE] = case
