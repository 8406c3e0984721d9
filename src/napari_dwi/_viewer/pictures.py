"""Volumes as image layers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from napari_dwi._core.grid import as_shape
from napari_dwi._core.lazy import (
    Coarse,
    Volume,
    bright_level,
    channel_count,
    compute,
    pick_channels,
    sample_planes,
    voxelwise,
)
from napari_dwi._core.scan import Scan, origin_of

from .feed import Feed
from .frame import Frame

KEY = "napari-dwi"
PREVIEW = "in-plane preview"
_MOST_3D_BYTES = 2**28
_MOST_LABEL_VOXELS = 2**28
_LABEL_WORDS = "mask", "roi", "seg", "label", "aparc", "atlas"

LayerData = tuple[Any, dict[str, Any], str]


@dataclass(frozen=True, eq=False)
class Picture:
    """A volume on its own grid, and how to show it."""

    volume: Volume
    label: str
    limits: tuple[float, float] = (0, 1)
    kind: Literal["scalar", "colour", "vector", "series"] = "scalar"
    unit: str = ""
    # What stands in for a slice until it is computed.
    preview: Volume | None = None
    # For a series: each volume's brightness, which the limits follow.
    levels: tuple[float, ...] = ()
    smooth: bool = False
    remark: str = ""


@dataclass(eq=False)
class Record:
    """What a layer of ours carries in its metadata. Copies of the layer share it."""

    frame: Frame
    scan: Scan | None = None
    # What saving the layer writes: a Volume, Scan or Tractogram. None for a painted layer.
    content: Any = None
    about: Mapping[str, Any] = field(default_factory=dict)
    picture: Picture | None = None
    # The open scan or the bundle that keeps the layer up to date.
    owner: Any = None
    # The one of the picture's levels that the contrast limits are now scaled to.
    level: float | None = None
    # Whether it has been dimmed under glyphs, and whether the 3D view shows one plane of it.
    dimmed: bool = False
    on_plane: bool = False

    def __deepcopy__(self, _: object) -> "Record":
        return self

    def __repr__(self) -> str:
        return f"<{KEY}: {self.content!r:.60}>"


def scan_picture(scan: Scan) -> Picture:
    """A scan as it was read. Reads a few slices for the limits."""
    data, table = scan.data, scan.gradients
    if scan.is_tensor:
        return Picture(data, scan.name, (-1e-3, 3e-3), "series", "mm²/s")
    if table is None or not channel_count(data):
        return Picture(
            data, scan.name, limits_of(data, 5), "series" if channel_count(data) else "scalar"
        )
    groups = [np.flatnonzero(table.is_b0), *(shell.volumes for shell in table.shells[:16])]
    firsts = [int(group[0]) for group in groups if len(group)]
    tops = [bright_level(values) for values in sample_planes(pick_channels(data, firsts)).T]
    nearest = np.abs(table.bvals[:, None] - table.bvals[firsts]).argmin(axis=1)
    levels = tuple(tops[one] for one in nearest)
    return Picture(data, scan.name, (0, levels[0]), "series", levels=levels)


def limits_of(volume: Volume, planes: int = 1) -> tuple[float, float]:
    values = sample_planes(pick_channels(volume, [0]) if channel_count(volume) else volume, planes)
    return -bright_level(-values) if (values < 0).mean() > 0.01 else 0.0, bright_level(values)


def feed_for(picture: Picture, frame: Frame, *, solid: bool = False) -> Feed:
    """For the 3D view (``solid``), a volume too large for a graphics card is thinned."""
    volume = picture.volume
    if picture.kind == "vector":
        volume = voxelwise(_magnitudes, volume, channels=3)
    volume = frame.carry(volume, linear=True)
    series = picture.kind == "series"
    size = 4 * np.prod(volume.grid.shape if series else volume.shape, dtype=float)
    if solid and size > _MOST_3D_BYTES:
        volume = Coarse(volume, as_shape([np.ceil((size / _MOST_3D_BYTES) ** (1 / 3))] * 3))
    preview = picture.preview
    preview = frame.carry(preview) if preview and frame.fits(preview.grid) else None
    return Feed(volume, picture.label, series=series, preview=preview)


def image_data(record: Record, name: str, *, solid: bool = False) -> LayerData:
    picture = record.picture
    assert picture is not None
    feed = feed_for(picture, record.frame, solid=solid)
    keywords = {
        "name": name,
        "metadata": {KEY: record, "unit": picture.unit},
        "rgb": picture.kind in ("colour", "vector"),
        "multiscale": False,
        "contrast_limits": picture.limits,
        "colormap": "twilight_shifted" if picture.limits == (-1, 1) else "gray",
        "interpolation2d": "linear" if picture.smooth else "nearest",
        "projection_mode": "none",
        "cache": False,
        **record.frame.place(feed.volume.grid, series=picture.kind == "series"),
    }
    return feed.array(), keywords, "image"


def scan_data(scan: Scan, frame: Frame) -> LayerData:
    """The layer for a file: labels if it is a mask, and else a lazy image."""
    if (labels := _as_labels(scan, frame)) is not None:
        return labels_data(labels, scan, frame, scan.name)
    about = {"inputs": list(origin_of(scan).sources)}
    return image_data(Record(frame, scan, scan, about, scan_picture(scan)), scan.name)


def labels_data(labels: np.ndarray, scan: Scan, frame: Frame, name: str) -> LayerData:
    place = frame.place(frame.grid_for(scan.grid))
    return labels, {"name": name, "metadata": {KEY: Record(frame, scan)}, **place}, "labels"


def _as_labels(scan: Scan, frame: Frame) -> np.ndarray | None:
    if channel_count(scan.data) or np.prod(scan.grid.shape) > _MOST_LABEL_VOXELS:
        return None
    most = np.inf if any(word in scan.name.lower() for word in _LABEL_WORDS) else 1

    def fits(values: np.ndarray) -> bool:
        whole = ((values >= 0) & (values < 2**24) & (values == np.floor(values))).all()
        return bool(whole) and len(np.unique(values[values > 0])) <= most

    if not fits(sample_planes(scan.data)):
        return None
    values = compute(frame.carry(scan.data), label=f"Reading {scan.name}")
    return (
        values.astype(np.uint8 if values.max() < 256 else np.int32, "C") if fits(values) else None
    )


def _magnitudes(vectors: np.ndarray) -> np.ndarray:
    return np.abs(vectors)
