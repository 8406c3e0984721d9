"""Lay an atlas on a scan, and refuse a scan that it does not fit."""

from functools import lru_cache

import numpy as np

from napari_dwi._core.atlas import Atlas, bundles_of, subject_of
from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import Volume, compute
from napari_dwi._core.notes import note, noting
from napari_dwi._core.registration import Registration, transform_of
from napari_dwi._core.scan import Scan, require
from napari_dwi._core.tractogram import groups_of
from napari_dwi._methods.maps import MapOptions, build_map
from napari_dwi._methods.quality import check_gradients
from napari_dwi._methods.quality.turns import candidates, describe
from napari_dwi._methods.register import RegisterOptions, register
from napari_dwi._methods.register.contrast import with_brain
from napari_dwi._methods.register.picture import FEWEST_VOXELS, read_picture
from napari_dwi._methods.tensor import FitOptions, why_no_fit

from .courses import FINE_NODES, courses_of, values_at

# The scan's size over the template's. An adult has 0.85 to 0.95 of the human one's.
_SIZES = 0.7, 1.3
# The same before a registration, when a part of the head may be missing or a mask loose.
_ROUGH_SIZES = 0.5, 2.0
# The mean squared cosine between the fibres and the atlas: 1/3 by chance, and 0.75 in a head.
_LEAST_ALIGNMENT = 0.58
# By so much, another gradient table must align better.
_LEAST_LEAD = 0.02
_ENOUGH_STREAMLINES = 2000


def why_no_bundles(scan: Scan) -> str | None:
    return why_no_fit(scan, FitOptions())


def with_head_mask(scan: Scan) -> Scan:
    """For a scan whose mask the user has switched off, and who must be told."""
    require(scan, why_no_bundles(scan))
    if scan.mask is None and scan.kind == "dwi":
        note("The atlas is matched to the brain alone, so the automatic mask is used.")
    return with_brain(scan)


def register_atlas(scan: Scan, atlas: Atlas) -> Registration:
    """Where the template lies in the scan. `require_fit` tells whether that can be relied on."""
    require(scan, why_no_bundles(scan))
    scan = with_brain(scan)
    if min(scan.grid.shape) < FEWEST_VOXELS:
        raise _unlike(scan, atlas, f"it has only {min(scan.grid.shape)} slices")
    if scan.mask is not None:
        if not compute(scan.mask).any():
            raise InputError(f"The mask of {scan.name} is empty; choose another.")
        size = read_picture(_fa(scan), scan.mask, scan.name).radius / radius_of(atlas)
        _require_size(scan, atlas, size, _ROUGH_SIZES)
    # Its advice on a poor fit is for another command.
    with noting(lambda _: None):
        return register(atlas.template, scan, RegisterOptions(transform="nonlinear", match="fa"))


@lru_cache(maxsize=1)
def radius_of(atlas: Atlas) -> float:
    """The template's root mean square radius in mm, which gives every distance its scale."""
    return read_picture(atlas.template, None, f"The template of {atlas.name}").radius


def size_of(registration: Registration) -> float:
    """The scan's size over the template's."""
    return float(np.cbrt(np.linalg.det(registration.matrix)))


def require_fit(scan: Scan, atlas: Atlas, registration: Registration, fa: np.ndarray) -> None:
    """Raise unless the template lies on the anatomy, and the fibres run as the atlas's do."""
    if registration.is_poor:
        cause = f"the template could not be registered to it (the fit is {registration.fit:.2f})"
        raise _unlike(scan, atlas, cause)
    _require_size(scan, atlas, size_of(registration), _SIZES)
    scores = _alignments(scan, atlas, registration, fa)
    best = max(scores, key=lambda name: scores[name])
    if scores[best] < _LEAST_ALIGNMENT:
        cause = f"its fibres do not run as the atlas's do (they align by {scores['unchanged']:.2f})"
        raise _unlike(scan, atlas, cause)
    if scores[best] > scores["unchanged"] + _LEAST_LEAD:
        raise _wrong_table(scan, best)


def _alignments(
    scan: Scan, atlas: Atlas, registration: Registration, fa: np.ndarray
) -> dict[str, float]:
    """How well V1 runs along the major bundles, under each flip and swap of the gradient table."""
    groups = groups_of(atlas.streamlines)
    major = np.concatenate(
        [groups[name] for name, one in bundles_of(atlas).items() if one.is_major]
    )
    some = atlas.streamlines.select(major[:: len(major) // _ENOUGH_STREAMLINES + 1])
    courses = transform_of(registration).to_scan(courses_of(some, FINE_NODES))
    steps = np.diff(courses, axis=1).reshape(-1, 3)
    middles = courses[:, :-1].reshape(-1, 3) + steps / 2
    tangents = steps / np.linalg.norm(steps, axis=1, keepdims=True).clip(1e-9)
    v1 = compute(build_map(scan, "v1", MapOptions()), label="Comparing fibres with the atlas")
    fibres, weights = values_at(v1, scan.grid, middles), values_at(fa, scan.grid, middles)
    total = max(float(weights.sum()), 1e-9)
    return {
        name: float(weights @ ((fibres @ turn.T) * tangents).sum(axis=1) ** 2) / total
        for name, turn in candidates(scan.grid)
    }


def _fa(scan: Scan) -> Volume:
    return build_map(scan, "fa", MapOptions())


def _require_size(scan: Scan, atlas: Atlas, size: float, limits: tuple[float, float]) -> None:
    if not limits[0] <= size <= limits[1]:
        raise _unlike(scan, atlas, f"it is {size:.2g} times the size of the template")


def _unlike(scan: Scan, atlas: Atlas, cause: str) -> InputError:
    return InputError(
        f"{scan.name} does not look like {subject_of(atlas)}, since {cause}; check its mask, voxel "
        "size and gradient table, or give an atlas that suits it."
    )


def _wrong_table(scan: Scan, best: str) -> InputError:
    if scan.is_tensor:
        return InputError(
            f"The tensors of {scan.name} look flipped or swapped, so bundles would be wrong; "
            "check --tensor-order, or open the diffusion-weighted images."
        )
    # Of two changes that are much alike, name the one that the Scan panel proposes.
    check = check_gradients(scan)
    change = check.best if check.verdict == "suspect" else best
    return InputError(
        f"The gradient table of {scan.name} looks wrong, so bundles would be too: "
        f"{describe(change)} fits the anatomy better. Put it right in the Scan panel, or with "
        f"--turn-gradients {change}; if you have turned it yourself, undo that instead."
    )
