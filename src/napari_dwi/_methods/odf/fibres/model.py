"""The discrete fibres of a scan: what all voxels share, and the lazy fit."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_dwi._core.gradients import Gradients
from napari_dwi._core.lazy import cached, frozen, pick_channels, voxelwise
from napari_dwi._core.scan import Scan, gradients_of

from ..lobes import lobes_of
from ..moment_odf import moment_odf
from ..options import OdfOptions
from ..plan import why_no_moment_odf
from ..remembered import remembered
from ..result import Odf, odf_of
from ..samples import filled, in_groups, listed, relative_to, sizes_of, volume_groups
from ..tissue import sample_tissue

# The ODF whose peaks the fit starts from. Every voxel needs one, significant or not.
_START = OdfOptions(significance=0, peak_threshold=0.3)
# Fibres must vary the signal by this share of what they do in the scan's best white matter.
_LEAST_ANISOTROPY, _WHITE_MATTER = 0.15, 98
# The percentile of the voxels' strongest fibres that counts as tall.
_TALL = 90
_VOXELS_FOR_NOISE, _NOISE_ROUNDS = 300, 2
_TISSUE_DIFFUSIVITY = 0.7e-3


@dataclass(frozen=True, eq=False)
class _Setup:
    """The volumes that are fitted, and what a sample of voxels has told of the scan."""

    groups: dict[float, np.ndarray]
    diffusivity: float  # of its tissue, in mm²/s
    noise: float  # in the unit of the signal
    # The least variance about the shells' means that fibres must explain, as a share of b=0.
    least_variance: float
    table: np.ndarray
    # The strength of a tall fibre, which becomes a length of 1.
    tall: float = 1.0

    @property
    def volumes(self) -> np.ndarray:
        return np.concatenate(list(self.groups.values()))


def why_no_fibres(scan: Scan, options: OdfOptions) -> str | None:
    reason = why_no_moment_odf(scan, _START)
    return reason and reason.replace("An ODF of order 2 needs", "Discrete fibres need")


def fit_fibres(scan: Scan, options: OdfOptions) -> Odf:
    setup = remembered(_learn, scan)
    signal = pick_channels(scan.data, setup.volumes.tolist())
    fit = partial(_fit, setup, options.max_peaks)
    starts = moment_odf(scan, _START).peaks
    peaks = cached(voxelwise(fit, signal, starts, channels=3 * options.max_peaks, mask=scan.mask))
    description = (
        f"Up to three discrete fibres from b = {listed(setup.groups)}; the noise is "
        f"{setup.noise:.3g} in the unit of the signal."
    )
    return odf_of(lobes_of(peaks, options.degree), peaks, description)


def _learn(scan: Scan) -> _Setup:
    gradients = gradients_of(scan)
    groups = volume_groups(gradients)
    volumes = np.concatenate(list(groups.values()))
    raw = sample_tissue(scan).signal[volumes]
    signal, levels, spreads = _normalised(groups, raw)
    if not levels.any():
        return _Setup(groups, _TISSUE_DIFFUSIVITY, 0.0, 0.0, _table(gradients, groups, 1e-3))
    # The more anisotropic half, spread over its range, stands for white matter.
    ranked = np.argsort(spreads * levels**2, kind="stable")[len(levels) // 2 :]
    picked = ranked[:: len(ranked) // _VOXELS_FOR_NOISE + 1]
    diffusivity = _diffusivity(groups, signal[:, picked])
    setup = _Setup(groups, diffusivity, 0.0, 0.0, _table(gradients, groups, diffusivity))
    starts = _darkest_axes(setup, signal[:, picked])
    for _ in range(_NOISE_ROUNDS):
        found, misfits = _choose(setup, raw[:, picked], starts)
        noise = np.sqrt(np.median(misfits * levels[picked] ** 2))
        setup = replace(setup, noise=float(f"{noise:.3g}"))
    # Only voxels well above the noise, since b=0 divides the others' noise too.
    bright = levels >= np.median(levels) / 3
    variances = spreads[bright] / len(volumes) - (setup.noise / levels[bright]) ** 2
    least = _LEAST_ANISOTROPY**2 * max(np.percentile(variances, _WHITE_MATTER), 0)
    strengths = np.linalg.norm(found, axis=2).max(axis=1)
    tall = np.percentile(strengths[strengths > 0], _TALL) if strengths.any() else 1.0
    return replace(setup, least_variance=float(f"{least:.3g}"), tall=float(f"{tall:.2g}"))


def _diffusivity(groups: dict[float, np.ndarray], signal: np.ndarray) -> float:
    """From the first b value to the one at which the signal is nearest to a third."""
    if len(groups) < 2:
        return _TISSUE_DIFFUSIVITY
    means = [np.median(part.mean(axis=0)) for part in in_groups(sizes_of(groups), signal)[1:]]
    logs = -np.log(np.clip(means, 1e-3, 0.99))
    first, *others = groups
    nearest = int(np.abs(logs - 1).argmin())
    return float(f"{logs[nearest] / (others[nearest] - first):.2g}")


def _table(gradients: Gradients, groups: dict[float, np.ndarray], diffusivity: float) -> np.ndarray:
    volumes = np.concatenate(list(groups.values()))
    b = np.where(gradients.is_b0, 0, gradients.bvals * diffusivity)
    return frozen(np.vstack([gradients.bvecs.T, b])[:, volumes])


def _darkest_axes(setup: _Setup, signal: np.ndarray) -> np.ndarray:
    """(9, V): the axes of the signal, the darkest first, as starts that need no ODF."""
    ways = setup.table[:3] * (setup.table[3] > 0)
    dyads = np.einsum("in,jn->nij", ways, ways)
    parts = in_groups(sizes_of(setup.groups), signal)
    centred = np.vstack([part - part.mean(axis=0) for part in parts])
    return np.linalg.eigh(np.tensordot(centred.T, dyads, 1))[1].T.reshape(9, -1)


def _normalised(
    groups: dict[float, np.ndarray], raw: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The signal over its level at the first b, that level, and its squares about each mean."""
    sizes = sizes_of(groups)
    raw = filled(sizes, raw)
    levels = raw[: sizes[0]].mean(axis=0).clip(0)
    signal = relative_to(levels, raw)
    parts = in_groups(sizes, signal)
    return signal, levels, np.sum([part.var(axis=0) * len(part) for part in parts], axis=0)


def _choose(setup: _Setup, raw: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fibres (V, 3, 3) and the variance of the residuals, from samples and peaks (9, V)."""
    from .choose import choose_all

    signal, levels, spreads = _normalised(setup.groups, raw)
    least = setup.least_variance * len(signal)
    voxels = np.flatnonzero(spreads > least)
    ways = starts.T[voxels].reshape(-1, 3, 3).astype(np.float64)
    ways /= np.maximum(np.linalg.norm(ways, axis=2, keepdims=True), 1e-30)
    noises = np.maximum(setup.noise / levels[voxels], 1e-4)
    fibres, variances = np.zeros((len(voxels), 3, 3)), np.zeros(len(voxels))
    inputs = frozen(signal.T[voxels]), frozen(noises), frozen(spreads[voxels])
    choose_all(frozen(setup.table), *inputs, least, frozen(ways, np.float64), fibres, variances)
    found, misfits = np.zeros((len(levels), 3, 3), np.float32), np.zeros(len(levels))
    found[voxels], misfits[voxels] = fibres, variances
    return found, misfits


def _fit(setup: _Setup, most: int, raw: np.ndarray, starts: np.ndarray) -> np.ndarray:
    found = _choose(setup, raw, starts)[0] / np.float32(setup.tall)
    order = np.argsort(-np.linalg.norm(found, axis=2), axis=1, kind="stable")
    found = np.take_along_axis(found, order[..., None], axis=1)
    # An axis has no sign. As with all peaks, its largest component is positive.
    found *= np.sign(np.take_along_axis(found, np.abs(found).argmax(axis=2)[..., None], axis=2))
    peaks = np.zeros((3 * most, len(found)), np.float32)
    peaks[:9] = found.reshape(-1, 9).T[: 3 * most]
    return peaks
