"""Turn a 4D layer that another reader made into a scan."""

from collections.abc import Callable
from functools import partial
from typing import Any

from napari.layers import Image

from napari_dwi._core.errors import InputError
from napari_dwi._viewer.actions import add_layer
from napari_dwi._viewer.controller import Controller
from napari_dwi._viewer.layer_data import new_layer_data
from napari_dwi._viewer.records import LayerData
from napari_dwi._workspace.jobs import Job
from napari_dwi._workspace.tables import scan_of_array, table_source

from .parts import Choice, Column, FilePicker, Text, button, field

_AXES = {
    "choose…": None,
    "volume, z, y, x": "tzyx",
    "x, y, z, volume": "xyzt",
    "volume, x, y, z": "txyz",
    "z, y, x, volume": "zyxt",
}


def finest_data(layer: Any) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def replace_by_scan(controller: Controller, layer: Any, content: LayerData) -> Any:
    """The layer goes: it lies in no frame of ours, and the scan shows the same voxels."""
    if layer in controller.viewer.layers:
        controller.viewer.layers.remove(layer)
    return add_layer(controller, content)


class MakeScanSection(Column):
    """The table, the affine and the order of the axes that the selected 4D layer lacks."""

    def __init__(self, controller: Controller, guarded: Callable[..., None]) -> None:
        self._controller = controller
        self._title = Text(style="font-weight: bold")
        self.table, self.affine, self.axes = FilePicker(several=True), FilePicker(), Choice(_AXES)
        self.make = button(
            "Make a scan",
            "Replace the layer by a scan of its voxels.",
            partial(guarded, self._make),
        )
        super().__init__(
            self._title,
            field("Table", self.table, "A bval and bvec pair, or an MRtrix .b file."),
            field("Affine", self.affine, "An image on the same grid, or a 4 x 4 matrix as .txt."),
            field("Axes", self.axes, "The layer's axes in order; x, y and z are the affine's."),
            self.make,
            spacing=4,
        )

    def refresh(self) -> None:
        layer = self._layer()
        self.visible = layer is not None
        if layer is not None:
            shape = " × ".join(map(str, finest_data(layer).shape))
            self._title.value = f"{layer.name} ({shape}) can become a scan"

    def _layer(self) -> Any:
        layer = self._controller.viewer.layers.selection.active
        is_4d = isinstance(layer, Image) and finest_data(layer).ndim == 4 and not layer.rgb
        return layer if is_4d and self._controller.bindings.item_of(layer) is None else None

    def _make(self) -> None:
        layer, axes, frame = self._layer(), self.axes.value, self._controller.frame
        if not (self.table.paths and self.affine.paths and axes):
            raise InputError(
                "A scan needs a table, an affine and the order of its axes; give each."
            )
        table, affine = table_source(self.table.paths), self.affine.paths[0]
        build = partial(scan_of_array, finest_data(layer), layer.name, table, affine, axes)
        self._controller.jobs.start(
            Job(f"Reading {layer.name}"),
            lambda: new_layer_data(build(), frame),
            partial(replace_by_scan, self._controller, layer),
        )
