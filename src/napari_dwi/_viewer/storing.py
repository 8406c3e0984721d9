"""Saving what a viewer shows as a workspace, and showing a saved one."""

import numpy as np
from napari.layers import Labels, Points

from napari_dwi._workspace.loading import restore
from napari_dwi._workspace.saving import Snapshot

from .bindings import can_be_region
from .controller import Controller
from .frame import Frame
from .restoration import Restoration, stored_view


def take_snapshot(controller: Controller) -> tuple[Snapshot, str | None]:
    """The workspace as it is now, and a note on the layers that it cannot hold, if there are any.

    The user's own labels and 3D images become items, so that they are saved too.
    """
    viewer, bindings = controller.viewer, controller.bindings
    bindings.read_layers()
    saved, left_out = [], []
    for layer in viewer.layers:
        is_voxels = can_be_region(layer) and not isinstance(layer, Points)
        if bindings.presenter_of(layer) is None and is_voxels and controller.frame is not None:
            bindings.region_for(layer)
        if (presenter := bindings.presenter_of(layer)) is not None:
            saved.append((layer, presenter.record))
            if isinstance(layer, Points | Labels) and layer.features.size:
                left_out.append(f"the features of {layer.name}")
        else:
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
