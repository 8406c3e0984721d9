"""The lower half of the Correct panel: before and after, the motion, and the residual."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import PushButton
from napari.utils.key_bindings import coerce_keybinding
from napari.utils.notifications import show_info
from qtpy.compat import isalive
from qtpy.QtCore import Qt

from napari_dwi._io.csv import write_tables
from napari_dwi._methods.correct import Correction, motion_table, residuals_sentence, say_skipped
from napari_dwi._methods.correct.plan import MOVING_STEPS
from napari_dwi._viewer.actions import (
    SWAP_KEY,
    show_before_correction,
    show_result,
    swap_correction,
)
from napari_dwi._viewer.controller import Controller
from napari_dwi._viewer.plots import motion_plot
from napari_dwi._workspace.bundle_files import open_files
from napari_dwi._workspace.items import Prepared
from napari_dwi._workspace.jobs import Task
from napari_dwi._workspace.provenance import about
from napari_dwi._workspace.step_outputs import before_correction

from .chart import Chart
from .correct_words import in_panel_words
from .dialogs import ask_where
from .parts import Column, Text, button, field, row, set_checked


class CorrectionResult(Column):
    """It shows only while the scan is corrected."""

    def __init__(
        self,
        controller: Controller,
        guarded: Callable[..., None],
        output_button: Callable[[str], PushButton],
    ) -> None:
        self._controller, self._model = controller, controller.model
        tip = f"The images as they were read. The key {SWAP_KEY} swaps before and after."
        self.before = button("Before", tip, partial(guarded, self.show_before), toggle=True)
        self.after, displacement = output_button("corrected"), output_button("displacement")
        residuals = output_button("residual-before"), output_button("residual-after")
        self.after.text, residuals[0].text, residuals[1].text = "After", "Before", "After"
        self.swap = button(f"Swap ({SWAP_KEY})", tip, partial(guarded, swap_correction, controller))
        self.chart, self.summary, self.residuals = Chart(), Text(), Text()
        self.chart.tooltip = "The RMS displacement of the brain. Click to go to a volume."
        self.chart.native.setCursor(Qt.CursorShape.PointingHandCursor)
        self.chart.clicked.connect(self._go_to_volume)
        self.export = button(
            "Motion CSV…", "Write a row for each volume.", partial(guarded, self._export)
        )
        self._plotting = Task(controller.jobs, "Motion")
        self._comparing = Task(controller.jobs, "Residuals")
        # The scan whose corrected images are to be shown as soon as there are any.
        self._awaited: str | None = None
        super().__init__(
            row(self.before, self.after, self.swap),
            self.chart,
            field("Residual", row(*residuals), "The tensor's residual, as a map."),
            self.residuals,
            row(displacement, self.export),
            self.summary,
        )
        controller.canvas.sliced.connect(self._plot)
        if coerce_keybinding(SWAP_KEY) not in controller.viewer.keymap:
            controller.viewer.bind_key(SWAP_KEY, lambda _: swap_correction(controller))

    @property
    def _prepared(self) -> Prepared | None:
        """The current scan, if it is corrected."""
        prepared = None if self._model.scan is None else self._model.scan.prepared
        return prepared if prepared is not None and prepared.estimate is not None else None

    def show_when_ready(self) -> None:
        self._awaited = self._model.scan_id

    def show_before(self) -> None:
        show_before_correction(self._controller)

    def refresh(self) -> None:
        prepared, item = self._prepared, self._model.scan
        self.visible = prepared is not None
        self._plot()
        if prepared is None or prepared.estimate is None or item is None:
            self._comparing.cancel()
            self.residuals.say("")
            return
        if self._awaited == item.id:
            self._awaited = None
            show_result(self._controller, item, "corrected")
        layer = self._controller.bindings.layer_of(item)
        self.before.enabled = self.swap.enabled = layer is not None
        set_checked(self.before, layer is not None and layer.visible)
        correction = prepared.estimate.correction
        self.chart.visible = self.export.enabled = _has_motion(correction)
        self.summary.say(_summary(correction))
        self._comparing.run(prepared, partial(_compare, prepared), self._say_residuals)

    def _say_residuals(self, text: str | None) -> None:
        if isalive(self.native):
            self.residuals.say(text)

    def _plot(self) -> None:
        prepared, dims = self._prepared, self._controller.viewer.dims
        known = None if prepared is None else prepared.estimate
        if prepared is None or known is None or not _has_motion(known.correction):
            self._plotting.cancel()
            return
        current = round(dims.point[-4]) if dims.ndim >= 4 else 0
        draw = partial(motion_plot, motion_table(known.correction), _volumes(prepared), current)
        self._plotting.run((known, current), draw, self.chart.show_plot, interrupt=False)

    def _go_to_volume(self, place: float) -> None:
        prepared, dims = self._prepared, self._controller.viewer.dims
        if prepared is not None and dims.ndim >= 4:
            dims.set_point(dims.ndim - 4, np.clip(round(place), 0, prepared.scan.volumes - 1))

    def _export(self) -> None:
        prepared = self._prepared
        assert prepared is not None and prepared.estimate is not None
        if (path := ask_where(self.native, "motion", (".csv",))) is not None:
            table: dict[str, Any] = motion_table(prepared.estimate.correction)
            described, inputs = about(prepared.scan, prepared.steps), open_files(self._model)
            table["volume_as_read"] = _volumes(prepared)
            write_tables({path: table}, described, overwrite=True, inputs=inputs)
            show_info(f"Saved {path.name}.")


def _has_motion(correction: Correction) -> bool:
    return bool(set(MOVING_STEPS) & set(correction.steps))


def _volumes(prepared: Prepared) -> np.ndarray:
    """The index in the scan as it was read of each volume that is kept."""
    return np.setdiff1d(np.arange(prepared.scan.volumes), prepared.steps.left_out)


def _summary(correction: Correction) -> str:
    lines = [f"Corrected: {', '.join(correction.steps)}."]
    if "outliers" in correction.steps:
        lines[0] += f" Slices replaced: {len(correction.replaced_slices)}."
    lines += [f"• {note}" for note in (*say_skipped(correction.skipped), *correction.notes)]
    return in_panel_words("\n".join(lines))


def _compare(prepared: Prepared) -> str | None:
    return residuals_sentence(before_correction(prepared), prepared.ready)
