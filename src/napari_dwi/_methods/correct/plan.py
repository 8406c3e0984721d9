"""Which steps a scan allows. Only its header, table and sidecars are looked at."""

from dataclasses import dataclass

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.gradients import count_axes
from napari_dwi._core.options import options_or_default
from napari_dwi._core.scan import (
    MOTION_IN_PARTS,
    Scan,
    fibres_in,
    origin_of,
    require,
    why_no_gradients,
)

from .axes import Axis, phase_axis, slice_axis, stated_axes, stated_directions
from .groups import FEWEST_VOLUMES
from .options import STEPS, CorrectOptions, wanted_steps
from .pair import phase_axis_of_reverse, require_opposed_sidecars
from .unringing import remark_on_partial_fourier, why_no_unringing

MOVING_STEPS = "motion", "eddy", "outliers"

# With fewer voxels along an axis, a movement along it carries most of the image out of view.
_FEWEST_FOR_MOTION = 8
_FEWEST_FOR_DISTORTION = 3

MIXED_ENCODINGS = (
    "The scan is joined from parts with different phase encodings, which no motion can match; "
    "open one part, and give the opposed one with --reverse."
)


@dataclass(frozen=True)
class CorrectionPlan:
    """The steps that will run, a sentence for each wanted one that will not, and the axes.

    With no ``phase_axis``, the images may yet tell it for "eddy"; if not, that step is dropped.
    """

    steps: tuple[str, ...]
    skipped: dict[str, str]
    notes: tuple[str, ...]
    phase_axis: int | None
    slice_axis: int


def plan_correction(
    scan: Scan, options: CorrectOptions | None = None, reverse: Scan | None = None
) -> CorrectionPlan:
    """What `estimate_correction` will do. It may have no steps.

    Raises `InputError` for a named step that is impossible, and for a ``reverse`` scan that is to
    be used but lies on another grid, or is not opposed by its sidecar.
    """
    options = options_or_default(options, CorrectOptions)
    if not isinstance(reverse, Scan | None):
        raise InputError(f"The reverse scan is a {type(reverse).__name__}; give a Scan.")
    if scan.is_tensor:
        require(scan, why_no_unringing(scan, 2))
    if fibres_in(scan):
        require(scan, why_no_gradients(scan))
    wanted, notes = wanted_steps(options), []
    phase = phase_axis(scan, options)
    if reverse is not None and "distortion" not in wanted:
        notes.append(f"{reverse.name} is not used, since distortion is not among the steps.")
    elif reverse is not None and not _is_mixed(scan):
        require_opposed_sidecars(scan, reverse)
        phase = phase or phase_axis_of_reverse(scan, reverse)
    slices = slice_axis(scan, options, phase)

    reasons = {
        "gibbs": why_no_unringing(scan, slices.number),
        **dict.fromkeys(MOVING_STEPS, _why_no_motion(scan)),
        "distortion": _why_no_distortion(scan, reverse, phase),
    }
    reasons |= _why_not_again(origin_of(scan).corrected)
    skipped = {step: reason for step in wanted if (reason := reasons[step]) is not None}
    if options.steps is not None:
        require(scan, next(iter(skipped.values()), None))
    steps = tuple(step for step in wanted if step not in skipped)

    remarks = [] if phase is None else [phase.doubt]
    if {"gibbs", "outliers"} & set(steps):
        remarks.append(slices.doubt)
    if "gibbs" in steps:
        remarks.append(remark_on_partial_fourier(scan))
    notes += [remark for remark in remarks if remark]
    known = None if phase is None else phase.number
    return CorrectionPlan(steps, skipped, tuple(notes), known, slices.number)


def _why_not_again(done: tuple[str, ...]) -> dict[str, str]:
    again = "The scan has been corrected for that already; start from the raw one."
    reasons = {step: again for step in STEPS if step in done}
    if {"motion", "eddy", "distortion", MOTION_IN_PARTS} & set(done):
        reasons.setdefault(
            "gibbs", "Ringing must be removed before resampling; start from the raw scan."
        )
    return reasons


def _is_mixed(scan: Scan) -> bool:
    return len(stated_axes(scan)) > 1 or len(stated_directions(scan)) > 1


def _why_no_motion(scan: Scan) -> str | None:
    table = scan.gradients
    if table is None:
        return "Motion, eddy currents and dropouts are found only with a gradient table."
    if _is_mixed(scan):
        return MIXED_ENCODINGS
    if not table.is_b0.any():
        return "There is no b=0 image to bring the volumes to; join one to the scan."
    directions = count_axes(table.bvecs[~table.is_b0])
    if directions < FEWEST_VOLUMES:
        return (
            f"Volumes predict each other only from {FEWEST_VOLUMES} directions up, and the scan "
            f"has {directions}."
        )
    if min(scan.grid.shape) < _FEWEST_FOR_MOTION:
        return (
            f"Motion can be followed only in {_FEWEST_FOR_MOTION} slices or more, and the scan is "
            f"{min(scan.grid.shape)} thick."
        )
    return None


def _why_no_distortion(scan: Scan, reverse: Scan | None, phase: Axis | None) -> str | None:
    if _is_mixed(scan):
        return MIXED_ENCODINGS
    if reverse is None:
        return "There is no scan with the opposite phase encoding; give one with --reverse."
    if phase is None:
        return "No sidecar gives the phase-encoding axis; give it with --phase-encoding."
    for one in (scan, reverse):
        if one.gradients is not None and not np.any(one.gradients.is_b0):
            return f"Distortion is found from b=0 images, and {one.name} has none."
    if min(scan.grid.shape) < _FEWEST_FOR_DISTORTION:
        return f"Distortion can be found only in {_FEWEST_FOR_DISTORTION} slices or more."
    return None
