"""Brain and threshold masks.

The automatic mask looks at a few volumes on a coarse grid, so its cost hardly grows with the scan.
"""

from functools import partial

import numpy as np

from napari_dwi._core.errors import require_range
from napari_dwi._core.gradients import spread_out
from napari_dwi._core.grid import Grid, Region, as_shape
from napari_dwi._core.lazy import (
    Coarse,
    Volume,
    bright_level,
    canonical,
    channel_count,
    compute,
    finite_mean,
    pick_channels,
    reorient_like,
    sample_planes,
    tokenize,
    voxelwise,
)
from napari_dwi._core.scan import Scan

_COARSE_SIDE = 72
_WEIGHTED_VOLUMES = 8


def brain_mask(scan: Scan) -> Volume:
    """A boolean volume that is true in the brain; true everywhere if there is no background."""
    if scan.is_tensor:
        return voxelwise(_any, scan.data, dtype=bool)
    unweighted, weighted = _volumes(scan)
    source = canonical(_channels(scan, unweighted + weighted))
    coarse = Coarse(source, as_shape(np.ceil(np.divide(source.grid.shape, _COARSE_SIDE))))
    values = compute(coarse, label="Finding the brain").reshape(*coarse.grid.shape, -1)
    values = np.nan_to_num(values, posinf=0, neginf=0).clip(0)
    images = [part.mean(axis=3) for part in np.split(values, [len(unweighted)], 3) if part.size]
    mask = _Upsampled(_segment(images, coarse.grid.voxel_size), coarse.grid, source.grid)
    return reorient_like(mask, scan.grid)


def threshold_mask(scan: Scan, level: float = 0.05) -> Volume:
    """True where the b=0 image passes ``level`` (0..1) times the brightness of its top voxels."""
    require_range("mask threshold", level, 0, 1)
    image = reference_image(scan)
    limit = level * bright_level(sample_planes(image))
    return voxelwise(partial(_above, limit), image, dtype=bool)


def reference_image(scan: Scan) -> Volume:
    """The mean b=0 image, or what comes nearest to one."""
    unweighted, weighted = _volumes(scan)
    return voxelwise(finite_mean, _channels(scan, unweighted or weighted))


def _volumes(scan: Scan) -> tuple[list[int], list[int]]:
    """A few unweighted volumes, and a few of the shell that darkens the scalp but not the brain."""
    if scan.gradients is None:
        return [0, 1, 2] if scan.is_tensor else [0], []
    unweighted = np.flatnonzero(scan.gradients.is_b0)[:2].tolist()
    shell = min(scan.gradients.shells, key=lambda shell: abs(shell.b - 1200), default=None)
    if shell is None:
        return unweighted, []
    # Directions far apart, so that no bundle is dark in all of them.
    picked = spread_out(scan.gradients.bvecs[shell.volumes], _WEIGHTED_VOLUMES)
    return unweighted, shell.volumes[picked].tolist()


def _channels(scan: Scan, volumes: list[int]) -> Volume:
    return pick_channels(scan.data, volumes) if channel_count(scan.data) else scan.data


def _segment(images: list[np.ndarray], voxel: np.ndarray) -> np.ndarray:
    """The brain, from the mean b=0 and mean weighted image (or one of them) on a coarse grid."""
    from scipy import ndimage

    # Thick slices are not smoothed or eroded across.
    window = np.where((voxel < 2.5 * voxel.min()) & (np.array(images[0].shape) > 8), 3, 1)
    smooth = [ndimage.uniform_filter(image, window, mode="nearest") for image in images]
    bright = [_foreground(image) for image in smooth]
    if bright[-1] is None or (
        bright[0] is None and smooth[0][~bright[-1]].mean() > 0.8 * smooth[0][bright[-1]].mean()
    ):
        return np.ones(smooth[0].shape, bool) if bright[0] is None else _filled(bright[0])
    cross = np.abs(np.indices(window.tolist()) - window[:, None, None, None] // 2).sum(axis=0) < 2

    def erode(mask: np.ndarray, times: int = 1) -> np.ndarray:
        return ndimage.binary_erosion(mask, cross, times, border_value=1)

    def dilate(mask: np.ndarray, times: int = 1) -> np.ndarray:
        return ndimage.binary_dilation(mask, cross, times)

    # The edge lies where the signal falls to half of what it is nearby, whatever the coil does.
    rough = bright[-1]
    nearby = [ndimage.uniform_filter(rough * part, 4 * window - 3) for part in (smooth[-1], 1.0)]
    tissue = rough & (images[-1] * nearby[1] > 0.5 * nearby[0])
    # At b=0 the scalp is dim, and fluid, which weighting darkens, is the brightest thing.
    typical = np.median(smooth[0][rough])
    tissue &= images[0] > 0.35 * typical
    solid = tissue | ((images[0] > 1.2 * typical) & dilate(tissue, 2))
    solid = ndimage.uniform_filter(solid.astype(np.float32), window, mode="nearest") > 0.5
    labels, count = ndimage.label(erode(_filled(solid), 2))
    # A slab of a few slices may be a phantom or a cord, whose thin parts are no scalp.
    if count and min(solid.shape) > 8:
        areas = np.bincount(labels.ravel())[1:]
        solid &= dilate(np.append(False, areas > 0.2 * areas.max())[labels], 4)
    # Repeated edges keep a brain that the scan cuts open, and let none grow to the border.
    closed = erode(dilate(np.pad(solid, 3, "edge"), 2), 2)[3:-3, 3:-3, 3:-3] & dilate(solid)
    return _filled(closed) if closed.any() else rough


def _foreground(image: np.ndarray) -> np.ndarray | None:
    """What stands out from a dark background, if there is one."""
    # Coil bias multiplies. Under a root, the dim centre of the brain stays with its bright rim.
    bright = image > _otsu(np.cbrt(image)) ** 3
    if bright.all() or not bright.any() or image[~bright].mean() > 0.5 * image[bright].mean():
        return None
    return bright


def _filled(mask: np.ndarray) -> np.ndarray:
    """Close the holes of each axial slice: ventricles stay open where the scan cuts them."""
    from scipy import ndimage

    in_plane = np.zeros((3, 3, 3), bool)
    in_plane[1, :, 1] = in_plane[:, 1, 1] = True
    labels, count = ndimage.label(~mask, in_plane)
    outside = np.zeros(count + 1, bool)
    outside[labels[[0, -1]]] = outside[labels[:, [0, -1]]] = True
    return mask | ~outside[labels]


def _otsu(values: np.ndarray) -> float:
    """The level that best splits the values in two. Exact zeros are padding, not background."""
    present = values[values > 1e-2 * values.max()]
    if not present.size or present.min() == present.max():
        return 0.0
    counts, edges = np.histogram(present, 128)
    below, moment = np.cumsum(counts, dtype=float), np.cumsum(counts * edges[1:].astype(float))
    gap = moment[-1] * below - moment * below[-1]
    between = gap[:-1] ** 2 / (below * (below[-1] - below))[:-1]
    return float(edges[1 + between.argmax()])


class _Upsampled(Volume):
    """A coarse mask on the fine grid with the same axes, with its steps rounded off."""

    def __init__(self, mask: np.ndarray, coarse: Grid, fine: Grid) -> None:
        super().__init__(fine, 0, bool, tokenize("mask", mask, coarse, fine))
        self._mask = np.asfortranarray(mask)
        matrix = np.linalg.solve(coarse.affine, fine.affine)
        self._places = [
            (np.arange(size) * matrix[axis, axis] + matrix[axis, 3]).clip(0, mask.shape[axis] - 1)
            for axis, size in enumerate(fine.shape)
        ]

    def _read(self, region: Region) -> np.ndarray:
        if self._mask.shape == self.shape:
            return np.asarray(self._mask[region])
        values: np.ndarray = self._mask.T
        for axis in np.argsort([side.stop - side.start for side in region]):
            places = self._places[axis][region[axis]]
            share = np.expand_dims((places % 1).astype(np.float32), tuple(range(1, axis + 1)))
            low, high = (values.take(f(places).astype(int), 2 - axis) for f in (np.floor, np.ceil))
            values = low * (1 - share) + high * share
        return values.T > 0.49


def _any(values: np.ndarray) -> np.ndarray:
    return np.asarray(values.any(axis=0))


def _above(limit: float, values: np.ndarray) -> np.ndarray:
    return values > limit
