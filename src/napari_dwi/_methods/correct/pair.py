"""Check that two scans have opposed phase encodings, and find their distortion."""

from typing import NamedTuple, NoReturn

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import nearest_axes, reorient_like
from napari_dwi._core.notes import note
from napari_dwi._core.scan import Scan, origin_of

from .axes import AXES, Axis, stated_axes, stated_directions
from .field import FINE_PASSES, ROUGH_PASSES, Field, fit_field
from .images import Images, read_volume, regridded, unit_of

# Images have the same distortion if the field between them varies by less than this many units.
_LEAST_FIELD = 0.1
# An axis clearly explains their difference if it leaves at most this share of what another does.
_CLEAR_SHARE = 0.75
# If it leaves more than this, where tissue is about 1, the images differ in other ways too.
_POOR_MATCH = 0.15
_TISSUE = 0.5


def require_opposed_sidecars(scan: Scan, reverse: Scan) -> None:
    """Refuse a ``reverse`` scan that lies elsewhere, or is not opposed by its sidecar."""
    if reverse.is_tensor:
        raise InputError(f"{reverse.name} is a fitted tensor; give the opposed scan's images.")
    if "distortion" in origin_of(reverse).corrected:
        raise InputError(
            f"{reverse.name} has been corrected for distortion, so it is opposed to nothing; give "
            "the raw opposed scan."
        )
    if not reorient_like(reverse.data, scan.grid).grid.matches(scan.grid):
        raise InputError(
            f"{reverse.name} and {scan.name} lie on different voxel grids; give an opposed scan "
            "with the same field of view."
        )
    if len(stated_axes(reverse)) > 1 or len(stated_directions(reverse)) > 1:
        raise InputError(
            f"{reverse.name} holds several phase encodings; give only the opposed one."
        )
    theirs = phase_axis_of_reverse(scan, reverse)
    if theirs is not None and not stated_axes(scan) <= {theirs.number}:
        _refuse(scan, reverse, "their sidecars give different phase-encoding axes")
    if _stated_cosine(scan, reverse) > 0:
        _refuse(scan, reverse, "their sidecars give the same phase-encoding direction")


def phase_axis_of_reverse(scan: Scan, reverse: Scan) -> Axis | None:
    """The axis that the sidecar of ``reverse`` gives, as one of the stored axes of ``scan``."""
    stated = stated_axes(reverse)
    if len(stated) != 1:
        return None
    theirs, _ = nearest_axes(reverse.grid.axes, scan.grid.axes.T)
    return Axis(theirs.index(stated.pop()))


def estimate_field(scan: Scan, reverse: Scan, axis: int, slices: int) -> np.ndarray:
    """The displacement (X, Y, Z) of the first b=0 image of ``scan``, in mm along ``axis``."""
    turned = reorient_like(reverse.data, scan.grid)
    first, second = read_volume(scan.data, _first_b0(scan)), read_volume(turned, _first_b0(reverse))
    pair = _as_pair(first, second, scan.grid)
    if pair is None:
        raise InputError(f"The b=0 image of {scan.name} or of {reverse.name} is empty.")
    ratio = _readout_time(reverse) / _readout_time(scan)
    if not np.isfinite(ratio):
        ratio = 1.0
    evidence = _weigh(pair, ratio)
    if not _is_clear_in_plane(evidence, axis, slices):
        _require_opposed_images(scan, reverse, axis, evidence)
    if evidence.fields[axis].mismatch > _POOR_MATCH:
        note(
            f"No distortion makes the b=0 images of {scan.name} and {reverse.name} look alike. "
            "They may differ in contrast, or the head moved far; check the result."
        )
    field = fit_field(pair, axis, ratio, FINE_PASSES, evidence.fields[axis])
    return regridded(field.mm, field.grid, scan.grid)


def has_opposed_parts(scan: Scan) -> bool:
    """Whether the b=0 images of a joined scan show opposed encodings that no sidecar tells of."""
    origin = origin_of(scan)
    if scan.gradients is None or all(one.phase_encoding_direction for one in origin.acquisitions):
        return False
    firsts: dict[int, int] = {}
    for volume, joined in enumerate(origin.joined):
        if scan.gradients.is_b0[volume]:
            firsts.setdefault(joined.part, volume)
    first, *others = list(firsts.values()) or [0]
    for other in others:
        pair = _as_pair(read_volume(scan.data, first), read_volume(scan.data, other), scan.grid)
        if pair is not None and (evidence := _weigh(pair, 1)).differs and evidence.axis is not None:
            return True
    return False


class _Evidence(NamedTuple):
    """A rough field along each axis, whether any is more than noise, and the clearly best axis."""

    fields: list[Field]
    differs: bool
    axis: int | None


def _weigh(pair: Images, ratio: float) -> _Evidence:
    fields = [fit_field(pair, axis, ratio, ROUGH_PASSES) for axis in range(3)]
    best, runner_up, _ = np.argsort([field.mismatch for field in fields])
    image = regridded(pair.values[..., 0], pair.grid, fields[best].grid)
    tissue = image >= min(_TISSUE, image.max())
    differs = fields[best].mm[tissue].std() > _LEAST_FIELD * unit_of(pair.grid)
    is_clear = fields[best].mismatch < _CLEAR_SHARE * fields[runner_up].mismatch
    return _Evidence(fields, bool(differs), int(best) if is_clear else None)


def _is_clear_in_plane(evidence: _Evidence, axis: int, slices: int) -> bool:
    """In a slab, moving along the slices' axis does nearly as well, but encodes no phase."""
    mismatches = [field.mismatch for field in evidence.fields]
    others = [mismatches[other] for other in range(3) if other not in (axis, slices)]
    is_best = mismatches[axis] == min(mismatches)
    return evidence.differs and is_best and mismatches[axis] < _CLEAR_SHARE * min(others)


def _require_opposed_images(scan: Scan, reverse: Scan, axis: int, evidence: _Evidence) -> None:
    if evidence.axis == axis and evidence.differs:
        return
    if evidence.axis is not None and evidence.differs:
        _refuse(
            scan,
            reverse,
            f"their images differ along {AXES[evidence.axis]}, and phase is said to be encoded "
            f"along {AXES[axis]}",
        )
    if evidence.differs:
        cause = f"their images differ in more than a displacement along {AXES[axis]}"
    else:
        cause = "their images are distorted alike"
    if _stated_cosine(scan, reverse) == 0:
        _refuse(scan, reverse, cause)
    note(f"By their sidecars {scan.name} and {reverse.name} are opposed, but {cause}.")


def _refuse(scan: Scan, reverse: Scan, cause: str) -> NoReturn:
    raise InputError(
        f"{scan.name} and {reverse.name} are no opposed pair: {cause}; give a scan with the "
        "opposite phase encoding, or leave distortion out of --steps."
    )


def _stated_cosine(scan: Scan, reverse: Scan) -> float:
    """Between the phase-encoding directions of the sidecars; 0 unless both give one."""
    vectors = []
    for one in (scan, reverse):
        stated = stated_directions(one)
        if len(stated) != 1:
            return 0.0
        name = stated.pop()
        sign = -1 if name.endswith("-") else 1
        vectors.append(sign * one.grid.axes[:, AXES.index(name[0])])
    return float(vectors[0] @ vectors[1])


def _first_b0(scan: Scan) -> int:
    return 0 if scan.gradients is None else int(scan.gradients.is_b0.argmax())


def _readout_time(scan: Scan) -> float:
    """Displacement grows with it. NaN if it is not stated."""
    acquisitions = origin_of(scan).acquisitions
    stated = acquisitions[_first_b0(scan)].total_readout_time if acquisitions else None
    return stated or np.nan


def _as_pair(first: np.ndarray, second: np.ndarray, grid: Grid) -> Images | None:
    """Scaled so that tissue is about 1, and to one sum, which distortion does not change."""
    means = first.mean(dtype=np.float64), second.mean(dtype=np.float64)
    if not min(means) > 0:
        return None
    level = np.median(first[first >= min(means[0], first.max())])
    scaled = [first.T / level, second.T * (means[0] / means[1] / level)]
    return Images(np.array(scaled, np.float32).T, grid)
