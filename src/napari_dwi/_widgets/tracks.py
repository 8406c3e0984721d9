"""The Tracks panel."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from napari_dwi._core.options import Options, specs
from napari_dwi._core.scan import fibres_in
from napari_dwi._methods.named import BundleOptions
from napari_dwi._methods.odf import OdfOptions
from napari_dwi._methods.tracking import TrackOptions, best_method, follows_odf, suited
from napari_dwi._viewer.actions import add_painted_region, add_sphere
from napari_dwi._viewer.bundles import BundlePresenter
from napari_dwi._workspace.dissection import (
    choose_source,
    follower_notice,
    keep_bundle,
    start_bundle,
    why_no_bundle,
)
from napari_dwi._workspace.items import ROLES, BundleItem, ScanItem
from napari_dwi._workspace.named import outdated_notice

from .details import Details
from .form import basic_options, expert_options
from .method_panel import MethodPanel
from .named_page import NamedPage
from .parts import INK, Choice, Column, Fold, Text, field, row, set_checked
from .regions import RegionList

_BY_REGIONS, _BY_NAME = "By regions", "By name"
_PAGES = {
    _BY_REGIONS: "Track from regions that you paint, or dissect a tractogram.",
    _BY_NAME: "Pick bundles from an atlas's list, and have them tracked in this scan.",
}


class TracksPanel(MethodPanel):
    """A page for bundles from regions, one for bundles by name, and the selected bundle."""

    def build(self) -> None:
        self.role = Choice({role: role for role in ROLES}, "What the new region is for.")
        self.paint = self.button(
            "+ Paint", "Add a layer to paint a region in.", partial(self._add, add_painted_region)
        )
        self.sphere = self.button(
            "+ Sphere", "Add a sphere to drag; the tracks follow.", partial(self._add, add_sphere)
        )
        self.regions = RegionList(self.controller, self.guarded)
        self._whole = Text("With no seed region, the whole mask is seeded.")
        self.source = Choice()
        self.source.changed.connect(self._choose_source)
        self._from = field("From", self.source, "Track in the scan, or dissect a tractogram.")
        self.advice, self._model_form = (
            Text(style=f"color: {INK}"),
            self.form(OdfOptions, ["model"]),
        )
        self._basic = self.form(
            TrackOptions, [name for name in basic_options(TrackOptions) if name != "method"]
        )
        expert = self.form(TrackOptions, expert_options(TrackOptions))
        self._options = Column(
            self.form(TrackOptions, ["method"]),
            self.advice,
            self._basic,
            Fold("Expert", self._model_form, expert, self.remark),
            spacing=4,
        )
        self.run = self.button(
            "Track", "Make the bundle, which then follows its regions.", self._start
        )
        self.keep = self.button(
            "Keep",
            "Leave this bundle as it is, and start another with regions of its own.",
            partial(keep_bundle, self.model),
        )
        self.details = Details(self.controller, self.guarded)
        self._by_regions = Column(
            row(self.role, self.paint, self.sphere),
            self.regions,
            self._whole,
            self._from,
            self._options,
            row(self.run, self.keep),
        )
        named_options = self.form(BundleOptions, [spec.name for spec in specs(BundleOptions)])
        self.named = NamedPage(self.controller, self.guarded, named_options)
        self._page = _BY_REGIONS
        self.tabs = {
            title: self.button(title, tooltip, partial(self._turn_to, title), toggle=True)
            for title, tooltip in _PAGES.items()
        }
        self._tabs = row(*self.tabs.values())
        self.add(self._tabs, self._by_regions, self.named, self.details)
        self.controller.canvas.clicked.connect(self._click)

    def has_work(self) -> bool:
        return self.item is not None or bool(self.model.bundles)

    def command(self) -> str:
        bundle = self.model.bundle
        return "" if bundle is None else bundle.about.get("command") or ""

    def refresh_head(self) -> None:
        # Also with no scan, so that neither holds on to a layer that has gone.
        self.regions.refresh()
        self.details.refresh()
        self._tabs.visible = self.item is not None
        for title, tab in self.tabs.items():
            set_checked(tab, title == self._page)
        self.named.visible, self._by_regions.visible = self._is_by_name, not self._is_by_name
        if not self._is_by_name:
            self.named.forget()

    def refresh_body(self) -> str | None:
        item = self.item
        if item is None:
            return self._refresh_by_regions()
        if self._is_by_name:
            return self.named.refresh(item)
        return self._refresh_by_regions() or outdated_notice(self.model, item)

    @property
    def _is_by_name(self) -> bool:
        return self._page == _BY_NAME and self.item is not None

    def _turn_to(self, title: str) -> None:
        self._page = title

    def _refresh_by_regions(self) -> str | None:
        model, item = self.model, self.item
        is_tracking = model.source_id is None
        sources = {
            f"{number}: {bundle.name}": bundle.id
            for number, bundle in enumerate(model.bundles, 1)
            if not bundle.follows
        }
        self.source.offer({"the scan": None, **sources}, model.source_id)
        self._from.visible = bool(sources)
        self._options.visible = is_tracking and item is not None
        if item is not None:
            self._refresh_options(item)
        self._whole.visible = is_tracking and not model.is_seeded
        reason = why_no_bundle(model)
        self.run.text, self.run.enabled = "Track" if is_tracking else "Dissect", reason is None
        self.keep.enabled = model.follower is not None and model.follower.tracks is not None
        return reason or follower_notice(model)

    def unused_options(self, item: ScanItem, kind: type[Options]) -> Mapping[str, str]:
        """Basic options that have no effect are hidden instead."""
        unused = super().unused_options(item, kind) if kind is TrackOptions else {}
        return {name: reason for name, reason in unused.items() if name not in self._basic.rows}

    def _refresh_options(self, item: ScanItem) -> None:
        """Options that the method does not have take no room."""
        scan, (best, reason) = item.ready_or_read, best_method(item.scan)
        options = suited(scan, item.options_of(TrackOptions))
        self.advice.say(f"{best} suits this scan best: {reason}.")
        unused = self.method.unused_options(scan, options)
        for name, option_row in self._basic.rows.items():
            option_row.visible = name not in unused
        self._model_form.visible = follows_odf(options) and fibres_in(scan) is None
        bundle = self.model.follower
        self.remark.say("" if bundle is None else " ".join(bundle.about.get("notes", ())))

    def _start(self) -> None:
        start_bundle(self.model)

    def _add(self, add: Callable[..., Any]) -> None:
        add(self.controller, self.role.value)
        if self.role.value == "seed" and why_no_bundle(self.model) is None:
            start_bundle(self.model)

    def _choose_source(self, bundle_id: str | None) -> None:
        self.guarded(choose_source, self.model, self.model.find(BundleItem, bundle_id))

    def _click(self, point: np.ndarray, way: np.ndarray, keys: tuple) -> None:
        presenter = self.controller.bindings.presenters.get(self.model.bundle_id or "")
        can_pick = self.controller.canvas.is_3d and self.is_in_sight
        if isinstance(presenter, BundlePresenter) and can_pick:
            presenter.pick(point, way, "Shift" in keys)
