"""The steps of a registration, from coarse to fine, and its verdict."""

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import Volume
from napari_dwi._core.notes import note
from napari_dwi._core.options import note_unused, options_or_default
from napari_dwi._core.progress import report
from napari_dwi._core.registration import Registration
from napari_dwi._core.scan import Scan

from .contrast import choose_match, contrast, with_brain
from .fit import LEAST_AGREEMENT, LEAST_OVERLAP, Fit, measure_fit
from .itk import simple_itk
from .nonlinear import find_warp
from .options import RegisterOptions
from .picture import Picture, Scale, detail, read_picture
from .search import fine_match, rough_match

# The voxels of each scale, as shares of the object's radius: about 8, 4 and 2 mm in an adult.
_COARSE, _MEDIUM, _FINE = 1 / 7, 1 / 14, 1 / 28
_FINEST_WARP = 1 / 22
# No two heads differ more in their proportions.
_MOST_STRETCH = 1.5


def register(
    image: Scan | Volume, to: Scan | Volume, options: RegisterOptions | None = None
) -> Registration:
    """Find where an image lies in a scan, whatever their contrasts.

    The same inputs always give the same result, in any storage order. A poor fit is no error: see
    ``is_poor``, and the warning of the logger ``napari_dwi``.

    Parameters
    ----------
    image : Scan or Volume
        What is to move: an anatomical image, a map, a template or another DWI.
    to : Scan or Volume
        What stays. It is matched within its mask; a DWI without one gets
        `brain_mask`.
    options : RegisterOptions, optional
        The kind of transform, and what of a DWI is matched.

    Returns
    -------
    Registration
        Its ``apply`` carries the image, and labels or tracks that are aligned with it.

    Raises
    ------
    InputError
        If SimpleITK (the extra ``register``) is missing, or an image is blank, has fewer than four
        slices or lacks what is to be matched.

    References
    ----------
    B. Lowekamp, D. Chen, L. Ibáñez and D. Blezek, "The design of SimpleITK".

    Examples
    --------
    >>> t1, scan = read_scan("t1.nii.gz"), read_scan("dwi.nii.gz")  # doctest: +SKIP
    >>> aligned = register(t1, scan).apply(t1)  # doctest: +SKIP
    """
    options = options_or_default(options, RegisterOptions)
    image, to = _as_scan(image, "the image"), _as_scan(to, "the scan")
    simple_itk()
    if "dwi" not in (image.kind, to.kind):
        note_unused(options, {"match": "neither image is a DWI"})
    match = choose_match(image, to, options)
    moving, moving_name = _picture(image, match)
    fixed, fixed_name = _picture(to, match)

    def scale(share: float) -> Scale:
        spacing = max(share * fixed.radius, fixed.grid.voxel_size.min() * share / _MEDIUM)
        return moving.at_spacing(spacing), fixed.at_spacing(spacing)

    coarse, medium = scale(_COARSE), scale(_MEDIUM)
    rigid = options.transform == "rigid"
    matrix = rough_match(coarse, medium, rigid=rigid)
    warp, doubt = None, None
    if options.transform == "nonlinear":
        warp, doubt = find_warp([coarse, medium, scale(_FINEST_WARP)], matrix)
    else:
        matrix = fine_match(scale(_FINE), matrix, rigid=rigid)
    report("Aligning", 1, 1)

    fit = measure_fit(*detail(medium), matrix)
    fault = _fault(fit, matrix)
    verdict = f"Matched {moving_name} to {fixed_name}, with a fit of {fit.agreement:.2f}."
    if fault is not None:
        verdict += (
            f" The fit is poor: {fault}. Do not rely on it; check that both show the same "
            "anatomy, or try another --match or --transform."
        )
    elif doubt is not None:
        verdict += f" {doubt}"
    if fault or doubt:
        note(verdict)
    return Registration(
        options.transform,
        matrix,
        to.grid,
        fit=fit.agreement,
        is_poor=fault is not None,
        verdict=verdict,
        _warp=warp,
    )


def _as_scan(thing: object, name: str) -> Scan:
    if isinstance(thing, Volume):
        return Scan(thing, name=name)
    if not isinstance(thing, Scan):
        raise InputError(f"Cannot register a {type(thing).__name__}; give a Scan or a Volume.")
    return thing


def _picture(scan: Scan, match: str) -> tuple[Picture, str]:
    scan = with_brain(scan)
    volume, name = contrast(scan, match)
    return read_picture(volume, scan.mask, scan.name), name


def _fault(fit: Fit, matrix: np.ndarray) -> str | None:
    """Why the result is poor, if it is."""
    stretches = np.linalg.svd(matrix[:3, :3], compute_uv=False)
    if fit.overlap < LEAST_OVERLAP:
        return f"only {fit.overlap:.0%} of the smaller object lies in the other"
    if fit.agreement < LEAST_AGREEMENT:
        return f"images of the same anatomy reach {LEAST_AGREEMENT} or more"
    if stretches.max() / stretches.min() > _MOST_STRETCH:
        return f"the image had to be stretched to {stretches.max() / stretches.min():.1f} to 1"
    return None
