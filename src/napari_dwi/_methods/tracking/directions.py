"""The way on in a field of tensors or of peaks, compiled."""

import math

import numpy as np

from napari_dwi._core.jit import kernel
from napari_dwi._methods.tensor.eigen import eigen

from .cells import CORNERS, LEAST_SUPPORT, NEAREST, NO_DIRECTION, Vector


@kernel
def tensor_direction(
    pool: np.ndarray, rows: np.ndarray, weights: np.ndarray, stop_fa: float
) -> Vector:
    """The principal axis of the interpolated tensor, if its FA is above ``stop_fa``."""
    nearest = rows[NEAREST]
    if pool[nearest, 0] + pool[nearest, 1] + pool[nearest, 2] <= 0:
        return NO_DIRECTION
    xx = yy = zz = xy = xz = yz = 0.0
    for corner in range(CORNERS):
        row, weight = rows[corner], weights[corner]
        xx += weight * pool[row, 0]
        yy += weight * pool[row, 1]
        zz += weight * pool[row, 2]
        xy += weight * pool[row, 3]
        xz += weight * pool[row, 4]
        yz += weight * pool[row, 5]
    values, principal, _, _ = eigen(xx, yy, zz, xy, xz, yz)
    l1, l2, l3 = values[0], max(values[1], 0.0), max(values[2], 0.0)
    # FA is compared as its square, times its denominator.
    spread = (l1 - l2) * (l1 - l2) + (l2 - l3) * (l2 - l3) + (l1 - l3) * (l1 - l3)
    if l1 > 0 and spread > 2 * stop_fa * stop_fa * (l1 * l1 + l2 * l2 + l3 * l3):
        return principal
    return NO_DIRECTION


@kernel
def peak_direction(
    pool: np.ndarray, rows: np.ndarray, weights: np.ndarray, heading: Vector, least_cosine: float
) -> Vector:
    """The mean over the corners of each one's peak nearest to ``heading``."""
    x = y = z = support = 0.0
    for corner in range(CORNERS):
        row, best_cosine = rows[corner], least_cosine
        best_x = best_y = best_z = 0.0
        for first in range(0, pool.shape[1], 3):
            peak_x, peak_y, peak_z = pool[row, first], pool[row, first + 1], pool[row, first + 2]
            square = peak_x * peak_x + peak_y * peak_y + peak_z * peak_z
            if square == 0:
                continue
            scale = 1 / math.sqrt(square)
            cosine = (peak_x * heading[0] + peak_y * heading[1] + peak_z * heading[2]) * scale
            if abs(cosine) > best_cosine:
                scale = math.copysign(scale, cosine)
                best_cosine = abs(cosine)
                best_x, best_y, best_z = peak_x * scale, peak_y * scale, peak_z * scale
        weight = weights[corner]
        x, y, z = x + weight * best_x, y + weight * best_y, z + weight * best_z
        support += weight if best_cosine > least_cosine else 0.0
    length = math.sqrt(x * x + y * y + z * z)
    if support > LEAST_SUPPORT and length > 0:
        return x / length, y / length, z / length
    return NO_DIRECTION


@kernel
def draw_peak(peaks: np.ndarray, chance: float) -> Vector:
    """One of a voxel's peaks, each as likely as it is high, for a random ``chance`` in 0..1."""
    total = 0.0
    for first in range(0, len(peaks), 3):
        total += _height(peaks, first)
    remaining = chance * total
    for first in range(0, len(peaks), 3):
        height = _height(peaks, first)
        remaining -= height
        if remaining < 0:
            return peaks[first] / height, peaks[first + 1] / height, peaks[first + 2] / height
    return NO_DIRECTION


@kernel
def _height(peaks: np.ndarray, first: int) -> float:
    x, y, z = np.float64(peaks[first]), np.float64(peaks[first + 1]), np.float64(peaks[first + 2])
    return math.sqrt(x * x + y * y + z * z)
