"""The Maps panel."""

from functools import partial

import numpy as np
from magicgui.widgets import Label
from qtpy.QtCore import Qt

from napari_dwi._methods.maps import MAPS, MapOptions
from napari_dwi._viewer.actions import shown_results
from napari_dwi._viewer.probe import readout, voxel_at
from napari_dwi._workspace.jobs import Task
from napari_dwi._workspace.outputs import why_unavailable

from .form import expert_options
from .method_panel import MethodPanel
from .parts import Fold, Text

_FIRST = "fa", "colour-fa", "3dac", "md", "adc", "trace-dwi", "lines", "ellipsoids"
_COLOUR_KEY = (
    '<span style="color:#f0443c">■</span> left–right &nbsp;'
    '<span style="color:#2fbf3a">■</span> front–back &nbsp;'
    '<span style="color:#4a6cff">■</span> up–down'
)
_HINT = "Point at a voxel to read its values."
_READOUT_LINES = 3


class MapsPanel(MethodPanel):
    """The usual maps first, the values under the pointer, and 3DAC's controls."""

    def build(self) -> None:
        self.readout = Text(_HINT)
        self.readout.native.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.readout.min_height = _READOUT_LINES * self.native.fontMetrics().lineSpacing() + 4
        self._reading = Task(self.controller.jobs, "Reading a voxel", quiet=True)
        # Where the pointer last was, in RAS, and the id of the scan that it was over.
        self._point: np.ndarray | None = None
        self._pointed_at: str | None = None
        self._shell = self.form(MapOptions, ["shell"], lists=["shell"])
        self._3dac = self.form(MapOptions, [n for n in MAPS["3dac"].options if n != "shell"])
        self._3dac_fold, self._showed_3dac = Fold("3DAC controls", self._3dac), False
        others = [output.name for output in self.method.outputs if output.name not in _FIRST]
        self.add(
            self.output_buttons(_FIRST, 3),
            Label(value=_COLOUR_KEY, tooltip="The colours of 3DAC, colour FA, glyphs and tracks."),
            self.remark,
            self._shell,
            self.readout,
            self._3dac_fold,
            Fold("More maps", self.output_buttons(others, 3)),
            Fold("Expert", self.form(MapOptions, expert_options(MapOptions))),
        )
        self.controller.canvas.hovered.connect(self._hover)

    def refresh(self) -> None:
        if self.is_open:
            super().refresh()
            self._read()

    def refresh_body(self) -> str | None:
        item = self.item
        assert item is not None
        table = (item.ready_or_read).gradients
        shells = () if table is None else table.shells
        chosen = item.options_of(MapOptions).shell
        values = [float(round(shell.b)) for shell in shells] + ([] if chosen is None else [chosen])
        self._shell.offer("shell", {f"b = {b:.0f} s/mm²": b for b in sorted(values)})
        # A shell that has since been left out must stay within reach, so that it can be undone.
        self._shell.visible = len(shells) > 1 or chosen is not None
        self._3dac.enabled = why_unavailable(item, "3dac") is None
        shows_3dac = "3dac" in shown_results(self.controller, item)
        if shows_3dac and not self._showed_3dac:
            self._3dac_fold.open()
        self._showed_3dac = shows_3dac
        return super().refresh_body()

    def _hover(self, point: np.ndarray) -> None:
        if self.controller.frame is not None and self.is_in_sight:
            self._point = self.controller.frame.to_world(point)
            self._pointed_at = self.model.scan_id
            self._read()

    def _read(self) -> None:
        """The readout follows the pointer, and also the scan, its steps and the options."""
        item = self.item
        if self.model.scan_id != self._pointed_at:
            self._point = None
        voxel = None
        if item is not None and item.prepared is not None and self._point is not None:
            scan, options = item.prepared.ready, item.options_of(MapOptions)
            voxel = voxel_at(scan, self._point)
        if voxel is None:
            self._reading.cancel()
            self.readout.value = _HINT
            return
        show = self.while_open(self.readout.say)
        work = partial(readout, scan, options, voxel)
        self._reading.run((scan, options, voxel), work, show, interrupt=False)
