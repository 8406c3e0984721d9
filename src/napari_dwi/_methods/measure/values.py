"""The values of maps in the voxels of regions. Only boxes that hold such voxels are computed."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from napari_dwi._core.grid import box, starts
from napari_dwi._core.lazy import (
    Volume,
    chunk_shape,
    content_of,
    read_together,
    run_in_order,
    support_of,
    voxelwise,
    with_support,
)
from napari_dwi._core.scan import Scan

from .labels import volume_and_name

_LARGEST_TILE = 64, 64, 8
# In these maps of ours, only a voxel that has no value is exactly zero.
_NEVER_ZERO = (
    *("fa", "md", "ad", "l1", "i1", "s0", "adc", "trace-dwi", "residual", "coherence", "noise"),
    *("gfa", "kurtosis", "rms-displacement"),
)


def map_with_support(image: Scan | Volume, name: str, *, ignore_zeros: bool) -> Volume:
    """A 3D map, marked with all that is known of where it has values."""
    volume, _ = volume_and_name(image, f"The map {name}")
    content, limits = content_of(volume), [support_of(volume)]
    is_saved_map = limits[0] is None and content is not None and content.name in _NEVER_ZERO
    if ignore_zeros or is_saved_map:
        limits.append(voxelwise(_is_not_zero, volume, dtype=bool))
    if isinstance(image, Scan):
        limits.append(image.mask)
    known = [limit for limit in limits if limit is not None]
    return with_support(volume, voxelwise(_all, *known, dtype=bool)) if known else volume


def values_at(volumes: Sequence[Volume], indices: np.ndarray) -> list[np.ndarray]:
    """The values (V[, C]) of maps on one grid at these voxels (V, 3); NaN where there is none."""
    found = [np.empty((len(indices), *volume.shape[3:]), np.float32) for volume in volumes]
    if not len(indices):
        return found
    tile = np.minimum(chunk_shape(volumes[0]), _LARGEST_TILE)
    tiles = np.ravel_multi_index(tuple((indices // tile).T[::-1]), volumes[0].grid.shape[::-1])
    order = np.argsort(tiles, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(tiles[order])) + 1)
    read = partial(_read, tuple(volumes))
    results = run_in_order(read, [indices[group] for group in groups], "Measuring", cluster=True)
    for group, parts in zip(groups, results, strict=True):
        for values, part in zip(found, parts, strict=True):
            values[group] = part
    return found


def _read(volumes: Sequence[Volume], indices: np.ndarray) -> list[np.ndarray]:
    region = box(indices.min(axis=0), indices.max(axis=0) + 1)
    supports = [support_of(volume) for volume in volumes]
    blocks = read_together([*volumes, *(one for one in supports if one is not None)], region)
    places, limits = tuple((indices - starts(region)).T), iter(blocks[len(volumes) :])
    parts = []
    for support, block in zip(supports, blocks, strict=False):
        values = block[places].astype(np.float32)
        values[~np.isfinite(values)] = np.nan
        if support is not None:
            values[~next(limits)[places]] = np.nan
        parts.append(values)
    return parts


def _is_not_zero(values: np.ndarray) -> np.ndarray:
    return values.ravel() != 0


def _all(*masks: np.ndarray) -> np.ndarray:
    return np.asarray(np.all(masks, axis=0))
