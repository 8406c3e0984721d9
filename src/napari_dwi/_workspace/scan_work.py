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
from .prepare import Preparation, prepare, steps_for_measures
from .voxels import Voxels
from .work import Work, with_notes


def preparing(item: ScanItem, mask: ImageItem | None) -> Work | None:
    """Apply the scan's steps. If they do not work, those from before come back."""
    scan, steps, mask_id = item.scan, item.steps, item.mask_id
    voxels, mask_name = (None, "") if mask is None else (mask.voxels, mask.name)
    response = item.response
    recipe = scan, steps, voxels, response
    if item.prepared is not None and item.prepared.recipe == recipe:
        return None

    def run() -> Prepared:
        ready, notes = with_notes(partial(_prepare, scan, steps, voxels, mask_name))
        ready = ready.with_response(response)
        is_automatic = steps_for_measures(scan, steps) != steps
        for_measures = ready.with_mask(None) if is_automatic else ready
        return Prepared(
            recipe, scan, steps, _stated(steps, voxels), mask_id, ready, for_measures, notes
        )

    def apply(prepared: Prepared) -> None:
        item.prepared = prepared

    def give_up() -> None:
        before = item.prepared
        is_same_scan = before is not None and before.scan is scan
        if before and is_same_scan and (before.chosen_steps, before.mask_id) != (steps, mask_id):
            item.steps, item.mask_id = before.chosen_steps, before.mask_id
        else:
            item.prepared = None

    return Work(("prepare", item.id), f"Preparing {scan.name}", recipe, run, apply, give_up)


def _stated(steps: Preparation, mask: Voxels | None) -> Preparation:
    if mask is None or mask.threshold is None:
        return steps
    return replace(steps, mask=f"{steps.mask}:{mask.threshold:g}")


def _prepare(scan: Scan, steps: Preparation, mask: Voxels | None, mask_name: str) -> Scan:
    if mask is None:
        return prepare(scan, steps)
    return prepare(scan, steps, as_mask(mask.inside(mask_name), scan.grid, mask_name))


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
