"""How far each slice of each volume is from the fitted tensor: motion shows as lost signal."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_dwi._core.lazy import Coarse, stream, voxelwise
from napari_dwi._core.scan import Scan, gradients_of, require, why_no_gradients
from napari_dwi._methods.mask import find_brain
from napari_dwi._methods.tensor import design_matrix, fit_with_s0, why_no_tensor

_COARSE_SIDE = 64
_FEWEST_VOLUMES = 10
# A slice is measured if it has this many voxels of tissue, and this share of the fullest slice's.
_FEWEST_VOXELS, _MEASURED_SHARE = 40, 0.1
# At the ends of the brain the slightest movement changes a slice as much as a dropout would, so
# only slices with this share of the fullest one's tissue can make a volume suspect.
_JUDGED_SHARE = 0.3
# A dropout loses this share of the signal, and this many of the scan's standard deviations.
_LEAST_LOSS, _DEVIATIONS = 0.15, 6
_MEDIAN_TO_DEVIATION = 1.48


@dataclass(frozen=True, eq=False)
class Residuals:
    """How much signal each slice of each volume lacks, and the volumes that look harmed."""

    # (slices, volumes): measured over fitted signal, less one. NaN where a slice has no tissue.
    shares: np.ndarray
    # The volumes with a slice that lost much more signal than is usual in this scan.
    suspects: tuple[int, ...]


def why_no_residuals(scan: Scan) -> str | None:
    reason = why_no_gradients(scan) or why_no_tensor(scan)
    if reason is None and scan.volumes < _FEWEST_VOLUMES:
        return "A tensor fits so few volumes almost exactly, so dropouts cannot be told."
    return reason


def slice_residuals(scan: Scan) -> Residuals:
    """Slices are those of the third stored axis, along which scanners acquire."""
    require(scan, why_no_residuals(scan))
    table = gradients_of(scan)
    across = [-(-side // _COARSE_SIDE) for side in scan.grid.shape]
    coarse = Scan(Coarse(scan.data, (across[0], across[1], 1)), table)
    coarse = coarse.with_mask(scan.mask or find_brain(scan).mask)
    pair = partial(_measured_and_fitted, design_matrix(table).astype(np.float32))
    channels = 2 * scan.volumes + 1
    fit = fit_with_s0(coarse)
    both = voxelwise(pair, fit, coarse.data, channels=channels, mask=coarse.mask)
    sums = np.zeros((scan.grid.shape[2], channels))
    slices = *coarse.grid.shape[:2], 1
    for region, (block,) in stream([both], "Looking for dropouts", slices):
        sums[region[2]] = block.sum(axis=(0, 1))
    measured, fitted = np.split(sums[:, :-1], 2, axis=1)
    shares = measured / np.maximum(fitted, 1e-30) - 1
    # The tensor misses each shell's level a little, in every slice, which is no dropout.
    for shell in table.shells:
        if len(shell.volumes) > 2:
            shares[:, shell.volumes] -= np.median(shares[:, shell.volumes], axis=1, keepdims=True)
    counts = sums[:, -1]
    present = counts >= max(min(_FEWEST_VOXELS, counts.max()), _MEASURED_SHARE * counts.max(), 1)
    shares[~present] = shares[:, table.is_trace] = np.nan
    known = np.abs(shares[np.isfinite(shares)])
    usual = _MEDIAN_TO_DEVIATION * float(np.median(known)) if known.size else 0.0
    middle = shares[counts > _JUDGED_SHARE * counts.max()]
    lost = (middle < -max(_LEAST_LOSS, _DEVIATIONS * usual)).any(axis=0)
    return Residuals(shares, tuple(np.flatnonzero(lost).tolist()))


def _measured_and_fitted(design: np.ndarray, fit: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """The measured signals, the fitted ones, and a row of ones with which to count voxels."""
    tensor, s0 = fit[:6], fit[6]
    fitted = s0 * np.exp(np.minimum(design[:, :6] @ tensor, 1))
    measured = np.where(np.isfinite(signal), signal, fitted)
    return np.vstack([measured, fitted, np.ones_like(fit[:1])])
