"""The Tracks panel."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from napari_dwi._methods.tensor import remark_on_fit, why_no_fit
from napari_dwi._methods.tracking import TrackOptions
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

from .details import Details
from .form import basic_options, expert_options
from .method_panel import MethodPanel
from .parts import Choice, Column, Fold, Text, field, row
from .regions import RegionList


class TracksPanel(MethodPanel):
    """Regions, what to track in or dissect, the tracker's options, and the selected bundle."""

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
        self._options = Column(
            self.form(TrackOptions, basic_options(TrackOptions)),
            Fold("Expert", self.form(TrackOptions, expert_options(TrackOptions)), self.remark),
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
        self.add(row(self.role, self.paint, self.sphere), self.regions, self._whole, self._from)
        self.add(self._options, row(self.run, self.keep), self.details)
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

    def refresh_body(self) -> str | None:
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
            self.remark.say(_fit_remark(item))
        self._whole.visible = is_tracking and not model.is_seeded
        reason = why_no_bundle(model)
        self.run.text, self.run.enabled = "Track" if is_tracking else "Dissect", reason is None
        self.keep.enabled = model.follower is not None and model.follower.tracks is not None
        return reason or follower_notice(model)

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


def _fit_remark(item: ScanItem) -> str | None:
    options = item.options_of(TrackOptions)
    if item.prepared is None or why_no_fit(item.prepared.ready, options) is not None:
        return None
    return remark_on_fit(item.prepared.ready, options)
