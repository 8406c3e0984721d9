"""An image's values between its voxels.

Places are float32 arrays (3, ...) of voxel indices. One beyond the grid gets the value at the
nearest point of its edge. A value depends only on the 6 x 6 x 6 voxels around its place, so a box
gives exactly what the whole image would.
"""

from functools import cache

import numpy as np

from napari_dwi._core.grid import Region, Shape, box, grow, sizes, starts, stops, whole
from napari_dwi._core.lazy import frozen

_LOBES = 3
_TABLE_STEPS = 1024


def places_of(region: Region, matrix: np.ndarray) -> np.ndarray:
    """Where ``matrix`` (4, 4) takes each voxel of ``region``: (3, z, y, x), so x is fastest."""
    x, y, z = (np.arange(side.start, side.stop) for side in region)
    places = np.empty((3, *sizes(region)[::-1]), np.float32)
    for along, (from_x, from_y, from_z, offset) in zip(places, matrix[:3], strict=True):
        rows = (from_z * z[:, None] + from_y * y + offset).astype(np.float32)
        np.add(rows[..., None], (from_x * x).astype(np.float32), out=along)
    return places


def box_around(lowest: np.ndarray, highest: np.ndarray, shape: Shape) -> Region:
    """The voxels that `interpolate` needs for places between these two corners."""
    last = np.subtract(shape, 1)
    start, stop = np.floor(np.clip(lowest, 0, last)), np.floor(np.clip(highest, 0, last)) + 1
    # One more than the taps reach, in case that rounding carries a place over a whole number.
    return grow(box(start, stop), _LOBES + 1, shape)


def interpolate(image: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The values (...) of a whole image (X, Y, Z) at ``places`` (3, ...)."""
    x, y, z = image.shape
    return interpolate_box(image, whole((x, y, z)), (x, y, z), places)


def interpolate_box(
    block: np.ndarray, region: Region, shape: Shape, places: np.ndarray
) -> np.ndarray:
    """As `interpolate`, from the ``block`` in ``region`` of an image of ``shape``.

    A value is not finite only if its nearest voxel is not; other such voxels count as that one.
    """
    last = np.subtract(shape, 1).astype(np.float32)[:, None]
    inside = np.clip(places.reshape(3, -1), 0, last, dtype=np.float32)
    known = np.isfinite(block)
    if known.all():
        return _sample(block, region, shape, inside).reshape(places.shape[1:])
    values = _sample(np.where(known, block, 0), region, shape, inside)
    # The share of each value's weight that falls on gaps, as the difference of two images. Both
    # are negative throughout, since the kernel then sets no lower limit.
    gaps = np.where(known, np.float32(-1), np.float32(-2))
    without_gaps = _sample(np.full_like(gaps, -1), region, shape, inside)
    share = without_gaps - _sample(gaps, region, shape, inside)
    nearest = block[tuple(np.rint(inside).astype(int) - np.array(starts(region))[:, None])]
    is_known = np.isfinite(nearest)
    mended = values + share * np.where(is_known, nearest, 0)
    mended = np.where(nearest < 0, mended, np.maximum(mended, np.minimum(values, nearest / 2)))
    return np.where(is_known, mended, nearest).reshape(places.shape[1:])


def is_within(places: np.ndarray, shape: Shape, margin: float) -> np.ndarray:
    """Which places lie at most ``margin`` voxels beyond the centres of the outermost voxels."""
    inside = np.ones(places.shape[1:], bool)
    for along, size in zip(places, shape, strict=True):
        inside &= (along >= -margin) & (along <= size - 1 + margin)
    return inside


def _sample(block: np.ndarray, region: Region, shape: Shape, places: np.ndarray) -> np.ndarray:
    from .sinc import LANES, sample

    before = np.where(np.equal(starts(region), 0), _LOBES, 0)
    after = np.where(np.equal(stops(region), shape), _LOBES, 0)
    origin, sides = starts(region) - before, before + block.shape + after
    # The kernel checks no index.
    if places.size and not (
        (places.min(axis=1) >= origin + _LOBES - 1).all()
        and (places.max(axis=1) < origin + sides - _LOBES).all()
    ):
        raise ValueError("A place is not finite, or lies outside the box that was read for it.")
    image = np.zeros(sides.prod() + LANES, np.float32)
    padded = image[:-LANES].reshape(sides, order="F")
    padded[box(before, sides - after)] = block
    for axis in range(3):
        layers = padded.swapaxes(0, axis)
        layers[: before[axis]] = layers[before[axis]]
        layers[sides[axis] - after[axis] :] = layers[sides[axis] - after[axis] - 1]
    out = np.empty(places.shape[1], np.float32)
    geometry = frozen(sides, np.int64), frozen(origin, np.int64)
    sample(frozen(image), *geometry, frozen(places), _weights(LANES), out)
    return out


@cache
def _weights(width: int) -> np.ndarray:
    """Lanczos's weights (K + 1, width), mended to keep a constant and a ramp exactly."""
    above = np.linspace(0, 1, _TABLE_STEPS + 1)[:, None]
    distances = np.arange(1 - _LOBES, _LOBES + 1) - above
    weights = np.sinc(distances) * np.sinc(distances / _LOBES)
    weights /= weights.sum(axis=1, keepdims=True)
    # They would shift a smooth image by up to 0.02 voxels. The two middle taps make up for that.
    shift = (weights * distances).sum(axis=1)
    weights[:, _LOBES - 1] += shift
    weights[:, _LOBES] -= shift
    return frozen(np.pad(weights.round(9), [(0, 0), (0, width - 2 * _LOBES)]))
