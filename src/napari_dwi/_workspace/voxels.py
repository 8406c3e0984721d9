"""The voxels of an image that the user may paint in, or use as a mask or a region."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import Volume, as_mask, reorient_like, resample, voxelwise
from napari_dwi._core.lazy.levels import default_threshold
from napari_dwi._core.scan import Scan

# Of whole numbers, this keeps those above zero.
_HALF = 0.5


@dataclass(frozen=True)
class Voxels:
    """An image as it came, the user's edits of it, and which of its voxels count as inside."""

    original: Scan | Volume | None = None
    # All voxels as the user left them, on the grid on which they were shown.
    edited: Volume | None = None
    # With no original: the grid whose storage order ``edited`` takes, if they are the same voxels.
    reference: Grid | None = None
    # The one label that counts; None for all.
    label: int | None = None
    # The value above which a voxel counts; None to choose it from the values.
    threshold: float | None = None

    def content(self) -> Scan | Volume:
        """The original itself if it is untouched; else the edited voxels, on its grid."""
        if self.edited is None:
            assert self.original is not None
            return self.original
        if self.original is None:
            return stored_like(self.edited, self.reference)
        return _with_edits(volume_of(self.original), self.edited)

    def volume(self) -> Volume:
        return volume_of(self.content())

    def inside(self, name: str) -> Volume:
        """The voxels that count, as booleans on their own grid. May read the whole image."""
        volume = self.volume()
        if self.label is not None:
            return voxelwise(partial(_equals, self.label), volume, dtype=bool)
        threshold = self.threshold
        if threshold is None:
            threshold = default_threshold(volume) or _HALF
        return as_mask(volume, volume.grid, name, threshold)


def volume_of(content: Scan | Volume) -> Volume:
    return content.data if isinstance(content, Scan) else content


def stored_like(volume: Volume, reference: Grid | None) -> Volume:
    """``volume`` in the storage order of ``reference``. No voxel is ever resampled."""
    return volume if reference is None else reorient_like(volume, reference)


def _with_edits(original: Volume, edited: Volume) -> Volume:
    turned = reorient_like(edited, original.grid)
    if turned.grid.matches(original.grid):
        return turned
    # The image was resampled to be shown. Only what the user changed is carried back.
    changed = voxelwise(_differs, edited, resample(original, edited.grid), dtype=bool)
    back = resample(changed, original.grid), resample(edited, original.grid)
    return voxelwise(_choose, original, *back, dtype=edited.dtype)


def _differs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first != second


def _choose(original: np.ndarray, changed: np.ndarray, edited: np.ndarray) -> np.ndarray:
    return np.where(changed, edited, original)


def _equals(label: int, values: np.ndarray) -> np.ndarray:
    return values == label
