"""Register an image in the window, carry others along, and show the fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from napari_dwi._core.lazy import voxelwise
from napari_dwi._core.registration import Registration
from napari_dwi._core.scan import Scan
from napari_dwi._io.transforms import about_fit
from napari_dwi._methods.register import RegisterOptions, outline, register
from napari_dwi._workspace.items import BundleItem, ImageItem, Item
from napari_dwi._workspace.jobs import Job
from napari_dwi._workspace.pictures import Picture
from napari_dwi._workspace.voxels import Voxels, volume_of

from .actions import add_layer
from .controller import Controller
from .frame import Frame
from .layer_data import new_layer_data, picture_data, voxels_data
from .records import KEY, LayerData, LayerRecord


def register_image(
    controller: Controller, image: ImageItem, scan: Scan, options: RegisterOptions
) -> None:
    """Add the image as it lies in ``scan``. The image itself stays, hidden."""
    content = image.voxels.content()
    named = (
        replace(content, name=image.name)
        if isinstance(content, Scan)
        else Scan(content, name=image.name)
    )

    def work(frame: Frame) -> LayerData:
        found = register(named, scan, options)
        return _carried(image, content, found, frame, registration=found)

    _add_later(controller, f"Registering {image.name}", work, image)


def carry(controller: Controller, item: ImageItem | BundleItem, found: Registration) -> None:
    """Add an image or a bundle that is aligned with a registered image, moved as that was."""
    content: Any = item.tracks if isinstance(item, BundleItem) else item.voxels.content()

    def work(frame: Frame) -> LayerData:
        if isinstance(item, ImageItem):
            return _carried(item, content, found, frame)
        data = new_layer_data(found.apply(content), frame, _name_of(item))
        data[1]["metadata"][KEY].item.found_about = _about(item, found)
        return data

    _add_later(controller, f"Carrying {item.name}", work, item)


def add_outline(controller: Controller, image: ImageItem) -> None:
    """The image's edges in red, over whatever else is shown."""
    content = image.voxels.content()

    def work(frame: Frame) -> LayerData:
        edges = voxelwise(np.asarray, outline(content))
        picture = Picture(edges, "Outline", (0.25, 0.6), smooth=True)
        item = ImageItem(
            name=f"outline · {image.name}", voxels=Voxels(edges), picture=picture, about=image.about
        )
        return picture_data(LayerRecord(frame, item, edges.grid))

    _add_later(
        controller, f"Outlining {image.name}", work, image, colormap="red", blending="additive"
    )


def _carried(
    item: ImageItem, content: Any, found: Registration, frame: Frame, **more: Any
) -> LayerData:
    moved = found.apply(content, labels=item.is_labels)
    volume = volume_of(moved)
    new = ImageItem(
        name=_name_of(item),
        voxels=Voxels(moved),
        is_labels=item.is_labels,
        names=item.names,
        picture=None
        if item.picture is None
        else replace(item.picture, volume=volume, preview=None),
        about=_about(item, found),
        **more,
    )
    record = LayerRecord(frame, new, volume.grid)
    return voxels_data(record) if new.picture is None else picture_data(record)


def _name_of(item: Item) -> str:
    return f"{item.name} registered"


def _about(item: ImageItem | BundleItem, found: Registration) -> dict[str, Any]:
    return {**item.about, "command": None, "transform": found.transform, **about_fit(found)}


def _add_later(
    controller: Controller,
    title: str,
    work: Callable[[Frame], LayerData],
    source: Item,
    **style: Any,
) -> None:
    """Add the layer that ``work`` makes, and hide that of its source."""
    frame = controller.frame
    assert frame is not None

    def add(content: LayerData) -> None:
        if controller.frame is frame:
            if (old := controller.bindings.layer_of(source)) is not None:
                old.visible = False
            add_layer(controller, content, **style)

    controller.jobs.start(Job(title), lambda: work(frame), add)
