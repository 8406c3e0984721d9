"""What each tracker follows: a lazy volume, and the rule by which it is read."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_dwi._core.lazy import Volume, channel_count, frozen, pick_channels, voxelwise
from napari_dwi._core.scan import Scan, fibres_in
from napari_dwi._methods.odf import Odf, OdfOptions, compute_odf, degree_of, why_no_odf
from napari_dwi._methods.odf.maxima import search_tables
from napari_dwi._methods.odf.typical import range_of, tall_peak, tall_vector
from napari_dwi._methods.tensor import (
    eigensystem,
    fitted_part,
    metrics,
    remark_on_fit,
    tensors,
    why_no_fit,
)

from .agreement import consulted
from .options import TrackOptions, follows_odf, stops_by_amplitude
from .rules import DrawRule, LobeRule, PeakRule, TensorRule

_CANDIDATES, _SETS = 32, 64
# The standard deviation of the bell about the heading from which the candidates come.
_SPREAD = math.radians(15)


@dataclass(frozen=True, eq=False)
class Field:
    """A volume that is zero where streamlines stop, its one rule, and how it was made."""

    volume: Volume
    remark: str | None
    tensor: TensorRule | None = None
    peaks: PeakRule | None = None
    lobes: LobeRule | None = None
    # With ``lobes``, if directions are drawn at random.
    draws: DrawRule | None = None


def suited(scan: Scan, options: TrackOptions) -> TrackOptions:
    """Harmonics and peaks have no tensor and no FA, so every tracker but one means fod there."""
    if fibres_in(scan) is not None and not stops_by_amplitude(options):
        return replace(options, method="fod")
    return options


def odf_options_for(scan: Scan, options: TrackOptions, odf: OdfOptions) -> OdfOptions:
    """With the model that this tracker takes by default."""
    if odf.model is None and stops_by_amplitude(options) and fibres_in(scan) is None:
        return replace(odf, model="csd")
    return odf


def why_no_tracking(scan: Scan, options: TrackOptions, odf: OdfOptions) -> str | None:
    options = suited(scan, options)
    reason = why_no_odf(scan, odf_options_for(scan, options, odf)) if follows_odf(options) else None
    return reason if stops_by_amplitude(options) else reason or why_no_fit(scan, options)


def field_for(scan: Scan, options: TrackOptions, odf_options: OdfOptions) -> Field:
    options = suited(scan, options)
    if stops_by_amplitude(options):
        odf = compute_odf(scan, odf_options_for(scan, options, odf_options))
        given = fibres_in(scan)
        is_discrete = odf_options.model == "fibres" if given is None else given == "peaks"
        if options.method == "fod" and is_discrete:
            return _peak_field(odf, options)
        return _amplitude_field(odf, options)
    fitted, remark = fitted_part(scan, options), remark_on_fit(scan, options)
    if options.method == "tensor":
        return Field(tensors(fitted, options.fit), remark, tensor=TensorRule(options.stop_fa))
    if options.method == "neighbourhood":
        directions = pick_channels(consulted(fitted, options.fit, options.stop_fa), range(3))
        return Field(directions, remark, peaks=_peak_rule(options))
    odf = compute_odf(scan, odf_options)
    inputs = odf.sh, odf.fibres, eigensystem(fitted, options.fit)
    gated = voxelwise(partial(_gated, options.stop_fa), *inputs, channels=channel_count(odf.sh))
    return _lobe_field(gated, options, f"{odf.description} {remark or ''}".strip(), 0.0)


def _peak_rule(options: TrackOptions) -> PeakRule:
    return PeakRule(math.cos(math.radians(options.angle)))


def _peak_field(odf: Odf, options: TrackOptions) -> Field:
    least = options.stop_amplitude * tall_vector(odf.peaks)
    tall = voxelwise(partial(_longer_than, least), odf.peaks, channels=channel_count(odf.peaks))
    return Field(tall, _with_stop(odf, least), peaks=_peak_rule(options))


def _amplitude_field(odf: Odf, options: TrackOptions) -> Field:
    least = options.stop_amplitude * tall_peak(odf.sh)
    field = _lobe_field(odf.sh, options, _with_stop(odf, least), least)
    if options.method == "probabilistic":
        return replace(field, draws=DrawRule(_candidates(options.angle)))
    return field


def _with_stop(odf: Odf, least: float) -> str:
    return f"{odf.description} Streamlines stop at an amplitude of {least:.2g}."


def _lobe_field(sh: Volume, options: TrackOptions, remark: str | None, least: float) -> Field:
    degree = degree_of(channel_count(sh))
    tables = search_tables(degree)
    rule = LobeRule(
        degree, float(least), tables.orders, math.radians(options.angle / 2), frozen(tables.axes.T)
    )
    return Field(voxelwise(_as_terms, sh, channels=channel_count(sh)), remark, lobes=rule)


def _candidates(angle: float) -> np.ndarray:
    """Sets of directions about z, each spread evenly over a bell that is cut off at ``angle``."""
    random = np.random.default_rng(0)
    shifts, turns = random.random((2, _SETS, 1))
    reach = 1 - math.exp(-((math.radians(angle) / _SPREAD) ** 2) / 2)
    shares = (np.arange(_CANDIDATES) + shifts) / _CANDIDATES
    tilts = _SPREAD * np.sqrt(-2 * np.log(1 - reach * shares))
    around = np.arange(_CANDIDATES) * np.pi * (3 - 5**0.5) + 2 * np.pi * turns
    rows = np.sin(tilts) * np.cos(around), np.sin(tilts) * np.sin(around), np.cos(tilts)
    return frozen(np.stack(rows, axis=1))


def _as_terms(sh: np.ndarray) -> np.ndarray:
    """The polynomial of each ODF less its minimum, so that amplitudes count from there."""
    terms, present = np.zeros_like(sh), np.flatnonzero(sh.any(axis=0))
    lowered = sh.take(present, axis=1)
    lowered[0] -= range_of(lowered)[0] * np.float32(math.sqrt(4 * math.pi))
    terms[:, present] = search_tables(degree_of(len(sh))).polynomials.T @ lowered
    return terms


def _longer_than(least: float, peaks: np.ndarray) -> np.ndarray:
    vectors = peaks.reshape(-1, 3, peaks.shape[1])
    return (vectors * (np.linalg.norm(vectors, axis=1, keepdims=True) > least)).reshape(peaks.shape)


def _gated(stop_fa: float, sh: np.ndarray, peaks: np.ndarray, system: np.ndarray) -> np.ndarray:
    return sh * ((peaks > 0) & (metrics.fa(system) >= stop_fa))
