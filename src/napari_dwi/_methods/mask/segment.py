"""Decide what a scan shows, outline the brain in it, and say what is in doubt."""

import math
from typing import NamedTuple

import numpy as np

from .images import FEW_SLICES, Images
from .lesions import dark_gaps, fluid_cavities
from .shapes import close_gaps, dilate, erode, fill_holes, large_parts

# Levels are shares of the signal of typical tissue.
_DARK_AT_B0, _DARK_WEIGHTED = 0.4, 0.5
_SCALP_AT_B0, _FLUID_AT_B0 = 0.35, 1.2
_BRIGHTEST_TISSUE = 1.5
# Noise is as bright in the weighted image as at b=0, or at least this share of it.
_NOISE_RATIO = 0.75
# White matter is dark beside fluid or an artefact. Only what is darker than this is surely air.
_SURELY_AIR = 0.15
# Pure noise is about three times as bright as its median deviation; signal is this many.
_ABOVE_NOISE = 6

# Shares of the voxels that have signal. With less background than the first, all are kept; with
# more than the second, the user is told of that.
_LEAST_BACKGROUND, _NOTABLE_BACKGROUND = 0.15, 0.02
# A scan is masked already if this share of it is zero, and this share of the rest is one solid.
_LEAST_ZEROS, _ONE_SOLID = 0.05, 0.95

# The width in voxels over which the coil's sensitivity is taken as even.
_COIL_WIDTH = 9
# A detached part is kept if its core is this share of the largest.
_LEAST_PART = 0.05
# A living human brain: its mean diffusivity in mm²/s, and its largest axial section in mm².
_DIFFUSIVITY = 0.3e-3, 1.5e-3
_LEAST_SECTION = 3000
# Gaps of more than this share of it are no lesion, but the shape of something else.
_MOST_GAPS = 0.2
# The image cuts through the brain if this share of one of its faces is brain.
_CUT_FACE = 0.25


class Segmentation(NamedTuple):
    """The brain on the coarse grid, or None for every voxel with signal; and what is in doubt."""

    brain: np.ndarray | None
    doubt: str | None = None


def segment(images: Images) -> Segmentation:
    """Outline the brain, unless the images show nothing else."""
    if not images.present.any():
        return Segmentation(None)
    dark = _dark_share(images)
    if _air_share(images) < _LEAST_BACKGROUND:
        if images.present.mean() > 1 - _LEAST_ZEROS:
            doubt = (
                "The automatic mask found no clear background, so it keeps the whole image; "
                "give a mask file if part of it is not brain."
            )
            everything = np.ones(images.grid.shape, bool)
            return Segmentation(everything, doubt if dark > _NOTABLE_BACKGROUND else None)
        if _is_one_solid(images):
            return Segmentation(None)

    brain = _outline(images)
    gaps = dark_gaps(images, brain)
    whole = fill_holes(brain | gaps.every)
    if not _is_like_a_brain(images, brain, gaps.every):
        doubt = (
            "The scan does not look like a whole human brain, so the automatic mask keeps more "
            "than usual but may miss dim parts; use --mask none or give a mask file."
        )
        return Segmentation(fill_holes(whole | _all_but_air(images, brain)), doubt)
    if not gaps.deep.any():
        return Segmentation(whole)
    millilitres = gaps.deep.sum() * images.grid.voxel_size.prod() / 1000
    doubt = (
        f"The automatic mask keeps about {millilitres:.0f} ml at the brain's surface that is "
        "dark in all volumes, a lesion or lost signal; check its edge, or give a mask file."
    )
    return Segmentation(whole, doubt)


def _dark_share(images: Images) -> float:
    """The share of the voxels with signal that are dark at b=0, and no tissue when weighted."""
    dim = images.weighted < _DARK_WEIGHTED * images.weighted_level
    like_noise = images.weighted > _NOISE_RATIO * images.b0
    dark = (images.b0 < _DARK_AT_B0 * images.b0_level) & (dim | like_noise)
    return float(dark[images.present].mean())


def _air_share(images: Images) -> float:
    """The share of the voxels with signal that can be taken for background."""
    if images.has_both or images.b > 0:
        return _dark_share(images)
    return float((images.b0[images.present] < _SURELY_AIR * images.b0_level).mean())


def _all_but_air(images: Images, brain: np.ndarray) -> np.ndarray:
    """The large parts of whatever has more signal than noise would give."""
    least = _SURELY_AIR * images.b0_level
    dim = images.present & ~images.rough
    # In a crop, what is dim is tissue, and its scatter is anatomy.
    if dim.any() and not _is_crop(brain):
        scatter = float(np.median(np.abs(images.b0 - images.smooth_b0)[dim]))
        least = max(least, _ABOVE_NOISE * scatter)
    return large_parts((images.smooth_b0 > least) | images.rough, _LEAST_PART)


def _is_crop(brain: np.ndarray) -> bool:
    """Whether the image cuts through the brain both at a side and at the front or back."""
    at_a_side = max(brain[0].mean(), brain[-1].mean())
    at_an_end = max(brain[:, 0].mean(), brain[:, -1].mean())
    return bool(min(at_a_side, at_an_end) > _CUT_FACE)


def _is_one_solid(images: Images) -> bool:
    """Whether the signal ends at the brain. A scanner that blanks dark voxels leaves the scalp."""
    solid = _without_thin_parts(images, images.present)
    return bool(solid.sum() > _ONE_SOLID * images.present.sum())


def _outline(images: Images) -> np.ndarray:
    """Tissue, and the fluid in and round it."""
    tissue = _tissue(images)
    sulci = (images.b0 > _FLUID_AT_B0 * images.b0_level) & dilate(tissue, images.axes, 2)
    brain = images.smoothed(tissue | sulci) > 0.5
    if images.has_both:
        brain |= fluid_cavities(images, brain)
    # A slab of a few slices may be a phantom or a cord, whose thin parts are no scalp.
    if min(brain.shape) > FEW_SLICES:
        brain = _without_thin_parts(images, brain)
    return fill_holes(close_gaps(brain, images.axes))


def _tissue(images: Images) -> np.ndarray:
    """What is bright when weighted, up to where it falls to half of the level nearby."""
    rough = images.rough
    capped = np.minimum(images.smooth_weighted, _BRIGHTEST_TISSUE * images.weighted_level)
    nearby_signal = images.smoothed(rough * capped, _COIL_WIDTH)
    nearby_tissue = images.smoothed(rough, _COIL_WIDTH)
    above_half = images.weighted * nearby_tissue > 0.5 * nearby_signal
    return rough & above_half & (images.b0 > _SCALP_AT_B0 * images.b0_level)


def _without_thin_parts(images: Images, mask: np.ndarray) -> np.ndarray:
    """``mask`` near its thick, large parts: without scalp and eyes. All of it if none is thick."""
    core = large_parts(erode(fill_holes(mask), images.axes, 2), _LEAST_PART)
    return mask & dilate(core, images.axes, 4) if core.any() else mask


def _is_like_a_brain(images: Images, brain: np.ndarray, gaps: np.ndarray) -> bool:
    """Whether its size, shape and diffusivity are those that the outline assumes."""
    section = brain.sum(axis=(0, 1)).max() * images.grid.voxel_size[:2].prod()
    if section < _LEAST_SECTION or gaps.sum() > _MOST_GAPS * brain.sum() or _is_crop(brain):
        return False
    if not images.has_both:
        return True
    lowest, highest = _DIFFUSIVITY
    least_kept, most_kept = math.exp(-images.b * highest), math.exp(-images.b * lowest)
    return least_kept * images.b0_level < images.weighted_level < most_kept * images.b0_level
