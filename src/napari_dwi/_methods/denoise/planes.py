"""Filter each image axially, then coronally, then sagittally.

After Yamamoto, Yahata, Maki, Koizumi and Sakai, "Fiber Tracking using low b-factor".
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from napari_dwi._core.grid import Region, as_shape, grow, plane, sizes, within
from napari_dwi._core.lazy import (
    Volume,
    cached,
    channel_count,
    cube_chunks,
    pick_channels,
    read_box,
    run_in_order,
    tokenize,
)

_PLANES = (0, 1), (0, 2), (1, 2)
# The noise is measured at these shares of the height, in patches this bright against the mean.
_NOISE_SLICES = np.array([0.3, 0.5, 0.7])
_IN_OBJECT = 0.7
# The median of the variance of nine normal samples is this share of the true one.
_MEDIAN_VARIANCE = 0.816


def three_planes(images: Volume, size: tuple[int, int], wiener: bool) -> Volume:
    """The median or adaptive Wiener filter of images whose axes run along R, A and S."""
    return cached(_Filtered(images, size, noise_levels(images) if wiener else None))


def noise_levels(images: Volume) -> np.ndarray:
    """The noise variance of each image: its typical local variance in a few axial slices."""
    places = np.unique((_NOISE_SLICES * images.shape[2]).astype(int))
    found = run_in_order(partial(_local_variances, images), places.tolist(), "Measuring the noise")
    variances = np.concatenate(list(found))
    if not len(variances):
        return np.zeros(variances.shape[1])
    return np.median(variances, axis=0) / _MEDIAN_VARIANCE


def _local_variances(images: Volume, index: int) -> np.ndarray:
    """(patches, C) for 3 x 3 patches in the object."""
    block = _finite(read_box(images, plane(images.grid.shape, 2, index)))
    rows, columns = block.shape[0] // 3, block.shape[1] // 3
    count = max(channel_count(images), 1)
    patches = block[: 3 * rows, : 3 * columns].reshape(rows, 3, columns, 3, count)
    level = patches.mean(axis=(1, 3, 4))
    inside = level > _IN_OBJECT * level.sum() / max(level.size, 1)
    return patches.transpose(0, 2, 4, 1, 3)[inside].var(axis=(2, 3), dtype=np.float64)


def _finite(values: np.ndarray) -> np.ndarray:
    return values if np.isfinite(values).all() else np.nan_to_num(values, posinf=0, neginf=0)


class _Filtered(Volume):
    """Images, a window size and each image's noise variance; with no noise, the median."""

    def __init__(self, source: Volume, size: tuple[int, int], noise: np.ndarray | None) -> None:
        self._source, self._size, self._noise = source, size, noise
        token = tokenize("three planes", source, size, noise)
        chunks = cube_chunks(source.grid.shape, channel_count(source))
        super().__init__(source.grid, channel_count(source), np.float32, token, chunks)

    def _select(self, channels: Sequence[int]) -> Volume:
        noise = None if self._noise is None else self._noise[list(channels)]
        return _Filtered(pick_channels(self._source, channels), self._size, noise)

    def _read(self, region: Region) -> np.ndarray:
        from .window import filter_window

        reaches = np.zeros((3, 3), int)
        for reach, axes in zip(reaches, _PLANES, strict=True):
            reach[list(axes)] = np.array(self._size) // 2
        outer = grow(region, as_shape(reaches.sum(axis=0)), self.grid.shape)
        images = read_box(self._source, outer).T.reshape(-1, *sizes(outer)[::-1])
        values = np.empty((len(images), *sizes(region)[::-1]), np.float32)
        for number, image in enumerate(images):
            noise = None if self._noise is None else float(self._noise[number])
            image = _finite(image)
            for reach in reaches:
                image = filter_window(image, as_shape(reach[::-1]), noise)
            values[number] = image[within(region, outer)[::-1]]
        return values.T if self._channels else values[0].T
