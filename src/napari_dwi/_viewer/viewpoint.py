"""Setting the view as a script, a command or the "go to" boxes ask."""

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.options import as_text
from napari_dwi._workspace.figure_options import ViewOptions

from .controller import Controller


def go_to(controller: Controller, ras: tuple[float, ...]) -> None:
    """Put the slices through a point in scanner space."""
    if controller.frame is None:
        raise InputError("There is nothing to go to; open a scan or a tractogram first.")
    point = controller.frame.to_display(np.array(ras, float))
    low, high, step = np.transpose(controller.viewer.dims.range[-3:])
    if ((point < low - step) | (point > high + step)).any():
        middle = as_text(tuple(controller.frame.to_world((low + high) / 2).round().tolist()))
        raise InputError(
            f"The point {as_text(tuple(ras))} lies outside the images; give one in scanner RAS, "
            f"where their middle is at {middle}."
        )
    controller.canvas.go_to(point)


def set_view(controller: Controller, options: ViewOptions, *, refit: bool) -> None:
    """Without ``refit``, the view is fitted anew only for a side or a zoom."""
    canvas, camera = controller.canvas, controller.viewer.scene.camera
    if options.at is not None:
        go_to(controller, options.at)
    slices = canvas.slices if options.slices is None else options.slice_axes()
    has_glass = canvas.has_glass if options.glass is None else options.glass == "on"
    canvas.choose_context(slices, has_glass)
    if canvas.is_3d and options.side is not None:
        canvas.look_from(options.side)
    if not refit and options.side is None and options.zoom is None:
        return
    if canvas.is_3d:
        # The glass brain says how large the head is.
        controller.wait()
    controller.fit()
    if options.zoom is not None:
        camera.zoom *= options.zoom
        view = canvas.view()
        if options.at is not None or not view.is_3d:
            camera.center = view.point if view.is_3d else [view.point[at] for at in view.order]
