"""The fibre orientation distribution of a scan, and its tissue fractions."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import Content, cached, pick_channels, voxelwise, with_content
from napari_dwi._core.response import TISSUES
from napari_dwi._core.scan import Scan, gradients_of, response_of, why_no_gradients

from ..harmonics import count_of
from ..options import OdfOptions
from ..remembered import remembered
from ..result import Odf, odf_of, peaks_of
from ..samples import filled, listed, sizes_of, volume_groups
from ..tissue import sample_tissue
from ..typical import LEAST_PEAK
from .design import Design, chosen_groups, make_design
from .estimate import estimate_response
from .solver import Problem, make_problem, solve

_DEGREE = 8
# The penalty on negative densities weighs as much as this many samples, as in MRtrix's csd.
_PENALTY_SAMPLES = 0.66
# Grey matter is told from fibres only if it is nearly strict: this share of all samples.
_STRENGTH_WITH_GREY = 0.2
# A given response that is this many times as bright or as dark as the scan is of another scale.
_OTHER_SCALE = 2.0
_BRIGHT_TISSUE = 75


def why_no_csd(scan: Scan, options: OdfOptions) -> str | None:
    if scan.gradients is None:
        return why_no_gradients(scan)
    try:
        chosen_groups(scan.gradients, options.shells)
        if (response := response_of(scan)) is not None:
            make_design(scan.gradients, response, options.shells)
    except InputError as error:
        return str(error)
    return None


def has_tissues(scan: Scan, options: OdfOptions) -> bool:
    """Whether a scan that can be deconvolved will have more than white matter."""
    gradients, response = gradients_of(scan), response_of(scan)
    if response is None:
        return len(chosen_groups(gradients, options.shells)) > 1
    return len(make_design(gradients, response, options.shells).response.tissues) > 1


def deconvolve(scan: Scan, options: OdfOptions) -> Odf:
    gradients, degree = gradients_of(scan), options.degree or _DEGREE
    given = response_of(scan)
    design = make_design(gradients, given or estimate_response(scan), options.shells)
    tissues = design.response.tissues
    strength = _STRENGTH_WITH_GREY if "gm" in tissues else _PENALTY_SAMPLES / len(design.volumes)
    problem = make_problem(design.matrix(gradients, degree), degree, strength)
    fit = partial(_fit, problem, sizes_of(design.groups))
    signal = pick_channels(scan.data, design.volumes.tolist())
    unknowns = cached(voxelwise(fit, signal, channels=len(problem.scales), mask=scan.mask))
    sh = pick_channels(unknowns, range(count_of(degree)))
    scale = 1.0 if given is None else _scale(scan, design)
    peaks = peaks_of(sh, options, LEAST_PEAK * scale, over_mean=False)
    fractions = None
    if len(tissues) > 1:
        fractions = voxelwise(partial(_fractions, tissues), unknowns, channels=len(TISSUES))
        fractions = with_content(fractions, Content("tissues"))
    odf = odf_of(sh, peaks, _describe(design, degree, scale))
    return replace(odf, tissues=fractions, response=design.response)


def _fit(problem: Problem, sizes: list[int], raw: np.ndarray) -> np.ndarray:
    signal = filled(sizes, raw)
    has_signal = signal.sum(axis=0) > 0
    if has_signal.all():
        return solve(problem, signal)
    unknowns = np.zeros((len(problem.scales), signal.shape[1]), np.float32)
    unknowns[:, has_signal] = solve(problem, signal[:, has_signal])
    return unknowns


def _fractions(tissues: tuple[str, ...], unknowns: np.ndarray) -> np.ndarray:
    fractions = np.zeros((len(TISSUES), unknowns.shape[1]), np.float32)
    fractions[0] = unknowns[0]
    isotropic = tissues[1:]
    fractions[[list(TISSUES).index(name) for name in isotropic]] = unknowns[-len(isotropic) :]
    fractions.clip(0, out=fractions)
    return fractions / np.maximum(fractions.sum(axis=0), np.float32(1e-30))


def _scale(scan: Scan, design: Design) -> float:
    """How much brighter the scan is than its given response; 1 if they are much alike."""
    level = remembered(_shell_levels, scan)[max(design.groups)]
    scale = level * np.sqrt(4 * np.pi) / design.response.wm[-1, 0]
    is_alike = not scale or 1 / _OTHER_SCALE < scale < _OTHER_SCALE
    return 1.0 if is_alike else float(f"{scale:.2g}")


def _shell_levels(scan: Scan) -> dict[float, float]:
    """The mean signal of bright tissue at each b value."""
    signal, groups = sample_tissue(scan).signal, volume_groups(gradients_of(scan))
    if not signal.size:
        return dict.fromkeys(groups, 0.0)
    means = {b: signal[volumes].mean(axis=0) for b, volumes in groups.items()}
    return {b: float(np.percentile(values, _BRIGHT_TISSUE)) for b, values in means.items()}


def _describe(design: Design, degree: int, scale: float) -> str:
    *others, last = (TISSUES[name] for name in design.response.tissues)
    tissues = f"{', '.join(others)} and {last}" if others else last
    text = (
        f"CSD of {tissues} from b = {listed(design.groups)}; degree {degree}. "
        f"The response is {design.response.description}."
    )
    if scale != 1:
        text += (
            f" The scan is {scale:g} times as bright as the response, and amplitudes are off by as "
            "much; normalise the scans of a study alike."
        )
    return text
