"""Find named bundles: seed where the atlas has one, track in the scan, and keep what matches."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from napari_dwi._core.atlas import Atlas, AtlasBundle, choose_bundles, floor_of, other_side
from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import compute
from napari_dwi._core.notes import note
from napari_dwi._core.options import options_or_default
from napari_dwi._core.progress import as_step, report
from napari_dwi._core.registration import Registration, transform_of
from napari_dwi._core.scan import Scan, in_canonical_order, require
from napari_dwi._core.tractogram import Tractogram, with_sense
from napari_dwi._methods.maps import MapOptions, build_map
from napari_dwi._methods.register.contrast import with_brain

from .courses import FINE_NODES, NODES, along, courses_of, lengths_of, values_at
from .examples import LEAST_IN_VIEW, AtlasInView, Examples
from .field import make_tracker
from .options import BundleOptions
from .place import radius_of, register_atlas, require_fit, size_of, why_no_bundles
from .recognise import is_stray, is_supported, joined, match, turned_tracks
from .result import NamedBundle, Status

# These are shares of the template's radius: about 10, 2 and 3 mm in the human one.
_TOLERANCE, _SEED_SPREAD, _CELL = 1 / 6, 1 / 30, 1 / 20
# Of a short bundle, the tolerance is this share of its length instead.
_TOLERANCE_BY_LENGTH = 0.15
# Seeds keep this share of the length away from each end, where the cortex differs among people.
_END = 0.1
# The atlas may reach so many voxels beyond a mask, and still count as inside it.
_MASK_SLACK = 2
# A bundle with less than this in view is marked as cut.
_WHOLE = 0.98

_SEEDS_AT_ONCE = 2000
# A bundle is there if so many streamlines match among those of so many seeds, and survive pruning.
_FEWEST, _TRIAL_SEEDS = 25, 10_000
# Strays are judged among at least so many streamlines, however few are asked for.
_COMPANY = 500
_MOST_SEEDS_FOR_EACH = 25


def find_bundles(
    scan: Scan,
    atlas: Atlas,
    names: str | Iterable[str] = "major",
    options: BundleOptions | None = None,
    *,
    registration: Registration | None = None,
) -> dict[str, NamedBundle]:
    """Track bundles in a scan by their names.

    The atlas says where to seed and which streamlines to keep. It never steers one, and lends none.
    A bundle that is cut or not found gets a warning of the logger ``napari_dwi``.

    Parameters
    ----------
    scan : Scan
        A DWI or a fitted tensor. A DWI without a mask gets `brain_mask`.
    atlas : Atlas
        From `read_atlas`.
    names : str or iterable of str
        Each is the atlas's name of a bundle, "major", "all", or words of plain names: "left
        arcuate" is one bundle, and "arcuate" is both.
    options : BundleOptions, optional
    registration : Registration, optional
        Of ``atlas.template`` to the scan, to use again. By default it is found by `register`, as a
        nonlinear one to FA.

    Returns
    -------
    dict of str to NamedBundle
        By the atlas's names, also those that were not found. A bundle is the same in any storage
        order, and whichever others are asked for.

    Raises
    ------
    InputError
        If a name is unknown, the gradient table looks wrong, or the atlas does not fit the scan.

    References
    ----------
    F.-C. Yeh, "Shape analysis of the human association pathways".

    Examples
    --------
    >>> found = find_bundles(scan, read_atlas(), "left arcuate")  # doctest: +SKIP
    >>> save(found["Association_ArcuateFasciculusL"].tracks, "arcuate.tck")  # doctest: +SKIP
    """
    options = options_or_default(options, BundleOptions)
    if not isinstance(scan, Scan) or not isinstance(atlas, Atlas):
        raise InputError("Give a Scan from read_scan, and then an Atlas from read_atlas.")
    texts = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"The names are {names!r:.60}; give text, or a list of it.")
    if not isinstance(registration, Registration | None):
        raise InputError(f"The registration is {registration!r:.60}; give one from register.")
    chosen = choose_bundles(atlas, texts)
    scan = with_brain(scan)
    finder = BundleFinder(scan, atlas, registration or register_atlas(scan, atlas), options)
    return finder.find_all(chosen)


class BundleFinder:
    """A scan with an atlas laid on it. Its fibres are fitted as the bundles need them, and kept."""

    def __init__(
        self, scan: Scan, atlas: Atlas, registration: Registration, options: BundleOptions
    ) -> None:
        from scipy.ndimage import binary_dilation

        require(scan, why_no_bundles(scan))
        scan = with_brain(scan)
        self._stored_grid, self._atlas, self._options = scan.grid, atlas, options
        self._transform, self._radius = transform_of(registration), radius_of(atlas)
        fa = compute(build_map(scan, "fa", MapOptions()), label="Computing FA")
        require_fit(scan, atlas, registration, fa)

        # Nothing changes from here on if the file is stored in another order, not even rounding.
        turned = in_canonical_order(scan)
        self._grid = turned.grid
        fa, self._coherence = (
            compute(build_map(turned, name, MapOptions()), label="Finding the white matter")
            for name in ("fa", "coherence")
        )
        view = binary_dilation(fa > 0, iterations=_MASK_SLACK)
        self._in_view = AtlasInView(atlas, self._transform, view, self._grid)
        allowed = fa > options.stop_fa
        heights = self._transform.to_image(self._grid.to_world(np.argwhere(allowed)))[:, 2]
        allowed[allowed] = heights >= floor_of(atlas)
        self._tracker, self.method = make_tracker(
            turned, allowed, self._radius * size_of(registration)
        )

    def find_all(self, bundles: list[AtlasBundle]) -> dict[str, NamedBundle]:
        found = {}
        for done, bundle in enumerate(bundles):
            with as_step(f"Tracking the {bundle.title}", done, len(bundles)):
                found[bundle.name] = self.find(bundle)
        report("Tracking", len(bundles), len(bundles))
        for one in found.values():
            if one.remark:
                note(f"The {one.title} – {one.remark}")
        return found

    def find(self, bundle: AtlasBundle) -> NamedBundle:
        widest = _TOLERANCE * self._radius * self._options.tolerance
        examples = self._in_view.examples(bundle, reach=2 * widest)
        tracks, seeds = Tractogram.from_streamlines([]), 0
        if examples.in_view >= LEAST_IN_VIEW:
            length = float(np.median(lengths_of(examples.own)))
            tolerance = min(widest, _TOLERANCE_BY_LENGTH * length * self._options.tolerance)
            tracks, seeds = self._collect(examples, tolerance)
        status, remark = _verdict(len(tracks), seeds, examples.in_view, self._options.streamlines)
        kept = 0 if status == "not found" else min(len(tracks), self._options.streamlines)
        tracks = replace(
            tracks.select(np.arange(kept)),
            grid=self._stored_grid,
            name=bundle.title,
            notes=(remark,) if remark else (),
        )
        other = other_side(self._atlas, bundle)
        return NamedBundle(
            name=bundle.name,
            title=bundle.title,
            side=bundle.side,
            other_side=None if other is None else other.name,
            status=status,
            remark=remark,
            tracks=with_sense(tracks, examples.runs),
            runs=examples.runs,
            in_view=round(examples.in_view, 3),
            seeds=seeds,
        )

    def _collect(self, examples: Examples, tolerance: float) -> tuple[Tractogram, int]:
        """The streamlines that match and are no strays, and how many seeds it took."""
        random = np.random.default_rng(self._options.random_seed)
        wanted = max(self._options.streamlines, _COMPANY)
        rounds = math.ceil(max(wanted * _MOST_SEEDS_FOR_EACH, _TRIAL_SEEDS) / _SEEDS_AT_ONCE)
        parts: list[Tractogram] = []
        for done in range(1, rounds + 1):
            tracks = self._tracker.follow(self._seeds(examples, random), "Tracking")
            parts.append(self._recognised(tracks, examples, tolerance))
            matched, seeds = sum(map(len, parts)), done * _SEEDS_AT_ONCE
            if matched < _FEWEST and seeds >= _TRIAL_SEEDS:
                return joined(parts), seeds
            if matched >= wanted or done == rounds:
                kept = self._pruned(joined(parts))
                if len(kept) >= wanted:
                    break
        return kept, seeds

    def _seeds(self, examples: Examples, random: np.random.Generator) -> np.ndarray:
        """(N, 4): points in the scan, near to the bundle's examples, and a random number each."""
        courses = examples.own[random.integers(len(examples.own), size=_SEEDS_AT_ONCE)]
        places = random.uniform(_END, 1 - _END, (len(courses), 1)) * (NODES - 1)
        points = random.normal(along(courses, places)[:, 0], _SEED_SPREAD * self._radius)
        return np.column_stack([self._transform.to_scan(points), random.random(len(points))])

    def _recognised(self, tracks: Tractogram, examples: Examples, tolerance: float) -> Tractogram:
        """Those that belong to the bundle, turned to run its way."""
        courses = self._transform.to_image(courses_of(tracks))
        chosen, is_reversed = match(courses, examples, tolerance)
        tracks = turned_tracks(tracks.select(chosen), is_reversed)
        coherence = values_at(self._coherence, self._grid, courses_of(tracks, FINE_NODES))
        return tracks.select(is_supported(coherence))

    def _pruned(self, tracks: Tractogram) -> Tractogram:
        courses = self._transform.to_image(courses_of(tracks, FINE_NODES))
        return tracks.select(~is_stray(courses, _CELL * self._radius))


def _verdict(count: int, seeds: int, in_view: float, wanted: int) -> tuple[Status, str]:
    held = f"the field of view and the mask hold only {math.floor(100 * in_view)}% of its length"
    if in_view < LEAST_IN_VIEW:
        return "not found", f"Not found, since {held}."
    if count < _FEWEST:
        cause = f"Not found: {count} streamlines from {seeds:,} seeds follow its course"
        return "not found", f"{cause}, and {held}." if in_view < _WHOLE else f"{cause}."
    remarks = []
    if in_view < _WHOLE:
        remarks.append(f"Cut: {held}, so its measures are not those of a whole one.")
    if count < wanted / 2:
        remarks.append(f"Only {count:,} streamlines were found, so its volume is too low.")
    return "cut" if in_view < _WHOLE else "found", " ".join(remarks)
