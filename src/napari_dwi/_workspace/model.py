"""The items of one workspace, and the one rule that keeps them true.

Whoever changes an item calls `Model.update`. That compares every computed thing with the recipe
that it should now have, and starts the work for those that differ. So no change needs to know
what depends on it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from psygnal import Signal

from napari_dwi._core.options import Options
from napari_dwi._core.response import Response
from napari_dwi._core.scan import fibres_in
from napari_dwi._methods.maps import MapOptions
from napari_dwi._methods.tracking import TrackOptions

from . import bundle_work, named_work, scan_work
from .bundle_work import MapSource, TrackerCache
from .items import (
    LAYER_MASK,
    BundleItem,
    ImageItem,
    Item,
    Measuring,
    RegionItem,
    ResultItem,
    ScanItem,
)
from .jobs import Jobs
from .outputs import find_shown, layer_name, why_unavailable
from .prepare import Preparation
from .step_outputs import OF_STEPS
from .work import Runner, Work

T = TypeVar("T", bound=Item)

# A region needs fewer seeds than the brain, and a bundle of this size can be edited by hand.
SEEDS_IN_A_REGION = 300


class Model:
    """Scans, results, regions and bundles by id, and which of them the user is working on."""

    changed = Signal()
    # A sentence for the user, on something that has happened to an item.
    told = Signal(str)

    def __init__(self, jobs: Jobs) -> None:
        self.items: dict[str, Item] = {}
        self.scan_id: str | None = None
        self.bundle_id: str | None = None
        # The bundle to dissect; None to track in the scan.
        self.source_id: str | None = None
        self.measuring = Measuring()
        self._newest_id: str | None = None
        self._was_seeded = False
        self._trackers = TrackerCache()
        self._finders = named_work.FinderCache()
        self._runner = Runner(jobs)
        self._runner.finished.connect(self.update)

    def all(self, kind: type[T]) -> list[T]:
        return [item for item in self.items.values() if isinstance(item, kind)]

    def find(self, kind: type[T], item_id: str | None) -> T | None:
        item = self.items.get(item_id or "")
        return item if isinstance(item, kind) else None

    @property
    def scan(self) -> ScanItem | None:
        """The scan that the panels work on."""
        return self.find(ScanItem, self.scan_id)

    @property
    def bundle(self) -> BundleItem | None:
        """The bundle whose measures are shown."""
        return self.find(BundleItem, self.bundle_id)

    @property
    def bundles(self) -> list[BundleItem]:
        return [bundle for bundle in self.all(BundleItem) if bundle.tracks is not None]

    @property
    def follower(self) -> BundleItem | None:
        """The one bundle that follows the regions. It may not have streamlines yet."""
        return next((bundle for bundle in self.all(BundleItem) if bundle.follows), None)

    @property
    def regions(self) -> list[RegionItem]:
        return [region for region in self.all(RegionItem) if region.role is not None]

    @property
    def is_seeded(self) -> bool:
        return any(region.role == "seed" for region in self.regions)

    def is_in_use(self, region: RegionItem) -> bool:
        """Whether anything is computed from it: tracks, their colours, a mask, or a measure."""
        masks = [item.mask_id for item in self.all(ScanItem)]
        colours, chosen = [bundle.colour for bundle in self.all(BundleItem)], self.measuring
        measured = chosen.region_id, chosen.atlas_id, chosen.weight, *chosen.limit_ids, *chosen.maps
        return region.role is not None or region.id in (*masks, *colours, *measured)

    def results_of(self, item: ScanItem) -> dict[str, ResultItem]:
        return {one.output: one for one in self.all(ResultItem) if one.scan_id == item.id}

    def map_source(self, bundle: BundleItem) -> MapSource | None:
        """The bundle's own scan, or else the one that is being worked on."""
        item = self.find(ScanItem, bundle.scan_id) or self.scan
        if item is None or item.prepared is None:
            return None
        return MapSource(item.prepared.for_measures, item.options_of(MapOptions))

    def is_busy(self, step: str, item: Item) -> bool:
        return self._runner.is_busy((step, item.id))

    @property
    def is_changing(self) -> bool:
        """Whether a scan, a result or a bundle is still on its way. Checks and measures may be."""
        steps = "estimate", "prepare", "make", "track"
        return any(self.is_busy(step, item) for item in self.items.values() for step in steps)

    def add(self, item: Item) -> None:
        """A new scan or bundle also becomes the one to work on."""
        self.items[item.id] = item
        if isinstance(item, ScanItem):
            self.scan_id = item.id
            if (fibres := fibres_in(item.scan)) is not None:
                self.request(item, "odf" if fibres == "harmonics" else "peaks")
        if isinstance(item, BundleItem) and item.tracks is not None:
            self.bundle_id = item.id
            if self.scan is None:
                self.source_id = item.id
        self.update()

    def remove(self, item: Item) -> None:
        """A scan stays, out of sight, for as long as any of its results does."""
        if isinstance(item, ScanItem):
            item.is_shown = False
        else:
            self.items.pop(item.id, None)
        self.update()

    def replace_all(self, items: Sequence[Item]) -> None:
        self.items = {item.id: item for item in items}
        follower = self.follower
        self._newest_id = follower.id if follower and follower.tracks is not None else None
        self._was_seeded = self.is_seeded
        self.update()

    def choose_scan(self, item: ScanItem) -> None:
        self.scan_id = item.id
        self.update()

    def set_options(self, item: ScanItem, options: Options) -> None:
        """Change a method's options for a scan, or its steps."""
        if isinstance(options, Preparation):
            item.steps = options
            if options.mask != LAYER_MASK:
                item.mask_id = None
        else:
            item.options = {**item.options, type(options): options}
        self.update()

    def set_mask(self, item: ScanItem, mask: ImageItem) -> None:
        item.steps, item.mask_id = replace(item.steps, mask=LAYER_MASK), mask.id
        self.update()

    def choose_to_measure(self, **changes: Any) -> None:
        self.measuring = replace(self.measuring, **changes)
        self.update()

    def set_response(self, item: ScanItem, response: Response | None) -> None:
        item.response = response
        self.update()

    def request(self, item: ScanItem, output: str) -> ResultItem:
        """The scan's result of this name, which is added if it is not there yet."""
        result = self.results_of(item).get(output)
        if result is None:
            result = ResultItem(name=layer_name(item.scan, output), scan_id=item.id, output=output)
            self.items[result.id] = result
        self.retry()
        return result

    def retry(self) -> None:
        """Update, and try again what has failed or was cancelled."""
        self._runner.forget_failures()
        self.update()

    def update(self) -> None:
        """Bring everything in line with the items as they now are."""
        self._mend_references()
        self._suit_seeds_to_regions()
        self._runner.run(work for work in self._needed_work() if work is not None)
        if self._drop_impossible():
            self.update()
        else:
            self.changed.emit()

    def _needed_work(self) -> Iterator[Work | None]:
        for image in self.all(ImageItem):
            if self.is_in_use(image):
                yield scan_work.finding_threshold(image)
        for item in self.all(ScanItem):
            mask = self.find(ImageItem, item.mask_id)
            preparing = scan_work.estimating(item) or scan_work.preparing(item, mask)
            yield preparing or named_work.seeking(item, self._finders, self._exchange)
            yield scan_work.checking(item)
            for name, result in self.results_of(item).items():
                if why_unavailable(item, name) is None:
                    yield scan_work.making(result, item)
        for bundle in self.all(BundleItem):
            following = self._following(bundle) if bundle.follows else None
            measuring = bundle_work.measuring(bundle, self.map_source(bundle))
            # Streamlines that are about to be replaced are not worth measuring.
            yield following or measuring

    def _following(self, bundle: BundleItem) -> Work | None:
        if (source := self.find(BundleItem, bundle.source_id)) is not None:
            return bundle_work.dissecting(bundle, source, self.regions)
        item = self.find(ScanItem, bundle.scan_id)
        assert item is not None
        return bundle_work.tracking(bundle, item, self.regions, self._trackers)

    def _exchange(self, old_id: str | None, new: BundleItem | None) -> None:
        """A named bundle takes the place of an outdated one, unless that holds the user's work."""
        old = self.find(BundleItem, old_id)
        if old is not None and not old.deletions:
            del self.items[old.id]
            if new is not None:
                new.colour, new.drawing = old.colour, old.drawing
        if new is not None:
            self.items[new.id], self.bundle_id = new, new.id

    def _mend_references(self) -> None:
        """Let nothing point to an item that has gone."""
        for item in self.all(ScanItem):
            if not item.is_shown and not self.results_of(item):
                del self.items[item.id]
            elif item.steps.mask == LAYER_MASK and item.mask_id not in self.items:
                item.steps, item.mask_id = replace(item.steps, mask="auto"), None
        for bundle in self.all(BundleItem):
            if (bundle.source_id or bundle.scan_id) not in self.items:
                bundle.follows = False
            if bundle.tracks is None and not bundle.follows:
                del self.items[bundle.id]
        if self.follower is None:
            self._trackers.clear()
        if self._finders.scan_id not in self.items:
            self._finders.clear()
        if self.scan is None:
            self.scan_id = _last_id(self.all(ScanItem))
        follower = self.follower
        if follower is not None and follower.tracks is not None and follower.id != self._newest_id:
            # A bundle is selected when its first streamlines come, but not at each change.
            self.bundle_id = self._newest_id = follower.id
        if self.bundle is None:
            self.bundle_id = _last_id(self.bundles)
        if self.measuring.region_id not in self.items:
            self.measuring = replace(self.measuring, region_id=None)
        if self.source_id not in self.items:
            self.source_id = None

    def _suit_seeds_to_regions(self) -> None:
        """When the first seed region comes or the last one goes, unless the user chose a number."""
        was_seeded, self._was_seeded = self._was_seeded, self.is_seeded
        item = self.scan
        if item is None or was_seeded == self.is_seeded:
            return
        if was_seeded:
            usual_before, usual_now = SEEDS_IN_A_REGION, TrackOptions.seeds
        else:
            usual_before, usual_now = TrackOptions.seeds, SEEDS_IN_A_REGION
        options = item.options_of(TrackOptions)
        if options.seeds == usual_before:
            item.options = {**item.options, TrackOptions: replace(options, seeds=usual_now)}

    def _drop_impossible(self) -> bool:
        """A result that no longer matches its scan's options would mislead, so it goes."""
        dropped = False
        for item in self.all(ScanItem):
            if self.is_busy("estimate", item) or self.is_busy("prepare", item):
                continue
            if item.prepared is None and (bundle := self.follower) and bundle.scan_id == item.id:
                bundle.follows, dropped = False, True
            for name, result in self.results_of(item).items():
                reason = why_unavailable(item, name)
                if reason is not None or result.has_failed or item.prepared is None:
                    del self.items[result.id]
                    dropped = True
                    if reason is not None and find_shown(name)[0] not in OF_STEPS:
                        self.told.emit(reason)
        return dropped


def _last_id(items: Sequence[Item]) -> str | None:
    return items[-1].id if items else None
