"""Denoising, as a lazy step in front of every method."""

from dataclasses import dataclass, replace
from typing import Literal

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import Volume, canonical, pick_channels, resample, voxelwise
from napari_dwi._core.options import Options, option
from napari_dwi._core.scan import Scan, before_denoising, fibres_in, require, why_no_gradients

from .mppca import Mppca, last_channel
from .planes import three_planes

_FEWEST_MPPCA_VOLUMES = 7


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
    if fibres_in(scan) and method != "none":
        return why_no_gradients(scan)
    if method == "mppca" and scan.volumes < _FEWEST_MPPCA_VOLUMES:
        return (
            f"MP-PCA needs at least {_FEWEST_MPPCA_VOLUMES} volumes, not {scan.volumes}; "
            "use the Wiener filter."
        )
    return None


def denoise(
    scan: Scan,
    method: Literal["none", "median", "wiener", "mppca"] = "mppca",
    *,
    filter_size: tuple[float, ...] = DenoiseOptions.filter_size,
) -> Scan:
    """Denoise the images of a scan, lazily. Neither chunks nor storage order change the result.

    Parameters
    ----------
    scan : Scan
        Any image but a fitted tensor. MP-PCA needs at least 7 volumes, and is best run before
        anything that interpolates them.
    method : {"mppca", "median", "wiener", "none"}
        Marchenko-Pastur PCA over all volumes; or a median or adaptive Wiener filter of each
        volume, in the axial, coronal and sagittal planes in turn.
    filter_size : tuple of two odd numbers
        The window of the median and Wiener filters in voxels, each side from 1 to 9.

    Returns
    -------
    Scan
        With the same grid, gradients and mask.

    Raises
    ------
    InputError
        If the method or the size is unknown, or the scan does not suit the method.

    References
    ----------
    Veraart et al., "Denoising of diffusion MRI using random matrix theory".

    Yamamoto, Yahata, Maki, Koizumi and Sakai, "Fiber Tracking using low b-factor".

    Examples
    --------
    >>> import napari_dwi as nd
    >>> scan = nd.simulate_phantom(voxel_size=5, snr=15).scan
    >>> fa = nd.compute_map(nd.denoise(scan, "wiener", filter_size=(3, 3)), "fa")
    """
    rows, columns = DenoiseOptions(denoise=method, filter_size=filter_size).filter_size
    require(scan, why_no_denoising(scan, method))
    if method == "none":
        return scan
    if method == "mppca":
        clean = pick_channels(Mppca.of(canonical(scan.data)), range(scan.volumes))
    else:
        clean = three_planes(
            canonical(scan.data), (int(rows), int(columns)), wiener=method == "wiener"
        )
    noisy, plain = scan._noisy or scan.data, before_denoising(scan)
    return replace(scan, data=resample(clean, scan.grid), _noisy=noisy, _undenoised=plain)


def noise_map(scan: Scan) -> Volume:
    """Estimate the noise in each voxel by Marchenko-Pastur PCA.

    Parameters
    ----------
    scan : Scan
        At least 7 volumes. If it came from `denoise`, the images before denoising are measured.

    Returns
    -------
    Volume
        Lazy, (X, Y, Z), on the scan's grid: the standard deviation, in the units of the signal.
        In magnitude images it is too low where the signal is near the noise.

    Raises
    ------
    InputError
        If the scan has too few volumes, or is a fitted tensor.

    References
    ----------
    Veraart et al., "Denoising of diffusion MRI using random matrix theory".

    Cordero-Grande et al., "Complex diffusion-weighted image estimation via matrix recovery under
    general noise models".

    Examples
    --------
    >>> import napari_dwi as nd
    >>> sigma = nd.noise_map(nd.simulate_phantom(voxel_size=5).scan)[:, :, 13]
    """
    require(scan, why_no_denoising(scan, "mppca"))
    estimate = Mppca.of(canonical(scan._noisy or scan.data))
    return resample(voxelwise(last_channel, estimate), scan.grid)
