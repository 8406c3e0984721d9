"""Predict, at full resolution, what a slice that dropped out should have shown."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_dwi._core.gradients import Gradients
from napari_dwi._core.grid import plane
from napari_dwi._core.lazy import Volume, pick_channels, read_box

from .groups import prediction_weights
from .sampling import box_around, interpolate_box, places_of

# A slice is predicted from at most this many volumes, the nearest in direction.
_MOST_NEIGHBOURS = 16
# A volume whose own dropout is fewer slices away is not among them.
_CLEAR_SLICES = 3


@dataclass(frozen=True, eq=False)
class Predictor:
    """What is needed to predict a slice at full resolution from the other volumes of its group."""

    data: Volume
    axis: int
    # For each volume: its gradient as the head met it, its level, and its matrix in voxels.
    table: Gradients
    levels: np.ndarray
    matrices: np.ndarray
    groups: list[np.ndarray]
    lost: np.ndarray

    def __call__(self, dropout: tuple[int, int]) -> np.ndarray:
        """The slice (n, m) of a volume, given as (volume, slice), as that volume would show it."""
        volume, index = dropout
        group = next(group for group in self.groups if volume in group)
        shape = self.data.grid.shape
        region = plane(shape, self.axis, index)
        to_others = self.matrices[group] @ np.linalg.inv(self.matrices[volume])
        chosen = self._neighbours(volume, index, group, to_others)
        table, target = self.table.select(group), int(np.flatnonzero(group == volume)[0])
        weights = prediction_weights(table, target, chosen)
        weights *= (
            np.linalg.det(to_others[chosen]) * self.levels[volume] / self.levels[group[chosen]]
        )

        places = np.array([places_of(region, matrix) for matrix in to_others[chosen]])
        needed = box_around(places.min(axis=(0, 2, 3, 4)), places.max(axis=(0, 2, 3, 4)), shape)
        block = read_box(pick_channels(self.data, group[chosen].tolist()), needed)
        sample = partial(interpolate_box, region=needed, shape=shape)
        images = np.array([sample(block[..., n], places=places[n]) for n in range(len(chosen))])
        # Negative weights must not carry a prediction below every volume that it comes from.
        predicted = np.maximum(np.tensordot(weights, images, 1), images.min(axis=0) / 2)
        return np.squeeze(predicted.T, self.axis).astype(np.float32)

    def _neighbours(
        self, volume: int, index: int, group: np.ndarray, to_others: np.ndarray
    ) -> np.ndarray:
        """The places in ``group`` of the volumes that are sound there, and near in direction."""
        middle = np.append(np.subtract(self.data.grid.shape, 1) / 2, 1)
        middle[self.axis] = index
        there = (to_others @ middle)[:, self.axis]
        distances = np.abs(np.arange(self.lost.shape[1]) - there[:, None])
        # How near to that slice each volume's own nearest dropout is.
        clearance = np.where(self.lost[group], distances, np.inf).min(axis=1)
        clearance[group == volume] = -1
        sound = np.flatnonzero(clearance >= min(_CLEAR_SLICES, np.sort(clearance)[-2]))
        nearness = np.abs(self.table.bvecs[group[sound]] @ self.table.bvecs[volume])
        return sound[np.argsort(-nearness.round(6), kind="stable")[:_MOST_NEIGHBOURS]]
