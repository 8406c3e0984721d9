"""The work that keeps a scan, its results and its images up to date.

Each function gives what its item needs now, or None if it needs nothing.
"""

from dataclasses import replace
from functools import partial

from napari_dwi._core.lazy import as_mask
from napari_dwi._core.lazy.levels import default_threshold
from napari_dwi._core.scan import Scan
from napari_dwi._methods.quality import GradientCheck, check_gradients

from .items import ImageItem, Made, Prepared, ResultItem, ScanItem
from .outputs import find_shown, make, relevant_options
from .prepare import Estimate, Preparation, estimate, prepare, steps_for_measures
from .voxels import Voxels
from .work import Work, with_notes


def estimating(item: ScanItem) -> Work | None:
    """Estimate the correction. If that fails or is cancelled, the steps from before come back."""
    scan, steps, recipe = item.scan, item.steps, item.needed_estimate
    if recipe is None or item.current_estimate is not None:
        return None

    def run() -> Estimate:
        # The estimate holds its notes, and the panel shows them.
        return with_notes(partial(estimate, scan, steps))[0]

    def apply(found: Estimate) -> None:
        item.estimate, item.estimate_recipe = found, recipe

    def give_up() -> None:
        if not _take_back_steps(item):
            item.steps = item.steps.uncorrected

    return Work(("estimate", item.id), f"Correcting {scan.name}", recipe, run, apply, give_up)


def preparing(item: ScanItem, mask: ImageItem | None) -> Work | None:
    """Apply the scan's steps. If they do not work, those from before come back."""
    scan, steps, mask_id = item.scan, item.steps, item.mask_id
    voxels, mask_name = (None, "") if mask is None else (mask.voxels, mask.name)
    response, known = item.response, item.current_estimate
    recipe = scan, steps, voxels, response, known
    if item.prepared is not None and item.prepared.recipe == recipe:
        return None

    def prepared_scan() -> Scan:
        if voxels is None:
            return prepare(scan, steps, known=known)
        return prepare(scan, steps, as_mask(voxels.inside(mask_name), scan.grid, mask_name), known)

    def run() -> Prepared:
        ready, notes = with_notes(prepared_scan)
        ready = ready.with_response(response)
        is_automatic = steps_for_measures(scan, steps) != steps
        for_measures = ready.with_mask(None) if is_automatic else ready
        stated = _stated(steps, voxels, known)
        return Prepared(recipe, scan, steps, stated, mask_id, ready, for_measures, notes, known)

    def apply(prepared: Prepared) -> None:
        item.prepared = prepared

    def give_up() -> None:
        if not _take_back_steps(item):
            item.prepared = None

    return Work(("prepare", item.id), f"Preparing {scan.name}", recipe, run, apply, give_up)


def _take_back_steps(item: ScanItem) -> bool:
    """Go back to the steps that last worked, if there are any others."""
    before = item.prepared
    if before is None or before.scan is not item.scan:
        return False
    if (before.chosen_steps, before.mask_id) == (item.steps, item.mask_id):
        return False
    item.steps, item.mask_id = before.chosen_steps, before.mask_id
    if before.estimate is not None:
        item.estimate, item.estimate_recipe = before.estimate, item.needed_estimate
    return True


def _stated(steps: Preparation, mask: Voxels | None, known: Estimate | None) -> Preparation:
    if known is not None and known.reverse is not None:
        steps = replace(steps, reverse=known.reverse)
    if mask is None or mask.threshold is None:
        return steps
    return replace(steps, mask=f"{steps.mask}:{mask.threshold:g}")


def checking(item: ScanItem) -> Work | None:
    """Check the table as it was read, so that the answer names one change and not a second."""
    prepared = item.prepared
    recipe = None
    if prepared is not None and prepared.scan.kind == "dwi":
        recipe = prepared.scan, prepared.steps.leave_out
    if item.check_recipe == recipe:
        return None
    item.check = item.check_recipe = None
    if prepared is None or recipe is None:
        return None
    scan = prepared.scan.without_volumes(prepared.steps.left_out)

    def apply(check: GradientCheck) -> None:
        item.check, item.check_recipe = check, recipe

    def run() -> GradientCheck:
        # What there is to say of the mask has been said in preparing.
        return with_notes(partial(check_gradients, scan))[0]

    return Work(("check", item.id), "Checking the gradients", recipe, run, apply)


def making(result: ResultItem, item: ScanItem) -> Work | None:
    """Build a result from the prepared scan and the options that concern it."""
    if item.prepared is None:
        return None
    options = relevant_options(item, result.output)
    recipe = item.prepared, options, result.preview_only
    if result.made is not None and result.made.recipe == recipe:
        return None

    def apply(made: Made) -> None:
        result.made = made

    def give_up() -> None:
        result.has_failed = True

    run = partial(make, recipe, item.prepared, options, result.output, result.preview_only)
    return Work(
        ("make", result.id), find_shown(result.output)[1].label, recipe, run, apply, give_up
    )


def finding_threshold(image: ImageItem) -> Work | None:
    """Find the threshold that applies unless the user sets one, so that a panel can show it."""
    recipe = replace(image.voxels, threshold=None)
    if image.is_labels or image.threshold_recipe == recipe:
        return None

    def apply(threshold: float | None) -> None:
        image.automatic_threshold, image.threshold_recipe = threshold, recipe

    run = partial(default_threshold, recipe.volume())
    return Work(("threshold", image.id), f"Reading {image.name}", recipe, run, apply)
