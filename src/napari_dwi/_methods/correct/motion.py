"""Estimate motion and eddy currents: within each shell, and then from each shell to b=0."""

from dataclasses import dataclass, replace

import numpy as np

from napari_dwi._core.gradients import Gradients

from .alignment import align
from .dropouts import mend
from .groups import expected_levels, weighted_groups
from .head import COARSE, FINE, MIDDLE, Head, Level
from .images import Images
from .support import Support, stack_of
from .transforms import EDDY, PARAMETER_COUNT, Geometry, after_rigid, as_met, undone
from .tying import Tie, tie

# The shell nearest to this b is tied to b=0, and all others to it: their contrast is more alike.
_ANCHOR_B = 1000
# In relating eddy currents to the gradient, how firmly that dependence is held to zero.
_EDDY_RIDGE = 0.1
# Fluid around the brain makes it look larger at b=0, so a tie rests on the brain's inside.
_INSIDE = replace(FINE, margin=1)
_DROPOUT_MARGIN = 2
_MOST_TURNS = 3
# A tie that explains less than this is little better than one between unrelated images.
# It is not followed.
_LEAST_MERIT = 0.2
# Real heads in the right place give 0.35 to 0.5. Below this, a second start is tried.
_SURE_MERIT = 0.33


@dataclass(frozen=True, eq=False)
class Motion:
    """What was found of each of N volumes."""

    # (N, 9), as `Geometry` takes them.
    rows: np.ndarray
    # (N, slices): whether a slice dropped out.
    lost: np.ndarray
    # (N,): how bright its b makes it against the others of its group.
    levels: np.ndarray
    # (N,): whether its group hardly matches the image that it is tied to.
    is_doubtful: np.ndarray


def estimate_motion(head: Head, geometry: Geometry, slice_axis: int) -> Motion:
    """Where each volume lies against the first b=0 image, and which of its slices dropped out."""
    table, rigid = head.table, Geometry(geometry.centre)
    motion = Motion(
        np.zeros((len(table), PARAMETER_COUNT)),
        np.zeros((len(table), head.images.grid.shape[slice_axis]), bool),
        np.ones(len(table)),
        np.zeros(len(table), bool),
    )
    rows = motion.rows

    unweighted = np.flatnonzero(table.is_b0)
    mended, rows[unweighted], motion.lost[unweighted] = _align(head, unweighted, rigid, slice_axis)
    rows[unweighted] = after_rigid(rows[unweighted], undone(rows[unweighted[0]]))
    rows[unweighted[0]] = 0
    b0 = _mean_image(mended, rigid, rows[unweighted])

    groups, means = weighted_groups(table), []
    anchor = np.argmin([abs(np.log(table.bvals[one].mean() / _ANCHOR_B)) for one in groups])
    for group in groups:
        own = table.select(group)
        mended, rows[group], motion.lost[group] = _align(head, group, geometry, slice_axis)
        # The images of a shell tell only how their eddy currents differ. No gradient causes none.
        rows[group, EDDY] -= fit_to_gradients(own, rows[group, EDDY])[0]
        motion.levels[group] = expected_levels(own, mended.values[head.brain].mean(axis=0))
        means.append(_mean_image(mended, geometry, rows[group]))
    for volume in np.flatnonzero(table.is_trace):
        groups.append(np.array([volume]))
        means.append(head.images.values[..., volume])

    to_anchor = _tie(head, rigid, b0, means[anchor])
    for number, group in enumerate(groups):
        ties = [to_anchor]
        if number != anchor:
            ties.insert(0, _tie(head, rigid, means[anchor], means[number]))
        for one in ties:
            rows[group] = after_rigid(rows[group], one.row)
            motion.is_doubtful[group] |= one.merit < _LEAST_MERIT
    return motion


def fit_to_gradients(table: Gradients, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of ``values`` (N, K): the constant (K,), and the part (N, K) linear in the gradient."""
    gradients = table.bvecs * np.sqrt(table.bvals / table.bvals.mean())[:, None]
    design = np.column_stack([np.ones(len(table)), gradients])
    ridge = np.diag([0.0, _EDDY_RIDGE, _EDDY_RIDGE, _EDDY_RIDGE])
    fitted = np.linalg.solve(design.T @ design + ridge, design.T @ values)
    return fitted[0], gradients @ fitted[1:]


def _align(
    head: Head, group: np.ndarray, geometry: Geometry, slice_axis: int
) -> tuple[Images, np.ndarray, np.ndarray]:
    """A group's images without their dropouts, its parameters, and its lost slices."""
    measured, table = head.images.only(group), head.table.select(group)
    rows = np.zeros((len(group), PARAMETER_COUNT))
    mended, lost = measured, np.zeros((len(group), measured.grid.shape[slice_axis]), bool)
    if len(group) == 1:
        return mended, rows, lost
    label = f"Aligning the volumes at b={table.bvals.mean():.0f}"
    around = head.support(measured.grid, _DROPOUT_MARGIN)

    def aligned(level: Level, images: Images, start: np.ndarray) -> np.ndarray:
        shrunk, support = head.at(level, images)
        return align(shrunk, table, support, geometry, start, level.rounds, label)

    rows = aligned(MIDDLE, measured, aligned(COARSE, measured, rows))
    mended, lost = mend(measured, table, around, geometry, rows, slice_axis, None)
    # Dropouts pull at the motion, and motion hides dropouts, so the two are estimated in turn.
    for _ in range(_MOST_TURNS):
        rows = aligned(FINE, mended, rows)
        met, before = as_met(table, rows), lost
        mended, lost = mend(measured, met, around, geometry, rows, slice_axis, mended)
        if np.array_equal(lost, before):
            break
    return mended, rows, lost


def _tie(head: Head, rigid: Geometry, first: np.ndarray, second: np.ndarray) -> Tie:
    """The rigid motion from a point of one reduced image to its place in another."""
    label = "Aligning the shells with b=0"
    pair = Images(np.stack([first.T, second.T]).T, head.images.grid)
    still = np.zeros(PARAMETER_COUNT)
    images, support = head.at(_INSIDE, pair)
    best = tie(images, support, rigid.centre, still, label)
    if best.merit < _SURE_MERIT or not best.is_settled:
        # The outline finds a head that moved far, but is millimetres off for one that did not.
        start = still
        for level in (COARSE, MIDDLE):
            start = tie(*head.at(level, pair), rigid.centre, start, label).row
        other = tie(images, support, rigid.centre, start, label)
        best = max(best, other, key=lambda one: one.merit)
    return best if best.merit >= _LEAST_MERIT else best._replace(row=still)


def _mean_image(images: Images, geometry: Geometry, rows: np.ndarray) -> np.ndarray:
    everywhere = Support(np.ones(images.grid.shape, bool), images.grid)
    return everywhere.spread(stack_of(images, everywhere, geometry, rows, "Averaging").mean)
