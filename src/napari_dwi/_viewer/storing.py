"""Saving what a viewer shows as a workspace, and showing a saved one."""

from dataclasses import replace

import numpy as np
from napari.layers import Labels, Points, Shapes

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._workspace.items import ImageItem
from napari_dwi._workspace.loading import restore
from napari_dwi._workspace.saving import Snapshot

from .bindings import can_be_region
from .controller import Controller
from .frame import Frame
from .records import is_prop
from .restoration import Restoration, stored_view


def take_snapshot(controller: Controller) -> tuple[Snapshot, str | None]:
    """The workspace as it is now, and a note on the layers that it cannot hold, if there are any.

    The user's own labels and 3D images become items, so that they are saved too.
    """
    viewer, bindings = controller.viewer, controller.bindings
    bindings.read_layers()
    saved, left_out = [], []
    for layer in viewer.layers:
        is_voxels = can_be_region(layer) and not isinstance(layer, Points | Shapes)
        if bindings.presenter_of(layer) is None and is_voxels and controller.frame is not None:
            bindings.region_for(layer)
        if (presenter := bindings.presenter_of(layer)) is not None:
            saved.append((layer, presenter.record))
            if isinstance(layer, Points | Labels) and layer.features.size:
                left_out.append(f"the features of {layer.name}")
        elif not is_prop(layer):
            left_out.append(layer.name)
    view = None
    if controller.frame is not None:
        view = stored_view(viewer, controller.canvas, controller.frame, saved)
    remark = f"A workspace does not hold these layers; save them apart: {', '.join(left_out)}."
    return Snapshot.of(controller.model, view), remark if left_out else None


def show_snapshot(controller: Controller, snapshot: Snapshot) -> None:
    """Replace all layers by those of a saved workspace, which arrive as they are computed."""
    controller.viewer.layers.clear()
    controller.bindings.clear()
    controller.tell("")
    if snapshot.view is None:
        controller.bindings.frame = Frame.of(None)
    else:
        controller.bindings.frame = Frame(np.array(snapshot.view.frame))
        controller.stack.restoration = Restoration(
            controller.viewer, controller.canvas, snapshot.view
        )
    restore(controller.model, snapshot)


def slice_along(controller: Controller, grid: Grid) -> None:
    """Make the display's axes those of ``grid``. Every layer is made anew, as on loading."""
    old, (snapshot, left_out) = controller.frame, take_snapshot(controller)
    if old is None or snapshot.view is None:
        return
    if left_out is not None:
        raise InputError(f"The slices cannot turn without losing a layer. {left_out}")
    new, view = Frame.of(grid), snapshot.view
    for item in snapshot.items:
        if isinstance(item, ImageItem) and item.voxels.edited is not None:
            # What was painted keeps its voxels, and is resampled for display like any image.
            item.voxels = replace(item.voxels, original=item.voxels.content(), edited=None)
            item.outlines = None

    # In 2D the camera's centre lies along the screen, and the sliders give the rest.
    middle = np.array(controller.canvas.view().centre)
    if not view.is_3d:
        middle[view.order[0]] = view.point[-3:][view.order[0]]
    centre = new.to_display(old.to_world(middle))
    camera = {
        **view.camera,
        "center": (centre if view.is_3d else centre[list(view.order)]).tolist(),
    }
    point = [*view.point[:-3], *centre.tolist()]
    changes = {"frame": new.axes.tolist(), "point": point, "camera": camera}
    show_snapshot(controller, replace(snapshot, view=view.model_copy(update=changes)))
