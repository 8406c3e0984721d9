"""The voxels at which volumes are compared, and the volumes' values there."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from napari_dwi._core.grid import Grid, Region, box, corners, sizes, starts
from napari_dwi._core.lazy import run_in_order

from .images import Images
from .sampling import interpolate, is_within
from .transforms import Geometry

# Smoothing is one-sided in the outermost voxels, so a place counts only this far inside them.
EDGE_VOXELS = 0.5

# A voxel counts if this share of the volumes has it in view.
_LEAST_COVERAGE = 0.7
_BLOCKS_ACROSS = 5


@dataclass(frozen=True, eq=False)
class Support:
    """The voxels of a grid at which volumes are compared."""

    mask: np.ndarray
    grid: Grid

    @cached_property
    def voxels(self) -> np.ndarray:
        """Their indices (3, P), in Fortran order."""
        return np.array(np.nonzero(self.mask.T)[::-1], np.float32)

    @cached_property
    def points(self) -> np.ndarray:
        """Their places (3, P) in scanner RAS and mm."""
        return self.grid.to_world(self.voxels.T).T

    @cached_property
    def inner(self) -> np.ndarray:
        """Which of them (P,) have all their neighbours among them."""
        from scipy import ndimage

        return self.take(ndimage.minimum_filter(self.mask, 3, mode="nearest"))

    @cached_property
    def blocks(self) -> list[np.ndarray]:
        """Their numbers, sorted into the cells of a coarse lattice."""
        low, high = self.voxels.min(axis=1, keepdims=True), self.voxels.max(axis=1, keepdims=True)
        # Rounded from the middle, so that the cells do not depend on the sense of an axis.
        cells = np.rint((self.voxels - (low + high) / 2) / (high - low + 1) * _BLOCKS_ACROSS)
        numbers = _BLOCKS_ACROSS ** np.arange(3) @ cells
        return [np.flatnonzero(numbers == number) for number in np.unique(numbers)]

    def take(self, image: np.ndarray) -> np.ndarray:
        """The values (..., P) of images (..., X, Y, Z)."""
        return np.swapaxes(image, -1, -3).reshape(*image.shape[:-3], -1).take(self._flat, -1)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """An image (X, Y, Z) of ``values`` (P,), which is zero elsewhere."""
        image = np.zeros(self.mask.size, values.dtype)
        image[self._flat] = values
        return image.reshape(self.grid.shape, order="F")

    def blurred(self, values: np.ndarray) -> np.ndarray:
        """The means (P,) of ``values`` (P,) in cubes of 3 voxels a side, with zero elsewhere."""
        places, strides, size = self._in_padded_box
        image = np.zeros(size, values.dtype)
        image[places] = values
        for stride in strides:
            image = image[: -2 * stride] + image[stride:-stride] + image[2 * stride :]
        return image[places - sum(strides)] / 27

    def moved(self, matrix: np.ndarray) -> np.ndarray:
        """Where ``matrix`` (4, 4) takes the voxels: (3, P)."""
        single = matrix.astype(np.float32)
        return single[:3, :3] @ self.voxels + single[:3, 3:]

    def largest_move(self, geometry: Geometry, rows: np.ndarray) -> float:
        """The most, in mm, that any of these parameters moves a corner of the support's box."""
        ends = np.vstack([self.grid.to_world(corners(self._box)).T, np.ones(8)])
        changes = np.array([geometry.in_world(row) - np.eye(4) for row in rows])
        return float(np.linalg.norm(changes @ ends, axis=1).max())

    @cached_property
    def _flat(self) -> np.ndarray:
        return np.flatnonzero(self.mask.T)

    @cached_property
    def _in_padded_box(self) -> tuple[np.ndarray, list[int], int]:
        """Flat places in the box around them with a voxel to spare; its strides; and its size."""
        x, y, z = (side + 2 for side in sizes(self._box))
        strides = [1, x, x * y]
        inside = self.voxels.T.astype(np.intp) - starts(self._box) + 1
        return inside @ strides, strides, x * y * z

    @cached_property
    def _box(self) -> Region:
        return box(self.voxels.min(axis=1), self.voxels.max(axis=1) + 1)


@dataclass(frozen=True, eq=False)
class Stack:
    """The volumes of a group in one position: values (N, P), and which of them were in view."""

    values: np.ndarray
    seen: np.ndarray

    @cached_property
    def mean(self) -> np.ndarray:
        """At each voxel, of the volumes that have it in view, or else of all."""
        count = self.seen.sum(axis=0, dtype=np.float32)
        total = (self.values * self.seen).sum(axis=0)
        return np.where(count > 0, total / np.maximum(count, 1), self.values.mean(axis=0))

    @cached_property
    def deviations(self) -> np.ndarray:
        """From the mean; zero where a volume is out of view."""
        return (self.values - self.mean) * self.seen

    @cached_property
    def covered(self) -> np.ndarray:
        return self.seen.mean(axis=0) >= _LEAST_COVERAGE


def stack_of(
    images: Images, support: Support, geometry: Geometry, rows: np.ndarray, label: str
) -> Stack:
    """Bring each of ``images`` back by its row of parameters."""
    values = np.empty((len(rows), support.voxels.shape[1]), np.float32)
    seen = np.empty(values.shape, bool)
    task = partial(_brought_back, images, support, geometry, rows)
    for volume, result in enumerate(run_in_order(task, range(len(rows)), label)):
        values[volume], seen[volume] = result
    return Stack(values, seen)


def evened(stack: Stack) -> Stack:
    """With each volume scaled to the level of the mean. One without signal counts as unseen."""
    own = (stack.values * stack.seen).sum(axis=1)
    usual = stack.seen.astype(np.float32) @ stack.mean
    has_signal = (own > 0) & (usual > 0)
    factors = np.divide(usual, own, out=np.zeros_like(own), where=has_signal)
    return Stack(stack.values * factors[:, None], stack.seen & has_signal[:, None])


def _brought_back(
    images: Images, support: Support, geometry: Geometry, rows: np.ndarray, volume: int
) -> tuple[np.ndarray, np.ndarray]:
    matrix = geometry.in_voxels(rows[volume], images.grid)
    places = support.moved(matrix)
    values = interpolate(images.values[..., volume], places) * float(np.linalg.det(matrix))
    return values, is_within(places, images.grid.shape, -EDGE_VOXELS)
