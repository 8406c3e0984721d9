"""The Tracks panel."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDoubleSpinBox, QWidget
from superqt import QElidingLabel

from napari_dwi._methods.tracking import TrackOptions

from .details import Details
from .form import add_row, basic, combo, expert, fill, rows
from .panel import Panel, column, folded, label, row
from .tractography import ROLES


class TracksPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._tracking = tracking = self.workspace.tractography
        self.role = combo(lambda _: None, {role: role for role in ROLES})
        self.role.setToolTip("What the new region is for.")
        self.paint = self.button(
            "+ Paint", "Add a layer to paint a region in.", partial(self._add, tracking.add_painted)
        )
        self.sphere = self.button(
            "+ Sphere",
            "Add a sphere to drag; the tracks follow.",
            partial(self._add, tracking.add_sphere),
        )
        self._regions = QWidget()
        self._region_rows = column(self._regions, 3)
        self._listed: Any = None
        self._whole = label("With no seed region, the whole mask is seeded.")
        self.source, self._from = combo(self._choose_source), QWidget()
        add_row(
            rows(self._from), "From", self.source, "Track in the scan, or dissect a tractogram."
        )
        self._options = self.form(TrackOptions, basic(TrackOptions))
        self._expert = folded("Expert", self.form(TrackOptions, expert(TrackOptions)))
        self.run = self.button(
            "Track", "Make the bundle, which then follows its regions.", tracking.start
        )
        self.keep = self.button(
            "Keep", "Leave this bundle as it is, and start another.", tracking.keep
        )
        self.add(row(self.role, self.paint, self.sphere), self._regions, self._whole, self._from)
        self.details = Details(self)
        self.add(self._options, self._expert, row(self.run, self.keep), self.details)
        self.workspace.canvas.clicked.connect(self._click)

    def has_work(self) -> bool:
        return self.study is not None or bool(self._tracking.bundles)

    def command(self) -> str:
        return "" if self._tracking.selected is None else self._tracking.selected.command

    def refresh_body(self, study: Any) -> str | None:
        tracking = self._tracking
        others = {
            f"{n + 1}: {b.name}": n
            for n, b in enumerate(tracking.bundles)
            if b is not tracking.live
        }
        chosen = None if tracking.source is None else tracking.bundles.index(tracking.source)
        fill(self.source, {"the scan": None, **others}, chosen)
        self._from.setVisible(bool(others))
        for part in (self._options, self._expert):
            part.setVisible(tracking.source is None and study is not None)
        self._whole.setVisible(tracking.source is None and "seed" not in tracking.roles.values())
        self.run.setText("Track" if tracking.source is None else "Dissect")
        self.run.setEnabled(tracking.why_unavailable() is None)
        self.keep.setEnabled(tracking.live is not None)
        self._list_regions()
        self.details.refresh()
        return tracking.why_unavailable()

    def _add(self, add: Any) -> None:
        add(self.role.currentData())
        if self._tracking.why_unavailable() is None and self.role.currentData() == "seed":
            self._tracking.start(quietly=True)

    def _list_regions(self) -> None:
        tracking = self._tracking
        listed = [(id(one), one.name, tracking.roles.get(one)) for one in tracking.candidates()]
        if listed == self._listed:
            return
        self._listed = listed
        while (item := self._region_rows.takeAt(0)) is not None:
            item.widget().hide()
            item.widget().deleteLater()
        for layer in tracking.candidates():
            name, role = QElidingLabel(), combo(partial(tracking.assign, layer))
            name.setTextFormat(Qt.TextFormat.PlainText)
            name.setText(layer.name)
            fill(role, {"not used": None} | {one: one for one in ROLES}, tracking.roles.get(layer))
            role.setToolTip("Start here; keep what passes here; or drop what passes here.")
            self._region_rows.addWidget(
                row(name, _radius(layer) if hasattr(layer, "size") else QWidget(), role)
            )

    def _choose_source(self, number: int | None) -> None:
        self._tracking.choose_source(None if number is None else self._tracking.bundles[number])

    def _click(self, point: np.ndarray, way: np.ndarray, keys: tuple) -> None:
        bundle, in_sight = self._tracking.selected, not self.visibleRegion().isEmpty()
        if bundle is not None and self.workspace.canvas.solid and in_sight:
            bundle.pick(point, way, "Shift" in keys)


def _radius(layer: Any) -> QDoubleSpinBox:
    box = QDoubleSpinBox(suffix=" mm", toolTip="The radius.", keyboardTracking=False, decimals=2)
    unit = float(np.mean(layer.scale[-3:]))
    box.setRange(0.01, 500)
    box.setStyleSheet("QDoubleSpinBox { min-width: 100px }")
    box.setSingleStep(unit / 3)
    box.setValue(float(np.mean(layer.size) if len(layer.size) else layer.current_size) * unit / 2)
    box.valueChanged.connect(lambda radius: setattr(layer, "size", 2 * radius / unit))
    return box
