"""Measure the noise in a few slices, and match the regularisation to it."""

from dataclasses import replace

import numpy as np

from napari_dwi._core.gradients import Gradients
from napari_dwi._core.lazy import bright_level, pick_channels, sample_planes
from napari_dwi._core.scan import Scan, gradients_of

from .estimators import features, odf_matrix
from .harmonics import basis, count_of, fit_matrix
from .plan import Plan, pooled_design, supported_degree

# The weight where the noise equals the power of the signal's harmonics of degree 4.
_STRENGTH = 8e-5
# The weight where the noise equals the mean signal at this b. Angular detail grows with b squared.
_FLOOR, _SHARP_B = 0.012, 4800
# Above the usual weight crossings merge. Only noise of this many times that power is worth it.
_USUAL, _DROWNED = 0.006, 6
_WEIGHT_RANGE = 1e-5, 0.1
# Cut off at so low a degree, an ODF rings. The top degree keeps at most this share.
_TAPER = {4: 0.5, 6: 0.75}
_UNKNOWN_NOISE = 0.04
_MOST_VOXELS = 4000
# The object is what passes this share of the brightest voxels.
_IN_OBJECT = 0.2
# The percentile of the power that stands for white matter, and floors for an empty image.
_WHITE_MATTER = 75
# In a phantom fibres may be few. This percentile stands for them if it is so many times that one.
_SCARCE_FIBRES, _STANDS_OUT = 97, 12
_LEAST_POWER, _LEAST_SIGNAL = 1e-6, 1e-3


def match_to_noise(scan: Scan, plan: Plan) -> tuple[Plan, np.ndarray, float]:
    """The plan with its regularisation, its matrix, and the ODF's standard deviation from noise.

    Unless the plan has one, the weight is the larger of two laws, both fitted to the weights that
    count fibres best in simulated voxels: one in the noise over the power of degree 4, and one in
    the noise over the detail that this b can hold. So a sharp, clean scan keeps its detail, and
    one whose high degrees hold only noise is smoothed.
    """
    gradients = gradients_of(scan)
    as_one_shell = _pool_as_shell if plan.is_pooled else _largest_shell
    signal, volumes, deviation = as_one_shell(_tissue(scan, plan), plan, gradients)
    if plan.regularisation is None:
        directions, b = gradients.bvecs[volumes], float(gradients.bvals[volumes].mean())
        weight = _matched_weight(signal, directions, deviation, plan.degree, b)
        plan = replace(plan, regularisation=float(f"{weight:.2g}"))
    matrix = odf_matrix(plan, gradients)
    noise = deviation * np.linalg.norm(matrix[1:, : plan.samples]) / np.sqrt(4 * np.pi)
    return plan, matrix, float(f"{noise:.3g}")


def _largest_shell(
    signal: np.ndarray, plan: Plan, gradients: Gradients
) -> tuple[np.ndarray, np.ndarray, float]:
    """The signal, the volumes and the noise of the shell with the most; of equals, the highest."""
    counts = [len(shell.volumes) for shell in plan.shells]
    largest = len(counts) - 1 - int(np.argmax(counts[::-1]))
    signal, volumes = np.split(signal, np.cumsum(counts))[largest], plan.shells[largest].volumes
    directions = gradients.bvecs[volumes]
    harmonics = basis(directions, supported_degree(directions, spare=4))
    return signal, volumes, _deviation(signal, harmonics)


def _pool_as_shell(
    signal: np.ndarray, plan: Plan, gradients: Gradients
) -> tuple[np.ndarray, np.ndarray, float]:
    """The same for a pool, as if all of it had been measured at its mean b."""
    harmonics, *radial = pooled_design(gradients, plan.shells, min(plan.degree, 8))
    design = np.hstack([harmonics, *radial])
    decay = np.hstack(radial) @ np.linalg.pinv(design)[harmonics.shape[1] :]
    volumes = np.array(plan.volumes[plan.references :])
    return signal - decay @ signal, volumes, _deviation(signal, design)


def _matched_weight(
    signal: np.ndarray, directions: np.ndarray, deviation: float, degree: int, b: float
) -> float:
    """The regularisation for one shell's ``signal`` (samples, V), whose noise is ``deviation``."""
    power, mean_signal = _LEAST_POWER, _LEAST_SIGNAL
    if signal.size:
        to_degree_4 = fit_matrix(directions, 4, 1e-4)[count_of(2) :]
        powers = ((to_degree_4 @ signal) ** 2).sum(axis=0)
        usual, rare = np.percentile(powers, [_WHITE_MATTER, _SCARCE_FIBRES])
        fibres = rare if rare > _STANDS_OUT * usual else usual
        power = max(fibres - deviation**2 * (to_degree_4**2).sum(), _LEAST_POWER)
        mean_signal = max(np.median(signal.mean(axis=0)), _LEAST_SIGNAL)
    noise_to_power = deviation / power
    detail = mean_signal * (b / _SHARP_B) ** 2
    top_laplacian = degree * (degree + 1)
    taper = (1 / _TAPER.get(degree, 1) - 1) * len(directions) / (4 * np.pi * top_laplacian**2)
    wanted = max(_STRENGTH * noise_to_power**4, _FLOOR * (deviation / detail) ** 2, taper)
    highest = _USUAL * max(1, noise_to_power / _DROWNED) ** 2
    return float(np.clip(min(wanted, highest), *_WEIGHT_RANGE))


def _tissue(scan: Scan, plan: Plan) -> np.ndarray:
    """The normalised signal (samples, V) of some voxels of the object."""
    raw = sample_planes(pick_channels(scan.data, plan.volumes), 3)
    raw = raw[np.isfinite(raw).all(axis=1)]
    level = raw[:, : plan.references].mean(axis=1)
    raw = raw[level > _IN_OBJECT * bright_level(level)]
    raw = raw[:: len(raw) // _MOST_VOXELS + 1].T
    return features(plan.references, logarithm=False, raw=raw)


def _deviation(signal: np.ndarray, harmonics: np.ndarray) -> float:
    """The noise, from what the harmonics leave unexplained in a typical voxel."""
    unexplained = np.linalg.svd(harmonics)[0][:, np.linalg.matrix_rank(harmonics) :]
    if not signal.size or not unexplained.size:
        return _UNKNOWN_NOISE
    variance = np.median(((unexplained.T @ signal) ** 2).mean(axis=0))
    # The median of a chi-squared variable lies this far below its mean.
    return float(np.sqrt(variance / (1 - 2 / (9 * unexplained.shape[1])) ** 3))
