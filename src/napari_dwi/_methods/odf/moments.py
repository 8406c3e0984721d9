"""Moments of the displacement along a direction, averaged over directions.

With q² = b/τ, the derivatives of the signal at q = 0 follow from its cumulants,
ln S = ln S0 - b D + b² D² K / 6: E(R²) = 2 D τ, and E(R⁴)/E(R²)² - 3 = K.
"""

from functools import partial

import numpy as np

from napari_dwi._core.gradients import Gradients, count_axes
from napari_dwi._core.lazy import Volume, cached, pick_channels, voxelwise
from napari_dwi._core.scan import Scan, gradients_of, require, why_no_gradients
from napari_dwi._core.sphere import spiral

from .harmonics import basis, count_of

# Beyond this b, the series in b no longer describes brain tissue.
_HIGHEST_B = 3200
_BATCH = 2048

# The unknowns of the fit: ln S0, the harmonics of D up to degree 2, and of D²K up to degree 4.
_D_TERMS, _K_TERMS = count_of(2), count_of(4)
_UNKNOWNS = 1 + _D_TERMS + _K_TERMS
_DIRECTIONS_AVERAGED = 200
_KURTOSIS_RANGE = -3 / 7, 10
_LEAST_DIFFUSIVITY = 1e-4  # µm²/ms
# The predicted logarithms are held to this range before they become weights.
_LOG_RANGE = -14, 2


def why_no_kurtosis(scan: Scan) -> str | None:
    if scan.gradients is None:
        return why_no_gradients(scan)
    table = scan.gradients.select(_volumes(scan.gradients))
    levels = len(table.shells) + (1 if table.is_b0.any() else 0)
    if levels < 3:
        return f"Moments need b=0 and two shells, and this scan has {levels} b values."
    axes = count_axes(table.bvecs[~table.is_b0])
    if axes < _K_TERMS or np.linalg.matrix_rank(_design(table)) < _UNKNOWNS:
        return "Moments need 15 well-spread directions over the shells, and this scan has fewer."
    return None


def kurtosis(scan: Scan) -> Volume:
    """E(R⁴)/E(R²)² - 3, held to -3/7..10 in each direction."""
    return voxelwise(_kurtosis, _moments(scan))


def rms_displacement(scan: Scan, diffusion_time: float) -> Volume:
    """√E(R²) in µm, for a diffusion time in ms."""
    return voxelwise(partial(_displacement, diffusion_time), _moments(scan))


def _volumes(gradients: Gradients) -> np.ndarray:
    """Those that the series in b describes, and at least two shells."""
    second = max((shell.b for shell in gradients.shells[:2]), default=0)
    return np.flatnonzero((gradients.bvals <= max(_HIGHEST_B, 1.1 * second)) & ~gradients.is_trace)


def _design(table: Gradients) -> np.ndarray:
    """From (ln S0, six harmonics of D in µm²/ms, fifteen of D²K) to ln S."""
    b = table.bvals[:, None] / 1000
    second, fourth = basis(table.bvecs, 2), basis(table.bvecs, 4)
    # A volume with no direction is weighted alike along all axes, which is degree 0 alone.
    is_undirected = ~table.bvecs.any(axis=1)
    second[is_undirected, 1:] = fourth[is_undirected, 1:] = 0
    return np.hstack([np.ones_like(b), -b * second, b**2 / 6 * fourth])


def _moments(scan: Scan) -> Volume:
    require(scan, why_no_kurtosis(scan))
    volumes = _volumes(gradients_of(scan))
    fit = partial(_fit, _design(gradients_of(scan).select(volumes)))
    return cached(
        voxelwise(fit, pick_channels(scan.data, volumes.tolist()), channels=2, mask=scan.mask)
    )


def _fit(design: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """Mean D and mean K (2, V), by weighted least squares on the logarithm."""
    to_prediction = design @ np.linalg.pinv(design)
    products = np.einsum("ni,nj->nij", design, design).reshape(len(design), -1)
    harmonics = basis(spiral(_DIRECTIONS_AVERAGED), 4).T
    result = np.zeros((2, signal.shape[1]), np.float32)
    for start in range(0, signal.shape[1], _BATCH):
        raw = signal[:, start : start + _BATCH].T.astype(np.float64)
        valid = np.isfinite(raw)
        peak = np.where(valid, raw, 0).max(axis=1, keepdims=True)
        logs = np.log(np.maximum(np.where(valid, raw, peak / 3) / np.maximum(peak, 1e-30), 1e-6))
        weights = np.where(valid, np.exp(2 * (logs @ to_prediction).clip(*_LOG_RANGE)), 0)
        normal = (weights @ products).reshape(-1, _UNKNOWNS, _UNKNOWNS) + 1e-10 * np.eye(_UNKNOWNS)
        estimate = np.linalg.solve(normal, ((weights * logs) @ design)[..., None])[..., 0]
        diffusivity = np.maximum(
            estimate[:, 1 : 1 + _D_TERMS] @ harmonics[:_D_TERMS], _LEAST_DIFFUSIVITY
        )
        excess = (estimate[:, -_K_TERMS:] @ harmonics / diffusivity**2).clip(*_KURTOSIS_RANGE)
        means = np.array([diffusivity, excess]).mean(axis=2)
        means[:, peak[:, 0] <= 0] *= 0  # voxels with no signal
        result[:, start : start + _BATCH] = means
    return result


def _kurtosis(moments: np.ndarray) -> np.ndarray:
    return moments[1].copy()


def _displacement(diffusion_time: float, moments: np.ndarray) -> np.ndarray:
    return np.sqrt(2 * diffusion_time * moments[0])
