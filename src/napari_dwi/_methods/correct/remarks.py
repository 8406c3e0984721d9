"""What the user should know of an estimate of motion."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from .correction import Correction, matrices_of, motion_table
from .groups import is_one_shell, weighted_groups
from .head import Head
from .motion import Motion
from .sampling import is_within

# Beyond this RMS displacement, in units of the grid, estimates have not been shown to hold.
_FAR = 5
# With fewer volumes in a shell, the others say little of one direction.
_FEWEST_FOR_PREDICTION = 12
# A volume that lost this share of the brain's slices is mostly made up.
_MOSTLY_LOST = 0.3
# Less of the brain than this share is not worth a note if it leaves the field of view.
_NOTABLE_SHARE = 0.002
# A human brain has about 50,000 voxels of the reduced images.
_FEWEST_VOXELS = 5000
# Above this b, the images show more of the fibres than of the brain's outline.
_HIGH_B = 2200
_MOST_LISTED = 10


def remarks_on(correction: Correction, head: Head, motion: Motion) -> Iterator[str]:
    if "outliers" in correction.steps:
        yield from _on_dropouts(head, motion.lost, correction._slice_axis)
    elif motion.lost.any():
        yield (
            f"Slices dropped out in {_volumes(motion.lost.any(axis=1))}, and stay as they are; "
            "add outliers to --steps."
        )
    is_far = motion_table(correction)["rms_from_b0_mm"] > _FAR * head.unit
    if is_far.any():
        yield (
            f"The head seems to have moved by over {_FAR * head.unit:.2g} mm in "
            f"{_volumes(is_far)}. The estimate may have failed there; check the result."
        )
    if motion.is_doubtful.any():
        yield (
            f"The match with the first b=0 image is poor for {_volumes(motion.is_doubtful)}, so "
            "they are aligned only with each other; check that they lie in its place."
        )
    if head.brain.sum() < _FEWEST_VOXELS:
        yield "The scan shows so little tissue that its motion is uncertain; check the result."
    groups = [head.table.select(one) for one in weighted_groups(head.table)]
    if any(len(one) < _FEWEST_FOR_PREDICTION and one.bvals.mean() > _HIGH_B for one in groups):
        yield (
            f"With under {_FEWEST_FOR_PREDICTION} directions above b={_HIGH_B}, anisotropy may "
            "pass for motion; check the result."
        )
    if not all(is_one_shell(one) for one in groups):
        yield (
            "Some b values have too few volumes for a shell, and are aligned together with their "
            "neighbours in b, which is less exact."
        )
    brain, grid = head.support(head.images.grid, 0), head.images.grid
    unseen = np.zeros(brain.voxels.shape[1], bool)
    for matrix in matrices_of(correction):
        places = brain.moved(np.linalg.solve(grid.affine, matrix @ grid.affine))
        unseen |= ~is_within(places, grid.shape, 0.5)
    if unseen.mean() > _NOTABLE_SHARE:
        yield (
            f"In some volumes, {unseen.mean():.1%} of the brain lay outside the field of view. It "
            "gets the nearest values that were measured, so distrust the outermost slices."
        )


def _on_dropouts(head: Head, lost: np.ndarray, axis: int) -> Iterator[str]:
    is_harmed = lost.any(axis=1)
    if not is_harmed.any():
        return
    count = "One slice" if lost.sum() == 1 else f"{lost.sum()} slices"
    yield f"{count} dropped out, in {_volumes(is_harmed)}. Predictions take their place."
    slices = np.moveaxis(head.brain, axis, 0).any(axis=(1, 2)).sum()
    is_ruined = lost.sum(axis=1) > _MOSTLY_LOST * slices
    if is_ruined.any():
        yield f"Much of {_volumes(is_ruined)} is predicted; consider --leave-out."
    small = [one for one in weighted_groups(head.table) if len(one) < _FEWEST_FOR_PREDICTION]
    if any(lost[group].any() for group in small):
        yield "So few directions predict each other poorly: anisotropy is wrong in those slices."


def _volumes(which: ArrayLike) -> str:
    numbers = np.flatnonzero(which)
    listed = ", ".join(map(str, numbers[:_MOST_LISTED]))
    if len(numbers) > _MOST_LISTED:
        listed += f" and {len(numbers) - _MOST_LISTED} more"
    return f"volume {listed}" if len(numbers) == 1 else f"volumes {listed}"
