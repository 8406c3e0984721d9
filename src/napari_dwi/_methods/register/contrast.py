"""Choose the one 3D image that stands for each side of a registration."""

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import (
    Volume,
    bright_level,
    content_of,
    finite_mean,
    pick_channels,
    sample_planes,
    voxelwise,
)
from napari_dwi._core.scan import Scan, fibres_in, gradients_of
from napari_dwi._methods.maps import MAPS, MapOptions, build_map
from napari_dwi._methods.mask import find_brain, reference_image

from .options import RegisterOptions

_NAMES = {"b0": "the mean b=0 image", "fa": "FA", "mean-dwi": "the mean weighted image"}
# With negative eigenvalues, other programs' FA reaches the root of 1.5.
_HIGHEST_FA = 1.23
# Most of a brain has far lower FA than its brightest tracts; a T1 in 0..1 is more even.
_MOST_TYPICAL_FA = 0.45
_BACKGROUND = 0.05


def choose_match(image: Scan, to: Scan, options: RegisterOptions) -> str:
    """What to take of whichever is a DWI: "b0", "fa" or "mean-dwi"."""
    if options.match != "auto":
        return options.match
    scans = image, to
    dwis = [scan for scan in scans if scan.kind == "dwi"]
    others = [scan for scan in scans if scan.kind != "dwi"]
    wants_fa = options.transform == "nonlinear" if not others else any(map(_is_like_fa, others))
    if wants_fa and not any(MAPS["fa"].why_unavailable(scan, MapOptions()) for scan in dwis):
        return "fa"
    return "b0" if all(gradients_of(scan).is_b0.any() for scan in dwis) else "mean-dwi"


def with_brain(scan: Scan) -> Scan:
    """``scan`` with its own mask; or, if it is a DWI without one, with the automatic mask."""
    if scan.mask is None and scan.kind == "dwi":
        return scan.with_mask(find_brain(scan).mask)
    return scan


def contrast(scan: Scan, match: str) -> tuple[Volume, str]:
    """The 3D image to match, and what a sentence calls it."""
    if (fibres := fibres_in(scan)) is not None:
        raise InputError(f"{scan.name} holds {fibres}; register an image of the same head.")
    if scan.kind == "image":
        name = scan.name if scan.volumes == 1 else f"the first volume of {scan.name}"
        return reference_image(scan), name
    if scan.is_tensor or match == "fa":
        return build_map(scan, "fa", MapOptions()), f"FA of {scan.name}"
    is_b0 = gradients_of(scan).is_b0
    volumes = np.flatnonzero(is_b0 if match == "b0" else ~is_b0).tolist()
    if not volumes:
        raise InputError(f"{scan.name} has no volumes for {_NAMES[match]}; use --match auto.")
    mean = voxelwise(finite_mean, pick_channels(scan.data, volumes))
    return mean, f"{_NAMES[match]} of {scan.name}"


def _is_like_fa(scan: Scan) -> bool:
    if scan.is_tensor:
        return True
    if (content := content_of(scan.data)) is not None:
        return content.name == "fa"
    values = sample_planes(reference_image(scan))
    bright = bright_level(values)
    tissue = values[values > _BACKGROUND * bright]
    if not tissue.size or not _BACKGROUND < bright <= _HIGHEST_FA:
        return False
    return bool(np.median(tissue) < _MOST_TYPICAL_FA * bright)
