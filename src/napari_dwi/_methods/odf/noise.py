"""Measure the noise in a few slices, and match the regularisation to it."""

from dataclasses import replace

import numpy as np

from napari_dwi._core.lazy import bright_level, pick_channels, sample_planes
from napari_dwi._core.scan import Scan, gradients_of

from .estimators import features, odf_matrix
from .harmonics import basis, fit_matrix
from .plan import Plan, supported_degree

# The weight where the noise equals the power of the signal's harmonics of degree 4.
_STRENGTH = 8e-5
# The weight where the noise equals the mean signal at this b. Angular detail grows with b squared.
_FLOOR, _SHARP_B = 0.012, 4800
# Above the usual weight crossings merge. Only noise of this many times that power is worth it.
_USUAL, _DROWNED = 0.006, 6
_WEIGHTS = 1e-5, 0.1
# Cut off at so low a degree, an ODF rings. The top degree keeps at most this share.
_TAPER = {4: 0.5, 6: 0.75}
_UNKNOWN_NOISE = 0.04
_MOST_VOXELS = 4000


def match_to_noise(scan: Scan, plan: Plan) -> tuple[Plan, np.ndarray, float]:
    """The plan with its regularisation, its matrix, and the ODF's standard deviation from noise.

    Unless the plan has one, the weight is the larger of two laws, both fitted to the weights that
    count fibres best in simulated voxels: one in the noise over the power of degree 4, and one in
    the noise over the detail that this b can hold. So a sharp, clean scan keeps its detail, and
    one whose high degrees hold only noise is smoothed.
    """
    gradients = gradients_of(scan)
    counts = [len(shell.volumes) for shell in plan.shells]
    largest = len(counts) - 1 - int(np.argmax(counts[::-1]))
    signal = np.split(_tissue(scan, plan), np.cumsum(counts))[largest]
    directions = gradients.bvecs[plan.shells[largest].volumes]
    deviation = _deviation(signal, directions)
    if plan.regularisation is None:
        fourth = fit_matrix(directions, 4, 1e-4)[6:]
        powers = ((fourth @ signal) ** 2).sum(axis=0) - deviation**2 * (fourth**2).sum()
        power = max(np.percentile(powers, 75), 1e-6) if powers.size else 1e-6
        top = plan.degree * (plan.degree + 1)
        taper = (1 / _TAPER.get(plan.degree, 1) - 1) * len(directions) / (4 * np.pi * top**2)
        ratio = deviation / power
        detail = max(np.median(signal.mean(axis=0)), 1e-3) if signal.size else 1e-3
        detail *= (plan.shells[largest].b / _SHARP_B) ** 2
        wanted = max(_STRENGTH * ratio**4, _FLOOR * (deviation / detail) ** 2, taper)
        highest = _USUAL * max(1, ratio / _DROWNED) ** 2
        weight = np.clip(min(wanted, highest), *_WEIGHTS)
        plan = replace(plan, regularisation=float(f"{weight:.2g}"))
    matrix = odf_matrix(plan, gradients)
    noise = deviation * np.linalg.norm(matrix[1:, : plan.samples]) / np.sqrt(4 * np.pi)
    return plan, matrix, float(f"{noise:.3g}")


def _tissue(scan: Scan, plan: Plan) -> np.ndarray:
    """The normalised signal (samples, V) of some voxels of the object."""
    raw = sample_planes(pick_channels(scan.data, plan.volumes), 3)
    raw = raw[np.isfinite(raw).all(axis=1)]
    level = raw[:, : plan.references].mean(axis=1)
    raw = raw[level > 0.2 * bright_level(level)]
    raw = raw[:: len(raw) // _MOST_VOXELS + 1].T
    return features(plan.references, False, raw)


def _deviation(signal: np.ndarray, directions: np.ndarray) -> float:
    """The noise in one shell, from what the harmonics leave unexplained in a typical voxel."""
    harmonics = basis(directions, supported_degree(directions, spare=4))
    unexplained = np.linalg.svd(harmonics)[0][:, np.linalg.matrix_rank(harmonics) :]
    if not signal.size or not unexplained.size:
        return _UNKNOWN_NOISE
    variance = np.median(((unexplained.T @ signal) ** 2).mean(axis=0))
    # The median of a chi-squared variable lies this far below its mean.
    return float(np.sqrt(variance / (1 - 2 / (9 * unexplained.shape[1])) ** 3))
