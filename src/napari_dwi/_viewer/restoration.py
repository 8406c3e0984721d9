"""The picture of a saved workspace, put back together while its layers arrive one by one."""

from collections.abc import Sequence
from typing import Any, cast

from napari.layers import Shapes

from napari_dwi._workspace.document import StoredLayer, StoredView

from .canvas import Canvas
from .frame import Frame
from .looks import apply_camera_look, apply_layer_look, camera_look, layer_look
from .records import LayerRecord, record_of


def stored_view(
    viewer: Any, canvas: Canvas, frame: Frame, layers: Sequence[tuple[Any, LayerRecord]]
) -> StoredView:
    """The view, and the looks of these layers, from the bottom up."""
    stored = [
        StoredLayer(
            item=record.item.id,
            is_paths=isinstance(layer, Shapes),
            is_visible=layer.visible,
            is_selected=layer in viewer.layers.selection,
            is_dimmed=record.is_dimmed,
            level=record.level,
            look=layer_look(layer),
        )
        for layer, record in layers
    ]
    return StoredView(
        frame=frame.axes.tolist(),
        layers=stored,
        is_3d=canvas.is_3d,
        order=canvas.flat_order,
        point=[float(at) for at in (*viewer.dims.point[:-3], *canvas.view().point)],
        shows_all_planes=canvas.shows_all_planes,
        slices=cast(Any, canvas.slices),
        has_glass=canvas.has_glass,
        camera=camera_look(viewer.scene.camera),
    )


class Restoration:
    """A stored view, and those of its layers that have been made so far."""

    def __init__(self, viewer: Any, canvas: Canvas, view: StoredView) -> None:
        self._viewer, self._canvas, self._view = viewer, canvas, view
        self._places = {(one.item, one.is_paths): place for place, one in enumerate(view.layers)}
        self._arrived: dict[int, Any] = {}
        self._viewed_ndim = 0

    @property
    def is_complete(self) -> bool:
        return len(self._arrived) == len(self._places)

    def restore(self, layer: Any) -> bool:
        """Give a new layer its look and its place in the list. False if it was not saved."""
        record = record_of(layer)
        if record is None:
            return False
        place = self._places.get((record.item.id, isinstance(layer, Shapes)))
        if place is None:
            return False
        stored, layers = self._view.layers[place], self._viewer.layers
        self._arrived[place] = layer
        apply_layer_look(layer, stored.look)
        record.is_dimmed, record.level = stored.is_dimmed, stored.level
        below = [one for rank, one in self._arrived.items() if rank < place and one in layers]
        target = max((layers.index(one) + 1 for one in below), default=0)
        layers.move(layers.index(layer), target)
        layer.visible = stored.is_visible
        return True

    def restore_view(self) -> None:
        """napari resets the view for the first layer, and for any that adds a slider."""
        dims, view = self._viewer.dims, self._view
        if dims.ndim == self._viewed_ndim or dims.ndim < 3:
            return
        self._viewed_ndim = dims.ndim
        dims.ndisplay = 2
        self._canvas.flat_order, self._canvas.shows_all_planes = view.order, view.shows_all_planes
        self._canvas.choose_context(view.slices, view.has_glass)
        self._canvas.set_order(view.order)
        dims.ndisplay = 3 if view.is_3d else 2
        self._restore_point()
        apply_camera_look(self._viewer.scene.camera, view.camera)

    def finish(self) -> None:
        self._restore_point()
        layers = self._viewer.layers
        layers.selection = [
            layer
            for place, layer in self._arrived.items()
            if self._view.layers[place].is_selected and layer in layers
        ]

    def _restore_point(self) -> None:
        dims, point = self._viewer.dims, self._view.point
        dims.point = (*dims.point[: -len(point) or None], *point[-dims.ndim :])
