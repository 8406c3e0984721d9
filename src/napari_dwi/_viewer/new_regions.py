"""Regions that are made in the Measure panel: outlines, thresholds, and labels of an atlas."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Shapes

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import ArrayVolume, Volume, compute, support_of
from napari_dwi._methods.measure import select_labels
from napari_dwi._workspace.items import ImageItem, Role
from napari_dwi._workspace.jobs import Job
from napari_dwi._workspace.measures import ChosenMap
from napari_dwi._workspace.voxels import Voxels

from .actions import add_layer, give_role, label_colours, region_space
from .controller import Controller
from .layer_data import outlines_data, voxels_data
from .records import LayerData, LayerRecord

Then = Callable[[Any], object]


def add_outlines(controller: Controller, then: Then) -> None:
    """A Shapes layer to draw polygons in. ``then`` gets it once it is there."""
    frame, grid = region_space(controller)
    item = ImageItem(name="outline", voxels=Voxels(reference=grid), is_labels=True, outlines=())

    def warm_up() -> None:
        # napari compiles its triangulation on first use, which must not hold up the window.
        Shapes([[(0, 0, 0), (0, 0, 2), (0, 1, 1), (0, 2, 2), (0, 2, 0)]], shape_type="polygon")

    def add(_: None) -> None:
        if controller.frame is frame:
            layer = add_layer(controller, outlines_data(LayerRecord(frame, item, grid)))
            layer.mode = "add_polygon"
            then(layer)

    controller.jobs.start(Job("Preparing to draw"), warm_up, add)


def add_threshold(
    controller: Controller, chosen: ChosenMap, low: float, high: float | None, then: Then
) -> None:
    """The voxels of a map that are above ``low`` and up to ``high``, as they are now."""
    if high is not None and high <= low:
        raise InputError("The upper threshold is not above the lower one; raise it.")

    def inside() -> Volume:
        volume = chosen.volume()
        values = compute(volume, label=f"Computing {chosen.label}")
        is_inside = (values > low) & (values <= (np.inf if high is None else high))
        if (support := support_of(volume)) is not None:
            is_inside &= compute(support)
        return ArrayVolume(is_inside, volume.grid, bool)

    name = f"{chosen.label} > {low:g}" if high is None else f"{low:g} < {chosen.label} ≤ {high:g}"
    _add_mask(controller, name, inside, None, then)


def add_labels(
    controller: Controller, atlas: ImageItem, labels: Sequence[int], role: Role | None, then: Then
) -> None:
    """Some labels of an atlas as one region, so that the atlas can serve in several roles."""
    called = [atlas.names.get(label) or f"{atlas.name} {label}" for label in labels]
    name = " + ".join(called) if len(called) <= 2 else f"{called[0]} + {len(called) - 1} more"
    inside = partial(select_labels, atlas.voxels.volume(), labels)
    _add_mask(controller, name, inside, role, then)


def _add_mask(
    controller: Controller, name: str, inside: Callable[[], Volume], role: Role | None, then: Then
) -> None:
    frame, _ = region_space(controller)

    def make() -> LayerData:
        volume = inside()
        voxels = Voxels(ArrayVolume(compute(volume).astype(np.uint8), volume.grid, np.uint8))
        item = ImageItem(name=name, voxels=voxels, is_labels=True)
        return voxels_data(LayerRecord(frame, item, volume.grid))

    def add(content: LayerData) -> None:
        if controller.frame is frame:
            layer = add_layer(
                controller, content, colormap=label_colours(role or "seed"), opacity=0.6
            )
            give_role(controller, layer, role)
            then(layer)

    controller.jobs.start(Job(f"Making {name}"), make, add)
