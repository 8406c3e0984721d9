"""Parts of the brain that do not look like brain, and reach its surface."""

from typing import NamedTuple

import numpy as np

from .images import FEW_SLICES, Images
from .shapes import convex_hull, dilate, erode, fill_holes, parts_touching
from .symmetry import mirror_image

# Fluid and oedema are at least this bright at b=0, as a share of typical tissue.
_WET = 0.9
# If noise passes the first share of the weighted signal, the second share at b=0 is enough.
_DROWNED, _DIM = 0.4, 0.45
# How many voxels beyond the hull a missing part of the brain may reach.
_DEEPEST_BULGE = 8
# A gap is deep if eroding it this often leaves something; it is then followed this many voxels.
_DEEP, _FOLLOWED = 3, 5
# A voxel lies in a pit if more than this share of a box of this many voxels round it is brain.
_PIT_WALLS, _PIT_WIDTH = 0.55, 7


class Gaps(NamedTuple):
    """The dark gaps in a brain's outline, and those of them that no healthy head has."""

    every: np.ndarray
    deep: np.ndarray


def fluid_cavities(images: Images, brain: np.ndarray) -> np.ndarray:
    """What is bright at b=0 and joins the brain broadly. An eye joins it by a thin nerve only."""
    axes = images.axes
    wet = images.b0 > _WET * images.b0_level
    if images.weighted_floor > _DROWNED * images.weighted_level and brain.any():
        # Far from the coil, tissue too is lost in the noise when weighted, and shows only at b=0.
        wet |= convex_hull(brain, images.grid) & (images.smooth_b0 > _DIM * images.b0_level)
    # Noise and partial volume leave pinholes, which erosion would widen.
    solid = brain | (images.smoothed(brain | wet) > 0.5)
    core = parts_touching(erode(fill_holes(solid), axes, 2), brain)
    return dilate(core | dilate(core & ~brain, axes, 2), axes, 2) & wet & solid


def dark_gaps(images: Images, brain: np.ndarray) -> Gaps:
    """Gaps in the outline that a healthy brain would fill.

    Blood and calcium are as dark as the skull in every volume, so only their place tells them.
    A healthy brain is convex except underneath, and there it is about symmetric.
    """
    axes = images.axes
    # A spur of scalp or distorted signal would lift the hull off the brain.
    body = dilate(erode(brain, axes, 2), axes, 2)
    # With no weighted image the outline holds scalp, and the skull beneath would pass for a gap.
    if not body.any() or images.b == 0:
        return Gaps(np.zeros_like(brain), np.zeros_like(brain))
    hull = convex_hull(body, images.grid)
    dents = hull & ~brain
    # The hull also leaves a thin film over the gyri, which is no gap.
    cores = erode(dents, axes)
    if brain.shape[2] > FEW_SLICES:
        # The bone and air of the skull base have no brain beneath them.
        cores &= np.logical_or.accumulate(body, axis=2)
    gaps = dilate(cores, axes, 2) & dents

    near = dilate(hull, axes, _DEEPEST_BULGE) & ~brain
    one_sided = mirror_image(body, images.grid, near)
    gaps |= dilate(erode(one_sided, axes, 2), axes, 4) & (one_sided | dents)
    # The hull spans a gap with a flat lid, where the brain would have bulged.
    gaps = dilate(gaps, axes) & ~brain

    # Every head has shallow gaps, over the venous sinuses and the fissures. A deep one is followed
    # further, since it may go on across the midline or into the skull base.
    deep = erode(gaps, axes, _DEEP)
    if deep.any():
        deep = dilate(deep, axes, _DEEP + 2) & gaps
        room = dilate(dents | one_sided, axes) & ~brain
        for _ in range(_FOLLOWED):
            deep |= dilate(deep, axes) & room
    pits = dents & (images.smoothed(brain, _PIT_WIDTH) > _PIT_WALLS)
    return Gaps(gaps | deep | pits, deep)
