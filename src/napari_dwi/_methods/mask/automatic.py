"""The automatic mask.

It looks at a few volumes on a coarse grid, so its cost hardly grows with the scan.
"""

from typing import NamedTuple

import numpy as np

from napari_dwi._core.grid import Grid, Region, as_shape
from napari_dwi._core.lazy import (
    Coarse,
    Volume,
    cached,
    canonical,
    compute,
    reorient_like,
    tokenize,
    voxelwise,
)
from napari_dwi._core.notes import note
from napari_dwi._core.scan import Scan, fibres_in, gradients_of

from .images import Images
from .reference import pick_volumes, telling_volumes
from .segment import segment

_COARSE_SIDE = 72
# Just under a half, so that a fine voxel midway between inside and outside is kept.
_INSIDE = 0.49


class FoundBrain(NamedTuple):
    """The automatic mask, and a sentence for the user if it is in doubt."""

    mask: Volume
    doubt: str | None


def brain_mask(scan: Scan) -> Volume:
    """Find the brain, with its ventricles, lesions and cavities.

    Air, scalp and eyes are left out. A scan with no background, such as a crop that is all brain
    or a scan that is masked already, keeps every voxel that has signal. In doubt the mask keeps
    tissue, and says so in a warning of the logger ``napari_dwi``.

    Parameters
    ----------
    scan : Scan
        At most two b=0 and eight weighted volumes are read at once, on a grid of at most 72 voxels
        a side. Either kind alone will do. Of a fitted tensor, harmonics or peaks, the voxels that
        are not zero are kept. The scan's own mask plays no part.

    Returns
    -------
    Volume
        Boolean, (X, Y, Z), on the scan's grid. Storage order does not change it.

    See Also
    --------
    threshold_mask : Assumes nothing of the object's shape.

    Notes
    -----
    A lesion that is dark in all volumes is known only by the gap that it leaves in the brain's
    outline. On the underside, where bone and air leave such gaps in every head, it may be cut off.

    References
    ----------
    N. Otsu, "A threshold selection method from gray-level histograms".

    Examples
    --------
    >>> import napari_dwi as nd
    >>> scan = nd.simulate_phantom(voxel_size=5).scan
    >>> scan = scan.with_mask(nd.brain_mask(scan))
    """
    found = find_brain(scan)
    note(found.doubt)
    return found.mask


def find_brain(scan: Scan) -> FoundBrain:
    """As `brain_mask`, but leaves it to the caller whether the user hears of a doubt."""
    if scan.is_tensor or fibres_in(scan):
        return FoundBrain(voxelwise(has_signal, scan.data, dtype=bool), None)
    unweighted, weighted = telling_volumes(scan)
    picked = pick_volumes(scan, unweighted + weighted)
    source = canonical(picked)
    coarse = Coarse(source, as_shape(np.ceil(np.divide(source.grid.shape, _COARSE_SIDE))))
    values = compute(coarse, label="Finding the brain").reshape(*coarse.grid.shape, -1)
    values = np.nan_to_num(values, posinf=0, neginf=0).clip(0)
    b = float(gradients_of(scan).bvals[weighted].mean()) if weighted else 0.0
    images = Images(values, len(unweighted), b, coarse.grid)

    brain, doubt = segment(images)
    if brain is None:
        # The edge of a scan that is masked already is known more finely than the coarse grid.
        return FoundBrain(cached(voxelwise(has_signal, picked, dtype=bool)), doubt)
    return FoundBrain(reorient_like(_Upsampled(brain, coarse.grid, source.grid), scan.grid), doubt)


def has_signal(values: np.ndarray) -> np.ndarray:
    """For `voxelwise`: whether any channel is finite and not zero."""
    values = np.atleast_2d(values)
    return np.asarray((np.isfinite(values) & (values != 0)).any(axis=0))


class _Upsampled(Volume):
    """A coarse mask on the fine grid with the same axes, with its steps rounded off."""

    def __init__(self, mask: np.ndarray, coarse: Grid, fine: Grid) -> None:
        super().__init__(fine, 0, bool, tokenize("mask", mask, coarse, fine))
        self._mask = np.asfortranarray(mask)
        matrix = np.linalg.solve(coarse.affine, fine.affine)
        # Along each axis, where the fine voxels lie on the coarse grid.
        self._places = [
            (np.arange(size) * matrix[axis, axis] + matrix[axis, 3]).clip(0, mask.shape[axis] - 1)
            for axis, size in enumerate(fine.shape)
        ]

    def _read(self, region: Region) -> np.ndarray:
        if self._mask.shape == self.shape:
            return np.asarray(self._mask[region])
        # Linear interpolation, an axis at a time and the shortest first, on the transpose.
        values: np.ndarray = self._mask.T
        for axis in np.argsort([side.stop - side.start for side in region]):
            places = self._places[axis][region[axis]]
            share = np.expand_dims((places % 1).astype(np.float32), tuple(range(1, axis + 1)))
            low = values.take(np.floor(places).astype(int), 2 - axis)
            high = values.take(np.ceil(places).astype(int), 2 - axis)
            values = low * (1 - share) + high * share
        return values.T > _INSIDE
