"""The presenter of everything that is shown as a lazy image: scans, maps and opened images."""

from typing import Any

import numpy as np

from napari_dwi._core.lazy import Volume
from napari_dwi._workspace.items import ImageItem, ResultItem, ScanItem
from napari_dwi._workspace.pictures import Picture
from napari_dwi._workspace.prepare import with_turned_table
from napari_dwi._workspace.summary import weighting

from .colours import ColourBar, LegendEntry, Scale
from .layer_data import picture_data, shows_as_volume, thinning_in_3d
from .lazy_array import loader_of
from .presenter import Presenter, Stage
from .records import LayerRecord, holds_picture, picture_of

_DIMMED = 0.5
_PREVIEW = "in-plane preview"
_TENSOR_ELEMENTS = "xx", "yy", "zz", "xy", "xz", "yz"


class ImagePresenter(Presenter):
    """An image layer, and the picture that it was last given."""

    def __init__(self, stage: Stage, record: LayerRecord, layer: Any = None) -> None:
        super().__init__(stage, record, layer)
        self._picture: Picture | None = None
        self._thinning = 1
        self._gives_way = False
        if layer is not None:
            self._picture = picture_of(record.item)
            if not self._is_placed():
                self._put()

    @property
    def strands(self) -> Volume | None:
        """What the 3D view shows of a texture."""
        return None if self._picture is None else self._picture.strands

    @property
    def has_volume(self) -> bool:
        """Whether the 3D view can show it without slices."""
        return self._picture is not None and shows_as_volume(self._picture)

    @property
    def is_opaque(self) -> bool:
        """Whether it hides the images under it."""
        is_see_through = self.layer.blending in ("additive", "minimum", "multiplicative")
        return bool(self.layer.opacity == 1 and not is_see_through)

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
        is_flat = not self.stage.canvas.is_3d
        shows_preview = loader.is_placeholder and not loader.is_blank and loader.preview and is_flat
        if picture.is_preview or shows_preview:
            return f"{loader.title}: {_PREVIEW}"
        if loader.is_placeholder:
            return f"{loader.title}: {'a draft' if loader.is_draft else 'not yet computed'}"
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

    def legend(self) -> list[LegendEntry]:
        """Unless the user has asked for napari's own bar."""
        picture, layer = self._picture, self.layer
        if picture is None or layer.colorbar.visible:
            return []
        is_opened = isinstance(self.record.item, ImageItem)
        # A grey image from elsewhere is anatomy, which needs no bar.
        is_in_false_colours = is_opened and not layer.rgb and layer.colormap.name != "gray"
        if not picture.colour_bar and not is_in_false_colours:
            return []
        title = layer.name.removesuffix(f" ({picture.unit})") if is_opened else picture.label
        return [ColourBar(title, picture.unit, Scale.of_layer(layer), layer.opacity)]

    def dim(self, is_covered: bool) -> None:
        """Under glyphs and tracks, a scan's image steps back. One that was opened never does."""
        layer, record = self.layer, self.record
        if layer is None or record.is_dimmed == is_covered or isinstance(record.item, ImageItem):
            return
        record.is_dimmed = is_covered
        # An opacity that the user has set stays.
        if is_covered and layer.opacity == 1:
            layer.opacity = _DIMMED
        elif not is_covered and layer.opacity == _DIMMED:
            layer.opacity = 1

    def give_way(self, to_slices: bool) -> None:
        """Whether the 3D view leaves out its volume. No property of the layer changes."""
        if to_slices == self._gives_way or self.layer is None or self.is_replaced():
            return
        self._gives_way = to_slices
        self.update()
        if (loader := loader_of(self.layer.data)) is not None and self._picture is not None:
            was_withheld, loader.is_withheld = loader.is_withheld, self._is_withheld(self._picture)
            if was_withheld != loader.is_withheld and self.stage.canvas.is_3d:
                self.layer.refresh(extent=False)

    def _is_withheld(self, picture: Picture) -> bool:
        return self._gives_way or not shows_as_volume(picture)

    def _needs_volume(self, picture: Picture) -> bool:
        return self.stage.canvas.is_3d and not self._is_withheld(picture)

    def _wanted_thinning(self, picture: Picture) -> int:
        return thinning_in_3d(picture, self.record.frame) if self._needs_volume(picture) else 1

    def _is_placed(self) -> bool:
        """Whether a layer that was made elsewhere holds this item's picture, in this frame."""
        assert self._picture is not None
        shown = self.record.frame.grid_for(self._picture.volume.grid)
        is_own = holds_picture(self.layer.data, self.record.item)
        return is_own and self.layer.data.loader.volume.grid.matches(shown)

    def _put(self) -> None:
        assert self._picture is not None
        self._thinning = self._wanted_thinning(self._picture)
        content = picture_data(self.record, is_3d=self._needs_volume(self._picture))
        content[0].loader.is_withheld = self._is_withheld(self._picture)
        self.layer = self.stage.stack.put(self.layer, content, under=True)

    def _show(self, picture: Picture) -> None:
        old_layer, old_picture, self._picture = self.layer, self._picture, picture
        is_restored = self.stage.is_restoring
        self._put()
        if self.layer is old_layer:
            if old_picture is not None and picture.limits != old_picture.limits:
                self.layer.contrast_limits_range = self.layer.contrast_limits = picture.limits
                self.record.level = None
        elif not is_restored and old_layer is None and isinstance(self.record.item, ResultItem):
            self.stage.stack.bring_forward(self.layer)
        self.drawn.emit()

    def _follow_level(self, picture: Picture) -> None:
        """Weighted volumes are far darker than b=0, so the limits scale with the shell."""
        if not picture.levels or self.stage.is_restoring:
            return
        volume = int(np.clip(round(self.stage.viewer.dims.point[-4]), 0, len(picture.levels) - 1))
        level, before = picture.levels[volume], self.record.level or picture.levels[0]
        if level != before:
            self.layer.contrast_limits = [x * level / before for x in self.layer.contrast_limits]
        self.record.level = level
