"""The two coarse images in which the brain is sought, and the levels of signal in them."""

import numpy as np

from napari_dwi._core.grid import Grid

# Slices thicker than this many times the finest voxel edge, or no more than this many, are not
# smoothed or eroded across.
_THICK_SLICE = 2.5
FEW_SLICES = 8
# An acute infarct is several times as bright as tissue when weighted, and would pass for the whole
# foreground. So levels are sought with the signal held to this multiple of a bright percentile.
_CAP, _CAP_PERCENTILE = 1.2, 85
# Values under this share of the largest are padding, not background.
_PADDING = 0.01
_BINS = 128
# Of the many voxels of the background, one in this many is enough for a median.
_SPARSE = 7


class Images:
    """The mean b=0 and mean weighted image of a scan, raw and smoothed, and their levels.

    If the scan has only one kind of volume, that one stands for both.

    Attributes
    ----------
    b : float
        The b value of the weighted image, or 0 if there is none.
    axes : tuple of int
        The axes that are sampled finely enough to smooth and erode along.
    present : ndarray
        Where any volume has signal.
    rough : ndarray
        Where the weighted image is bright: tissue, without fluid. Empty only if all is zero.
    b0_level, weighted_level : float
        The typical signal of that tissue.
    weighted_floor : float
        The typical weighted signal elsewhere, which is mostly noise.
    """

    def __init__(self, volumes: np.ndarray, b0_count: int, b: float, grid: Grid) -> None:
        self.grid, self.b = grid, b
        fine = grid.voxel_size < _THICK_SLICE * grid.voxel_size.min()
        self.axes = tuple(np.flatnonzero(fine & (np.array(grid.shape) > FEW_SLICES)).tolist())
        self.has_both = 0 < b0_count < volumes.shape[3]
        if self.has_both:
            self.b0 = volumes[..., :b0_count].mean(axis=3)
            self.weighted = volumes[..., b0_count:].mean(axis=3)
        else:
            self.b0 = self.weighted = volumes.mean(axis=3)
        self.b0, self.weighted = np.ascontiguousarray(self.b0), np.ascontiguousarray(self.weighted)
        self.present = (self.b0 > 0) | (self.weighted > 0)
        self.smooth_b0 = self.smoothed(self.b0)
        self.smooth_weighted = self.smoothed(self.weighted)

        self.bright_at_b0 = _brighter_class(self.smooth_b0)
        capped = self.smooth_weighted
        if self.bright_at_b0.any():
            cap = _CAP * np.percentile(capped[self.bright_at_b0], _CAP_PERCENTILE)
            capped = np.minimum(capped, cap)
        self.rough = _brighter_class(capped)
        if not self.rough.any():
            self.rough = self.present
        self.b0_level = _median(self.smooth_b0[self.rough])
        self.weighted_level = _median(self.smooth_weighted[self.rough])
        self.weighted_floor = _median(self.smooth_weighted[self.present & ~self.rough][::_SPARSE])

    def smoothed(self, image: np.ndarray, width: int = 3) -> np.ndarray:
        """The mean over a box of ``width`` voxels along the fine axes."""
        from scipy import ndimage

        window = [width if axis in self.axes else 1 for axis in range(3)]
        return ndimage.uniform_filter(np.asarray(image, np.float32), window, mode="nearest")


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if values.size else 0.0


def _brighter_class(image: np.ndarray) -> np.ndarray:
    # Coil bias multiplies. Under a root, the dim centre of the brain stays with its bright rim.
    root = np.cbrt(image)
    return root > _otsu(root)


def _otsu(values: np.ndarray) -> float:
    """The level that best splits the values in two, by Otsu's method."""
    least = max(_PADDING * float(values.max()), 0.0)
    present = values[values > least].astype(np.float64)
    if not present.size or present.min() == present.max():
        return least
    counts, edges = np.histogram(present, _BINS)
    below, moment = np.cumsum(counts, dtype=float), np.cumsum(counts * edges[1:])
    gap = moment[-1] * below - moment * below[-1]
    between_classes = gap[:-1] ** 2 / (below * (below[-1] - below))[:-1]
    return float(edges[1 + between_classes.argmax()])
