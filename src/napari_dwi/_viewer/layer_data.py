"""From scans, volumes, spheres and tracks to items, and from items to the data of layers."""

from typing import Any

import numpy as np

from napari_dwi._core.grid import Grid, as_shape
from napari_dwi._core.lazy import (
    Coarse,
    Volume,
    channel_count,
    compute,
    content_of,
    sample_planes,
    voxelwise,
)
from napari_dwi._core.scan import Scan, fibres_in, origin_of, response_of
from napari_dwi._core.tractogram import Tractogram, file_of
from napari_dwi._io.as_read import is_as_read
from napari_dwi._io.lookup import find_lookup, read_label_names
from napari_dwi._workspace.draw_options import DrawOptions
from napari_dwi._workspace.items import BundleItem, ImageItem, Item, Role, ScanItem, SpheresItem
from napari_dwi._workspace.pictures import Picture, image_picture, scan_picture, with_unit
from napari_dwi._workspace.voxels import Voxels, volume_of

from .frame import Frame, placement
from .lazy_array import LazyArray
from .records import KEY, LayerData, LayerRecord, picture_of
from .slices import SliceLoader
from .streamlines import Streamlines
from .tubes import BundleDrawing
from .view import View

ROLE_COLOURS = {
    "seed": "#ffd23f",
    "include": "#3fd0ff",
    "exclude": "#ff4f79",
    "end": "#5fe08a",
    "stop": "#c792ff",
}

_MOST_3D_BYTES = 2**28
_TUBES_AT_FIRST = 500
_MOST_LABEL_VOXELS = 2**28
# float32 holds no greater whole number exactly.
_HIGHEST_LABEL = 2**24
_LABEL_WORDS = "mask", "roi", "seg", "label", "parc", "atlas"


def new_layer_data(
    thing: Scan | Volume | Tractogram, frame: Frame | None, name: str | None = None
) -> LayerData:
    """The layer for something that is opened or added. It reads a few slices, or all labels."""
    frame = frame or Frame.of(thing.grid)
    if isinstance(thing, Tractogram):
        file = file_of(thing)
        about = {"inputs": [] if file is None else [str(file)]}
        bundle = BundleItem(name=name or thing.name, found=thing, found_about=about)
        return _lines_data(LayerRecord(frame, bundle), thing)
    item = _image_item(thing, name)
    record = LayerRecord(frame, item, thing.grid)
    if isinstance(item, ImageItem) and item.is_labels:
        return voxels_data(record)
    return picture_data(record)


def _image_item(thing: Scan | Volume, name: str | None) -> Item:
    volume, content = volume_of(thing), content_of(volume_of(thing))
    scan = thing if isinstance(thing, Scan) else Scan(volume, name=name or "volume")
    about = {"inputs": list(origin_of(thing).sources)} if isinstance(thing, Scan) else {}
    label = name or scan.name
    paths = origin_of(scan).paths if is_as_read(scan) and not channel_count(volume) else ()
    has_table = len(paths) == 1 and find_lookup(paths[0]) is not None
    if content is None and _are_labels(volume, label, has_table):
        names = read_label_names(paths[0]) if has_table else {}
        return ImageItem(name=label, voxels=Voxels(thing), about=about, is_labels=True, names=names)
    picture = image_picture(volume, label) if scan.kind == "image" else None
    if picture is None and (isinstance(thing, Scan) or fibres_in(scan)):
        return ScanItem(
            name=label, scan=scan, picture=scan_picture(scan), response=response_of(scan)
        )
    picture = picture or scan_picture(scan)
    if name is None:
        label = with_unit(label, picture.unit)
    return ImageItem(name=label, voxels=Voxels(thing), about=about, picture=picture)


def _are_labels(volume: Volume, name: str, has_table: bool) -> bool:
    """Whole numbers from zero up; of several kinds only if the name or a lookup table says so."""
    if channel_count(volume) or np.prod(volume.grid.shape) > _MOST_LABEL_VOXELS:
        return False
    most_kinds = np.inf if has_table or any(word in name.lower() for word in _LABEL_WORDS) else 1

    def fits(values: np.ndarray) -> bool:
        are_whole = ((values >= 0) & (values < _HIGHEST_LABEL) & (values % 1 == 0)).all()
        return bool(are_whole) and len(np.unique(values[values > 0])) <= most_kinds

    with np.errstate(invalid="ignore"):
        return volume.dtype == bool or (
            fits(sample_planes(volume)) and fits(compute(volume, label=f"Reading {name}"))
        )


def shown_volume(picture: Picture, frame: Frame, is_3d: bool) -> Volume:
    """A picture on its display grid. In 3D, one too large for a graphics card is thinned."""
    volume = picture.volume
    if picture.kind == "vector":
        volume = voxelwise(np.abs, volume, channels=3)
    volume = frame.carry(volume, linear=True)
    thinning = thinning_in_3d(picture, frame) if is_3d else 1
    return volume if thinning == 1 else Coarse(volume, as_shape([thinning] * 3))


def shows_as_volume(picture: Picture) -> bool:
    """Whether the brightest value along each line of sight makes a picture that reads."""
    return picture.kind in ("scalar", "series") and picture.strands is None


def thinning_in_3d(picture: Picture, frame: Frame) -> int:
    """Of how many voxels along each axis the 3D view shows one."""
    size = 4 * np.prod(frame.grid_for(picture.volume.grid).shape, dtype=float)
    return int(np.ceil((size / _MOST_3D_BYTES) ** (1 / 3)))


def picture_data(record: LayerRecord, *, is_3d: bool = False) -> LayerData:
    """A lazy image."""
    picture, frame = picture_of(record.item), record.frame
    assert picture is not None
    preview = picture.preview
    if preview is not None:
        preview = frame.carry(preview) if frame.fits(preview.grid) else None
    is_series = picture.kind == "series"
    volume = shown_volume(picture, frame, is_3d)
    loader = SliceLoader(volume, picture.label, series=is_series, preview=preview)
    loader.is_withheld = not shows_as_volume(picture)
    keywords = {
        "name": record.item.name,
        "metadata": {KEY: record, "unit": picture.unit},
        "rgb": picture.kind in ("colour", "vector"),
        "multiscale": False,
        "contrast_limits": picture.limits,
        "colormap": "twilight_shifted" if _is_signed(picture) else "gray",
        "interpolation2d": "linear" if picture.smooth else "nearest",
        "projection_mode": "none",
        "cache": False,
        **frame.place(volume.grid, series=is_series),
    }
    return LazyArray.over(loader, record.item.id), keywords, "image"


def _is_signed(picture: Picture) -> bool:
    """Whether zero lies in the middle of a map's range, and so needs a colour of its own."""
    low, high = picture.limits
    return low == -high and picture.kind == "scalar"


def voxels_data(record: LayerRecord) -> LayerData:
    """Labels, or an image of the user's own, in memory. Computing them may take a while."""
    item, frame = record.item, record.frame
    assert isinstance(item, ImageItem)
    volume = item.voxels.edited
    if volume is None:
        volume = frame.carry(item.voxels.volume())
    values = compute(volume, label=f"Reading {item.name}")
    if item.is_labels and values.dtype.kind not in "iu":
        # Room to paint further labels, but no more than a graphics card takes as it is.
        values = values.astype(np.uint8 if values.max() < 256 else np.int32)
    keywords = {"name": item.name, "metadata": {KEY: record}, **_place(volume.grid, frame)}
    return np.ascontiguousarray(values), keywords, "labels" if item.is_labels else "image"


def _place(grid: Grid, frame: Frame) -> dict[str, Any]:
    """By scale and translation, unless the user has turned the layer."""
    to_display = frame.to_display(grid.affine[:3].T).T
    if np.allclose(to_display[:, :3], np.diag(grid.voxel_size), atol=1e-6) or (
        frame.fits(grid) and frame.grid_for(grid).matches(grid)
    ):
        return frame.place(grid)
    return {**placement([1] * 3, [0] * 3), "affine": np.vstack([to_display, [0, 0, 0, 1]])}


def spheres_data(record: LayerRecord, unit: float, role: Role | None = None) -> LayerData:
    """Points in units of about a voxel, so that they do not refine the sliders."""
    item = record.item
    assert isinstance(item, SpheresItem)
    centres = np.array([sphere.centre for sphere in item.spheres], float).reshape(-1, 3)
    colour = ROLE_COLOURS[role or "seed"]
    keywords = {
        "name": item.name,
        "metadata": {KEY: record},
        "size": [2 * sphere.radius / unit for sphere in item.spheres] or 4,
        "face_color": colour + "60",
        "border_color": colour,
        "projection_mode": "rescale_spherical",
        "blending": "translucent_no_depth",
        **placement([unit] * 3, [0] * 3),
    }
    return record.frame.to_display(centres) / unit, keywords, "points"


def outlines_data(record: LayerRecord) -> LayerData:
    """Shapes in voxels of the grid that is shown, so that each lies in a whole slice."""
    item = record.item
    assert isinstance(item, ImageItem) and item.voxels.reference is not None
    grid, outlines = record.frame.grid_for(item.voxels.reference), item.outlines or ()
    keywords = {
        "name": item.name,
        "metadata": {KEY: record},
        "ndim": 3,
        "shape_type": [outline.kind for outline in outlines] or "polygon",
        "edge_color": ROLE_COLOURS["seed"],
        "face_color": ROLE_COLOURS["seed"] + "40",
        "edge_width": 0.2,
        **record.frame.place(grid),
    }
    corners = [grid.to_voxel(np.array(outline.corners)).round(4) for outline in outlines]
    return corners, keywords, "shapes"


def _lines_data(record: LayerRecord, tracks: Tractogram) -> LayerData:
    """A rough picture, which gives the layer its extent. Its presenter draws the true one."""
    nowhere = 0.0, 0.0, 0.0
    everything = View((0, 1, 2), nowhere, nowhere, nowhere, 1, is_3d=True)
    few = Streamlines(tracks, record.frame, None, _TUBES_AT_FIRST)
    (data, keywords, kind), _ = BundleDrawing(few, DrawOptions(), is_draft=True).draw(everything)
    return data, {**keywords, "name": record.item.name, "metadata": {KEY: record}}, kind
