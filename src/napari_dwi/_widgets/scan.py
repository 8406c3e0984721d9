"""The Scan panel: what was read, its gradient table, its mask and its denoising."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Image, Labels
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QFileDialog, QLabel, QWidget

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import compute
from napari_dwi._core.scan import Scan, gradients_of, origin_of
from napari_dwi._io import read_scan
from napari_dwi._methods.quality import Residuals, slice_residuals, why_no_residuals
from napari_dwi._viewer.frame import Frame
from napari_dwi._viewer.jobs import Latest
from napari_dwi._viewer.pictures import LayerData, image_data, labels_data, scan_picture
from napari_dwi._viewer.plots import Plot, directions_plot, residuals_plot
from napari_dwi._workspace.prepare import MASKS, Preparation, corrected
from napari_dwi._workspace.summary import facts

from .form import add_row, combo, fill, rows
from .panel import Panel, folded, label, row, set_image, set_text
from .study import LAYER_MASK, Study
from .workspace import record_of

_FROM_FILE = "file…"


class _Chart(QLabel):
    """Emits the value of x where it is clicked."""

    clicked = Signal(float)
    span = 0.0, 1.0

    def show_plot(self, plot: Plot) -> None:
        self.span = plot.span
        set_image(self, plot.image)
        self.setFixedWidth(plot.image.shape[1] // 2)

    def mousePressEvent(self, event: Any) -> None:
        share = event.position().x() / self.width()
        self.clicked.emit(self.span[0] + share * (self.span[1] - self.span[0]))


class ScanPanel(Panel):
    warns = False

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.facts, self.notes, self.verdict, self._dropouts = label(), label(), label(), label()
        self.apply = self.button("Apply", "Use the proposed table; no file changes.", self._turn)
        self.pick = self.button("Choose table…", "A bval and bvec pair, or a .b file.", self._pick)
        self.masks = combo(self._choose_mask)
        masks = QWidget()
        add_row(
            rows(masks), "Mask", self.masks, "Where maps, ODFs, textures and tracks are computed."
        )
        self._steps = self.form(Preparation, ["mask_level", "denoise", "filter_size"])
        self.edit = self.button(
            "Edit mask", "Copy the mask to a labels layer, and use that.", self._edit
        )
        self.before = self.button("Before", "The images as they were read.", self._show_raw, True)
        self._compare = row(
            self.before, self.item_buttons(["denoised"], 1), self.item_buttons(["removed"], 1)
        )
        self.buttons["denoised"].setText("After")
        self.buttons["removed"].setText("Removed")
        self._directions = _Chart()
        self.chart = _Chart(toolTip="Click to leave a volume out, or bring it back.")
        self.chart.setCursor(Qt.CursorShape.PointingHandCursor)
        self.chart.clicked.connect(self._toggle_volume)
        self.exclude = self.button(
            "Leave these out", "Exclude them from every method.", self._exclude
        )
        self.directions = folded("Directions", self._directions)
        left_out = self.form(Preparation, ["leave_out"])
        self.dropouts = folded("Dropouts", self.chart, self._dropouts, self.exclude, left_out)
        for fold in (self.directions, self.dropouts):
            fold.toggled.connect(self.workspace.announce)
        self._slots = {
            name: Latest(self.workspace.jobs, name)
            for name in ("Directions", "Dropouts", "Reading")
        }
        self._plotted: dict[str, Any] = {}
        self._residuals: tuple[int, Residuals] | None = None
        self.add(self.facts, self.notes, "Gradients", self.verdict, row(self.apply, self.pick))
        self.add(self.directions, self.dropouts)
        self.add("Mask and noise", masks, self.edit, self._steps, self._compare)

    def command(self) -> str:
        study = self.study
        return super().command() or (study.command(("check",)) if study and study.check else "")

    def refresh_body(self, study: Study) -> str | None:
        scan, steps = study.scan, study.wanted
        self.facts.setText("\n".join([scan.name, *(f"{k}: {v}" for k, v in facts(scan).items())]))
        set_text(self.notes, "\n".join(f"• {note}" for note in scan.notes))
        verdict = "Checking…" if study.checking else "Not checked."
        if study.check is not None:
            verdict = study.check.message
        if steps.turn_gradients:
            verdict = f"The table is changed ({steps.turn_gradients}); the files are not."
        self.verdict.setText(verdict if scan.kind == "dwi" else "There is no gradient table.")
        self.apply.setVisible(study.is_suspect or bool(steps.turn_gradients))
        self.apply.setText("Undo" if steps.turn_gradients else "Apply")
        self.pick.setEnabled(bool(origin_of(scan).paths))
        entries: dict[str, Any] = {name: name for name in MASKS}
        entries |= {f"layer: {layer.name}": f"layer:{layer.name}" for layer in self._mask_layers()}
        chosen = steps.mask
        if chosen == LAYER_MASK and study.mask_layer:
            chosen = f"layer:{study.mask_layer.name}"
        if chosen not in entries.values():
            entries[Path(chosen).name] = chosen
        fill(self.masks, entries | {_FROM_FILE: _FROM_FILE}, chosen)
        self.edit.setEnabled(study.ready is not None and study.ready.mask is not None)
        self._steps.show_row("mask_level", steps.mask == "threshold")
        self._steps.show_row("filter_size", steps.denoise in ("median", "wiener"))
        self._compare.setVisible(steps.denoise != "none")
        self.before.setEnabled(study.layer is not None)
        self.before.setChecked(study.layer is not None and study.layer.visible)
        for fold in (self.directions, self.dropouts):
            fold.setVisible(scan.kind == "dwi")
        if scan.kind == "dwi":
            self._plot(study)
        return None

    def use_table(self, files: list[Path]) -> None:
        """Read the scan again with these files as its table."""
        study = self.study
        assert study is not None
        kinds = [
            "bval" if "bval" in f.name.lower() else "bvec" if "bvec" in f.name.lower() else "grad"
            for f in files
        ]
        if len(set(kinds)) < len(kinds) or ("grad" in kinds and len(kinds) > 1):
            raise InputError("Choose one .b file, or two files with bval and bvec in their names.")
        table: dict[str, Any] = dict(zip(kinds, files, strict=True))
        for kind, other in (("bval", "bvec"), ("bvec", "bval")):
            mate = files[0].with_name(files[0].name.replace(kind, other))
            if kinds == [kind] and mate.exists():
                table[other] = mate
        kept = {
            k: v
            for k, v in origin_of(study.scan).read_options.items()
            if k in ("series", "b0_threshold")
        }

        def reread() -> tuple[Scan, Any]:
            scan = read_scan(origin_of(study.scan).paths, **kept, **table)
            return scan, scan_picture(scan)

        def done(found: tuple[Scan, Any]) -> None:
            study.record.scan, study.record.picture, study.record.level = *found, None
            if study.layer is not None:
                content = image_data(
                    study.record, study.layer.name, solid=self.workspace.canvas.solid
                )
                self.workspace.put(study.layer, content).contrast_limits = found[1].limits
            fresh = replace(study.steps, turn_gradients=None, leave_out=None)
            study.prepare(fresh, study.mask_layer, found[0])

        self._slots["Reading"].run(
            reread, lambda found: done(found) if study in self.workspace.studies else None
        )

    def _plot(self, study: Study) -> None:
        scan, left_out = corrected(study.scan, study.steps), study.steps.left_out
        identity, turn = id(study.scan), study.steps.turn_gradients
        if self.directions.isExpanded() and self._is_new("Directions", identity, turn):
            work = partial(directions_plot, gradients_of(scan))
            self._slots["Directions"].run(work, self.while_open(self._directions.show_plot))
        known = self._residuals[1] if self._residuals and self._residuals[0] == identity else None
        reason = why_no_residuals(scan)
        suspects = [] if known is None else [one for one in known.suspects if one not in left_out]
        found = "No further dropouts." if left_out else "No dropouts."
        if suspects:
            found = f"Slices lost signal in volumes {', '.join(map(str, suspects))}."
        set_text(self._dropouts, reason or (found if known else ""))
        self.exclude.setVisible(bool(suspects))
        self.chart.setVisible(known is not None)
        if (
            self.dropouts.isExpanded()
            and not reason
            and self._is_new("Dropouts", identity, left_out)
        ):

            def work_out() -> tuple[Residuals, Plot]:
                residuals = known or slice_residuals(scan)
                return residuals, residuals_plot(residuals, left_out)

            def done(result: tuple[Residuals, Plot]) -> None:
                self._residuals = identity, result[0]
                self.chart.show_plot(result[1])
                self.workspace.announce()

            self._slots["Dropouts"].run(work_out, self.while_open(done))
        if not self.dropouts.isExpanded():
            self._plotted.pop("Dropouts", None)

    def _is_new(self, name: str, *state: Any) -> bool:
        before, self._plotted[name] = self._plotted.get(name), state
        return before != state

    def _turn(self) -> None:
        if self.study is not None and self.study.wanted.turn_gradients:
            self.change(Preparation, turn_gradients=None)
        elif self.study is not None and self.study.check is not None:
            self.change(Preparation, turn_gradients=self.study.check.best)

    def _pick(self) -> None:
        assert self.study is not None
        folder = str(origin_of(self.study.scan).paths[0].parent)
        names, _ = QFileDialog.getOpenFileNames(self, "Choose bval and bvec, or a .b file", folder)
        if names:
            self.use_table([Path(name) for name in names])

    def _toggle_volume(self, place: float) -> None:
        if self.study is not None and 0 <= round(place) < self.study.scan.volumes:
            volumes = set(self.study.wanted.left_out) ^ {round(place)}
            self.change(Preparation, leave_out=tuple(sorted(volumes)) or None)

    def _exclude(self) -> None:
        if self.study is not None and self._residuals is not None:
            volumes = {*self.study.wanted.left_out, *self._residuals[1].suspects}
            self.change(Preparation, leave_out=tuple(sorted(volumes)))

    def _mask_layers(self) -> list[Any]:
        def fits(layer: Any) -> bool:
            record = record_of(layer)
            plain = isinstance(layer, Image) and layer.ndim == 3 and not layer.rgb
            own = record is not None and record.owner is not None
            return (isinstance(layer, Labels) and layer.ndim >= 3) or (plain and not own)

        return [layer for layer in self.workspace.viewer.layers if fits(layer)]

    def _choose_mask(self, choice: str) -> None:
        study = self.study
        assert study is not None
        if choice == _FROM_FILE:
            choice = QFileDialog.getOpenFileName(self, "Choose a mask image")[0] or study.steps.mask
        if choice.startswith("layer:"):
            layer = self.workspace.viewer.layers[choice.removeprefix("layer:")]
            self.guarded(partial(study.prepare, replace(study.wanted, mask=LAYER_MASK), layer))
        else:
            self.guarded(partial(self.change, Preparation, mask=choice))

    def _edit(self) -> None:
        study = self.study
        assert study is not None and study.ready is not None

        def done(content: LayerData) -> None:
            if study in self.workspace.studies:
                layer = self.workspace.viewer.add_labels(content[0], opacity=0.3, **content[1])
                study.prepare(replace(study.wanted, mask=LAYER_MASK), layer)

        self._slots["Reading"].run(partial(_mask_layer, study.ready, study.frame), done)

    def _show_raw(self) -> None:
        if self.study is not None and self.study.layer is not None:
            self.workspace.bring_forward(self.study.layer)


def _mask_layer(scan: Scan, frame: Frame) -> LayerData:
    assert scan.mask is not None
    mask = compute(frame.carry(scan.mask), label="Copying the mask").astype("uint8", "C")
    return labels_data(mask, scan, frame, f"mask · {scan.name}")
