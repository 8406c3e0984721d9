"""Fit S = S0 exp(-b gᵀDg) to a scan, lazily.

Tensors are six channels, xx yy zz xy xz yz, in scanner RAS and mm²/s. Every volume made here is
cached under its recipe, so all maps of one fit share the work.
"""

from functools import partial
from typing import Any, Literal

import numpy as np

from napari_dwi._core.errors import require_choice
from napari_dwi._core.gradients import Gradients, b_matrix, count_axes, spans_tensor
from napari_dwi._core.lazy import Volume, cached, frozen, pick_channels, voxelwise
from napari_dwi._core.scan import Scan, gradients_of, require, why_no_gradients
from napari_dwi._core.warm_up import WarmUp, take_draft

from . import metrics
from .draft import draft_eigensystem, draft_fit

Fit = Literal["ols", "wls", "iwls"]
# How often each fit takes new weights from its own prediction.
FITS: dict[Fit, int] = {"ols": 0, "wls": 1, "iwls": 3}


def design_matrix(gradients: Gradients) -> np.ndarray:
    """The (N, 7) matrix from (xx, yy, zz, xy, xz, yz, ln S0) to ln S."""
    return np.column_stack([-b_matrix(gradients), np.ones(len(gradients))])


def why_no_tensor(scan: Scan) -> str | None:
    if scan.is_tensor:
        return None
    if scan.gradients is None:
        return why_no_gradients(scan)
    gradients = scan.gradients
    weighted = gradients.bvecs[~gradients.is_b0 & ~gradients.is_trace]
    if not spans_tensor(weighted):
        count = count_axes(weighted)
        found = f"has {count}" if count < 6 else "has them all in one plane or cone"
        return f"A tensor needs six well-spread gradient directions, and this scan {found}."
    if not gradients.is_b0.any() and len(gradients.shells) < 2:
        return "A tensor needs a b=0 image or a second shell, and this scan has neither."
    return None


def fit_with_s0(scan: Scan, fit: Fit = "wls") -> Volume:
    """Seven channels: the tensor, then S0."""
    require_choice("fit", fit, FITS)
    require(scan, why_no_tensor(scan))
    scan = _directed(scan)
    gradients = gradients_of(scan)
    # In units of the highest b, all seven columns are of one size, as float32 needs.
    highest = float(gradients.bvals.max())
    design = design_matrix(gradients) / np.array([highest] * 6 + [1.0])
    solve = partial(_fit, _operators(design), FITS[fit], highest)
    return cached(voxelwise(solve, scan.data, channels=7, mask=scan.mask))


def residual(scan: Scan, fit: Fit = "wls") -> Volume:
    """The root mean square of measured less fitted signal, as a share of S0."""
    scan = _directed(scan)
    measure = partial(metrics.residual, design_matrix(gradients_of(scan)).astype(np.float32))
    return voxelwise(measure, fit_with_s0(scan, fit), scan.data, mask=scan.mask)


def tensors(scan: Scan, fit: Fit = "wls") -> Volume:
    """The six tensor channels: fitted, or as read if the scan is a tensor file."""
    if scan.is_tensor:
        return cached(voxelwise(_finite, scan.data, channels=6, mask=scan.mask))
    return pick_channels(fit_with_s0(scan, fit), range(6))


def eigensystem(scan: Scan, fit: Fit = "wls") -> Volume:
    """Twelve channels: λ1 ≥ λ2 ≥ λ3 ≥ 0 in mm²/s, then the unit vectors v1, v2 and v3 in RAS.

    Negative eigenvalues are set to zero. A zero tensor has zero vectors.
    """
    source = tensors(scan) if scan.is_tensor else fit_with_s0(scan, fit)
    return cached(voxelwise(decompose, source, channels=12))


def decompose(tensor: np.ndarray) -> np.ndarray:
    """The eigensystem (12, V) of float32 tensors (6 or more, V)."""
    if take_draft():
        return draft_eigensystem(tensor)
    FIT_WARM_UP.wait()
    from .eigen import decompose_all

    system = np.empty((12, tensor.shape[1]), np.float32)
    decompose_all(frozen(tensor), system)
    return system


def _directed(scan: Scan) -> Scan:
    return scan.without_volumes(np.flatnonzero(gradients_of(scan).is_trace).tolist())


def _operators(design: np.ndarray) -> tuple[np.ndarray, ...]:
    """The design, its pseudo-inverse and its column products, padded for the kernel's loops."""
    pad = -len(design) % 8
    rows, columns = np.tril_indices(7)
    products = design[:, rows] * design[:, columns]
    wide = [np.pad(part.T, ((0, 1), (0, pad))) for part in (np.linalg.pinv(design).T, design)]
    parts = design, *wide, np.pad(products.T, ((0, 0), (0, pad)))
    return tuple(np.ascontiguousarray(part, np.float32) for part in parts)


def _fit(
    operators: tuple[np.ndarray, ...], passes: int, highest_b: float, signal: np.ndarray
) -> np.ndarray:
    if take_draft():
        return draft_fit(operators[0], passes, 1 / highest_b, signal)
    FIT_WARM_UP.wait()
    from .solve import fit_all

    result = np.empty((7, signal.shape[1]), np.float32)
    fit_all(*map(frozen, (signal, *operators)), passes, np.float32(1 / highest_b), result)
    return result


def _finite(tensor: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(tensor).all(axis=0), tensor, np.float32(0))


def _kernels() -> list[Any]:
    from .eigen import decompose_all
    from .solve import fit_all

    return [fit_all, decompose_all]


def rehearse() -> None:
    """Fit and decompose one voxel."""
    decompose(_fit(_operators(np.eye(7)), 1, 1.0, np.ones((7, 1), np.float32)))


FIT_WARM_UP = WarmUp(_kernels, rehearse)
