"""How a volume is best shown: its kind and its limits. Finding them reads a few slices."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from napari_dwi._core.lazy import (
    Volume,
    bright_level,
    channel_count,
    content_of,
    pick_channels,
    sample_planes,
    voxelwise,
)
from napari_dwi._core.scan import Scan, fibres_in
from napari_dwi._methods.declaration import Output, Product
from napari_dwi._methods.registry import find_output, output_names

PictureKind = Literal["scalar", "colour", "vector", "series"]

TENSOR_LIMITS = -1e-3, 3e-3
_PICTURE_KINDS: dict[str, PictureKind] = {
    "scalar": "scalar",
    "colour": "colour",
    "vector": "vector",
    "tensor": "series",
}
_MOST_SHELLS = 16
_PLANES_OF_A_FILE = 5


@dataclass(frozen=True, eq=False)
class Picture:
    """A volume on its own grid, and how to show it."""

    volume: Volume
    label: str
    limits: tuple[float, float] = (0, 1)
    kind: PictureKind = "scalar"
    unit: str = ""
    # What stands in for a slice until it is computed.
    preview: Volume | None = None
    # For a texture: a sparse one, whose strands the 3D view shows in its place.
    strands: Volume | None = None
    # Whether ``volume`` itself is only that stand-in.
    is_preview: bool = False
    # For a series: each volume's brightness, which the limits follow.
    levels: tuple[float, ...] = ()
    smooth: bool = False
    colour_bar: bool = False


def scan_picture(scan: Scan) -> Picture:
    """A scan or an image as it was read. Of harmonics and peaks, a ground for their glyphs."""
    data, table = scan.data, scan.gradients
    if scan.is_tensor:
        return Picture(data, scan.name, TENSOR_LIMITS, "series", "mm²/s")
    if (fibres := fibres_in(scan)) is not None:
        data = voxelwise(partial(_amplitude, fibres), pick_channels(data, range(3)))
    if not channel_count(data):
        return Picture(data, scan.name, limits_of(data, _PLANES_OF_A_FILE))
    if table is None:
        return Picture(data, scan.name, limits_of(data, _PLANES_OF_A_FILE), "series")
    groups = [
        np.flatnonzero(table.is_b0),
        *(shell.volumes for shell in table.shells[:_MOST_SHELLS]),
    ]
    firsts = [int(group[0]) for group in groups if len(group)]
    tops = [bright_level(values) for values in sample_planes(pick_channels(data, firsts)).T]
    nearest = np.abs(table.bvals[:, None] - table.bvals[firsts]).argmin(axis=1)
    levels = tuple(tops[group] for group in nearest)
    return Picture(data, scan.name, (0, levels[0]), "series", levels=levels)


def image_picture(volume: Volume, label: str) -> Picture | None:
    """How to show one image: a map of ours, any in 3D, or one in colour. None for a series."""
    channels, content = channel_count(volume), content_of(volume)
    if content is not None and content.name in output_names():
        picture = output_picture(find_output(content.name)[1], Product(volume))
        is_colour = picture is not None and picture.kind in ("colour", "vector")
        if picture is None or channels != (3 if is_colour else 0) or picture.kind == "series":
            return None
        return picture
    if not channels:
        unit = "" if content is None else content.unit
        limits = limits_of(volume, _PLANES_OF_A_FILE)
        if content is not None and limits[0] < 0:
            limits = -max(np.abs(limits).tolist()), max(np.abs(limits).tolist())
        return Picture(volume, label, limits, unit=unit, colour_bar=content is not None)
    if channels == 3:
        values = sample_planes(volume)
        if np.nanmax(np.abs(values), initial=0) <= 1.001:
            return Picture(volume, label, kind="vector" if (values < 0).any() else "colour")
    return None


def output_picture(output: Output, product: Product) -> Picture | None:
    """None for an output that is drawn as glyphs."""
    volume = product.volume
    if output.kind == "texture":
        kind: PictureKind = "colour" if channel_count(volume) else "scalar"
        return Picture(
            volume,
            output.label,
            kind=kind,
            smooth=True,
            preview=product.preview,
            strands=product.strands,
        )
    if output.kind not in _PICTURE_KINDS:
        return None
    limits, kind = output.limits or limits_of(volume), _PICTURE_KINDS[output.kind]
    return Picture(
        volume,
        output.label,
        limits,
        kind,
        output.unit,
        preview=product.preview,
        colour_bar=kind == "scalar",
    )


def _amplitude(kind: str, values: np.ndarray) -> np.ndarray:
    """The mean of harmonics, or the length of the first peak."""
    size = values[0] / np.sqrt(4 * np.pi) if kind == "harmonics" else np.linalg.norm(values, axis=0)
    return np.nan_to_num(size)


def with_unit(label: str, unit: str) -> str:
    return label if unit in ("", "signal") else f"{label} ({unit})"


def limits_of(volume: Volume, planes: int = 1) -> tuple[float, float]:
    """From zero to nearly the highest value; from below zero if that is more than noise."""
    first = pick_channels(volume, [0]) if channel_count(volume) else volume
    values = sample_planes(first, planes).astype(np.float32)
    if (values < 0).mean() > 0.01:
        return -bright_level(-values), bright_level(values)
    return 0.0, bright_level(values)
