"""Find the rigid motion between two images of unlike contrast, such as a shell's mean and b=0.

Within three voxels, one image is nearly a linear function of the other, though fluid is bright in
one and dark in the other. The motion is that which leaves the least of such local regressions. A
wider window would hold air, fluid and tissue at once, which no line relates.
"""

from typing import NamedTuple

import numpy as np

from napari_dwi._core.progress import report

from .images import Images, slopes_of
from .regression import solve_damped
from .sampling import interpolate, is_within
from .support import EDGE_VOXELS, Support
from .transforms import PARAMETER_COUNT, RIGID_COUNT, Geometry

_ROUNDS = 20
_SETTLED_VOXELS = 0.01
# A window's residual is taken to be at least this share of the median one.
_VARIANCE_FLOOR = 0.5
# Keeps flat windows from dividing by zero, as a share of the whole image's variance.
_LEAST_VARIANCE = 1e-5


class Tie(NamedTuple):
    """The parameters (9,) of a rigid motion, and the share of local variance it explains."""

    row: np.ndarray
    merit: float
    is_settled: bool


def tie(pair: Images, support: Support, centre: np.ndarray, start: np.ndarray, label: str) -> Tie:
    """The motion near ``start`` from a point of the first image to its place in the second."""
    geometry, grid = Geometry(centre), pair.grid
    fixed = support.take(_standard(pair.values[..., 0]))
    moving = _standard(pair.values[..., 1])
    counts = support.inner & is_within(support.voxels, grid.shape, -EDGE_VOXELS)
    row, merit = start.copy(), 0.0
    for _ in range(_ROUNDS):
        report(label)
        places = support.moved(geometry.in_voxels(row, grid))
        seen = counts & is_within(places, grid.shape, -EDGE_VOXELS)
        if not seen.any():
            return Tie(start, 0.0, False)
        values = interpolate(moving, places)
        slopes = support.take(slopes_of(support.spread(values), grid))
        responses = geometry.responses(support.points, slopes)
        step = np.zeros(PARAMETER_COUNT)
        step[:RIGID_COUNT], explained = _step(_Windows(support, seen), fixed, values, responses)
        # What has left the field of view explains nothing, so leaving it is no gain.
        merit = explained / counts.sum()
        row += step
        if support.largest_move(geometry, step[None]) < _SETTLED_VOXELS * grid.voxel_size.min():
            return Tie(row, merit, True)
    return Tie(row, merit, False)


class _Windows:
    """The neighbourhood of each voxel of a support, less the voxels that are not seen."""

    def __init__(self, support: Support, seen: np.ndarray) -> None:
        self.seen, self._support = seen, support
        self._share_seen = np.maximum(self._blurred(np.ones(len(seen), np.float32)), 1e-3)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """The mean (P,) of ``values`` (P,) in each window."""
        return self._blurred(values) / self._share_seen

    def shared_out(self, values: np.ndarray) -> np.ndarray:
        """What each voxel gets if each window divides its value among its voxels."""
        return self._blurred(values / self._share_seen) * self.seen

    def _blurred(self, values: np.ndarray) -> np.ndarray:
        return self._support.blurred(values * self.seen)


def _step(
    windows: _Windows, fixed: np.ndarray, moving: np.ndarray, responses: np.ndarray
) -> tuple[np.ndarray, float]:
    """A Gauss-Newton step for fixed = gain x moving + offset in all windows, and the sum of r²."""
    fixed_mean, moving_mean = windows.mean(fixed), windows.mean(moving)
    fixed_variance = np.maximum(windows.mean(fixed**2) - fixed_mean**2, 0)
    moving_variance = np.maximum(windows.mean(moving**2) - moving_mean**2, 0) + _LEAST_VARIANCE
    covariance = windows.mean(fixed * moving) - fixed_mean * moving_mean
    gain = covariance / moving_variance
    left = np.maximum(fixed_variance - gain * covariance, 0)
    floor = _VARIANCE_FLOOR * np.median(left[windows.seen]) + _LEAST_VARIANCE
    weight = windows.seen / (left + floor)

    means = np.array([windows.mean(row) for row in responses])
    with_moving = np.array([windows.mean(row * moving) for row in responses]) - means * moving_mean
    with_fixed = np.array([windows.mean(row * fixed) for row in responses]) - means * fixed_mean
    right = (with_fixed - gain * with_moving) @ (weight * gain)
    # Of each response, only the part counts that a window's own gain and offset cannot take up.
    strength = weight * gain**2
    normal = (
        (responses * windows.shared_out(strength)) @ responses.T
        - (means * strength) @ means.T
        - (with_moving * strength / moving_variance) @ with_moving.T
    )
    explained = (fixed_variance - left) / (fixed_variance + _LEAST_VARIANCE)
    return solve_damped(normal, right), float(explained[windows.seen].sum())


def _standard(image: np.ndarray) -> np.ndarray:
    return (image - image.mean()) / max(float(image.std()), 1e-30)
