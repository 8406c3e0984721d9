"""The responses of a scan, from the voxels that are most purely of one tissue.

Tissues are told apart as by Dhollander, Raffelt and Connelly, by their anisotropy and by how fast
their signal decays. Single fibres are chosen as by Tournier, Calamante and Connelly: those voxels
whose deconvolution has one tall peak. All choices go by rank, so a phantom serves as a brain does.
"""

from dataclasses import dataclass

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.gradients import Gradients
from napari_dwi._core.response import Response
from napari_dwi._core.scan import Scan, gradients_of

from ..maxima import find_peaks
from ..remembered import remembered
from ..samples import sizes_of, volume_groups
from ..tissue import sample_tissue
from .design import Design, chosen_groups
from .solver import make_problem, solve

_RESPONSE_DEGREE, _SEARCH_DEGREE = 12, 8
# The penalty on the Laplacian of the response, which matters only if few angles are sampled.
_SMOOTHNESS = 1e-4
_SEARCH_STRENGTH, _SEARCH_ROUNDS = 0.01, 2
# The share of the voxels that are searched for single fibres, and the share that is kept; and for
# each, the fewest and the most voxels.
_SEARCHED, _SEARCHED_RANGE = 0.15, (60, 3000)
_KEPT, _KEPT_RANGE = 0.008, (30, 300)
# A mask with fewer sampled voxels, or with little anisotropy, is no place to look for fibres.
_LEAST_IN_MASK = 100
_ISOTROPIC_FA = 0.2
# The shares of the isotropic voxels, by rising decay, that stand for grey matter and for fluid.
_GREY, _FLUID = (0.25, 0.45), (0.97, 1.0)
# Fluid must decay this much faster than white matter or grey matter to be another tissue.
_DISTINCT = 1.15
_TISSUE_DIFFUSIVITY, _WATER_DIFFUSIVITY = 0.7e-3, 3e-3
_ROOT_4_PI = np.sqrt(4 * np.pi)


@dataclass(frozen=True, eq=False)
class _Tensors:
    """A rough tensor for each voxel of a sample: enough to rank them."""

    fa: np.ndarray
    decay: np.ndarray  # mm²/s
    axes: np.ndarray  # (V, 3)


def estimate_response(scan: Scan) -> Response:
    """Estimate the signal of a single fibre, of grey matter and of fluid from a scan.

    `compute_odf` does this by itself. Call it to save or plot a response, or to estimate one in a
    white-matter mask and use it in the whole brain.

    Parameters
    ----------
    scan : Scan
        A DWI with at least 12 directions. Single fibres are looked for in its mask, and the other
        tissues also outside. Only some slices are read, as they were before any denoising.

    Returns
    -------
    Response
        A row for b=0 and each shell. Fluid needs two such rows, and grey matter three.

    Raises
    ------
    InputError
        If the scan has too few directions, or no signal.

    References
    ----------
    Dhollander, Raffelt and Connelly, "Unsupervised 3-tissue response function estimation from
    single-shell or multi-shell diffusion MR data without a co-registered T1 image".

    Tournier, Calamante and Connelly, "Determination of the appropriate b value and number of
    gradient directions for high-angular-resolution diffusion-weighted imaging".

    Examples
    --------
    >>> import napari_dwi as nd
    >>> nd.estimate_response(nd.simulate_phantom(voxel_size=5).scan).tissues
    ('wm', 'gm', 'csf')
    """
    if not isinstance(scan, Scan):
        raise InputError(f"The scan is a {type(scan).__name__}; give one from read_scan.")
    return remembered(_estimate, scan)


def _estimate(scan: Scan) -> Response:
    gradients = gradients_of(scan)
    groups = chosen_groups(gradients, None)
    sample = sample_tissue(scan)
    if not sample.signal.size:
        raise InputError(f"{scan.name} has no signal to estimate a response from; check the file.")
    tensors = _rough_tensors(sample.signal, gradients)
    pool = np.flatnonzero(sample.in_mask)
    if len(pool) < _LEAST_IN_MASK or _best_fa(tensors.fa[pool]) < _best_fa(tensors.fa) / 2:
        pool = np.arange(len(sample.in_mask))
    searched = _top(pool, tensors.fa[pool], np.clip(_SEARCHED * len(pool), *_SEARCHED_RANGE))
    kept = np.clip(_KEPT * len(pool), *_KEPT_RANGE)
    voxels = _top(searched, tensors.fa[searched], kept)
    wm = _zonal_fit(sample.signal[:, voxels], tensors.axes[voxels], gradients)
    if not wm[:, 1].any():
        raise InputError(f"{scan.name} has no anisotropic voxel to estimate a response from.")
    for _ in range(_SEARCH_ROUNDS):
        scores = _singleness(sample.signal[:, searched], wm, gradients)
        voxels = _top(searched, scores, kept)
        wm = _zonal_fit(sample.signal[:, voxels], tensors.axes[voxels], gradients)
    isotropic, remark = _isotropic_responses(sample.signal, tensors, voxels, groups)
    description = (
        f"estimated from {len(voxels)} voxels with an FA of about "
        f"{np.median(tensors.fa[voxels]):.1f}{remark}"
    )
    return Response(np.array(list(groups)), wm, **isotropic, description=description)


def _best_fa(fa: np.ndarray) -> float:
    return float(np.percentile(fa, 100 * (1 - _SEARCHED / 3)))


def _top(voxels: np.ndarray, scores: np.ndarray, count: float) -> np.ndarray:
    return voxels[np.argsort(-scores, kind="stable")[: int(count)]]


def _rough_tensors(signal: np.ndarray, gradients: Gradients) -> _Tensors:
    """Each shell has a level of its own, so that neither b=0 nor Gaussian decay is needed."""
    groups = volume_groups(gradients)
    volumes = np.concatenate([shell.volumes for shell in gradients.shells])
    x, y, z = gradients.bvecs[volumes].T
    traceless = np.column_stack([x * x - z * z, y * y - z * z, 2 * x * y, 2 * x * z, 2 * y * z])
    levels = np.column_stack([np.isin(volumes, shell.volumes) for shell in gradients.shells])
    design = np.hstack([-gradients.bvals[volumes, None] * traceless, levels])
    floor = np.float32(0.05) * signal[volumes].mean(axis=0).clip(1e-20)
    fit = np.linalg.pinv(design)[:5].astype(np.float32)
    xx, yy, xy, xz, yz = fit @ np.log(np.maximum(signal[volumes], floor))
    deviators = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, -xx - yy]]).T
    decay = np.full(signal.shape[1], _TISSUE_DIFFUSIVITY)
    if len(groups) > 1:
        logs = np.log([signal[part].mean(axis=0).clip(1e-20) for part in groups.values()])
        counts, b = np.array(sizes_of(groups)), np.array(list(groups))
        decay = counts @ (logs[0] - logs) / (counts @ (b - b[0]))
    size = (deviators.astype(np.float64) ** 2).sum(axis=(1, 2))
    # A voxel that hardly decays is noise, and must not pass for the most anisotropic.
    mean = np.maximum(decay, np.median(decay) / 2)
    fa = np.sqrt(1.5 * size / np.maximum(size + 3 * mean**2, 1e-30))
    return _Tensors(fa, decay, np.linalg.eigh(deviators)[1][:, :, 2])


def _zonal_fit(signal: np.ndarray, axes: np.ndarray, gradients: Gradients) -> np.ndarray:
    """The response (shells, coefficients) of voxels (N, V) whose fibres run along ``axes``."""
    n = np.arange(0, _RESPONSE_DEGREE + 1, 2)
    norms = np.sqrt((2 * n + 1) / (4 * np.pi))
    penalty = np.diag(_SMOOTHNESS * (n * (n + 1.0)) ** 2)
    rows = []
    for b, volumes in volume_groups(gradients).items():
        row = np.zeros(len(n))
        row[0] = signal[volumes].mean(dtype=np.float64) * _ROOT_4_PI
        if b:
            cosines = (gradients.bvecs[volumes] @ axes.T).ravel()
            zonal = np.polynomial.legendre.legvander(cosines, _RESPONSE_DEGREE)[:, n] * norms
            row = np.linalg.solve(zonal.T @ zonal + penalty, zonal.T @ signal[volumes].ravel())
            # A fibre's coefficients alternate and shrink. What does not is noise.
            signs = (-1.0) ** (n // 2)
            row = signs * np.minimum.accumulate((signs * row).clip(0)) + 0.0
        rows.append(row)
    return np.array(rows)


def _singleness(signal: np.ndarray, wm: np.ndarray, gradients: Gradients) -> np.ndarray:
    """High for a voxel whose first peak is tall, and far taller than its second."""
    groups = volume_groups(gradients)
    weighted = {b: volumes for b, volumes in groups.items() if b}
    design = Design(weighted, Response(None, wm[-len(weighted) :]))
    matrix = design.matrix(gradients, _SEARCH_DEGREE)
    sh = solve(make_problem(matrix, _SEARCH_DEGREE, _SEARCH_STRENGTH), signal[design.volumes])
    first, second = np.linalg.norm(find_peaks(0.0, 0.0, False, 2, sh).reshape(2, 3, -1), axis=1)
    return np.sqrt(first) * (1 - second / np.maximum(first, 1e-30)) ** 2


def _isotropic_responses(
    signal: np.ndarray, tensors: _Tensors, fibres: np.ndarray, groups: dict[float, np.ndarray]
) -> tuple[dict[str, np.ndarray], str]:
    """Those of fluid and grey matter that the shells allow, and a remark if fluid is assumed."""
    if len(groups) < 2:
        return {}, ""

    def response(voxels: np.ndarray) -> np.ndarray:
        means = [signal[np.ix_(part, voxels)].mean(dtype=np.float64) for part in groups.values()]
        return _ROOT_4_PI * np.array(means)

    def decay(voxels: np.ndarray) -> float:
        return float(np.median(tensors.decay[voxels]))

    isotropic = np.flatnonzero(tensors.fa < min(_ISOTROPIC_FA, np.median(tensors.fa[fibres]) / 2))
    ranked = isotropic[np.argsort(tensors.decay[isotropic], kind="stable")]
    grey, fluid = (
        ranked[int(low * len(ranked)) : int(np.ceil(high * len(ranked)))]
        for low, high in (_GREY, _FLUID)
    )
    found, remark = {}, ""
    if len(fluid) and decay(fluid) > _DISTINCT * decay(fibres):
        found["csf"], fluid_decay = response(fluid), decay(fluid)
    else:
        b = np.array(list(groups))
        found["csf"] = response(fibres)[0] * np.exp(-_WATER_DIFFUSIVITY * (b - b[0]))
        fluid_decay, remark = _WATER_DIFFUSIVITY, "; no fluid was found, so free water stands in"
    if len(groups) > 2 and len(grey) and _DISTINCT * decay(grey) < fluid_decay:
        found["gm"] = response(grey)
    return found, remark
