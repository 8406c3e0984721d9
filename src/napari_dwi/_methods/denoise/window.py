"""The compiled median and Wiener filters. Inner loops run along a row, so that they vectorise."""

import numpy as np

from napari_dwi._core.jit import kernel

f32 = np.float32
# So many voxels are filtered at once, which keeps their windows in the processor's cache.
_ROW = 512


@kernel
def _median(window: np.ndarray, out: np.ndarray) -> None:
    """Carry the largest to the end, until the middle one is in its place."""
    middle = len(window) // 2
    for last in range(len(window) - 1, middle - 1, -1):
        largest = window[last]
        for k in range(last):
            other = window[k]
            for x in range(len(out)):
                a, b = other[x], largest[x]
                other[x], largest[x] = a if a < b else b, b if a < b else a
    for x in range(len(out)):
        out[x] = window[middle, x]


@kernel
def _wiener(window: np.ndarray, noise: np.float32, variance: np.ndarray, out: np.ndarray) -> None:
    """Pull each centre towards its window's mean, the more the nearer the variance is to noise."""
    share = f32(1 / len(window))
    for x in range(len(out)):
        out[x] = variance[x] = 0
    for k in range(len(window)):
        for x in range(len(out)):
            out[x] += window[k, x] * share
    for k in range(len(window)):
        for x in range(len(out)):
            variance[x] += (window[k, x] - out[x]) * (window[k, x] - out[x]) * share
    centre = window[len(window) // 2]
    for x in range(len(out)):
        gain = f32(1) - noise / variance[x] if variance[x] > noise else f32(0)
        out[x] += gain * (centre[x] - out[x])


@kernel
def _filter(
    padded: np.ndarray, offsets: np.ndarray, wiener: bool, noise: np.float32, out: np.ndarray
) -> None:
    """Filter a flat image, in which the window of a voxel lies at ``offsets`` from it."""
    window = np.empty((len(offsets), _ROW), np.float32)
    spare = np.empty(_ROW, np.float32)
    count = len(padded) - offsets[-1]
    for start in range(0, count, _ROW):
        length = min(_ROW, count - start)
        for k in range(len(offsets)):
            row = padded[start + offsets[k] : start + offsets[k] + length]
            for x in range(length):
                window[k, x] = row[x]
        if wiener:
            _wiener(window, noise, spare, out[start : start + length])
        else:
            _median(window, out[start : start + length])


def filter_window(
    image: np.ndarray, reach: tuple[int, int, int], noise: float | None
) -> np.ndarray:
    """Wiener's filter for this noise variance, or the median if it is None. Edges repeat."""
    padded = np.ascontiguousarray(np.pad(image, [(side, side) for side in reach], "edge"))
    window = np.indices([2 * side + 1 for side in reach]).reshape(3, -1)
    out = np.empty_like(padded)
    offsets = np.ravel_multi_index(tuple(window), padded.shape)
    _filter(padded.ravel(), offsets, noise is not None, f32(noise or 0), out.ravel())
    return out[tuple(slice(side) for side in image.shape)]
