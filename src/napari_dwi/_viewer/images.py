"""The presenter of everything that is shown as a lazy image: scans, maps and opened images."""

from typing import Any

import numpy as np

from napari_dwi._workspace.items import ImageItem, ResultItem, ScanItem
from napari_dwi._workspace.pictures import Picture
from napari_dwi._workspace.prepare import with_turned_table
from napari_dwi._workspace.summary import weighting

from .layer_data import picture_data, thinning_in_3d
from .lazy_array import loader_of
from .presenter import Presenter, Stage
from .records import LayerRecord, holds_picture, picture_of

_DIMMED = 0.5
_PREVIEW = "in-plane preview"
_TENSOR_ELEMENTS = "xx", "yy", "zz", "xy", "xz", "yz"
# A plane must not hide the tracks behind it.
_VOLUME_BLENDING, _PLANE_BLENDING = "translucent", "translucent_no_depth"
# napari takes as long to make a colour bar as the picture, which should not wait for it.
_COLOUR_BAR_MILLISECONDS = 250


class ImagePresenter(Presenter):
    """An image layer, and the picture that it was last given."""

    def __init__(self, stage: Stage, record: LayerRecord, layer: Any = None) -> None:
        super().__init__(stage, record, layer)
        self._picture: Picture | None = None
        self._thinning = 1
        self._add_colour_bar = stage.loop.debounce(self._show_colour_bar, _COLOUR_BAR_MILLISECONDS)
        if layer is not None:
            self._picture = picture_of(record.item)
            if not self._is_placed():
                self._put()
            if self._picture is not None and self._picture.colour_bar:
                self._add_colour_bar()

    def update(self) -> None:
        picture = picture_of(self.record.item)
        if picture is None:
            return
        if picture is not self._picture or self._wanted_thinning(picture) != self._thinning:
            self._show(picture)
        self._follow_level(picture)

    def is_replaced(self) -> bool:
        return self.layer is not None and not holds_picture(self.layer.data, self.record.item)

    def remark(self) -> str:
        loader, picture = loader_of(self.layer.data), self._picture
        if loader is None or picture is None:
            return ""
        shows_preview = loader.is_placeholder and loader.preview and not self.stage.canvas.is_3d
        if picture.is_preview or shows_preview:
            return f"{loader.title}: {_PREVIEW}"
        if loader.is_placeholder:
            return f"{loader.title}: not yet computed"
        return f"{loader.title}: a coarse level" if self._thinning > 1 else ""

    def caption(self) -> str:
        """What the volume is that the slider stands at; nothing for a 3D image."""
        item, picture = self.record.item, self._picture
        if picture is None or self.layer.ndim < 4 or isinstance(item, ImageItem):
            return ""
        volume = round(self.stage.viewer.dims.point[-4])
        if not 0 <= volume < self.layer.data.shape[0]:
            return ""
        if picture.unit:
            return f"tensor {_TENSOR_ELEMENTS[volume]}"
        if isinstance(item, ResultItem):
            item = self.stage.model.items.get(item.scan_id, item)
        if not isinstance(item, ScanItem):
            return ""
        return weighting(with_turned_table(item.scan, item.applied_steps), volume)

    def restyle(self, is_covered: bool) -> None:
        """Under glyphs and tracks, a scan's image is dimmed; and in 3D any shows as one plane."""
        layer, record = self.layer, self.record
        if layer is None:
            return
        if record.is_dimmed != is_covered and not isinstance(record.item, ImageItem):
            record.is_dimmed = is_covered
            # An opacity that the user has set stays.
            if is_covered and layer.opacity == 1:
                layer.opacity = _DIMMED
            elif not is_covered and layer.opacity == _DIMMED:
                layer.opacity = 1
        on_plane = is_covered and self.stage.canvas.is_3d
        if record.is_on_plane != on_plane:
            record.is_on_plane = on_plane
            self._depict(on_plane)

    def close(self) -> None:
        self._add_colour_bar.dispose()

    def _wanted_thinning(self, picture: Picture) -> int:
        return thinning_in_3d(picture, self.record.frame) if self.stage.canvas.is_3d else 1

    def _is_placed(self) -> bool:
        """Whether a layer that was made elsewhere holds this item's picture, in this frame."""
        assert self._picture is not None
        shown = self.record.frame.grid_for(self._picture.volume.grid)
        is_own = holds_picture(self.layer.data, self.record.item)
        return is_own and self.layer.data.loader.volume.grid.matches(shown)

    def _put(self) -> None:
        assert self._picture is not None
        self._thinning = self._wanted_thinning(self._picture)
        content = picture_data(self.record, is_3d=self.stage.canvas.is_3d)
        self.layer = self.stage.stack.put(self.layer, content, under=True)

    def _show(self, picture: Picture) -> None:
        old_layer, old_picture, self._picture = self.layer, self._picture, picture
        is_restored = self.stage.is_restoring
        self._put()
        if self.layer is old_layer:
            if old_picture is not None and picture.limits != old_picture.limits:
                self.layer.contrast_limits_range = self.layer.contrast_limits = picture.limits
                self.record.level = None
        elif not is_restored:
            self.record.is_on_plane = False
            if picture.colour_bar:
                self._add_colour_bar()
            if old_layer is None and isinstance(self.record.item, ResultItem):
                self.stage.stack.bring_forward(self.layer)
        self.drawn.emit()

    def _show_colour_bar(self) -> None:
        if self.layer is not None:
            self.layer.colorbar.visible = True

    def _follow_level(self, picture: Picture) -> None:
        """Weighted volumes are far darker than b=0, so the limits scale with the shell."""
        if not picture.levels or self.stage.is_restoring:
            return
        volume = int(np.clip(round(self.stage.viewer.dims.point[-4]), 0, len(picture.levels) - 1))
        level, before = picture.levels[volume], self.record.level or picture.levels[0]
        if level != before:
            self.layer.contrast_limits = [x * level / before for x in self.layer.contrast_limits]
        self.record.level = level

    def _depict(self, on_plane: bool) -> None:
        layer, view = self.layer, self.stage.canvas.view()
        if on_plane:
            middle = layer.extent.world.mean(axis=0)[-3:]
            middle[view.axis] = view.point[view.axis]
            position = (middle - layer.translate[-3:]) / layer.scale[-3:]
            layer.plane = {"position": position, "normal": np.eye(3)[view.axis], "thickness": 1}
        layer.depiction = "plane" if on_plane else "volume"
        if layer.blending in (_VOLUME_BLENDING, _PLANE_BLENDING):
            layer.blending = _PLANE_BLENDING if on_plane else _VOLUME_BLENDING
