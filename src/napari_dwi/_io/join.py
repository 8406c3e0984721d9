"""Join several acquisitions of one subject into one scan."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.gradients import Gradients
from napari_dwi._core.grid import Grid
from napari_dwi._core.joined import JoinedVolume, part_factors
from napari_dwi._core.lazy import (
    Volume,
    channel_count,
    concatenate,
    reorient_like,
    sample_mean,
    voxelwise,
)
from napari_dwi._core.scan import (
    MOTION_IN_PARTS,
    Acquisition,
    Scan,
    gradients_of,
    origin_of,
    with_origin,
)

from .acquisition import differences, reoriented
from .complete import NO_TABLE

_MOST_SAMPLED = 4
# An image without a table is taken as b=0 only within these limits. With more volumes, it is more
# likely a DWI whose table is lost.
_MOST_B0_VOLUMES = 10
_LEAST_CORRELATION = 0.5
# Its brightness, as a multiple of that of a b=0 image, or else of the weighted images.
_TIMES_B0 = (0.7, 4)
_TIMES_WEIGHTED = (1.3, 50)
# The spread of their values over the mean, from which they have a shape to compare. A weighted
# image shares only its outline against the air with a b=0 image.
_CONTRAST_OF_B0 = 0.1
_CONTRAST_OF_WEIGHTED = 0.6


def join(scans: Sequence[Scan], *, skip_unfit: bool = False) -> Scan:
    """One scan, with each part scaled so that its b=0 images match those of the first.

    Phase, real and imaginary images are left out. An image without a table joins if it looks like
    a b=0 image of the others; if not, it is refused, or left out if ``skip_unfit``.
    """
    notes: list[str] = []
    dwis = _as_dwis(_magnitudes(scans, notes), skip_unfit, notes)
    joined = dwis[0] if len(dwis) == 1 else _concatenated(dwis)
    origins = [origin_of(scan) for scan in scans]
    return with_origin(
        replace(joined, notes=(*joined.notes, *notes)),
        paths=tuple(dict.fromkeys(path for origin in origins for path in origin.paths)),
        files=tuple(dict.fromkeys(file for origin in origins for file in origin.files)),
        sources=tuple(name for scan in dwis for name in origin_of(scan).sources),
    )


def _magnitudes(scans: Sequence[Scan], notes: list[str]) -> list[Scan]:
    kept = []
    for scan in scans:
        component = origin_of(scan).component
        if component is None:
            kept.append(scan)
        else:
            notes.append(f"{scan.name} is left out, since it holds {component} images.")
    if not kept:
        raise InputError(f"{notes[0]} So are all the others; give the magnitude images.")
    return kept


def _as_dwis(scans: list[Scan], skip_unfit: bool, notes: list[str]) -> list[Scan]:
    """The scans, of which those without a table get one of b=0."""
    references = [scan for scan in scans if scan.gradients is not None]
    if not references and all(_is_echo_planar(scan) for scan in scans):
        # A pair with opposed phase encodings, as acquired for correcting distortion.
        references = [_as_b0(scans[0])]
    dwis = []
    for scan in scans:
        if scan.kind == "dwi":
            dwis.append(scan)
        elif scan.kind == "image" and references and _is_like_b0(scan, references):
            dwis.append(_as_b0(scan))
            notes.append(f"{scan.name} has no gradient table, and is taken as b=0 by its look.")
        elif skip_unfit and references:
            notes.append(f"{scan.name} is left out: it has no gradients, and is no fitting b=0.")
        elif scan.is_tensor:
            raise InputError(f"{scan.name} is a fitted tensor; join diffusion-weighted images.")
        else:
            _on_grid_of(scan, references[0] if references else scan)
            raise InputError(
                f"{scan.name} has no gradient table, and does not look like a b=0 image of the "
                "others; leave it out, or put its bval and bvec beside it."
            )
    return dwis


def _is_echo_planar(scan: Scan) -> bool:
    return any(one.phase_encoding_axis for one in origin_of(scan).acquisitions)


def _as_b0(scan: Scan) -> Scan:
    data = scan.data
    if not channel_count(data):
        data = voxelwise(np.atleast_2d, data, channels=1)
    gradients = Gradients(np.zeros(scan.volumes), np.zeros((scan.volumes, 3)))
    notes = tuple(note for note in scan.notes if note != NO_TABLE)
    return replace(scan, data=data, gradients=gradients, is_tensor=False, notes=notes)


def _is_like_b0(scan: Scan, references: list[Scan]) -> bool:
    """Whether each volume shows the object of the references, as brightly as b=0 would."""
    reference = next((one for one in references if gradients_of(one).is_b0.any()), references[0])
    grid = reference.grid
    if scan.volumes > _MOST_B0_VOLUMES or not reorient_like(scan.data, grid).grid.matches(grid):
        return False
    is_b0 = gradients_of(reference).is_b0
    known = _level(reference.data, is_b0 if is_b0.any() else ~is_b0)
    inside = known >= min(known.mean(), known.max())
    if not known[inside].mean() > 0:
        return False
    lowest, highest = _TIMES_B0 if is_b0.any() else _TIMES_WEIGHTED
    if is_b0.any() and not is_b0.all():
        # Halfway between the weighted and the b=0 images, on a log scale.
        weighted = _level(reference.data, ~is_b0)[inside].mean()
        lowest = float(np.sqrt(max(weighted, 0) / known[inside].mean()))
    contrast = _CONTRAST_OF_B0 if is_b0.any() else _CONTRAST_OF_WEIGHTED
    has_contrast = known.std() > contrast * known.mean()
    data = _as_b0(scan).data
    for place in range(scan.volumes):
        volume = _level(data, np.arange(scan.volumes) == place)
        if not lowest <= volume[inside].mean() / known[inside].mean() <= highest:
            return False
        if has_contrast and (
            not volume.std() or np.corrcoef(volume, known)[0, 1] < _LEAST_CORRELATION
        ):
            return False
    return True


def _concatenated(scans: list[Scan]) -> Scan:
    first = scans[0]
    tables = [gradients_of(scan) for scan in scans]
    parts = [_on_grid_of(scan, first) for scan in scans]
    notes = [f"{scan.name}: {note}" for scan in scans for note in scan.notes]
    volumes = _joined_volumes(scans, parts, notes)
    factors = list(part_factors(volumes).values())
    scaled = [f"{scan.name} by {factor:.3g}" for scan, factor in zip(scans, factors, strict=True)]
    notes.append(
        f"Joined, and scaled to a common b=0 level: {', '.join(scaled)}. Motion is not corrected."
    )
    acquired = [_acquisitions(scan, first.grid) for scan in scans]
    named = [(scan.name, own[0]) for scan, own in zip(scans, acquired, strict=True)]
    is_undistorted = all("distortion" in origin_of(scan).corrected for scan in scans)
    notes += differences(named, is_undistorted=is_undistorted)
    thresholds = [table.b0_threshold for table in tables if table.b0_threshold is not None]
    gradients = Gradients(
        np.concatenate([table.bvals for table in tables]),
        np.concatenate([table.bvecs for table in tables]),
        max(thresholds, default=None),
    )
    name = _shared_name([scan.name for scan in scans])
    joined = Scan(concatenate(parts, factors), gradients, name=name, notes=tuple(notes))
    acquisitions = tuple(one for own in acquired for one in own)
    return with_origin(
        joined, acquisitions=acquisitions, joined=tuple(volumes), corrected=_corrected(scans)
    )


def _corrected(scans: list[Scan]) -> tuple[str, ...]:
    """What has been done to any part, and must not be done to it again."""
    done = {step for scan in scans for step in origin_of(scan).corrected}
    if done & {"motion", "eddy"}:
        done.add(MOTION_IN_PARTS)
    return tuple(step for step in ("gibbs", MOTION_IN_PARTS, "distortion") if step in done)


def _shared_name(names: list[str]) -> str:
    """The beginning that all names have; the first name if that is no more than a number."""
    shared = names[0]
    while not all(name.startswith(shared) for name in names):
        shared = shared[:-1]
    shared = shared.rstrip("_-. ")
    return shared if shared and not shared.isdigit() else names[0]


def _on_grid_of(scan: Scan, first: Scan) -> Volume:
    part = reorient_like(scan.data, first.grid)
    if not part.grid.matches(first.grid):
        raise InputError(
            f"{scan.name} and {first.name} lie on different voxel grids; open them one by "
            "one, or register them first."
        )
    return part


def _acquisitions(scan: Scan, grid: Grid) -> list[Acquisition]:
    known = origin_of(scan).acquisitions or (Acquisition(),) * scan.volumes
    turned = {one: reoriented(one, scan.grid, grid) for one in set(known)}
    return [turned[one] for one in known]


def _joined_volumes(scans: list[Scan], parts: list[Volume], notes: list[str]) -> list[JoinedVolume]:
    """Each volume's part, and for a b=0 image its brightness against the first of them."""
    volumes = []
    reference = None
    for number, (scan, part) in enumerate(zip(scans, parts, strict=True)):
        is_b0 = gradients_of(scan).is_b0
        if not is_b0.any():
            notes.append(f"{scan.name} has no b=0 image, so it is joined unscaled.")
        elif reference is None:
            reference = _level(part, is_b0)
        for place in range(scan.volumes):
            level = None
            if reference is not None and is_b0[place]:
                level = _ratio(_level(part, np.arange(scan.volumes) == place), reference)
            volumes.append(JoinedVolume(number, level))
    return volumes


def _ratio(image: np.ndarray, reference: np.ndarray) -> float | None:
    """The typical ratio of two images within the object; None if they share no signal."""
    inside = (reference >= min(reference.mean(), reference.max())) & (image * reference > 0)
    return float(np.median(image[inside] / reference[inside])) if inside.any() else None


def _level(data: Volume, wanted: np.ndarray) -> np.ndarray:
    """The mean of the first few ``wanted`` volumes, in a sample of voxels."""
    volumes = np.flatnonzero(wanted)[:_MOST_SAMPLED].tolist()
    return np.nan_to_num(sample_mean(data, volumes), posinf=0, neginf=0).astype(np.float64)
