"""Denoising, as a lazy step in front of every method."""

from dataclasses import dataclass, replace
from typing import Literal

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import Volume, canonical, pick_channels, resample, voxelwise
from napari_dwi._core.options import Options, option
from napari_dwi._core.scan import Scan, require

from .mppca import Mppca, last_channel
from .planes import three_planes


@dataclass(frozen=True, kw_only=True)
class DenoiseOptions(Options):
    """Options for `denoise`."""

    denoise: Literal["none", "median", "wiener", "mppca"] = option(
        "none", "Denoise", "Yamamoto's three-plane median or adaptive Wiener filter, or MP-PCA."
    )
    filter_size: tuple[float, ...] = option(
        (3.0, 3.0),
        "Filter size",
        "The M x N window of the median and Wiener filters; odd numbers.",
        unit="voxels",
        between=(1, 9),
        expert=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.filter_size) != 2 or any(side % 2 != 1 for side in self.filter_size):
            raise InputError("The filter size must be two odd numbers, such as 3,3.")


def why_no_denoising(scan: Scan, method: str) -> str | None:
    if scan.is_tensor and method != "none":
        return "A fitted tensor cannot be denoised; open the diffusion-weighted images instead."
    if method == "mppca" and scan.volumes < 7:
        return f"MP-PCA needs at least 7 volumes, not {scan.volumes}; use the Wiener filter."
    return None


def denoise(
    scan: Scan,
    method: Literal["none", "median", "wiener", "mppca"] = "mppca",
    *,
    filter_size: tuple[float, ...] = DenoiseOptions.filter_size,
) -> Scan:
    """``scan`` with lazily denoised images. Neither chunks nor storage order change them."""
    rows, columns = DenoiseOptions(denoise=method, filter_size=filter_size).filter_size
    require(scan, why_no_denoising(scan, method))
    if method == "none":
        return scan
    if method == "mppca":
        clean = pick_channels(Mppca.of(canonical(scan.data)), range(scan.volumes))
    else:
        clean = three_planes(canonical(scan.data), (int(rows), int(columns)), method == "wiener")
    return replace(scan, data=resample(clean, scan.grid), _noisy=scan._noisy or scan.data)


def noise_map(scan: Scan) -> Volume:
    """The noise's standard deviation by MP-PCA, before any denoising, in signal units."""
    require(scan, why_no_denoising(scan, "mppca"))
    estimate = Mppca.of(canonical(scan._noisy or scan.data))
    return resample(voxelwise(last_channel, estimate), scan.grid)
