"""Cheap looks at a volume: a few planes for levels and limits, and a coarse copy."""

from collections.abc import Sequence

import numpy as np

from napari_dwi._core.grid import Grid, Region, Shape, as_shape, box, plane, sizes, starts, stops

from .derive import voxelwise
from .resample import canonical
from .tokens import tokenize
from .volume import Volume

_MOST_SAMPLES = 2**23
_BRIGHT_PERCENTILE = 99.5


def sample_planes(volume: Volume, count: int = 5) -> np.ndarray:
    """Voxels (V[, C]) of a few evenly spaced axial slices: the same however they are stored.

    Large planes are thinned, and the more so the more channels there are.
    """
    volume = canonical(volume)
    shape = volume.grid.shape
    places = np.unique(((np.arange(count) + 0.5) / count * shape[2]).astype(int))
    values_in_a_plane = np.prod(volume.shape) / shape[2]
    step = int(np.ceil(np.sqrt(count * values_in_a_plane / _MOST_SAMPLES)))
    blocks = (volume._read(plane(shape, 2, place))[::step, ::step] for place in places)
    return np.concatenate([np.array(block).reshape(-1, *volume.shape[3:]) for block in blocks])


def sample_mean(volume: Volume, channels: Sequence[int], count: int = 5) -> np.ndarray:
    """`sample_planes` (V,) of the mean of some channels: the same voxels however many they are."""
    return sample_planes(voxelwise(_mean, volume._select(channels)), count)


def bright_level(values: np.ndarray) -> float:
    """A value that only the brightest few voxels of the object pass; 1 if all is dark."""
    values = values[np.isfinite(values) & (values > 0)]
    return float(np.percentile(values, _BRIGHT_PERCENTILE)) if values.size else 1.0


def finite_mean(values: np.ndarray) -> np.ndarray:
    """For `voxelwise`: the mean over the channels that are finite; 0 if none is."""
    values = np.atleast_2d(values)
    finite = np.isfinite(values)
    count = finite.sum(axis=0, dtype=np.float32)
    return np.where(finite, values, 0).sum(axis=0) / np.maximum(count, 1)


def _mean(values: np.ndarray) -> np.ndarray:
    return np.asarray(values.mean(axis=0))


class Coarse(Volume):
    """Every ``steps``-th voxel of a volume. Of the planes it is stored in, only those are read."""

    def __init__(self, source: Volume, steps: Shape) -> None:
        self._source, self._steps = source, steps
        self._first = (np.subtract(source.grid.shape, 1) % steps) // 2
        matrix = np.diag([*steps, 1.0])
        matrix[:3, 3] = self._first
        shape = as_shape(np.subtract(source.grid.shape, 1) // steps + 1)
        # The axis along which the source's chunks are thinnest is the one to skip planes on.
        self._axis = 2 - int(np.argmin(np.divide(source._chunks, source.grid.shape)[::-1]))
        chunks = list(shape)
        chunks[self._axis] = 1
        if max(steps) == 1:
            chunks = list(source._chunks)
        grid = Grid(shape, source.grid.affine @ matrix)
        token = tokenize("coarse", source, steps)
        super().__init__(grid, source._channels, source.dtype, token, as_shape(chunks))

    def _select(self, channels: Sequence[int]) -> Volume:
        return Coarse(self._source._select(channels), self._steps)

    def _read(self, region: Region) -> np.ndarray:
        if max(self._steps) == 1:
            return self._source._read(region)
        start = self._first + np.multiply(starts(region), self._steps)
        stop = self._first + np.multiply(np.subtract(stops(region), 1), self._steps) + 1
        thinned = tuple(slice(None, None, step) for step in self._steps)
        planes = []
        for _ in range(sizes(region)[self._axis]):
            stop[self._axis] = start[self._axis] + 1
            planes.append(self._source._read(box(start, stop))[thinned].copy("K"))
            start[self._axis] += self._steps[self._axis]
        return np.concatenate(planes, self._axis)
