"""What every model of the fibres gives: harmonics, their peaks, and two maps."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from napari_dwi._core.lazy import Content, Volume, cached, voxelwise, with_content
from napari_dwi._core.response import Response

from .maxima import find_peaks
from .options import OdfOptions


@dataclass(frozen=True, eq=False)
class Odf:
    """The harmonics of a scan's ODFs, and their peaks and maps. Made by `compute_odf`.

    The volumes are lazy, on the scan's grid, in scanner RAS, and zero outside the scan's mask.

    Attributes
    ----------
    sh : Volume
        (X, Y, Z, coefficients): real spherical harmonics of even degree, in MRtrix's convention.
    peaks : Volume
        (X, Y, Z, 3 × max_peaks): direction times height, strongest first; zero where there is none.
    gfa : Volume
        (X, Y, Z): the ODF's standard deviation over its root mean square, from 0 to 1.
    fibres : Volume
        (X, Y, Z): the number of peaks.
    description : str
        The model, the shells and the settings that were used.
    tissues : Volume or None
        Of the model "csd" with more than one tissue, (X, Y, Z, 3): the fractions of white matter,
        grey matter and fluid, which add up to 1.
    response : Response or None
        Of the model "csd": what the scan was deconvolved by.

    Examples
    --------
    >>> import napari_dwi as nd
    >>> odf = nd.compute_odf(nd.simulate_phantom(voxel_size=5).scan)
    >>> odf.peaks.shape
    (30, 37, 26, 9)
    """

    sh: Volume
    peaks: Volume
    gfa: Volume
    fibres: Volume
    description: str
    tissues: Volume | None = field(default=None, kw_only=True)
    response: Response | None = field(default=None, kw_only=True)


def odf_of(sh: Volume, peaks: Volume, description: str) -> Odf:
    return Odf(
        with_content(sh, Content("odf")),
        with_content(peaks, Content("peaks")),
        with_content(voxelwise(gfa, sh), Content("gfa")),
        with_content(voxelwise(_count_peaks, peaks), Content("fibres")),
        description,
    )


def peaks_of(sh: Volume, options: OdfOptions, floor: float, *, over_mean: bool) -> Volume:
    """The peaks that stand ``floor`` above zero, or above their ODF's mean."""
    search = partial(find_peaks, options.peak_threshold, floor, over_mean, options.max_peaks)
    return cached(voxelwise(search, sh, channels=3 * options.max_peaks))


def gfa(sh: np.ndarray) -> np.ndarray:
    """The generalised fractional anisotropy of harmonics (C, V)."""
    uneven = np.einsum("cv,cv->v", sh[1:], sh[1:])
    return np.sqrt(uneven / np.maximum(uneven + sh[0] ** 2, np.float32(1e-30)))


def _count_peaks(peaks: np.ndarray) -> np.ndarray:
    return peaks.reshape(-1, 3, peaks.shape[1]).any(axis=1).sum(axis=0)
