"""What a button or a script asks of a viewer: show a result, add a thing, make a region."""

from functools import partial
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.utils import CyclicLabelColormap

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import ArrayVolume, Volume, bright_level, compute
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram
from napari_dwi._methods.tracking import Sphere, grid_round, track_density
from napari_dwi._workspace.dissection import set_role
from napari_dwi._workspace.items import (
    BundleItem,
    ImageItem,
    ResultItem,
    Role,
    ScanItem,
    SpheresItem,
)
from napari_dwi._workspace.jobs import Job
from napari_dwi._workspace.outputs import why_unavailable
from napari_dwi._workspace.pictures import Picture
from napari_dwi._workspace.voxels import Voxels

from .controller import Controller
from .frame import Frame
from .layer_data import ROLE_COLOURS, new_layer_data, picture_data, spheres_data, voxels_data
from .records import LayerData, LayerRecord, picture_of

# No kind of layer uses it, or it would go to the one that is selected.
SWAP_KEY = "W"


def add_layer(controller: Controller, content: LayerData, **style: Any) -> Any:
    """Add a layer as a reader would. The controller then takes its item into the workspace."""
    data, keywords, kind = content
    layer = Layer.create(data, keywords | style, kind)
    if not len(controller.viewer.layers):
        return controller.viewer.add_layer(layer)
    with controller.stage.sliders.preserve_dims():
        return controller.viewer.add_layer(layer)


def add_thing(
    controller: Controller, thing: Scan | Volume | Tractogram, name: str | None = None
) -> Any:
    """Reads a few slices for the contrast limits."""
    content = new_layer_data(thing, controller.frame, name)
    return controller.viewer.add_layer(Layer.create(*content))


def show_result(controller: Controller, item: ScanItem, output: str) -> ResultItem:
    result = controller.model.request(item, output)
    if (layer := controller.bindings.layer_of(result)) is not None:
        if picture_of(result) is None:
            layer.visible = True
        else:
            controller.stack.bring_forward(layer)
    return result


def hide_result(controller: Controller, item: ScanItem, output: str) -> None:
    result = controller.model.results_of(item).get(output)
    if (layer := controller.bindings.layer_of(result)) is not None:
        layer.visible = False
    elif result is not None:
        controller.model.remove(result)


def shown_results(controller: Controller, item: ScanItem) -> dict[str, ResultItem]:
    """The scan's results that are visible or on their way, by name."""
    shown = {}
    for name, result in controller.model.results_of(item).items():
        layer = controller.bindings.layer_of(result)
        if layer is None or layer.visible:
            shown[name] = result
    return shown


def show_before_correction(controller: Controller) -> None:
    if (layer := controller.bindings.layer_of(controller.model.scan)) is not None:
        controller.stack.bring_forward(layer)


def swap_correction(controller: Controller) -> None:
    """Show the other of before and after: of the residual if that is shown, else of the images."""
    item = controller.model.scan
    if item is None or why_unavailable(item, "corrected") is not None:
        return
    shown = shown_results(controller, item)
    if "residual-after" in shown:
        show_result(controller, item, "residual-before")
    elif "residual-before" in shown:
        show_result(controller, item, "residual-after")
    elif "corrected" in shown:
        show_before_correction(controller)
    else:
        show_result(controller, item, "corrected")


def give_role(controller: Controller, layer: Any, role: Role | None) -> None:
    set_role(controller.model, controller.bindings.region_for(layer), role)


def label_colours(role: Role) -> Any:
    # A direct colormap would have napari compile a kernel on this thread, for seconds.
    return CyclicLabelColormap(["transparent", ROLE_COLOURS[role]])


def add_painted_region(controller: Controller, role: Role | None) -> Any:
    """With no role, each label has its own colour."""
    frame, grid = region_space(controller)
    empty = ArrayVolume(np.zeros(frame.grid_for(grid).shape, np.uint8), frame.grid_for(grid), "u1")
    item = ImageItem(
        name=role or "region", voxels=Voxels(edited=empty, reference=grid), is_labels=True
    )
    colours = {} if role is None else {"colormap": label_colours(role)}
    content = voxels_data(LayerRecord(frame, item, grid))
    layer = add_layer(controller, content, opacity=0.6, **colours)
    layer.brush_size, layer.mode = 3, "paint"
    give_role(controller, layer, role)
    return layer


def add_sphere(
    controller: Controller, role: Role | None, sphere: Sphere | None = None, name: str | None = None
) -> Any:
    """By default two voxels in radius, in the middle of the slice that is shown."""
    frame, grid = region_space(controller)
    if sphere is None:
        view = controller.canvas.view()
        centre = np.array(view.centre)
        centre[view.axis] = view.point[view.axis]
        sphere = Sphere(tuple(frame.to_world(centre)), 2 * float(np.median(grid.voxel_size)))
    name = name or ("sphere" if role is None else f"{role} sphere")
    item = SpheresItem(name=name, spheres=(sphere,))
    content = spheres_data(LayerRecord(frame, item), float(grid.voxel_size.max()), role)
    layer = add_layer(controller, content)
    layer.mode = "select"
    give_role(controller, layer, role)
    return layer


def edit_mask(controller: Controller, item: ScanItem) -> None:
    """Copy the scan's mask to a labels layer, and use that."""
    frame, prepared = controller.frame, item.prepared
    assert frame is not None and prepared is not None and prepared.ready.mask is not None
    mask, grid = prepared.ready.mask, item.scan.grid

    def copy() -> LayerData:
        values = compute(mask, label="Copying the mask").astype(np.uint8)
        voxels = Voxels(ArrayVolume(values, grid, np.uint8))
        image = ImageItem(name=f"mask · {item.scan.name}", voxels=voxels, is_labels=True)
        return voxels_data(LayerRecord(frame, image, grid))

    def use(content: LayerData) -> None:
        if item.id in controller.model.items:
            use_as_mask(controller, item, add_layer(controller, content, opacity=0.3))

    controller.jobs.start(Job("Copying the mask"), copy, use)


def use_as_mask(controller: Controller, item: ScanItem, layer: Any) -> None:
    image = controller.bindings.region_for(layer)
    if not isinstance(image, ImageItem):
        raise InputError(f"{layer.name} holds points; a mask must be labels or an image.")
    controller.model.set_mask(item, image)


def add_part(controller: Controller, source_id: str, tracks: Tractogram, name: str) -> BundleItem:
    """Some streamlines of a bundle as one of their own, which is shown in its place."""
    source = controller.model.find(BundleItem, source_id)
    assert source is not None
    about = {**source.about, "command": None, "part": name}
    part = BundleItem(name=name, found=tracks, found_about=about, scan_id=source.scan_id)
    if (layer := controller.bindings.layer_of(source)) is not None:
        layer.visible = False
    controller.model.add(part)
    return part


def add_density(controller: Controller, bundle: BundleItem) -> None:
    """An image of the streamlines per voxel, as the bundle is now."""
    frame, tracks, source = controller.frame, bundle.tracks, controller.model.map_source(bundle)
    assert frame is not None and tracks is not None
    name = f"density snapshot · {len(tracks):,} of {bundle.name}"
    about = {**bundle.about, "unit": "streamlines"}

    def count() -> LayerData:
        volume = track_density(tracks, None if source is None else source.scan.grid)
        picture = Picture(volume, "Density", (0, bright_level(np.asarray(volume))))
        item = ImageItem(name=name, voxels=Voxels(volume), picture=picture, about=about)
        return picture_data(LayerRecord(frame, item, volume.grid))

    controller.jobs.start(Job("Track density"), count, partial(_add_density_layer, controller))


def _add_density_layer(controller: Controller, content: LayerData) -> None:
    layer = add_layer(controller, content, colormap="inferno", blending="additive")
    controller.stack.put_under_overlays(layer)


def region_space(controller: Controller) -> tuple[Frame, Grid]:
    """The frame, and the grid on which regions are made."""
    grid = controller.bindings.reference_grid()
    tracks = next((one.tracks for one in controller.model.bundles if one.tracks), None)
    if grid is None and tracks is not None:
        grid = tracks.grid or grid_round(tracks, 1.0)
    if controller.frame is None or grid is None:
        raise InputError("A region needs something to lie on; open a scan or a tractogram first.")
    return controller.frame, grid
