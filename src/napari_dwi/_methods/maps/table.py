"""The table of maps. It feeds the Maps panel, the command and the manual."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from napari_dwi._core.lazy import Volume, voxelwise
from napari_dwi._core.scan import Scan, why_no_gradients
from napari_dwi._methods.colour import (
    adc,
    colour_3dac,
    remark_on_3dac,
    remark_on_adc,
    trace_image,
    why_no_3dac,
    why_no_adc,
    why_no_trace,
)
from napari_dwi._methods.denoise import noise_map, why_no_denoising
from napari_dwi._methods.odf import kurtosis, rms_displacement, why_no_kurtosis
from napari_dwi._methods.tensor import (
    eigensystem,
    fit_with_s0,
    metrics,
    remark_on_fit,
    residual,
    tensors,
    why_no_fit,
)
from napari_dwi._methods.tracking import coherence

from .options import MapOptions

_FIT = "fit", "max_b"


@dataclass(frozen=True)
class Map:
    """One row of the table: what a map is called, how it is made and how it is shown."""

    name: str
    label: str
    meaning: str
    # A map of the tensor gets only the shells that are to be fitted.
    build: Callable[[Scan, MapOptions], Volume]
    why_unavailable: Callable[[Scan, MapOptions], str | None]
    # The fields of MapOptions that it depends on.
    options: tuple[str, ...]
    unit: str = ""
    # The range to show; None if it follows from the signal.
    limits: tuple[float, float] | None = (0, 1)
    kind: Literal["scalar", "colour", "vector", "tensor"] = "scalar"
    own_remark: Callable[[Scan, MapOptions], str | None] | None = None

    def remark(self, scan: Scan, options: MapOptions) -> str | None:
        """What the user should know of this map of this scan, if anything."""
        if self.own_remark is not None:
            return self.own_remark(scan, options)
        return remark_on_fit(scan, options) if "fit" in self.options else None


def _why_no_signal_fit(scan: Scan, options: MapOptions) -> str | None:
    return why_no_gradients(scan) or why_no_fit(scan, options)


def _why_no_time(scan: Scan, options: MapOptions) -> str | None:
    if options.diffusion_time is None:
        ask = "The RMS displacement needs the diffusion time Δ − δ/3; set it (--diffusion-time)."
        return why_no_kurtosis(scan) or ask
    return why_no_kurtosis(scan)


def _of_eigensystem(
    name: str,
    label: str,
    meaning: str,
    function: Callable[[np.ndarray], np.ndarray],
    unit: str = "",
    limits: tuple[float, float] = (0, 1),
    kind: Literal["scalar", "colour", "vector"] = "scalar",
) -> Map:
    def build(scan: Scan, options: MapOptions) -> Volume:
        system = eigensystem(scan, options.fit)
        return voxelwise(function, system, channels=0 if kind == "scalar" else 3)

    return Map(name, label, meaning, build, why_no_fit, _FIT, unit, limits, kind)


def _3dac(scan: Scan, options: MapOptions) -> Volume:
    return colour_3dac(
        scan,
        options.shell,
        window=options.window,
        gamma=options.gamma,
        white=options.background == "white",
        divide_by_s0=options.divide_by_s0,
        remove_grey=options.remove_grey,
    )


def _row(rows: int | slice) -> Callable[[np.ndarray], np.ndarray]:
    return partial(metrics.pick, rows)


# The unit and the limits of a diffusivity.
_D = "mm²/s", (0, 3e-3)
_RANKS = "largest", "middle", "smallest"
_TABLE = [
    _of_eigensystem("fa", "FA", "Fractional anisotropy", metrics.fa),
    _of_eigensystem(
        "colour-fa",
        "Colour FA",
        "FA in the colour of V1",
        metrics.colour_fa,
        limits=(0, 0.7),
        kind="colour",
    ),
    Map(
        "3dac",
        "3DAC",
        "Three-dimensional anisotropy contrast: the negative of Sx, Sy and Sz as red, green, blue",
        _3dac,
        lambda scan, options: why_no_3dac(scan, options.shell),
        ("shell", "window", "gamma", "background", "divide_by_s0", "remove_grey"),
        kind="colour",
        own_remark=lambda scan, options: remark_on_3dac(scan, options.shell),
    ),
    _of_eigensystem("md", "MD", "Mean diffusivity", metrics.md, *_D),
    Map(
        "adc",
        "ADC",
        "Apparent diffusion coefficient, from the trace image and b=0",
        lambda scan, options: adc(scan, options.shell),
        lambda scan, _: why_no_adc(scan),
        ("shell",),
        *_D,
        own_remark=lambda scan, options: remark_on_adc(scan, options.shell),
    ),
    Map(
        "trace-dwi",
        "Trace image",
        "The cube root of Sx Sy Sz, in which direction plays no part",
        lambda scan, options: trace_image(scan, options.shell),
        lambda scan, options: why_no_trace(scan, options.shell),
        ("shell",),
        "signal",
        None,
    ),
    _of_eigensystem("ad", "AD", "Axial diffusivity, λ1", _row(0), *_D),
    _of_eigensystem("rd", "RD", "Radial diffusivity, the mean of λ2 and λ3", metrics.rd, *_D),
    *(
        _of_eigensystem(f"l{k + 1}", f"λ{k + 1}", f"The {rank} eigenvalue", _row(k), *_D)
        for k, rank in enumerate(_RANKS)
    ),
    *(
        _of_eigensystem(
            f"v{k + 1}",
            f"V{k + 1}",
            f"The unit eigenvector of the {rank} eigenvalue, in RAS",
            _row(slice(3 * k + 3, 3 * k + 6)),
            kind="vector",
        )
        for k, rank in enumerate(_RANKS)
    ),
    Map(
        "tensor",
        "Tensor",
        "The elements xx, yy, zz, xy, xz, yz in RAS",
        lambda scan, options: tensors(scan, options.fit),
        why_no_fit,
        _FIT,
        "mm²/s",
        (-1e-3, 3e-3),
        "tensor",
    ),
    Map(
        "s0",
        "S0",
        "The fitted signal at b=0",
        lambda scan, options: voxelwise(_row(6), fit_with_s0(scan, options.fit)),
        _why_no_signal_fit,
        _FIT,
        "signal",
        None,
    ),
    _of_eigensystem("cl", "Linearity", "Westin's (λ1 − λ2) / trace", metrics.cl, limits=(0, 0.7)),
    _of_eigensystem("cp", "Planarity", "Westin's 2 (λ2 − λ3) / trace", metrics.cp, limits=(0, 0.7)),
    _of_eigensystem("cs", "Sphericity", "Westin's 3 λ3 / trace", metrics.cs),
    _of_eigensystem("mode", "Mode", "−1 is planar, +1 linear", metrics.mode, limits=(-1, 1)),
    _of_eigensystem("i1", "I1", "The first invariant: the trace", metrics.i1, "mm²/s", (0, 9e-3)),
    _of_eigensystem(
        "i2", "I2", "The sum of the principal 2 x 2 minors", metrics.i2, "(mm²/s)²", (0, 8e-6)
    ),
    _of_eigensystem("i3", "I3", "The determinant", metrics.i3, "(mm²/s)³", (0, 3e-9)),
    Map(
        "residual",
        "Residual",
        "The root mean square of measured less fitted signal, over S0; at most 1",
        lambda scan, options: residual(scan, options.fit),
        _why_no_signal_fit,
        _FIT,
        limits=(0, 0.15),
    ),
    Map(
        "coherence",
        "Coherence",
        "The mean |cosine| between V1 and that of the 26 neighbours",
        lambda scan, options: coherence(scan, options.fit),
        why_no_fit,
        _FIT,
        limits=(0.5, 1),
    ),
    Map(
        "noise",
        "Noise",
        "The standard deviation of the noise in the images as read, by MP-PCA",
        lambda scan, _: noise_map(scan),
        lambda scan, _: why_no_denoising(scan, "mppca"),
        (),
        "signal",
        None,
    ),
    Map(
        "kurtosis",
        "Kurtosis",
        "E(R⁴)/E(R²)² − 3 of the displacement R, averaged over directions",
        lambda scan, _: kurtosis(scan),
        lambda scan, _: why_no_kurtosis(scan),
        (),
        limits=(0, 1.6),
    ),
    Map(
        "rms-displacement",
        "RMS displacement",
        "√E(R²) along a direction, averaged over directions",
        lambda scan, options: rms_displacement(scan, options.diffusion_time or 0),
        _why_no_time,
        ("diffusion_time",),
        "µm",
        (0, 20),
    ),
]
MAPS = {entry.name: entry for entry in _TABLE}
