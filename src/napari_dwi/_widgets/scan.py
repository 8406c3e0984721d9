"""The Scan panel: the workspace, what was read, its gradient table, its mask and its denoising."""

from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Points

from napari_dwi._viewer.actions import edit_mask, use_as_mask
from napari_dwi._viewer.bindings import can_be_region
from napari_dwi._viewer.controller import Controller
from napari_dwi._workspace.items import LAYER_MASK, ImageItem, ScanItem
from napari_dwi._workspace.prepare import MASKS, Preparation, unused_steps
from napari_dwi._workspace.provenance import command_line
from napari_dwi._workspace.summary import facts

from .gradients import GradientsSection
from .make_scan import MakeScanSection
from .panel import Panel
from .parts import Choice, Column, FilePicker, Text, field, row, set_checked
from .regions import ThresholdBox
from .workspace_files import ask_and_load, ask_and_save

_FILE, _LAYER = "file", "layer: "


class ScanPanel(Panel):
    """The facts of a scan, and the steps that prepare it for every other panel."""

    warns_of_table = False

    def __init__(self, controller: Controller) -> None:
        super().__init__(controller)
        self.load_workspace = self.button(
            "Open workspace…",
            "Replace all layers by those of a saved workspace.",
            partial(ask_and_load, controller),
        )
        self.save_workspace = self.button(
            "Save workspace…",
            "Save the scans' places, steps, layers, regions, bundles and the view.",
            self._save_workspace,
        )
        self.make_scan = MakeScanSection(controller, self.guarded)
        self.head.extend([row(self.load_workspace, self.save_workspace), self.make_scan])
        self.facts, self.notes = Text(), Text()
        left_out = self.form(Preparation, ["leave_out"])
        self.gradients = GradientsSection(controller, self.guarded, left_out)
        self.add(self.facts, self.notes, "Gradients", self.gradients)
        self._build_mask_and_noise()

    def _build_mask_and_noise(self) -> None:
        self.masks, self.mask_file = Choice(), FilePicker()
        self.masks.changed.connect(partial(self.guarded, self._choose_mask), max_args=1)
        self.mask_file.picked.connect(partial(self.guarded, self._use_mask_file), max_args=1)
        self._wants_file = False
        self.threshold = ThresholdBox(self.model)
        self.edit = self.button(
            "Edit", "Copy the mask to a labels layer, and use that.", self._edit_mask
        )
        masks = row(self.masks, self.edit, stretches=(1, 0))
        self._file_row = field("File", self.mask_file, "A mask image; FILE:0.3 sets a threshold.")
        self._threshold_row = field("Inside", self.threshold, "The mask's threshold.")
        self._steps = self.form(Preparation, ["mask_level", "denoise", "filter_size"])
        self.before = self.button("Before", "The images as they were read.", self._show_raw, True)
        self._compare = row(self.before, *map(self.output_button, ("denoised", "removed")))
        self.buttons["denoised"].text, self.buttons["removed"].text = "After", "Removed"
        mask_row = field("Mask", masks, "Where maps, ODFs, textures and tracks are computed.")
        rows = Column(mask_row, self._file_row, self._threshold_row, self._steps, spacing=4)
        self.add("Mask and noise", rows, self._compare)

    def command(self) -> str:
        item = self.item
        if item is None or item.check is None:
            return super().command()
        return super().command() or command_line("check", item.scan, (), item.applied_steps)

    def refresh_head(self) -> None:
        self.save_workspace.enabled = bool(self.model.items)
        self.make_scan.refresh()
        if self.item is None:
            self.gradients.forget()

    def refresh_body(self) -> str | None:
        item = self.item
        assert item is not None
        lines = [f"{name}: {value}" for name, value in facts(item.scan).items()]
        self.facts.value = "\n".join([item.scan.name, *lines])
        notes = [*item.scan.notes, *(() if item.prepared is None else item.prepared.notes)]
        self.notes.say("\n".join(f"• {note}" for note in notes))
        self.gradients.refresh()
        self._refresh_mask(item)
        for name in ("mask_level", "filter_size"):
            self._steps.rows[name].visible = name not in unused_steps(item.steps)
        self._compare.visible = item.steps.denoise != "none"
        layer = self.controller.bindings.layer_of(item)
        self.before.enabled = layer is not None
        set_checked(self.before, layer is not None and layer.visible)
        return None

    def _refresh_mask(self, item: ScanItem) -> None:
        mask, chosen = self.model.find(ImageItem, item.mask_id), item.steps.mask
        has_file = chosen not in (*MASKS, LAYER_MASK)
        self.mask_file.show_names(chosen if has_file else "")
        if has_file or self._wants_file:
            chosen = _FILE
        elif (layer := self.controller.bindings.layer_of(mask)) is not None:
            chosen = _LAYER + layer.name
        layers = [_LAYER + layer.name for layer in self._mask_layers()]
        self.masks.offer({name: name for name in (*MASKS, *layers, _FILE)}, chosen)
        self._file_row.visible = chosen == _FILE
        self._threshold_row.visible = self.threshold.show_image(mask)
        self.edit.enabled = item.prepared is not None and item.prepared.ready.mask is not None

    def _mask_layers(self) -> list[Any]:
        bindings = self.controller.bindings
        return [
            layer
            for layer in self.controller.viewer.layers
            if can_be_region(layer)
            and not isinstance(layer, Points)
            and isinstance(bindings.item_of(layer), ImageItem | None)
        ]

    def _choose_mask(self, choice: str) -> None:
        assert self.item is not None
        self._wants_file = choice == _FILE
        if choice.startswith(_LAYER):
            layer = self.controller.viewer.layers[choice.removeprefix(_LAYER)]
            use_as_mask(self.controller, self.item, layer)
        elif choice != _FILE:
            self.change(Preparation, {"mask": choice})

    def _use_mask_file(self, paths: list[Path]) -> None:
        self._wants_file = False
        self.change(Preparation, {"mask": str(paths[0].expanduser().absolute())})

    def _edit_mask(self) -> None:
        assert self.item is not None
        self._wants_file = False
        edit_mask(self.controller, self.item)

    def _show_raw(self) -> None:
        if (layer := self.controller.bindings.layer_of(self.item)) is not None:
            self.controller.stack.bring_forward(layer)

    def _save_workspace(self) -> None:
        if (path := ask_and_save(self.controller)) is not None:
            self.status.line.setText(f"Saved {path.name}")
