"""The options of the tensor fit, which maps, textures and tracking share."""

from dataclasses import dataclass

import numpy as np

from napari_dwi._core.gradients import Shell
from napari_dwi._core.options import Options, option
from napari_dwi._core.scan import Scan

from .fit import Fit, why_no_tensor

# Above this b, the signal of brain tissue no longer falls as one exponential.
_HIGHEST_GAUSSIAN_B = 1500


@dataclass(frozen=True, kw_only=True)
class FitOptions(Options):
    """How the tensor is fitted, and to which shells."""

    fit: Fit = option(
        "wls",
        "Tensor fit",
        "Least squares on the log signal: ordinary, weighted once, or reweighted three times.",
        expert=True,
    )
    max_b: float | None = option(
        None,
        "Fit up to b",
        "Fit the tensor to the shells up to this b only; by default to all of them.",
        unit="s/mm²",
        between=(1, 200_000),
        expert=True,
    )


def fitted_part(scan: Scan, options: FitOptions) -> Scan:
    """``scan`` without the shells that lie above ``options.max_b``."""
    if scan.gradients is None or options.max_b is None:
        return scan
    above = [shell.volumes for shell in scan.gradients.shells if _is_above(shell, options.max_b)]
    return scan.without_volumes(np.concatenate(above).tolist()) if above else scan


def why_no_fit(scan: Scan, options: FitOptions) -> str | None:
    """Why these options give ``scan`` no tensor, or None."""
    reason = why_no_tensor(scan)
    if reason is not None or scan.gradients is None or options.max_b is None:
        return reason
    shells = scan.gradients.shells
    if _is_above(shells[0], options.max_b):
        reason = "No shell is that low."
    else:
        reason = why_no_tensor(fitted_part(scan, options))
    if reason is None:
        return None
    known = ", ".join(f"{shell.b:.0f}" for shell in shells)
    return f"The fit is limited to b={options.max_b:g}. {reason} Raise --max-b; there are {known}."


def remark_on_fit(scan: Scan, options: FitOptions) -> str | None:
    """A warning if high b values enter a fit of several shells, which lowers the diffusivities."""
    gradients = fitted_part(scan, options).gradients
    shells = () if gradients is None else gradients.shells
    if len(shells) < 2 or not _is_above(shells[-1], _HIGHEST_GAUSSIAN_B):
        return None
    low = [shell for shell in shells if not _is_above(shell, _HIGHEST_GAUSSIAN_B)]
    advised = low[-1] if low else shells[0]
    return (
        f"The tensor is fitted to all shells up to b={shells[-1].b:.0f}. Above "
        f"b={_HIGHEST_GAUSSIAN_B}, diffusivities come out lower; to fit the lower shells only, "
        f"set --max-b {advised.b:.0f}."
    )


def unused_fit_options(scan: Scan, options: FitOptions) -> dict[str, str]:
    """The options that change nothing for this scan, each with the reason."""
    if scan.is_tensor:
        return dict.fromkeys(("fit", "max_b"), "the file holds a tensor that is fitted already")
    shells = () if scan.gradients is None else scan.gradients.shells
    if options.max_b is not None and shells and not _is_above(shells[-1], options.max_b):
        return {"max_b": "no shell lies above it"}
    return {}


def _is_above(shell: Shell, b: float) -> bool:
    """Scanners miss the nominal b a little, so 1200 takes in a shell at 1215."""
    return shell.b > 1.05 * b
