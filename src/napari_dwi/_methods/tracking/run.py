"""Run a tracker from seeds, computing the field only where streamlines go."""

import math
import threading
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import run_in_order
from napari_dwi._core.lazy.threads import SINGLE_THREADED_BLAS
from napari_dwi._core.notes import note
from napari_dwi._core.options import options_or_default
from napari_dwi._core.scan import Scan, require
from napari_dwi._core.tractogram import Tractogram, offsets_of
from napari_dwi._methods.odf import Odf, OdfOptions

from .blocks import Blocks
from .fields import field_for, suited, why_no_tracking
from .options import TrackOptions, stops_by_amplitude
from .regions import (
    Area,
    Resolved,
    ends_in,
    note_spheres_outside,
    passes,
    resolve,
    seed_points,
    whole_mask,
)
from .rules import Steps
from .stopping import stopped_at
from .warm_up import TRACKER_WARM_UP

Areas = Area | Sequence[Area]

_SEEDS_AT_ONCE = 2**16
_MOST_POINTS = 200_000
# When a number of streamlines is asked for: the first round of seeds, and when to give up.
_FIRST_SEEDS, _SEEDS_FOR_EACH, _SEEDS_FOR_NONE = 2**9, 1000, 500_000


def track(
    scan: Scan | Odf,
    options: TrackOptions | None = None,
    *,
    seed: Areas = (),
    include: Areas = (),
    exclude: Areas = (),
    end: Areas = (),
    stop: Areas = (),
    odf: OdfOptions | None = None,
) -> Tractogram:
    """Follow the fibres from random points. Only the voxels that streamlines reach are fitted.

    Parameters
    ----------
    scan : Scan or Odf
        A DWI, a fitted tensor, harmonics or peaks from a file, or the result of `compute_odf`.
        Streamlines stop at its mask.
    options : TrackOptions, optional
    seed : region or sequence of regions
        Where to start; by default the scan's mask, or else all of it. A region is a `Sphere`, a
        volume or image, which is matched by its affine, or an array on the scan's grid.
    include, exclude : region or sequence of regions
        A streamline is kept if it passes every one of the first and none of the second.
    end : region or sequence of regions
        A streamline is kept if each of these holds one of its two ends.
    stop : region or sequence of regions
        A streamline ends where it enters any of these.
    odf : OdfOptions, optional
        For the methods "odf", "fod" and "probabilistic".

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
    if isinstance(scan, Odf):
        scan = Scan(scan.sh).with_mask(scan.fibres)
    elif not isinstance(scan, Scan):
        raise InputError(f"Cannot track in a {type(scan).__name__}; give a Scan or an Odf.")
    tracker = Tracker(scan, options, odf)
    note(tracker.remark)
    return tracker.run(seed, include, exclude, end, stop).tracks


class Outcome(NamedTuple):
    """Streamlines, and how many seeds it took to find them."""

    tracks: Tractogram
    seeds: int


class _Found(NamedTuple):
    """The streamlines of some seeds, and for each the seed's index and its place along the line."""

    tracks: Tractogram
    seeds: np.ndarray
    seed_places: np.ndarray


class Tracker:
    """A scan, its options, and the blocks of its field that earlier runs have computed."""

    def __init__(self, scan: Scan, options: TrackOptions, odf: OdfOptions) -> None:
        require(scan, why_no_tracking(scan, options, odf))
        self._scan, self._options = scan, options
        self._steps = _steps_for(scan, options)
        with SINGLE_THREADED_BLAS:
            self._field = field_for(scan, options, odf)
        self._blocks = Blocks(self._field.volume)
        self._lock = threading.Lock()
        self.remark = self._field.remark

    def run(
        self,
        seed: Areas = (),
        include: Areas = (),
        exclude: Areas = (),
        end: Areas = (),
        stop: Areas = (),
    ) -> Outcome:
        scan, wanted = self._scan, self._options.streamlines
        sources = resolve(seed, scan.grid) or whole_mask(scan)
        through, not_through, ends, stops = (
            resolve(group, scan.grid) for group in (include, exclude, end, stop)
        )
        note_spheres_outside([*sources, *through, *ends], scan.grid)
        parts: list[Tractogram] = []
        tried = kept = 0
        with self._lock:
            for seeds in self._rounds(sources):
                label = f"Tracking ({kept:,} streamlines so far)" if tried else "Tracking"
                found = self._follow_and_stop(seeds, stops, label)
                is_kept = ends_in(found.tracks, ends)
                if through or not_through:
                    is_kept &= passes(found.tracks, through, not_through)
                chosen = np.flatnonzero(is_kept)[: None if wanted is None else wanted - kept]
                parts.append(
                    found.tracks if len(chosen) == len(is_kept) else found.tracks.select(chosen)
                )
                kept += len(chosen)
                if kept == wanted:
                    tried += int(found.seeds[chosen[-1]]) + 1
                    break
                tried += len(seeds)
                if wanted is not None and tried >= _SEEDS_FOR_NONE + _SEEDS_FOR_EACH * kept:
                    note(
                        f"Only {kept:,} of {wanted:,} streamlines were found in {tried:,} seeds; "
                        "seed nearer to the bundle, or widen its regions."
                    )
                    break
        counts = np.concatenate([np.diff(part.offsets) for part in parts])
        points = np.concatenate([part.points for part in parts])
        name = f"{scan.name} tracks"
        return Outcome(Tractogram(points, offsets_of(counts), scan.grid, name=name), tried)

    def follow(self, seeds: np.ndarray, label: str) -> Tractogram:
        """The streamlines from these seeds (N, 4): points in RAS, and a random number each."""
        with self._lock:
            return self._follow(seeds, self._steps, label).tracks

    def _rounds(self, sources: list[Resolved]) -> Iterator[np.ndarray]:
        """The seeds, some at a time. There is no end to them if streamlines are counted instead."""
        random, count = np.random.default_rng(self._options.random_seed), _FIRST_SEEDS
        if self._options.streamlines is None:
            seeds = seed_points(self._scan, sources, self._options.seeds, random)
            yield from np.split(seeds, range(_SEEDS_AT_ONCE, len(seeds), _SEEDS_AT_ONCE))
            return
        while True:
            # Shuffled, since the last round is cut short, and its seeds come region by region.
            yield random.permutation(seed_points(self._scan, sources, count, random))
            count = min(2 * count, _SEEDS_AT_ONCE // 4)

    def _follow_and_stop(self, seeds: np.ndarray, stops: list[Resolved], label: str) -> _Found:
        steps = self._steps
        if not stops:
            return self._follow(seeds, steps, label)
        # What would be too long may be short enough once it is cut.
        found = self._follow(seeds, steps._replace(most=2 * steps.most + 1), label)
        cut = stopped_at(found.tracks, found.seed_places, stops, steps.length)
        counts = np.diff(cut.offsets)
        fits = (counts >= steps.fewest) & (counts <= steps.most)
        return _Found(cut.select(fits), found.seeds[fits], found.seed_places[fits])

    def _follow(self, seeds: np.ndarray, steps: Steps, label: str) -> _Found:
        """Rounds of loading blocks and running the seeds that waited for them."""
        blocks = self._blocks.holding(seeds[:, :3])
        # Seeds that are close together read the same memory.
        waiting = np.argsort(blocks, kind="stable")
        size = int(np.clip(min(2**21 // steps.most, len(seeds) // 8), 8, 2048))
        done, counts, places, points = [], [], [], []
        while len(waiting):
            self._blocks.load(blocks)
            TRACKER_WARM_UP.wait()
            groups = [
                seeds[waiting[start : start + size]] for start in range(0, len(waiting), size)
            ]
            results = list(run_in_order(partial(self._follow_group, steps), groups, label))
            status = np.concatenate([result[0] for result in results])
            places.append(np.concatenate([result[1] for result in results])[status > 0])
            points += [result[2] for result in results]
            done.append(waiting[status > 0])
            counts.append(status[status > 0])
            waiting, blocks = waiting[status < 0], -1 - status[status < 0]
        found = Tractogram(np.concatenate(points), offsets_of(np.concatenate(counts)))
        order = np.argsort(np.concatenate(done))
        return _Found(
            found.select(order), np.concatenate(done)[order], np.concatenate(places)[order]
        )

    def _follow_group(
        self, steps: Steps, seeds: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        from .follow import follow_all

        field = self._field
        rules = field.tensor, field.peaks, field.lobes, field.draws
        points = np.empty((len(seeds) * steps.most, 3), np.float32)
        counts, places = np.empty(len(seeds), np.int64), np.empty(len(seeds), np.int64)
        filled = follow_all(self._blocks.loaded, steps, *rules, seeds, points, counts, places)
        return counts, places, points[:filled].copy()


def _steps_for(scan: Scan, options: TrackOptions) -> Steps:
    voxel = float(np.median(scan.grid.voxel_size))
    step = options.step or voxel / 2
    shortest = 5 * voxel if options.min_length is None else options.min_length
    longest = options.max_length or 2 * (scan.grid.voxel_size * scan.grid.shape).max()
    most = math.floor(longest / step + 1e-6) + 1
    if most > _MOST_POINTS:
        raise InputError(
            f"A step of {step:g} mm allows over {_MOST_POINTS:,} points in a streamline; "
            "give a longer step or a lower greatest length."
        )
    return Steps(
        length=float(step),
        least_cosine=math.cos(math.radians(options.angle)),
        fewest=max(2, math.ceil(shortest / step - 1e-6) + 1),
        most=most,
        most_each_way=most,
        keeps_inside=stops_by_amplitude(suited(scan, options)),
    )
