"""The list of regions in the Tracks panel, and the threshold of an image that serves as one."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Points
from psygnal import Signal
from qtpy.QtWidgets import QAbstractSpinBox

from napari_dwi._viewer.actions import give_role
from napari_dwi._viewer.bindings import can_be_region
from napari_dwi._viewer.controller import Controller
from napari_dwi._workspace.items import ROLES, ImageItem, Item, RegionItem
from napari_dwi._workspace.model import Model

from .form import number_box
from .parts import Choice, Column, holder_of, one_line, row

_WIDEST_THRESHOLD = 1e9
_NARROW = "QDoubleSpinBox { min-width: 72px; max-width: 72px; padding: 1px 4px }"


def _make_narrow(box: Any) -> None:
    """A row must leave room for the layer's name."""
    box.native.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
    box.native.setStyleSheet(_NARROW)


class ThresholdBox(Column):
    """The value above which an image counts as inside. It shows for any but labels."""

    def __init__(self, model: Model) -> None:
        self._model, self._image = model, None
        self.box = number_box(float, -_WIDEST_THRESHOLD, _WIDEST_THRESHOLD, 0.05)
        self.box.native.setDecimals(3)
        self.box.native.setPrefix("> ")
        _make_narrow(self.box)
        self.box.tooltip = "Voxels above this count as inside, both as a region and as a mask."
        self.box.changed.connect(self._set)
        super().__init__(self.box)

    def show_image(self, image: Any) -> bool:
        """Returns whether ``image`` has a threshold to show."""
        has_one = isinstance(image, ImageItem) and image.threshold_recipe is not None
        self._image, self.box.visible = image if has_one else None, has_one
        if has_one:
            threshold = image.voxels.threshold
            with self.box.changed.blocked():
                self.box.value = (
                    (image.automatic_threshold or 0) if threshold is None else threshold
                )
        return has_one

    def _set(self, threshold: float) -> None:
        if self._image is not None:
            self._image.voxels = replace(self._image.voxels, threshold=threshold)
            self._model.update()


class RegionRow(Column):
    """A layer's name, its radius or threshold, and its part in tracking."""

    def __init__(self, controller: Controller, layer: Any, guarded: Callable[..., None]) -> None:
        self._controller, self._layer = controller, layer
        self._name = one_line()
        self.role = Choice(
            {"not used": None} | {role: role for role in ROLES},
            "Start here; keep or drop what passes here; keep what ends here; or stop here.",
        )
        self.role.changed.connect(partial(guarded, give_role, controller, layer), max_args=1)
        self.threshold = ThresholdBox(controller.model)
        self.radius = number_box(float, 0.01, 500, self._unit / 3, "mm")
        self.radius.tooltip = "The radius."
        _make_narrow(self.radius)
        self.radius.changed.connect(self._resize)
        middle = self.radius if isinstance(layer, Points) else self.threshold
        super().__init__(row(holder_of(self._name), middle, self.role, stretches=(6, 0, 5)))

    @property
    def _unit(self) -> float:
        return float(np.mean(self._layer.scale[-3:]))

    def refresh(self) -> None:
        layer, item = self._layer, self._controller.bindings.item_of(self._layer)
        role = item.role if isinstance(item, RegionItem) else None
        self._name.setText(layer.name)
        self.role.select(role)
        self.threshold.show_image(item if role is not None else None)
        if isinstance(layer, Points):
            size = np.mean(layer.size) if len(layer.size) else layer.current_size
            with self.radius.changed.blocked():
                self.radius.value = float(np.clip(size * self._unit / 2, 0.01, 500))

    def _resize(self, radius: float) -> None:
        self._layer.size = 2 * radius / self._unit


class RegionList(Column):
    """A row for each layer that can be a region."""

    def __init__(self, controller: Controller, guarded: Callable[..., None]) -> None:
        super().__init__(spacing=3)
        self._controller, self._guarded = controller, guarded
        self.rows: dict[Any, RegionRow] = {}

    def refresh(self) -> None:
        layers = region_layers(self._controller)
        for layer in self.rows.keys() - set(layers):
            gone = self.rows.pop(layer)
            self.remove(gone)
            gone.native.deleteLater()
        for layer in layers:
            if layer not in self.rows:
                self.rows[layer] = RegionRow(self._controller, layer, self._guarded)
                self.append(self.rows[layer])
            self.rows[layer].refresh()
        self.visible = bool(layers)


class LayerChoice(Choice):
    """One of the layers that can be a region, or none."""

    chosen = Signal(object)

    def __init__(self, controller: Controller, nothing: str = "none") -> None:
        super().__init__()
        self._controller, self._nothing = controller, nothing
        self.changed.connect(self._report)

    def refresh(self, item: Item | None) -> None:
        layer = self._controller.bindings.layer_of(item)
        # With a space, so that no layer's name can be that of the first entry.
        names = {f"{one.name} ": one.name for one in reversed(region_layers(self._controller))}
        self.offer({self._nothing: None, **names}, None if layer is None else layer.name)

    def _report(self, name: str | None) -> None:
        self.chosen.emit(None if name is None else self._controller.viewer.layers[name])


def region_layers(controller: Controller) -> list[Any]:
    """Those that can be a region, from the bottom up."""
    if controller.frame is None:
        return []
    free = (layer for layer in controller.viewer.layers if can_be_region(layer))
    return [one for one in free if isinstance(controller.bindings.item_of(one), RegionItem | None)]
