"""The Maps panel."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel

from napari_dwi._methods.maps import MAPS, MapOptions
from napari_dwi._viewer.jobs import Latest
from napari_dwi._viewer.probe import readout, voxel_at

from .panel import Panel, folded, label, set_text
from .study import Study

_USUAL = "fa", "colour-fa", "3dac", "md", "adc", "trace-dwi"
_KEY = (
    '<span style="color:#f0443c">■</span> left–right &nbsp;'
    '<span style="color:#2fbf3a">■</span> front–back &nbsp;'
    '<span style="color:#4a6cff">■</span> up–down'
)
_HINT = "Point at a voxel to read its values."


class MapsPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._remarks, self.readout = label(), label(_HINT)
        self.readout.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.readout.setMinimumHeight(3 * self.fontMetrics().lineSpacing() + 4)
        self._reading = Latest(self.workspace.jobs, "Reading a voxel", quiet=True)
        self._voxel: Any = None
        self._shell = self.form(MapOptions, ["shell"], lists=("shell",))
        self._3dac = self.form(MapOptions, MAPS["3dac"].options[1:])
        self._controls = folded("3DAC controls", self._3dac)
        self._had_3dac = False
        self.add(
            self.item_buttons([*_USUAL, "lines", "ellipsoids"], 3),
            QLabel(_KEY, toolTip="The colours of 3DAC, colour FA, glyphs and tracks."),
            self._remarks,
            self._shell,
            self.readout,
            self._controls,
            folded(
                "More maps", self.item_buttons([name for name in MAPS if name not in _USUAL], 3)
            ),
            folded("Expert", self.form(MapOptions, ["fit", "diffusion_time"])),
        )
        self.workspace.canvas.hovered.connect(self._hover)

    def refresh_body(self, study: Study) -> str | None:
        table = (study.ready or study.scan).gradients
        shells = () if table is None else table.shells
        self._shell.offer("shell", {f"b = {s.b:.0f} s/mm²": float(round(s.b)) for s in shells})
        self._shell.setVisible(len(shells) > 1)
        self._3dac.setEnabled(study.why_unavailable("3dac") is None)
        if study.is_shown("3dac") and not self._had_3dac:
            self._controls.expand(animate=False)
        self._had_3dac = study.is_shown("3dac")
        remarks = [one.remark for name, one in study.results.items() if one.shown and name in MAPS]
        set_text(self._remarks, "\n".join(filter(None, remarks)))
        return study.why_unavailable("fa")

    def _hover(self, point: np.ndarray) -> None:
        study = self.study
        if study is None or study.ready is None or self.visibleRegion().isEmpty():
            return
        options = study.options(MapOptions)
        voxel = voxel_at(study.ready, study.frame.to_world(point))
        if self._voxel == (wanted := (id(study.ready), options, voxel)):
            return
        self._voxel = wanted
        work = (
            partial(str, _HINT) if voxel is None else partial(readout, study.ready, options, voxel)
        )
        self._reading.run(work, self.while_open(self.readout.setText), interrupt=False)
