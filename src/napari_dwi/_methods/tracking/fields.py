"""What each tracker follows, as a lazy volume."""

from functools import partial

import numpy as np

from napari_dwi._core.lazy import Volume, blockwise, cached, channel_count, pick_channels, voxelwise
from napari_dwi._core.scan import Scan
from napari_dwi._methods.odf import OdfOptions, compute_odf, why_no_odf
from napari_dwi._methods.tensor import Fit, eigensystem, fitted_part, metrics, tensors, why_no_fit

from .options import TrackOptions


def why_no_tracking(scan: Scan, options: TrackOptions, odf: OdfOptions) -> str | None:
    reason = why_no_odf(scan, odf) if options.method == "odf" else None
    return reason or why_no_fit(scan, options)


def field_for(scan: Scan, options: TrackOptions, odf: OdfOptions) -> Volume:
    """Six tensor channels; or directions in RAS, three channels each, zero where tracks stop."""
    fitted = fitted_part(scan, options)
    if options.method == "tensor":
        return tensors(fitted, options.fit)
    if options.method == "neighbourhood":
        return pick_channels(_consulted(fitted, options.fit, options.stop_fa), range(3))
    peaks = compute_odf(scan, odf).peaks
    gate = partial(_gated, options.stop_fa)
    system = eigensystem(fitted, options.fit)
    return voxelwise(gate, peaks, system, channels=channel_count(peaks))


def coherence(scan: Scan, fit: Fit = "wls") -> Volume:
    """The mean |cosine| between a voxel's V1 and its 26 neighbours': 0.5 is chance, 1 aligned."""
    return voxelwise(partial(metrics.pick, 3), _consulted(scan, fit, 0.0))


def _consulted(scan: Scan, fit: Fit, stop_fa: float) -> Volume:
    directions = voxelwise(_direction_and_fa, eigensystem(scan, fit), channels=4)
    return cached(blockwise(partial(_consult, stop_fa), directions, halo=1, channels=5))


def _direction_and_fa(system: np.ndarray) -> np.ndarray:
    return np.vstack([system[3:6], metrics.fa(system)])


def _consult(stop_fa: float, block: np.ndarray) -> np.ndarray:
    from .neighbourhood import consult

    return consult(block, stop_fa)


def _gated(stop_fa: float, peaks: np.ndarray, system: np.ndarray) -> np.ndarray:
    return peaks * (metrics.fa(system) >= stop_fa)
