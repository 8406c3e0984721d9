"""The slow part of a correction, which is done once."""

from dataclasses import replace

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import run_in_order
from napari_dwi._core.lazy.threads import SINGLE_THREADED_BLAS
from napari_dwi._core.notes import note, noting
from napari_dwi._core.options import options_or_default
from napari_dwi._core.scan import Scan, gradients_of, require

from .axes import AXES
from .correction import Correction
from .groups import weighted_groups
from .head import Head
from .images import read_reduced
from .motion import Motion, estimate_motion, fit_to_gradients
from .options import CorrectOptions
from .pair import estimate_field, has_opposed_parts
from .phase import find_phase_axis
from .plan import MIXED_ENCODINGS, MOVING_STEPS, CorrectionPlan, plan_correction
from .remarks import remarks_on
from .replacement import Predictor
from .transforms import EDDY, PARAMETER_COUNT, ROTATION, TRANSLATION, Geometry, as_met
from .unringing import unrung

_NO_AXIS = (
    "Neither a sidecar nor the images tell the phase-encoding axis; give it with --phase-encoding."
)


def estimate_correction(
    scan: Scan, options: CorrectOptions | None = None, *, reverse: Scan | None = None
) -> Correction:
    """Estimate a scan's motion, eddy currents, dropouts and distortion.

    This reads the whole scan, and takes seconds to minutes. The result does not depend on the
    number of threads.

    Parameters
    ----------
    scan : Scan
        As the scanner made it, or denoised. Its mask plays no part.
    options : CorrectOptions, optional
        The steps, and the axes if the sidecar lacks them. By default, every step that the scan
        allows is done.
    reverse : Scan, optional
        A DWI or a b=0 image on the same grid, with the opposite phase encoding. Distortion is
        estimated from the first b=0 image of each.

    Returns
    -------
    Correction
        For `apply_correction`. Its notes, and the steps that are skipped, are also warnings of the
        logger ``napari_dwi``.

    Raises
    ------
    InputError
        If a step that is named is impossible, or all are, or ``reverse`` is not opposed.

    References
    ----------
    Andersson and Sotiropoulos, "An integrated approach to correction for off-resonance effects and
    subject movement in diffusion MR imaging".

    Andersson, Skare and Ashburner, "How to correct susceptibility distortions in spin-echo
    echo-planar images: application to diffusion tensor imaging".

    Examples
    --------
    >>> scan, reverse = read_scan("ap.nii.gz"), read_scan("pa.nii.gz")  # doctest: +SKIP
    >>> correction = estimate_correction(scan, reverse=reverse)  # doctest: +SKIP
    """
    options = options_or_default(options, CorrectOptions)
    plan = plan_correction(scan, options, reverse)
    notes = list(plan.notes)
    with noting(notes.append), SINGLE_THREADED_BLAS:
        correction = _estimate(scan, options, reverse, plan)
    correction = replace(correction, notes=tuple(dict.fromkeys(notes)))
    for remark in (*correction.notes, *say_skipped(correction.skipped)):
        note(remark)
    return correction


def say_skipped(skipped: dict[str, str]) -> list[str]:
    """A note for each reason, which names the steps that are skipped for it."""
    return [
        f"Skipped {', '.join(step for step in skipped if skipped[step] == reason)}. {reason}"
        for reason in dict.fromkeys(skipped.values())
    ]


def _estimate(
    scan: Scan, options: CorrectOptions, reverse: Scan | None, plan: CorrectionPlan
) -> Correction:
    spatial = tuple(step for step in plan.steps if step != "gibbs")
    if spatial and has_opposed_parts(scan):
        plan = _without(scan, options, plan, spatial, MIXED_ENCODINGS)
    if not plan.steps:
        raise InputError(f"{scan.name} allows no correction. {' '.join(say_skipped(plan.skipped))}")

    displacement = None
    if "distortion" in plan.steps:
        assert reverse is not None and plan.phase_axis is not None
        displacement = estimate_field(scan, reverse, plan.phase_axis, plan.slice_axis)

    rows, moments, head = np.zeros((scan.volumes, PARAMETER_COUNT)), np.zeros((4, 4)), None
    replaced = np.zeros((0, 2), np.int64)
    predictions = np.zeros((0, *np.delete(scan.grid.shape, plan.slice_axis)), np.float32)
    if set(MOVING_STEPS) & set(plan.steps):
        head = Head(read_reduced(scan.data, plan.slice_axis), gradients_of(scan))
        if "eddy" in plan.steps and plan.phase_axis is None:
            plan = _with_axis_from_images(scan, options, plan, head)
        geometry = Geometry.of(scan.grid, plan.phase_axis if "eddy" in plan.steps else None)
        motion = estimate_motion(head, geometry, plan.slice_axis)
        rows, moments = _wanted_part(scan, plan, geometry, motion.rows), head.moments()
        if "outliers" in plan.steps and motion.lost.any():
            replaced = np.argwhere(motion.lost)
            predictions = _predict(scan, plan, geometry, motion)

    correction = Correction(
        steps=plan.steps,
        skipped=plan.skipped,
        notes=(),
        phase_encoding=None if plan.phase_axis is None else AXES[plan.phase_axis],
        translations=rows[:, TRANSLATION],
        rotations=np.degrees(rows[:, ROTATION]),
        eddy_terms=rows[:, EDDY],
        displacement=displacement,
        replaced_slices=replaced,
        _grid=scan.grid,
        _gradients=scan.gradients,
        _slice_axis=plan.slice_axis,
        _predictions=predictions,
        _moments=moments,
    )
    if head is not None:
        for remark in remarks_on(correction, head, motion):
            note(remark)
    return correction


def _without(
    scan: Scan, options: CorrectOptions, plan: CorrectionPlan, steps: tuple[str, ...], reason: str
) -> CorrectionPlan:
    """``plan`` without steps that the images do not allow, unless the user named them."""
    if options.steps is not None:
        require(scan, reason)
    kept = tuple(step for step in plan.steps if step not in steps)
    return replace(plan, steps=kept, skipped=plan.skipped | dict.fromkeys(steps, reason))


def _with_axis_from_images(
    scan: Scan, options: CorrectOptions, plan: CorrectionPlan, head: Head
) -> CorrectionPlan:
    axis = find_phase_axis(head, plan.slice_axis)
    if axis is None:
        return _without(scan, options, plan, ("eddy",), _NO_AXIS)
    note(
        f"No sidecar gives the phase-encoding axis. It is taken to be {AXES[axis]}, along which "
        "the volumes clearly stretch and shear; if it is not, give --phase-encoding."
    )
    return replace(plan, phase_axis=axis)


def _wanted_part(
    scan: Scan, plan: CorrectionPlan, geometry: Geometry, rows: np.ndarray
) -> np.ndarray:
    """Motion is always estimated, since it would pass for the others, but not always corrected."""
    if "motion" in plan.steps:
        return rows
    wanted = np.zeros_like(rows)
    if geometry.phase is not None:
        table = gradients_of(scan)
        wanted[:, EDDY] = rows[:, EDDY]
        # Of the shift along the phase encoding, eddy currents cause what follows the gradient.
        for group in weighted_groups(table):
            shifts = rows[group, TRANSLATION] @ geometry.phase[:, None]
            _, by_gradient = fit_to_gradients(table.select(group), shifts)
            wanted[group, TRANSLATION] = by_gradient * geometry.phase
    return wanted


def _predict(scan: Scan, plan: CorrectionPlan, geometry: Geometry, motion: Motion) -> np.ndarray:
    """The images (M, n, m) for the slices that dropped out, in the order of volumes and slices."""
    table, data = gradients_of(scan), scan.data
    if "gibbs" in plan.steps:
        data = unrung(data, plan.slice_axis)
    predictor = Predictor(
        data=data,
        axis=plan.slice_axis,
        table=as_met(table, motion.rows),
        levels=motion.levels,
        matrices=np.array([geometry.in_voxels(row, scan.grid) for row in motion.rows]),
        groups=[np.flatnonzero(table.is_b0), *weighted_groups(table)],
        lost=motion.lost,
    )
    dropouts = [(int(volume), int(index)) for volume, index in np.argwhere(motion.lost)]
    return np.array(list(run_in_order(predictor, dropouts, "Replacing dropouts", cluster=True)))
