"""Which layer shows which item. Layers that come, go or change hands change the model here."""

from dataclasses import replace
from typing import Any, TypeVar

from napari.layers import Image, Labels, Points, Shapes, Surface
from psygnal import Signal

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._workspace.items import (
    BundleItem,
    ImageItem,
    Item,
    RegionItem,
    ResultItem,
    ScanItem,
    SpheresItem,
)
from napari_dwi._workspace.voxels import Voxels, volume_of

from .bundles import BundlePresenter
from .frame import Frame
from .images import ImagePresenter
from .layer_data import voxels_data
from .painter import GlyphPresenter
from .presenter import Presenter, Stage
from .records import KEY, LayerRecord, copy_of, holds_picture, picture_of, record_of
from .regions import OutlinesPresenter, SpheresPresenter, VoxelsPresenter

P = TypeVar("P", bound=Presenter)

# A stroke is read once the brush has rested; a dragged sphere at once.
_PAINTING_MILLISECONDS = 300


class Bindings:
    """A presenter for each item that is shown, and the frame in which all of them are placed."""

    # A presenter has made or drawn a layer.
    drawn = Signal()

    def __init__(self, stage: Stage) -> None:
        self._stage, self._model = stage, stage.model
        self.presenters: dict[str, Presenter] = {}
        # Set by the first thing that is opened, and kept for as long as anything depends on it.
        self.frame: Frame | None = None
        self._read_strokes = stage.loop.debounce(self._read_in_use, _PAINTING_MILLISECONDS)
        self._in_use: set[str] = set()
        self._read_drags = stage.loop.debounce(self._read_spheres)

    def all(self, kind: type[P]) -> list[P]:
        return [one for one in self.presenters.values() if isinstance(one, kind)]

    def presenter_of(self, layer: Any) -> Presenter | None:
        return next((one for one in self.presenters.values() if layer in one.layers), None)

    def item_of(self, layer: Any) -> Item | None:
        presenter = self.presenter_of(layer)
        return None if presenter is None else presenter.record.item

    def layer_of(self, item: Item | None) -> Any:
        presenter = None if item is None else self.presenters.get(item.id)
        return None if presenter is None else presenter.layer

    def reference_grid(self) -> Grid | None:
        """The grid of the scan that is being worked on, or else of any image."""
        if self._model.scan is not None:
            return self._model.scan.scan.grid
        grids = (presenter.record.grid for presenter in self.presenters.values())
        return next((grid for grid in grids if grid is not None), None)

    def adopt(self, layer: Any) -> Item | None:
        """Bind a layer that a reader has made, or that the user has copied from one of ours."""
        record = record_of(layer)
        if record is None:
            return None
        item: Item | None = record.item if _is_as_made(layer, record.item) else None
        if item is not None and record.is_taken:
            item = copy_of(record, [scan.scan for scan in self._model.all(ScanItem)])
        if item is None:
            # A projection, one channel or a copy of glyphs is the user's own layer.
            del layer.metadata[KEY]
            return None
        item.name = layer.name
        self.frame = self.frame or record.frame
        own = layer.metadata[KEY] = replace(record, item=item, frame=self.frame)
        own.is_dimmed = own.is_dimmed and not record.is_taken
        presenter = self._bind(own, layer)
        if isinstance(presenter, VoxelsPresenter):
            self._take_voxels(presenter, record)
        record.is_taken = True
        presenter.read_layer()
        self._model.add(item)
        return item

    def region_for(self, layer: Any) -> RegionItem:
        """The item that lets a layer be a mask or a region. A layer of the user's gets one now."""
        item = self.item_of(layer)
        if item is None and self.frame is not None and can_be_region(layer):
            item = SpheresItem(name=layer.name)
            if not isinstance(layer, Points):
                item = ImageItem(name=layer.name, voxels=Voxels(reference=self.reference_grid()))
                item.is_labels = isinstance(layer, Labels | Shapes)
                item.outlines = () if isinstance(layer, Shapes) else None
            self._bind(LayerRecord(self.frame, item), layer).read_layer()
            self._model.add(item)
        elif isinstance(item, RegionItem) and can_be_region(layer):
            self.presenters[item.id].read_layer()
        else:
            raise InputError(
                f"{layer.name} cannot be a region or a mask; use labels, points, shapes, or a 3D "
                "image that follows no method, over a scan."
            )
        return item

    def forget(self, layer: Any) -> None:
        """The user has removed a layer. With an item's main layer, the item goes."""
        presenter = self.presenter_of(layer)
        if presenter is not None and layer is not presenter.layer:
            presenter.forget(layer)
        elif presenter is not None:
            presenter.close()
            presenter.forget(layer)
            self._model.remove(presenter.record.item)
        if not len(self._stage.viewer.layers):
            # What is still on its way is no longer wanted either.
            self.clear()
        self._drop_frame_if_unused()

    def clear(self) -> None:
        """Let go of every item. Any layer that is left becomes the user's own."""
        presenters, self.presenters, self.frame = self.presenters, {}, None
        for presenter in presenters.values():
            presenter.close()
            for layer in presenter.layers:
                layer.metadata.pop(KEY, None)
        self._stage.canvas.slices = self._stage.canvas.has_glass = None
        self._model.replace_all([])

    def sync(self) -> None:
        """Give each item that is shown a presenter, and have all of them update their layers."""
        self._release_replaced()
        self._read_names()
        self._read_newly_used()
        wanted = {item.id: item for item in self._model.items.values() if _is_shown(item)}
        for item_id in self.presenters.keys() - wanted.keys():
            presenter = self.presenters.pop(item_id)
            presenter.close()
            for layer in presenter.layers:
                self._stage.stack.remove(layer)
        for item in wanted.values():
            if item.id not in self.presenters and self.frame is not None:
                self._bind(LayerRecord(self.frame, item, self._grid_of(item)), None)
        for presenter in list(self.presenters.values()):
            if presenter.record.item.id in self._model.items:
                presenter.update()
        self._drop_frame_if_unused()

    def read_layers(self, *, only_in_use: bool = False) -> None:
        """Take in all that the user has done to the layers, whether napari announced it or not."""
        self._release_replaced()
        self._read_names()
        self._read(
            [
                presenter
                for presenter in self.presenters.values()
                if isinstance(item := presenter.record.item, RegionItem)
                and (not only_in_use or self._model.is_in_use(item))
            ]
        )

    def _read(self, presenters: list[Presenter]) -> None:
        before = [vars(presenter.record.item).copy() for presenter in presenters]
        for presenter in presenters:
            presenter.read_layer()
        if before != [vars(presenter.record.item) for presenter in presenters]:
            self._model.update()

    def _read_newly_used(self) -> None:
        """A layer that nothing was computed from may have been painted in meanwhile."""
        before, regions = self._in_use, self._model.all(RegionItem)
        self._in_use = {region.id for region in regions if self._model.is_in_use(region)}
        self._read([self.presenters[key] for key in (self._in_use - before) & set(self.presenters)])

    def _read_in_use(self) -> None:
        self.read_layers(only_in_use=True)

    def _read_spheres(self) -> None:
        self._read(list(self.all(SpheresPresenter)))

    def _read_names(self) -> None:
        renamed = [
            presenter
            for presenter in self.presenters.values()
            if presenter.layer is not None and presenter.layer.name != presenter.record.item.name
        ]
        for presenter in renamed:
            presenter.record.item.name = presenter.layer.name
        if renamed:
            self._model.update()

    def _bind(self, record: LayerRecord, layer: Any) -> Presenter:
        item = record.item
        presenter: Presenter
        if picture_of(item) is not None:
            presenter = ImagePresenter(self._stage, record, layer)
        elif isinstance(item, ResultItem):
            presenter = GlyphPresenter(self._stage, record, layer)
        elif isinstance(item, BundleItem):
            presenter = BundlePresenter(self._stage, record, layer)
        elif isinstance(item, SpheresItem):
            presenter = SpheresPresenter(self._stage, record, layer)
            presenter.touched.connect(self._read_drags)
        elif isinstance(item, ImageItem) and item.outlines is not None:
            presenter = OutlinesPresenter(self._stage, record, layer)
            presenter.touched.connect(self._read_strokes)
        else:
            presenter = VoxelsPresenter(self._stage, record, layer)
            presenter.touched.connect(self._read_strokes)
        presenter.drawn.connect(self._on_drawn)
        self.presenters[item.id] = presenter
        return presenter

    def _on_drawn(self) -> None:
        self.drawn.emit()

    def _take_voxels(self, presenter: VoxelsPresenter, as_made: LayerRecord) -> None:
        if as_made.frame is not self.frame:
            # It was made for another viewer, or before this one had a scan.
            item = presenter.item
            item.voxels = Voxels(item.voxels.content())
            self._stage.stack.put(presenter.layer, voxels_data(presenter.record))
            presenter.accept_layer()
        elif not as_made.is_taken:
            presenter.accept_layer()

    def _release_replaced(self) -> None:
        """A layer whose data the user has replaced is theirs, and follows nothing any more."""
        for presenter in [one for one in self.presenters.values() if one.is_replaced()]:
            item, layer = presenter.record.item, presenter.layer
            presenter.close()
            del self.presenters[item.id]
            layer.metadata.pop(KEY, None)
            if isinstance(item, ImageItem) and can_be_region(layer):
                # It may be in use as a mask or a region, and stays so.
                item.picture, item.about = None, {}
                item.voxels = Voxels(reference=presenter.record.grid)
                self._bind(LayerRecord(presenter.record.frame, item), layer).read_layer()
                self._model.update()
            else:
                self._model.remove(item)

    def _drop_frame_if_unused(self) -> None:
        """Spheres and the user's own layers mean nothing without a scan, an image or tracks."""
        items = self._model.items.values()
        has_anchor = any(isinstance(item, ScanItem | BundleItem) for item in items) or any(
            isinstance(item, ImageItem) and self._grid_of(item) is not None and self._is_ours(item)
            for item in items
        )
        if self.frame is not None and not has_anchor:
            self.clear()

    def _is_ours(self, item: Item) -> bool:
        layer = self.layer_of(item)
        return layer is None or record_of(layer) is not None

    def _grid_of(self, item: Item) -> Grid | None:
        if isinstance(item, ResultItem):
            item = self._model.items[item.scan_id]
        if isinstance(item, ScanItem):
            return item.scan.grid
        if isinstance(item, ImageItem):
            original = item.voxels.original
            if original is None and item.voxels.edited is None:
                return item.voxels.reference
            return item.voxels.volume().grid if original is None else volume_of(original).grid
        return None


def can_be_region(layer: Any) -> bool:
    if isinstance(layer, Shapes):
        return bool(layer.ndim >= 3)
    if isinstance(layer, Labels | Points):
        return bool(layer.ndim >= 3 and not layer.multiscale)
    return isinstance(layer, Image) and layer.ndim == 3 and not (layer.rgb or layer.multiscale)


def _is_shown(item: Item) -> bool:
    if isinstance(item, ScanItem):
        return item.is_shown
    if isinstance(item, ResultItem):
        return item.made is not None
    return not isinstance(item, BundleItem) or item.tracks is not None


def _is_as_made(layer: Any, item: Item) -> bool:
    """Whether a layer with this item's record is the kind of layer that shows that item."""
    if picture_of(item) is not None:
        return isinstance(layer, Image) and holds_picture(layer.data, item)
    if isinstance(item, ImageItem) and item.outlines is not None:
        return isinstance(layer, Shapes)
    if isinstance(item, ImageItem):
        return isinstance(layer, Labels) == item.is_labels and can_be_region(layer)
    if isinstance(item, SpheresItem):
        return isinstance(layer, Points)
    return isinstance(item, BundleItem) and isinstance(layer, Surface)
