"""Operations on the shapes of boolean arrays whose axes run along R, A and S."""

import numpy as np

from napari_dwi._core.grid import Grid
from napari_dwi._core.sphere import spiral

Axes = tuple[int, ...]

# With twice this many faces, a hull lies within about 1% of its radius of the true one.
_HULL_AXES = 100


def dilate(mask: np.ndarray, axes: Axes, times: int = 1) -> np.ndarray:
    """Add the voxels that share a face with the mask along one of ``axes``.

    Shifted slices do this several times as fast as SciPy's general morphology.
    """
    for _ in range(times):
        grown = mask.copy("K")
        for axis in axes:
            source, target = mask.swapaxes(0, axis), grown.swapaxes(0, axis)
            target[1:] |= source[:-1]
            target[:-1] |= source[1:]
        mask = grown
    return mask


def erode(mask: np.ndarray, axes: Axes, times: int = 1) -> np.ndarray:
    """The opposite of `dilate`. The array's border is no edge of the mask."""
    return ~dilate(~mask, axes, times)


def close_gaps(mask: np.ndarray, axes: Axes) -> np.ndarray:
    """Bridge narrow gaps such as sulci, without growing towards the array's border."""
    margin = 3
    padded = np.pad(mask, margin, "edge")
    closed = erode(dilate(padded, axes, 2), axes, 2)
    return closed[margin:-margin, margin:-margin, margin:-margin] & dilate(mask, axes)


def fill_holes(mask: np.ndarray) -> np.ndarray:
    """Fill the holes of each axial slice, also those that are open where the scan cuts them."""
    from scipy import ndimage

    in_plane = np.zeros((3, 3, 3), bool)
    in_plane[1, :, 1] = in_plane[:, 1, 1] = True
    labels, count = ndimage.label(~mask, in_plane)
    outside = np.zeros(count + 1, bool)
    outside[labels[[0, -1]]] = outside[labels[:, [0, -1]]] = True
    return mask | ~outside[labels]


def large_parts(mask: np.ndarray, least_share: float) -> np.ndarray:
    """The connected parts that are at least this share of the largest."""
    from scipy import ndimage

    labels, _ = ndimage.label(mask)
    sizes = np.bincount(labels[mask], minlength=1)
    return (sizes > least_share * sizes.max())[labels]


def parts_touching(mask: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """The connected parts of ``mask`` that hold a voxel of ``seeds``."""
    from scipy import ndimage

    labels, count = ndimage.label(mask)
    wanted = np.zeros(count + 1, bool)
    wanted[labels[seeds & mask]] = True
    return wanted[labels]


def convex_hull(mask: np.ndarray, grid: Grid) -> np.ndarray:
    """The voxels between the planes that touch the mask from many directions.

    Only the two ends of each column of voxels matter, so this costs little.
    """
    i, j = np.nonzero(mask.any(axis=2))
    depth = mask.shape[2]
    columns = mask[i, j]
    bottoms, tops = columns.argmax(axis=1), depth - 1 - columns[:, ::-1].argmax(axis=1)
    normals = np.vstack([spiral(_HULL_AXES), [0, 0, 1]]) * grid.voxel_size
    # Each plane as a height over the slice: k = offset - slope · (i, j).
    slopes = (normals[:, :2] / normals[:, 2:]).astype(np.float32)
    tilts = np.indices(mask.shape[:2], np.float32).transpose(1, 2, 0) @ slopes.T
    ceiling = ((tilts[i, j] + np.float32(tops[:, None])).max(axis=0) - tilts).min(axis=2)
    floor = ((tilts[i, j] + np.float32(bottoms[:, None])).min(axis=0) - tilts).max(axis=2)
    k, rounding = np.arange(depth), 0.01
    return (k >= floor[..., None] - rounding) & (k <= ceiling[..., None] + rounding)
