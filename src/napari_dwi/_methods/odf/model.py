"""The lazy ODF of a scan, by any of the models."""

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy.threads import SINGLE_THREADED_BLAS
from napari_dwi._core.scan import Scan, fibres_in, require

from .csd import deconvolve, why_no_csd
from .fibres import fit_fibres, why_no_fibres
from .given import given_odf
from .moment_odf import moment_odf
from .options import OdfOptions
from .plan import why_no_moment_odf
from .result import Odf

_ESTIMATE = {"moment": moment_odf, "csd": deconvolve, "fibres": fit_fibres}
_WHY_NOT = {"moment": why_no_moment_odf, "csd": why_no_csd, "fibres": why_no_fibres}


def compute_odf(scan: Scan, options: OdfOptions | None = None) -> Odf:
    """Estimate the orientation distribution function (ODF) of every voxel.

    Only a few slices are read at once, for the noise or the response. The rest is lazy.

    Parameters
    ----------
    scan : Scan
        A DWI with a shell of at least 12 directions; order 4 needs three such shells. Or harmonics
        or peaks from a file, which are taken as they are.
    options : OdfOptions, optional
        By default the moment ODF of order 2, with shells, degree and regularisation chosen from the
        scan.

    Returns
    -------
    Odf
        Harmonics, peaks, GFA and fibre counts, on the scan's grid and in scanner RAS.

    Raises
    ------
    InputError
        If the scan has no gradients, or too few shells or directions for these options.

    References
    ----------
    Umezawa, Yoshikawa, Ohno, Yoshikawa and Yamaguchi, "Multi-Shelled Q-Ball Imaging: Moment-Based
    Orientation Distribution Function".

    Tournier, Calamante and Connelly, "Robust determination of the fibre orientation distribution
    in diffusion MRI: non-negativity constrained super-resolved spherical deconvolution".

    Jeurissen, Tournier, Dhollander, Connelly and Sijbers, "Multi-tissue constrained spherical
    deconvolution for improved analysis of multi-shell diffusion MRI data".

    Examples
    --------
    >>> import napari_dwi as nd
    >>> scan = nd.simulate_phantom(voxel_size=5).scan
    >>> odf = nd.compute_odf(scan, nd.OdfOptions(model="csd"))
    >>> fibres_in_a_slice = odf.fibres[:, :, 13]
    """
    if options is None:
        options = OdfOptions()
    elif not isinstance(options, OdfOptions):
        raise InputError(f"The options are {options!r}; give an OdfOptions.")
    require(scan, why_no_odf(scan, options))
    if fibres_in(scan) is not None:
        return given_odf(scan, options)
    with SINGLE_THREADED_BLAS:
        return _ESTIMATE[options.model or "moment"](scan, options)


def why_no_odf(scan: Scan, options: OdfOptions) -> str | None:
    if fibres_in(scan) is not None:
        return None
    return _WHY_NOT[options.model or "moment"](scan, options)
