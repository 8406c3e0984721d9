"""The lazy images."""

from collections.abc import Callable
from functools import partial

import numpy as np

from napari_dwi._core.gradients import Shell, find_shell
from napari_dwi._core.lazy import (
    Volume,
    bright_level,
    cached,
    finite_mean,
    pick_channels,
    sample_planes,
    voxelwise,
)
from napari_dwi._core.scan import Scan, gradients_of, require, why_no_gradients

from .weights import axis_weights, trace_weights

_NO_WEIGHTING = "This scan has only b=0 images; open one with diffusion weighting."


def why_no_trace(scan: Scan, b: float | None = None) -> str | None:
    return _why_no_weights(
        scan, b, trace_weights, "A trace image needs three perpendicular directions"
    )


def why_no_3dac(scan: Scan, b: float | None = None) -> str | None:
    return _why_no_weights(scan, b, axis_weights, "3DAC needs three perpendicular directions")


def why_no_adc(scan: Scan) -> str | None:
    if scan.gradients is None or not scan.gradients.shells:
        return why_no_gradients(scan) or _NO_WEIGHTING
    if not scan.gradients.is_b0.any() and len(scan.gradients.shells) < 2:
        return "ADC needs a b=0 image or a second shell, and this scan has neither."
    return None


def trace_image(scan: Scan, b: float | None = None) -> Volume:
    """(Sx Sy Sz)^(1/3) of the shell at ``b``, in the scan's own signal units."""
    require(scan, why_no_trace(scan, b))
    return _shell_mean(scan, _shell(scan, b, trace_weights))


def adc(scan: Scan, b: float | None = None) -> Volume:
    """ln(S0 / trace image) / b in mm²/s. Without a b=0 image, another shell stands in for it."""
    require(scan, why_no_adc(scan))
    gradients = gradients_of(scan)
    shell = _shell(scan, b, trace_weights)
    if gradients.is_b0.any():
        reference, other = _s0(scan), float(gradients.bvals[gradients.is_b0].mean())
    else:
        second = next(one for one in gradients.shells if one is not shell)
        reference, other = _shell_mean(scan, second), second.b
    return voxelwise(partial(_decay, shell.b - other), reference, _shell_mean(scan, shell))


def colour_3dac(
    scan: Scan,
    b: float | None,
    *,
    window: float,
    gamma: float,
    white: bool,
    divide_by_s0: bool,
    remove_grey: bool,
) -> Volume:
    """The negative of Sx, Sy and Sz on one scale, as RGB in 0..1."""
    require(scan, why_no_3dac(scan, b))
    gradients = gradients_of(scan)
    divide_by_s0 = divide_by_s0 and bool(gradients.is_b0.any())
    shell = _shell(scan, b, axis_weights)
    found = axis_weights(gradients.bvecs[shell.volumes])
    assert found is not None
    images = _combined(scan, shell, found[0])
    # Air is dark in every image, so its negative would be white unless it is told from tissue.
    anatomy = _s0(scan) if gradients.is_b0.any() else _shell_mean(scan, shell)
    brightness, sample = sample_planes(anatomy), sample_planes(images)
    # Fluid near the coil is some twenty times as bright at b=0 as the deepest white matter.
    dim = (0.05 if gradients.is_b0.any() else 0.1) * bright_level(brightness)
    if divide_by_s0:
        sample = sample / np.maximum(brightness, dim)[:, None]
    tissue = sample[brightness > dim]
    # Twice the typical signal puts isotropic tissue at mid-grey, whatever the coil's hot spots.
    # At high b, white matter keeps more than that, and must not turn black.
    typical, bright = np.percentile(tissue, [50, 98]) if tissue.any() else (0.5, 0)
    level = window * float(max(2 * typical, bright))
    floor = dim if scan.mask is None else 0.0
    shade = partial(_negative, level or 1.0, gamma, white, divide_by_s0, remove_grey, floor)
    return voxelwise(shade, images, anatomy, channels=3)


def remark_on_3dac(scan: Scan, b: float | None) -> str | None:
    """Which axes the colours stand for, if not the anatomical ones."""
    found = axis_weights(gradients_of(scan).bvecs[_shell(scan, b, axis_weights).volumes])
    if found is None or (tilt := np.degrees(np.arccos(np.abs(found[1].diagonal()).min()))) < 3:
        return None
    axes = found[1] * np.sign(found[1].diagonal())[:, None]
    red, green, blue = (", ".join(f"{x:.2f}" for x in axis.round(2) + 0.0) for axis in axes)
    return (
        f"The 3DAC colours follow the acquired axes, up to {tilt:.0f}° off the anatomical ones: "
        f"red ({red}), green ({green}), blue ({blue}) in RAS."
    )


def remark_on_adc(scan: Scan, b: float | None) -> str | None:
    if why_no_trace(scan, b) is None:
        return None
    return "With so few directions, the ADC holds for those directions only."


def _why_no_weights(scan: Scan, b: float | None, weigh: Callable, need: str) -> str | None:
    if scan.gradients is None or not scan.gradients.shells:
        return why_no_gradients(scan) or _NO_WEIGHTING
    shell = _shell(scan, b, weigh)
    if weigh(scan.gradients.bvecs[shell.volumes]) is not None:
        return None
    found = f"has {shell.directions}" if shell.directions < 3 else "has no such set"
    return f"{need}, or six well-spread ones, in one shell; b={shell.b:.0f} {found}."


def _shell(scan: Scan, b: float | None, weigh: Callable) -> Shell:
    """The shell at ``b``; by default the one nearest to b=1000 that has the weights."""
    gradients = gradients_of(scan)
    if b is not None:
        return find_shell(gradients, b)
    nearest = sorted(gradients.shells, key=lambda shell: abs(np.log(shell.b / 1000)))
    usable = (shell for shell in nearest if weigh(gradients.bvecs[shell.volumes]) is not None)
    return next(usable, nearest[0])


def _shell_mean(scan: Scan, shell: Shell) -> Volume:
    weights = trace_weights(gradients_of(scan).bvecs[shell.volumes])
    count = len(shell.volumes)
    return _combined(scan, shell, np.full(count, 1 / count) if weights is None else weights)


def _combined(scan: Scan, shell: Shell, weights: np.ndarray) -> Volume:
    combine = partial(_geometric_mean, weights.astype(np.float32))
    images = pick_channels(scan.data, shell.volumes.tolist())
    return cached(voxelwise(combine, images, channels=3 * (weights.ndim - 1), mask=scan.mask))


def _s0(scan: Scan) -> Volume:
    images = pick_channels(scan.data, np.flatnonzero(gradients_of(scan).is_b0).tolist())
    return cached(voxelwise(finite_mean, images, mask=scan.mask))


def _geometric_mean(weights: np.ndarray, signal: np.ndarray) -> np.ndarray:
    usable = np.isfinite(signal) & (signal > 0)
    if usable.all():
        return np.exp((weights @ np.log(signal)).clip(-80, 80))
    # A sample that rounded to zero counts as half of the voxel's smallest.
    least = np.where(usable, signal, np.float32(1e30)).min(axis=0)
    logs = np.log(np.where(usable, signal, np.maximum(least / 2, np.float32(1e-30))))
    return np.exp((weights @ logs).clip(-80, 80)) * usable.any(axis=0)


def _decay(step: float, reference: np.ndarray, weighted: np.ndarray) -> np.ndarray:
    present = (reference > 0) & (weighted > 0)
    logs = [np.log(np.where(present, image, 1)) for image in (reference, weighted)]
    return np.maximum((logs[0] - logs[1]) / step, 0)


def _negative(
    level: float,
    gamma: float,
    white: bool,
    divide_by_s0: bool,
    remove_grey: bool,
    floor: float,
    images: np.ndarray,
    anatomy: np.ndarray,
) -> np.ndarray:
    tissue = anatomy > floor
    scale = np.where(tissue, anatomy, 1) * level if divide_by_s0 else level
    colour = 1 - np.minimum(images, scale) / scale
    if remove_grey:
        # What is left is small, so it is doubled to fill the range.
        colour = np.minimum(2 * (colour - colour.min(axis=0)), 1)
    return np.where(tissue, colour**gamma, np.float32(white))
