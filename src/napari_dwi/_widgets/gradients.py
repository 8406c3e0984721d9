"""The gradient table in the Scan panel: its check, its directions, and volumes that dropped out."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import Widget
from qtpy.QtCore import Qt

from napari_dwi._core.scan import Scan, gradients_of, origin_of
from napari_dwi._methods.quality import Residuals, slice_residuals, why_no_residuals
from napari_dwi._viewer.controller import Controller
from napari_dwi._viewer.plots import Plot, directions_plot, residuals_plot
from napari_dwi._workspace.items import ScanItem
from napari_dwi._workspace.jobs import Job, Task
from napari_dwi._workspace.pictures import Picture, scan_picture
from napari_dwi._workspace.prepare import with_turned_table
from napari_dwi._workspace.tables import with_table
from napari_dwi._workspace.work import with_notes

from .chart import Chart
from .parts import Column, FilePicker, Fold, Text, button, field


class GradientsSection(Column):
    """The verdict of the check, a picker for another table, and the two plots."""

    def __init__(
        self, controller: Controller, guarded: Callable[..., None], left_out: Widget
    ) -> None:
        self._controller, self._model = controller, controller.model
        self.verdict, self._dropouts = Text(), Text()
        self.apply = button(
            "Apply", "Use the proposed table; no file changes.", partial(guarded, self._turn)
        )
        self.table = FilePicker(several=True)
        self.table.picked.connect(partial(guarded, self._use_table), max_args=1)
        self._directions, self.chart = Chart(), Chart()
        self.chart.tooltip = "Click to leave a volume out, or bring it back."
        self.chart.native.setCursor(Qt.CursorShape.PointingHandCursor)
        self.chart.clicked.connect(partial(guarded, self._toggle_volume), max_args=1)
        self.exclude = button(
            "Leave these out", "Exclude them from every method.", partial(guarded, self._exclude)
        )
        self.directions = Fold("Directions", self._directions)
        self.dropouts = Fold("Dropouts", self.chart, self._dropouts, self.exclude, left_out)
        for fold in (self.directions, self.dropouts):
            fold.toggled.connect(self._announce)
        self._plotting = Task(controller.jobs, "Directions")
        self._looking = Task(controller.jobs, "Dropouts")
        # The residuals last found, and the scan that they are of.
        self._residuals: tuple[Scan, Residuals] | None = None
        picker = field("Other table", self.table, "A bval and bvec pair, or an MRtrix .b file.")
        super().__init__(self.verdict, self.apply, picker, self.directions, self.dropouts)

    @property
    def _item(self) -> ScanItem:
        assert self._model.scan is not None
        return self._model.scan

    def forget(self) -> None:
        """Let go of a scan that is no longer open."""
        self._plotting.cancel()
        self._looking.cancel()
        self._residuals = None

    def refresh(self) -> None:
        item = self._item
        turn = item.steps.turn_gradients
        self.verdict.say(self._verdict())
        self.apply.visible, self.apply.text = (
            item.is_suspect or bool(turn),
            "Undo" if turn else "Apply",
        )
        chosen = origin_of(item.scan).read_options
        names = [str(chosen[kind]) for kind in ("bval", "bvec", "grad") if kind in chosen]
        self.table.show_names(", ".join(names))
        self.directions.visible = self.dropouts.visible = item.scan.kind == "dwi"
        if item.scan.kind == "dwi":
            scan, steps = with_turned_table(item.scan, item.applied_steps), item.applied_steps
            if self.directions.is_open:
                plot = partial(directions_plot, gradients_of(scan))
                recipe = item.scan, steps.turn_gradients
                self._plotting.run(recipe, plot, self._directions.show_plot)
            self._refresh_dropouts(item.scan, steps.left_out)

    def _verdict(self) -> str:
        item = self._item
        if item.scan.kind != "dwi":
            return "There is no gradient table."
        if item.steps.turn_gradients:
            return f"The table is changed ({item.steps.turn_gradients}); the files are not."
        if item.check is not None:
            return item.check.message
        is_busy = any(self._model.is_busy(step, item) for step in ("estimate", "prepare", "check"))
        return "Checking…" if is_busy else "Not checked."

    def _known_residuals(self) -> Residuals | None:
        is_current = self._residuals is not None and self._residuals[0] is self._item.scan
        return self._residuals[1] if self._residuals is not None and is_current else None

    def _refresh_dropouts(self, scan: Scan, left_out: list[int]) -> None:
        known, reason = self._known_residuals(), why_no_residuals(scan)
        suspects = [] if known is None else [one for one in known.suspects if one not in left_out]
        if suspects:
            self._dropouts.say(f"Slices lost signal in volumes {', '.join(map(str, suspects))}.")
        elif known is not None:
            self._dropouts.say("No further dropouts." if left_out else "No dropouts.")
        else:
            self._dropouts.say(reason)
        self.exclude.visible, self.chart.visible = bool(suspects), known is not None
        if not self.dropouts.is_open or reason is not None:
            self._looking.cancel()
            return

        def look() -> tuple[Residuals, Plot]:
            residuals = known or with_notes(partial(slice_residuals, scan))[0]
            return residuals, residuals_plot(residuals, left_out)

        def show(found: tuple[Residuals, Plot]) -> None:
            self._residuals = scan, found[0]
            self.chart.show_plot(found[1])
            self._announce()

        self._looking.run((scan, left_out), look, show)

    def _announce(self) -> None:
        self._controller.announce()

    def _change_steps(self, **changes: Any) -> None:
        self._model.set_options(self._item, replace(self._item.steps, **changes))

    def _turn(self) -> None:
        item = self._item
        if item.steps.turn_gradients:
            self._change_steps(turn_gradients=None)
        elif item.check is not None:
            self._change_steps(turn_gradients=item.check.best)

    def _toggle_volume(self, place: float) -> None:
        if 0 <= round(place) < self._item.scan.volumes:
            volumes = set(self._item.steps.left_out) ^ {round(place)}
            self._change_steps(leave_out=tuple(sorted(volumes)) or None)

    def _exclude(self) -> None:
        if (known := self._known_residuals()) is not None:
            volumes = {*self._item.steps.left_out, *known.suspects}
            self._change_steps(leave_out=tuple(sorted(volumes)))

    def _use_table(self, files: list[Path]) -> None:
        item = self._item

        def read() -> tuple[Scan, Picture]:
            scan = with_table(item.scan, files)
            return scan, scan_picture(scan)

        def use(found: tuple[Scan, Picture]) -> None:
            item.scan, item.picture = found
            self._model.set_options(item, replace(item.steps, turn_gradients=None, leave_out=None))

        self._controller.jobs.start(Job("Reading the table"), read, use)
