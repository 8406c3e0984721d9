"""The work that keeps a bundle in step with its regions, and its measures with the bundle."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from napari_dwi._core.notes import note
from napari_dwi._core.options import Options
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram
from napari_dwi._methods.maps import MapOptions, build_map
from napari_dwi._methods.odf import OdfOptions
from napari_dwi._methods.tensor import FitOptions
from napari_dwi._methods.tracking import (
    Area,
    Tracker,
    TrackOptions,
    dissect,
    follows_odf,
    measure_bundle,
    odf_options_for,
    suited,
)

from .chosen_region import ChosenRegion
from .items import ROLES, BundleItem, Measures, RegionItem, Role, ScanItem
from .outputs import why_not
from .provenance import about, command_line, response_words
from .work import Work, with_notes

# The recipe of streamlines that were loaded with their regions, and so need no tracking.
AS_SAVED = "as saved"

Areas = Mapping[Role, list[Area]]


@dataclass(frozen=True)
class MapSource:
    """The scan and the options whose maps are sampled along a bundle."""

    scan: Scan
    options: MapOptions

    def has(self, name: str) -> bool:
        return why_not(self.scan, self.options, name) is None


class _Region(NamedTuple):
    """A region's part in tracking, and its shape at one moment."""

    role: Role
    chosen: ChosenRegion

    @classmethod
    def of(cls, item: RegionItem) -> "_Region":
        assert item.role is not None
        return cls(item.role, replace(ChosenRegion.of(item), names=None))

    def words(self) -> list[str]:
        return [f"--{self.role}={word}" for word in self.chosen.words()]


class _Made(NamedTuple):
    """Streamlines, or None while their regions are empty; and their sidecar."""

    tracks: Tractogram | None
    about: Mapping[str, Any]


class TrackerCache:
    """The last tracker, which keeps the blocks that it has fitted for the next drag of a region."""

    def __init__(self) -> None:
        self._held: tuple[object, Tracker] | None = None

    def tracker(self, scan: Scan, options: TrackOptions, odf: OdfOptions) -> Tracker:
        held, recipe = self._held, (scan, options, odf)
        if held is None or held[0] != recipe:
            self._held = held = recipe, Tracker(scan, options, odf)
        return held[1]

    def clear(self) -> None:
        self._held = None


def tracking(
    bundle: BundleItem, item: ScanItem, regions: Sequence[RegionItem], trackers: TrackerCache
) -> Work | None:
    """Track in a scan, from the seed regions or else from its whole mask."""
    prepared = item.prepared
    if prepared is None:
        return None
    shapes = tuple(_Region.of(region) for region in regions)
    options, odf = item.options_of(TrackOptions), OdfOptions()
    chosen: list[Options] = [prepared.steps, options]
    words, more = [word for shape in shapes for word in shape.words()], []
    if follows_odf(suited(prepared.ready, options)):
        odf = odf_options_for(prepared.ready, options, item.options_of(OdfOptions))
        chosen.append(odf)
        more = response_words(prepared.ready) if odf.model == "csd" else []
    command = command_line("track", prepared.scan, ("-o", "tracks.tck", *words, *more), *chosen)
    described = about(prepared.scan, *chosen, regions=words, command=command)

    def run() -> _Made:
        areas = _areas(shapes)
        if _waits_for(("seed",), shapes, areas):
            return _Made(None, described)
        tracker = trackers.tracker(prepared.ready, options, odf)
        tracks = tracker.run(*areas.values()).tracks
        return _Made(tracks, {**described, "notes": [tracker.remark] if tracker.remark else []})

    return _following(bundle, (prepared, options, odf, shapes), shapes, run)


def dissecting(
    bundle: BundleItem, source: BundleItem, regions: Sequence[RegionItem]
) -> Work | None:
    """Choose from another bundle's streamlines. A seed region counts as one to include."""
    tracks = source.tracks
    if tracks is None:
        return None
    shapes = tuple(_Region.of(region) for region in regions)
    words = [word for shape in shapes for word in shape.words()]
    described = {**source.about, "regions": words, "command": None}

    def run() -> _Made:
        areas = _areas(shapes)
        if _waits_for(("seed", "include", "end"), shapes, areas):
            return _Made(None, described)
        if areas["stop"]:
            note(
                "A stop region acts only in tracking; to choose from a bundle, use end or exclude."
            )
        include = areas["seed"] + areas["include"]
        kept = dissect(tracks, include=include, exclude=areas["exclude"], end=areas["end"])
        return _Made(kept, described)

    return _following(bundle, (tracks, shapes), shapes, run)


def _areas(shapes: Sequence[_Region]) -> Areas:
    return {
        role: [area for shape in shapes if shape.role == role for area in shape.chosen.areas()]
        for role in ROLES
    }


def _waits_for(roles: Sequence[Role], shapes: Sequence[_Region], areas: Areas) -> bool:
    """Whether there are regions in these roles, but all of them are still empty."""
    return any(shape.role in roles for shape in shapes) and not any(areas[role] for role in roles)


def _following(
    bundle: BundleItem, recipe: object, shapes: Sequence[_Region], run: Callable[[], _Made]
) -> Work | None:
    if bundle.recipe == AS_SAVED:
        bundle.recipe = recipe
    if bundle.recipe == recipe or bundle.deletions:
        return None

    def apply(made: _Made) -> None:
        tracks, bundle.recipe, bundle.found_about = made.tracks, recipe, made.about
        if tracks is None and bundle.found is not None:
            tracks = bundle.found.select(np.zeros(0, int))
        bundle.set_streamlines(tracks)

    def give_up() -> None:
        bundle.follows = False

    # The bundle follows a dragged sphere in steps, so a run that is under way may finish.
    is_draggable = any(isinstance(shape.chosen.shape, tuple) for shape in shapes)
    is_quick = bundle.found is not None and len(bundle.found) <= TrackOptions.seeds
    interrupt = not (is_draggable and is_quick)
    return Work(("track", bundle.id), "Tracking", recipe, run, apply, give_up, interrupt)


def measuring(bundle: BundleItem, source: MapSource | None) -> Work | None:
    """Measure the streamlines, with FA if there is a scan that gives it."""
    tracks = bundle.tracks
    if source is not None:
        fit = {name: getattr(source.options, name) for name in vars(FitOptions())}
        source = MapSource(source.scan, MapOptions(**fit))
    recipe = tracks, source
    if tracks is None or (bundle.measures is not None and bundle.measures.recipe == recipe):
        return None
    bundle.measures = None

    def run() -> Measures:
        fa = None
        if source is not None and source.has("fa"):
            fa = build_map(source.scan, "fa", source.options)
        (table, summary), notes = with_notes(partial(measure_bundle, tracks, fa))
        return Measures(recipe, table, summary, notes)

    def apply(measures: Measures) -> None:
        bundle.measures = measures

    return Work(("measure", bundle.id), f"Measuring {bundle.name}", recipe, run, apply)
