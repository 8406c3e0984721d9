"""Run a tracker from seeds, computing the field only where streamlines go."""

import math
import threading
from collections.abc import Sequence
from functools import partial

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import box
from napari_dwi._core.lazy import channel_count, frozen, read_once, run_in_order
from napari_dwi._core.notes import note
from napari_dwi._core.options import options_or_default
from napari_dwi._core.scan import Scan, require
from napari_dwi._core.tractogram import Tractogram, offsets_of
from napari_dwi._methods.odf import OdfOptions
from napari_dwi._methods.tensor import remark_on_fit

from .fields import field_for, why_no_tracking
from .options import TrackOptions
from .regions import Area, passes, resolve, seed_points

_BLOCK = 16
_SEEDS_AT_ONCE = 2**16
_MOST_POINTS = 200_000


def track(
    scan: Scan,
    options: TrackOptions | None = None,
    *,
    seed: Area | Sequence[Area] = (),
    include: Area | Sequence[Area] = (),
    exclude: Area | Sequence[Area] = (),
    odf: OdfOptions | None = None,
) -> Tractogram:
    """Follow the fibres from random points. Only the voxels that streamlines reach are fitted.

    Parameters
    ----------
    scan : Scan
        A DWI or a fitted tensor. Streamlines stop at its mask.
    options : TrackOptions, optional
    seed : region or sequence of regions
        Where to start; by default the scan's mask, or else all of it. A region is a `Sphere`, a
        volume or image, which is matched by its affine, or an array on the scan's grid.
    include, exclude : region or sequence of regions
        A streamline is kept if it passes every one of the first and none of the second.
    odf : OdfOptions, optional
        For ``method="odf"``.

    Returns
    -------
    Tractogram
        In scanner RAS and mm. The same ``random_seed`` gives the same streamlines.

    References
    ----------
    Yamamoto, Yahata, Maki, Koizumi and Sakai, "Fiber Tracking using low b-factor".

    Examples
    --------
    >>> tracks = track(scan, TrackOptions(seeds=300), seed=Sphere((0, 0, 19), 6))
    """
    options, odf = options_or_default(options, TrackOptions), options_or_default(odf, OdfOptions)
    tracker = Tracker(scan, options, odf)
    note(remark_on_fit(scan, options))
    return tracker.run(seed, include, exclude)


class Tracker:
    """A scan, its options, and the blocks of its field that earlier runs have computed."""

    def __init__(self, scan: Scan, options: TrackOptions, odf: OdfOptions) -> None:
        require(scan, why_no_tracking(scan, options, odf))
        self._scan, self._options = scan, options
        self._field = field_for(scan, options, odf)
        self._table = np.full(-(-np.array(scan.grid.shape) // _BLOCK), -1, np.int64)
        self._pool = np.zeros((1, _BLOCK, _BLOCK, _BLOCK, channel_count(self._field)), np.float32)
        self._loaded = 0
        self._lock = threading.Lock()
        voxel = float(np.median(scan.grid.voxel_size))
        self._step = options.step or voxel / 2
        shortest = 5 * voxel if options.min_length is None else options.min_length
        longest = options.max_length or 2 * (scan.grid.voxel_size * scan.grid.shape).max()
        self._fewest = max(2, math.ceil(shortest / self._step - 1e-6) + 1)
        self._most = math.floor(longest / self._step + 1e-6) + 1
        if self._most > _MOST_POINTS:
            raise InputError(
                f"A step of {self._step:g} mm allows over {_MOST_POINTS:,} points in a streamline; "
                "give a longer step or a lower greatest length."
            )

    def run(self, *regions: Area | Sequence[Area]) -> Tractogram:
        """From the seed, include and exclude regions."""
        scan, options = self._scan, self._options
        seed, include, exclude = (resolve(group, scan.grid) for group in regions)
        seeds = seed_points(scan, seed, options.seeds, options.random_seed)
        parts = []
        with self._lock:
            for start in range(0, len(seeds), _SEEDS_AT_ONCE):
                label = f"Tracking (from seed {start:,} of {len(seeds):,})" if start else "Tracking"
                found = self._follow(seeds[start : start + _SEEDS_AT_ONCE], label)
                parts.append(
                    found.select(passes(found, include, exclude)) if include or exclude else found
                )
        counts = np.concatenate([np.diff(part.offsets) for part in parts])
        points = np.concatenate([part.points for part in parts])
        return Tractogram(points, offsets_of(counts), scan.grid, name=f"{scan.name} tracks")

    def _follow(self, seeds: np.ndarray, label: str) -> Tractogram:
        """Rounds of loading blocks and running the seeds that waited for them."""
        voxels = np.rint(self._scan.grid.to_voxel(seeds[:, :3])).astype(int) // _BLOCK
        blocks = np.ravel_multi_index(tuple(voxels.T), self._table.shape, "clip")
        # Seeds that are close together read the same memory.
        waiting = np.argsort(blocks, kind="stable")
        size = int(np.clip(min(2**21 // self._most, len(seeds) // 8), 8, 2048))
        done, counts, points = [], [], []
        while len(waiting):
            self._load(np.unique(blocks))
            groups = [
                seeds[waiting[start : start + size]] for start in range(0, len(waiting), size)
            ]
            results = list(run_in_order(self._follow_group, groups, label))
            status = np.concatenate([result[0] for result in results])
            points += [result[1] for result in results]
            done.append(waiting[status > 0])
            counts.append(status[status > 0])
            waiting, blocks = waiting[status < 0], -1 - status[status < 0]
        found = Tractogram(np.concatenate(points), offsets_of(np.concatenate(counts)))
        return found.select(np.argsort(np.concatenate(done)))

    def _follow_group(self, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        from .follow import Rules, follow_all

        options, grid = self._options, self._scan.grid
        turn = math.cos(math.radians(options.angle))
        rules = Rules(
            is_tensor=options.method == "tensor",
            step=float(self._step),
            least_cosine=turn,
            stop_fa=options.stop_fa,
        )
        points = np.empty((len(seeds) * self._most, 3), np.float32)
        counts = np.empty(len(seeds), np.int64)
        pool = self._pool.reshape(-1, channel_count(self._field))
        space = np.array(grid.shape), frozen(np.linalg.inv(grid.affine), np.float64)
        limits = self._fewest, self._most
        filled = follow_all(pool, self._table, *space, rules, seeds, *limits, points, counts)
        return counts, points[:filled].copy()

    def _load(self, blocks: np.ndarray) -> None:
        blocks = blocks[self._table.flat[blocks] < 0]
        if self._loaded + len(blocks) > len(self._pool):
            size = min(2 * (self._loaded + len(blocks)), self._table.size)
            grown = np.zeros((size, *self._pool.shape[1:]), np.float32)
            grown[: self._loaded] = self._pool[: self._loaded]
            self._pool = grown
        firsts = np.transpose(np.unravel_index(blocks, self._table.shape)) * _BLOCK
        regions = [
            box(first, np.minimum(first + _BLOCK, self._scan.grid.shape)) for first in firsts
        ]
        read = partial(read_once, self._field)
        results = run_in_order(read, regions, "Fitting along the tracks", cluster=True)
        for block, values in zip(blocks, results, strict=True):
            self._pool[self._loaded][tuple(map(slice, values.shape))] = values
            self._table.flat[block] = self._loaded
            self._loaded += 1
