"""Find the slices that lost their signal.

After Andersson, Graham, Zsoldos and Sotiropoulos, "Incorporating outlier detection and replacement
into a non-parametric framework for movement and distortion correction of diffusion MR images".
"""

from dataclasses import dataclass

import numpy as np

from napari_dwi._core.gradients import Gradients
from napari_dwi._core.grid import plane
from napari_dwi._core.lazy import run_in_order
from napari_dwi._core.progress import report

from .groups import expected_levels, prediction_weights
from .images import Images
from .sampling import interpolate, is_within, places_of
from .support import Support, stack_of
from .transforms import Geometry

_LABEL = "Looking for dropouts"

# With fewer volumes, it cannot be told which of them is wrong.
_FEWEST_VOLUMES = 3
# A slice is judged if it has this many voxels of brain, and this share of the fullest slice's.
_FEWEST_VOXELS, _JUDGED_SHARE = 20, 0.1
# A dropout loses this share of the signal, and this many standard deviations of that slice.
_LEAST_LOSS, _DEVIATIONS = 0.1, 5
_MEDIAN_TO_DEVIATION = 1.48


def mend(
    images: Images,
    table: Gradients,
    brain: Support,
    geometry: Geometry,
    rows: np.ndarray,
    axis: int,
    earlier: Images | None,
) -> tuple[Images, np.ndarray]:
    """A group's ``images`` with dropouts replaced, and which slices (N, slices) those are.

    The predictions are made of the ``earlier`` answer, but every slice is judged afresh. Without
    one they are the median volume: a rough guess, but one in which dropouts cannot hide each other.
    """
    count = len(rows)
    lost = np.zeros((count, images.grid.shape[axis]), bool)
    if count < _FEWEST_VOLUMES:
        return images, lost
    stack = stack_of(images if earlier is None else earlier, brain, geometry, rows, _LABEL)
    levels = expected_levels(table, stack.values.mean(axis=1)).astype(np.float32)[:, None]
    if earlier is None:
        predictions = levels * np.median(stack.values / levels, axis=0)
    else:
        predictions = levels * (_leave_one_out(table) @ (stack.values / levels))
    trusted = brain.spread(stack.covered & brain.inner)
    comparison = _Comparison(images, predictions, trusted, brain, geometry, rows, axis)
    lost = _lost(np.array(list(run_in_order(comparison.shares, range(count), _LABEL))))
    if not lost.any():
        return images, lost
    values = images.values.copy("F")
    for volume, index in np.argwhere(lost).tolist():
        report(_LABEL)
        region = plane(images.grid.shape, axis, index)
        values[(*region, volume)] = comparison.predicted_slice(volume, index)
    return Images(values, images.grid), lost


def _leave_one_out(table: Gradients) -> np.ndarray:
    """The matrix (N, N) that predicts each volume from all the others."""
    weights = np.zeros((len(table), len(table)), np.float32)
    for volume in range(len(table)):
        others = np.delete(np.arange(len(table)), volume)
        weights[volume, others] = prediction_weights(table, volume, others)
    return weights


@dataclass(frozen=True, eq=False)
class _Comparison:
    """A group's images, and their predictions (N, P) in the group's common position."""

    images: Images
    predictions: np.ndarray
    # (X, Y, Z): where the predictions hold.
    trusted: np.ndarray
    brain: Support
    geometry: Geometry
    rows: np.ndarray
    axis: int

    def shares(self, volume: int) -> np.ndarray:
        """Measured over predicted signal, less one, for each slice; NaN if it is not judged."""
        grid, brain = self.images.grid, self.brain
        places = brain.moved(self._inverse(volume))
        nearest = np.ravel_multi_index(np.rint(places).astype(np.intp), grid.shape, "clip", "F")
        counts = self.trusted.ravel("F")[nearest] & is_within(places, grid.shape, 0.5)
        predicted = interpolate(brain.spread(self.predictions[volume]), places.compress(counts, 1))
        measured = brain.take(self.images.values[..., volume])[counts] * self._stretch(volume)
        slices, size = brain.voxels[self.axis][counts].astype(np.intp), grid.shape[self.axis]
        voxels, expected = np.bincount(slices, None, size), np.bincount(slices, predicted, size)
        is_judged = (voxels >= max(_FEWEST_VOXELS, _JUDGED_SHARE * voxels.max())) & (expected > 0)
        found = np.bincount(slices, measured, size)
        return np.divide(found, expected, out=np.full(size, np.nan), where=is_judged) - 1

    def predicted_slice(self, volume: int, index: int) -> np.ndarray:
        region = plane(self.images.grid.shape, self.axis, index)
        places = places_of(region, self._inverse(volume))
        image = self.brain.spread(self.predictions[volume])
        return interpolate(image, places).T / self._stretch(volume)

    def _inverse(self, volume: int) -> np.ndarray:
        return np.linalg.inv(self.geometry.in_voxels(self.rows[volume], self.images.grid))

    def _stretch(self, volume: int) -> float:
        return float(np.linalg.det(self.geometry.in_world(self.rows[volume])))


def _lost(shares: np.ndarray) -> np.ndarray:
    """Which slices (N, slices) lack far more signal than is usual for that slice."""
    lost = np.zeros(shares.shape, bool)
    judged = np.isfinite(shares)
    if not judged.any():
        return lost
    overall = np.median(np.abs(shares[judged]))
    for index in np.flatnonzero(judged.sum(axis=0) >= _FEWEST_VOLUMES):
        own = shares[judged[:, index], index]
        # A dropout makes the other volumes look too bright, which is no sign of spread.
        usual = np.median(own)
        deviation = _MEDIAN_TO_DEVIATION * max(np.median(np.abs(own - usual)), overall)
        least_loss = max(_LEAST_LOSS, _DEVIATIONS * deviation)
        lost[judged[:, index], index] = own < min(usual, 0) - least_loss
    return lost
