"""What a layer of ours carries in its metadata, and what saving any layer writes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import Volume
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram
from napari_dwi._workspace.items import (
    BundleItem,
    ImageItem,
    Item,
    ResultItem,
    ScanItem,
    SpheresItem,
    new_id,
)
from napari_dwi._workspace.pictures import Picture
from napari_dwi._workspace.provenance import about
from napari_dwi._workspace.voxels import Voxels, stored_like, volume_of

from .frame import Frame
from .lazy_array import loader_of
from .placed import layer_volume

KEY = "napari-dwi"
# Marks a layer that we add to the 3D view as context, and that shows no item.
PROP = "napari-dwi context"

# The data, the keywords and the type of a layer, as napari's readers give them.
LayerData = tuple[Any, dict[str, Any], str]
Content = Scan | Volume | Tractogram


@dataclass(eq=False)
class LayerRecord:
    """The item that a layer shows, the frame that it is placed in, and how we have styled it."""

    frame: Frame
    item: Item
    # The grid of the scan or image behind it, through whose slices the sliders step.
    grid: Grid | None = None
    # Set once a viewer holds its layer. Any further layer with this record is a copy of that one.
    is_taken: bool = False
    # The one of the picture's levels that the contrast limits are now scaled to.
    level: float | None = None
    # Whether it has been dimmed under glyphs.
    is_dimmed: bool = False

    def __deepcopy__(self, _: object) -> "LayerRecord":
        return self

    def __repr__(self) -> str:
        return f"<{KEY}: {self.item.name}>"


def record_of(layer: Any) -> LayerRecord | None:
    return record_in(layer.metadata)


def record_in(metadata: Mapping[str, Any]) -> LayerRecord | None:
    record = metadata.get(KEY)
    return record if isinstance(record, LayerRecord) else None


def is_prop(layer: Any) -> bool:
    return PROP in layer.metadata


def managed_layers(viewer: Any) -> list[tuple[Any, LayerRecord]]:
    """The layers that show an item, with their records, from the bottom up."""
    records = [(layer, record_of(layer)) for layer in viewer.layers]
    return [(layer, record) for layer, record in records if record is not None]


def picture_of(item: Item) -> Picture | None:
    """How an item is shown as a lazy image; None if it is shown in another way, or not yet."""
    if isinstance(item, ScanItem | ImageItem):
        return item.picture
    if isinstance(item, ResultItem) and item.made is not None:
        return item.made.picture
    return None


def holds_picture(data: Any, item: Item) -> bool:
    """Whether a layer's data is still the lazy array that was made for this item."""
    return loader_of(data) is not None and data.item_id == item.id


def item_content(item: Item) -> tuple[Content, Mapping[str, Any]]:
    """The thing itself, in scanner space, and what its sidecar says of it."""
    if isinstance(item, ScanItem):
        steps = replace(item.applied_steps.uncorrected, denoise="none", mask="none")
        return item.content, about(item.scan, steps)
    if isinstance(item, ResultItem) and item.made is not None:
        return item.made.content, item.made.about
    if isinstance(item, ImageItem):
        return item.voxels.content(), item.about
    if isinstance(item, BundleItem) and item.tracks is not None:
        return item.tracks, item.about
    raise InputError(f"{item.name} holds neither voxels nor streamlines; choose another layer.")


def edited_voxels(item: ImageItem, edited: Volume, frame: Frame) -> Voxels:
    """An image's voxels, once its layer shows ``edited``."""
    original = item.voxels.original
    if original is None:
        return replace(item.voxels, edited=edited)
    grid = volume_of(original).grid
    if item.is_labels and edited.grid.matches(frame.grid_for(grid)):
        return replace(item.voxels, edited=edited)
    return replace(item.voxels, original=None, edited=edited, reference=grid)


def layer_content(
    data: Any, state: Mapping[str, Any], frame: Frame | None, reference: Grid | None
) -> tuple[Content, Mapping[str, Any]]:
    """What a layer stands for: its item, unless the user has put other data in it.

    ``state`` is the layer's as napari gives it to writers. A layer that is not ours is placed by
    ``frame``, and takes the storage order of ``reference``.
    """
    if PROP in state["metadata"]:
        raise InputError(
            f"{state['name']} is only drawn for the 3D view, and holds no data; choose the layer "
            "that it shows, or export a figure."
        )
    record = record_in(state["metadata"])
    if record is not None:
        item, frame, reference = record.item, record.frame, record.grid
        if isinstance(item, ImageItem) and item.picture is None and item.outlines is None:
            edited = layer_volume(data, state, frame)
            return edited_voxels(item, edited, frame).content(), item.about
        if picture_of(item) is None or holds_picture(data, item):
            return item_content(item)
    if frame is None or not hasattr(data, "ndim") or "edge_color" in state or "size" in state:
        raise InputError(
            f"{state['name']} is not an image or labels over something that this plugin opened, "
            "so its place in the scanner is unknown; open its scan first."
        )
    return stored_like(layer_volume(data, state, frame), reference), {}


def copy_of(record: LayerRecord, open_scans: list[Scan]) -> Item | None:
    """An item for a duplicate of a layer, which no longer follows anything; None for glyphs."""
    item = record.item
    if isinstance(item, ScanItem) and item.scan not in open_scans:
        return ScanItem(name=item.name, scan=item.scan, picture=item.picture)
    if isinstance(item, SpheresItem):
        return SpheresItem(name=item.name, spheres=item.spheres)
    if isinstance(item, ImageItem):
        return replace(item, id=new_id(), role=None)
    if isinstance(item, BundleItem):
        return replace(item, id=new_id(), follows=False, recipe=None)
    if (picture := picture_of(item)) is None:
        return None
    content, about = item_content(item)
    assert not isinstance(content, Tractogram)
    return ImageItem(name=item.name, voxels=Voxels(content), picture=picture, about=about)
