"""The table of maps. It feeds the Maps widget, the command line and the documentation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from napari_dwi._core.errors import require_choice
from napari_dwi._core.lazy import Volume, voxelwise, with_support
from napari_dwi._core.options import Options, option
from napari_dwi._core.scan import Scan, require, why_no_gradients

from .colour import (
    adc,
    colour_3dac,
    remark_on_3dac,
    remark_on_adc,
    trace_image,
    why_no_3dac,
    why_no_adc,
    why_no_trace,
)
from .denoise import noise_map, why_no_denoising
from .odf import kurtosis, rms_displacement, why_no_kurtosis
from .tensor import (
    Fit,
    eigensystem,
    fit_option,
    fit_with_s0,
    metrics,
    residual,
    tensors,
    why_no_tensor,
)
from .tracking import coherence


@dataclass(frozen=True, kw_only=True)
class MapOptions(Options):
    """Options for `compute_map`. Each map uses those that concern it."""

    fit: Fit = fit_option()
    shell: float | None = option(
        None,
        "Shell",
        "The shell for the trace image, ADC and 3DAC; by default the one nearest to 1000.",
        unit="s/mm²",
        between=(1, 200_000),
    )
    window: float = option(
        1.0,
        "Window",
        "3DAC: the signal that turns black, as a multiple of the automatic level.",
        unit="×",
        between=(0.2, 4),
    )
    gamma: float = option(1.5, "Gamma", "3DAC: above 1 deepens the colours.", between=(0.2, 5))
    background: Literal["black", "white"] = option(
        "black", "Background", "3DAC: the colour of air, and of what is outside the mask."
    )
    divide_by_s0: bool = option(
        True, "Divide by S0", "3DAC: take out T2 contrast and coil bias, if there is a b=0 image."
    )
    remove_grey: bool = option(False, "Remove grey", "3DAC: show only the anisotropic part.")
    diffusion_time: float | None = option(
        None,
        "Diffusion time",
        "Δ − δ/3, which the RMS displacement needs and no file states.",
        unit="ms",
        between=(0.1, 10_000),
        expert=True,
    )


@dataclass(frozen=True)
class Map:
    name: str
    label: str
    meaning: str
    build: Callable[[Scan, MapOptions], Volume]
    why_unavailable: Callable[[Scan, MapOptions], str | None]
    # The fields of MapOptions that it depends on.
    options: tuple[str, ...]
    unit: str = ""
    # The range to show; None if it follows from the signal.
    limits: tuple[float, float] | None = (0, 1)
    kind: Literal["scalar", "colour", "vector", "tensor"] = "scalar"
    remark: Callable[[Scan, MapOptions], str | None] = lambda scan, options: None


def compute_map(scan: Scan, name: str, options: MapOptions | None = None) -> Volume:
    """The map ``name`` ("fa", "md", "3dac", ...) as a lazy volume on the scan's grid.

    Vectors and tensors are in scanner RAS. Maps of one fit share it for as long as they live.
    """
    require_choice("map", name, MAPS)
    options = options or MapOptions()
    require(scan, MAPS[name].why_unavailable(scan, options))
    return with_support(MAPS[name].build(scan, options), _support(scan, name, options))


def _support(scan: Scan, name: str, options: MapOptions) -> Volume:
    """The voxels inside the mask that have a signal, and for a tensor's map also a fit."""
    source = tensors(scan, options.fit) if "fit" in MAPS[name].options else scan.data
    return voxelwise(_has_values, source, dtype=bool, mask=scan.mask)


def _has_values(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.atleast_2d(np.isfinite(values) & (values != 0)).any(axis=0))


def _why_no_tensor(scan: Scan, _: MapOptions) -> str | None:
    return why_no_tensor(scan)


def _why_no_fit(scan: Scan, _: MapOptions) -> str | None:
    return why_no_gradients(scan) or why_no_tensor(scan)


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

    return Map(name, label, meaning, build, _why_no_tensor, ("fit",), unit, limits, kind)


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


_D = "mm²/s", (0, 3e-3)
_RANKS = "largest", "middle", "smallest"
_TABLE = [
    _of_eigensystem("fa", "FA", "Fractional anisotropy", metrics.fa),
    _of_eigensystem(
        "colour-fa",
        "Colour FA",
        "FA in the colour of V1",
        metrics.colour_fa,
        "",
        (0, 0.7),
        "colour",
    ),
    Map(
        "3dac",
        "3DAC",
        "Three-dimensional anisotropy contrast: the negative of Sx, Sy and Sz as red, green, blue",
        _3dac,
        lambda scan, options: why_no_3dac(scan, options.shell),
        ("shell", "window", "gamma", "background", "divide_by_s0", "remove_grey"),
        kind="colour",
        remark=lambda scan, options: remark_on_3dac(scan, options.shell),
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
        remark=lambda scan, options: remark_on_adc(scan, options.shell),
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
        _why_no_tensor,
        ("fit",),
        "mm²/s",
        (-1e-3, 3e-3),
        "tensor",
    ),
    Map(
        "s0",
        "S0",
        "The fitted signal at b=0",
        lambda scan, options: voxelwise(_row(6), fit_with_s0(scan, options.fit)),
        _why_no_fit,
        ("fit",),
        "signal",
        None,
    ),
    _of_eigensystem("cl", "Linearity", "Westin's (λ1 − λ2) / trace", metrics.cl, "", (0, 0.7)),
    _of_eigensystem("cp", "Planarity", "Westin's 2 (λ2 − λ3) / trace", metrics.cp, "", (0, 0.7)),
    _of_eigensystem("cs", "Sphericity", "Westin's 3 λ3 / trace", metrics.cs),
    _of_eigensystem("mode", "Mode", "−1 is planar, +1 linear", metrics.mode, "", (-1, 1)),
    _of_eigensystem("i1", "I1", "The first invariant: the trace", metrics.i1, "mm²/s", (0, 9e-3)),
    _of_eigensystem(
        "i2", "I2", "The sum of the principal 2 x 2 minors", metrics.i2, "(mm²/s)²", (0, 8e-6)
    ),
    _of_eigensystem("i3", "I3", "The determinant", metrics.i3, "(mm²/s)³", (0, 3e-9)),
    Map(
        "residual",
        "Residual",
        "The root mean square of measured less fitted signal, over S0",
        lambda scan, options: residual(scan, options.fit),
        _why_no_fit,
        ("fit",),
        limits=(0, 0.15),
    ),
    Map(
        "coherence",
        "Coherence",
        "The mean |cosine| between V1 and that of the 26 neighbours",
        lambda scan, options: coherence(scan, options.fit),
        _why_no_tensor,
        ("fit",),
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
