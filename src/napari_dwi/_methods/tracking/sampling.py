"""A map's values on streamlines. The map is read once, and only where they go."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid, Region, box, sizes, whole
from napari_dwi._core.lazy import Volume, channel_count, frozen, read_box, run_in_order, support_of
from napari_dwi._core.notes import note
from napari_dwi._core.progress import steps
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram, batches

from .batching import POINTS_AT_ONCE, evenly_chosen, for_each_streamline, offsets_for

# Leaving out a smaller share of the tracks than this is counted, but gets no note.
NOTABLE_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class LoadedMap:
    """The blocks of a 3D map that some streamlines need, with NaN for voxels that have no value."""

    grid: Grid
    # For each block of the grid, its index in ``blocks``. Those not read share the first, of NaN.
    slots: np.ndarray
    blocks: np.ndarray

    def values_at(self, points: np.ndarray) -> np.ndarray:
        """The values at points (P, 3) in RAS that lie on the streamlines; NaN if there is none."""
        from .interpolation import values_at

        return values_at(frozen(points), *self._for_kernels())

    def means_along(self, tracks: Tractogram) -> tuple[np.ndarray, np.ndarray]:
        """Each streamline's mean over its length, and the share of that length without a value."""
        from .interpolation import means_along

        means, left_out = for_each_streamline(
            means_along, tracks, self._for_kernels(), rows=2, label="Averaging along streamlines"
        )
        return means, left_out

    def _for_kernels(self) -> tuple[object, ...]:
        return np.linalg.inv(self.grid.affine), self.grid.shape, self.slots, self.blocks


def load_map(image: Volume | Scan, tracks: Tractogram, *, ignore_zeros: bool = False) -> LoadedMap:
    """Read a 3D map along ``tracks``, with a note if its zeros may stand for missing values."""
    volume = _single_valued(image)
    needed = _no_blocks(volume.grid)
    for lines in steps(batches(tracks), "Finding where the tracks go"):
        _mark(tracks.points, offsets_for(tracks, lines), volume.grid, needed)
    mask = image.mask if isinstance(image, Scan) else None
    loaded = _load(volume, needed, ignore_zeros, mask)
    if support_of(volume) is None:
        _note_zeros(loaded, tracks)
    return loaded


def sample(volume: Volume, points: np.ndarray) -> np.ndarray:
    """A 3D map at points (P, 3) in RAS, trilinearly; NaN where it has no value."""
    volume = _single_valued(volume)
    parts = [
        slice(first, first + POINTS_AT_ONCE) for first in range(0, len(points), POINTS_AT_ONCE)
    ]
    needed = _no_blocks(volume.grid)
    for part in parts:
        some = frozen(points[part])
        _mark(some, frozen(np.arange(len(some) + 1), np.int64), volume.grid, needed)
    loaded = _load(volume, needed, ignore_zeros=False)
    values = np.empty(len(points), np.float32)
    for part in steps(parts, "Sampling the map"):
        values[part] = loaded.values_at(points[part])
    return values


def mean_along(tracks: Tractogram, values: np.ndarray) -> np.ndarray:
    """Each streamline's mean of the finite ``values`` (P,) at its points; NaN if there are none.

    A point weighs as much as half of the segments on each side of it. For a map's mean, use
    `load_map`, which also knows the values between the points.
    """
    means = np.empty(len(tracks))
    for lines in batches(tracks, POINTS_AT_ONCE):
        offsets = offsets_for(tracks, lines)
        rows = slice(offsets[0], offsets[-1])
        means[lines.start : lines.stop] = _weighted_means(
            tracks.points[rows], offsets - offsets[0], values[rows]
        )
    return means


def as_percent(share: float) -> str:
    """A share for a note. Only none and all are written as 0% and 100%."""
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1:
        return "over 99.9%"
    return f"{round(100 * share, 1):g}%"


def _weighted_means(points: np.ndarray, offsets: np.ndarray, values: np.ndarray) -> np.ndarray:
    firsts = offsets[:-1]
    before = np.linalg.norm(np.diff(points.astype(float), axis=0, prepend=points[:1]), axis=1)
    before[firsts] = 0
    weights = before + np.append(before[1:], 0)
    has_no_length = np.add.reduceat(weights, firsts) == 0
    weights[np.repeat(has_no_length, np.diff(offsets))] = 1
    known = np.isfinite(values)
    weights[~known] = 0
    sums = np.add.reduceat(weights * np.where(known, values, 0), firsts)
    totals = np.add.reduceat(weights, firsts)
    return sums / np.where(totals > 0, totals, np.nan)


def _single_valued(image: Volume | Scan) -> Volume:
    volume = image.data if isinstance(image, Scan) else image
    if not isinstance(volume, Volume):
        raise InputError(
            f"The map is of type {type(image).__name__}, which has no place in the scanner; give "
            "a volume, or an image such as Scan.from_array(values, affine)."
        )
    if channel_count(volume) > 1:
        raise InputError("This map has several channels; choose one with a single value a voxel.")
    return volume


def _no_blocks(grid: Grid) -> np.ndarray:
    from .interpolation import BLOCK

    return np.zeros(np.ceil(np.divide(grid.shape, BLOCK)).astype(int), bool)


def _mark(points: np.ndarray, offsets: np.ndarray, grid: Grid, needed: np.ndarray) -> None:
    from .interpolation import mark_blocks

    mark_blocks(points, offsets, np.linalg.inv(grid.affine), grid.shape, needed)


def _load(
    volume: Volume, needed: np.ndarray, ignore_zeros: bool, mask: Volume | None = None
) -> LoadedMap:
    from .interpolation import BLOCK

    shape = volume.grid.shape
    firsts = np.argwhere(needed) * BLOCK
    regions = [box(first, np.minimum(first + BLOCK, shape)) for first in firsts]
    slots = np.zeros(needed.shape, np.int64)
    slots[needed] = np.arange(1, len(regions) + 1)
    blocks = np.full((len(regions) + 1, *np.minimum(BLOCK, shape)), np.nan, np.float32)
    read = partial(_read_values, volume, mask, ignore_zeros)
    found = run_in_order(read, regions, "Computing the map along the tracks", cluster=True)
    for slot, values in enumerate(found, start=1):
        blocks[slot][whole(values.shape)] = values
    return LoadedMap(volume.grid, slots, blocks)


def _read_values(
    volume: Volume, mask: Volume | None, ignore_zeros: bool, region: Region
) -> np.ndarray:
    values = read_box(volume, region).reshape(sizes(region))
    known = np.isfinite(values)
    for limit in (support_of(volume), mask):
        if limit is not None:
            known &= read_box(limit, region)
    if ignore_zeros:
        known &= values != 0
    return np.where(known, values, np.nan)


def _note_zeros(loaded: LoadedMap, tracks: Tractogram) -> None:
    """A map from a file is zero where it has no value, but a zero may also be a true value."""
    is_zero = loaded.blocks == 0
    if not is_zero.any():
        return
    zeros = np.where(np.isnan(loaded.blocks), loaded.blocks, is_zero)
    weights, _ = replace(loaded, blocks=zeros).means_along(evenly_chosen(tracks))
    share = float(np.nan_to_num(weights).mean())
    if share >= NOTABLE_SHARE:
        note(
            f"About {as_percent(share)} of the map along {tracks.name} is exactly zero, and this "
            "is averaged in. If zero means no value, as outside the mask of a saved map, pass "
            "ignore_zeros=True (--ignore-zeros)."
        )
