"""Everything that can be shown of a scan, by name: maps, glyphs and the texture."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_dwi._core.grid import Region
from napari_dwi._core.lazy import (
    Volume,
    channel_count,
    concatenate,
    pick_channels,
    read_box,
    voxelwise,
)
from napari_dwi._core.options import Options
from napari_dwi._core.scan import Scan
from napari_dwi._methods.denoise import denoise, why_no_denoising
from napari_dwi._methods.maps import MAPS, Map, MapOptions, compute_map
from napari_dwi._methods.odf import Odf, OdfOptions, compute_odf, why_no_odf
from napari_dwi._methods.tensor import eigensystem, why_no_tensor
from napari_dwi._methods.texture import TextureOptions, compute_texture, preview_texture
from napari_dwi._workspace.prepare import Preparation

from . import glyphs
from .frame import Frame
from .pictures import Picture, limits_of, scan_picture


@dataclass(frozen=True)
class Overlay:
    """A drawing, and the volume that it shows."""

    drawing: glyphs.Drawing
    volume: Volume
    remark: str = ""


@dataclass(frozen=True)
class Item:
    label: str
    meaning: str
    options: type[Options]
    why_unavailable: Callable[[Scan, Any], str | None]
    build: Callable[[Scan, Any, Frame], Picture | Overlay]
    # The command that writes it, and that command's own words.
    command: tuple[str, ...]
    # The fields of its options that it depends on, if not all.
    fields: tuple[str, ...] | None = None

    def relevant(self, options: Options) -> Options:
        if self.fields is None:
            return options
        return self.options(**{name: getattr(options, name) for name in self.fields})


def _map(entry: Map) -> Item:
    def build(scan: Scan, options: MapOptions, _: Frame) -> Picture:
        volume = compute_map(scan, entry.name, options)
        kind = "series" if entry.kind == "tensor" else entry.kind
        limits, remark = entry.limits or limits_of(volume), entry.remark(scan, options) or ""
        return Picture(volume, entry.label, limits, kind, entry.unit, remark=remark)

    command = "maps", "-o", "out", "--maps", entry.name
    return Item(
        entry.label, entry.meaning, MapOptions, entry.why_unavailable, build, command, entry.options
    )


def _of_tensor(label: str, meaning: str, name: str, draw: Callable[[Volume, Frame], Any]) -> Item:
    def build(scan: Scan, options: MapOptions, frame: Frame) -> Overlay:
        drawing = draw(eigensystem(scan, options.fit), frame)
        return Overlay(drawing, compute_map(scan, name, options))

    return replace(_map(MAPS[name]), label=label, meaning=meaning, build=build)


def _of_odf(label: str, meaning: str, show: Callable[[Odf, Frame], Any]) -> Item:
    def build(scan: Scan, options: OdfOptions, frame: Frame) -> Picture | Overlay:
        odf = compute_odf(scan, options)
        return replace(show(odf, frame), remark=odf.description)

    return Item(label, meaning, OdfOptions, why_no_odf, build, ("odf", "-o", "out"))


def with_channel(volume: Volume, extra: Volume) -> Volume:
    return concatenate([volume, voxelwise(_as_channel, extra, channels=1)], [1.0, 1.0])


def _as_channel(values: np.ndarray) -> np.ndarray:
    return values[None]


def _lobes(odf: Odf, frame: Frame) -> Overlay:
    return Overlay(
        glyphs.Solids(with_channel(odf.sh, odf.fibres), frame, glyphs.odf_lobes, 4), odf.sh
    )


def _peaks(odf: Odf, frame: Frame) -> Overlay:
    return Overlay(
        glyphs.Lines(with_channel(odf.peaks, odf.gfa), frame, glyphs.peak_lines), odf.peaks
    )


def _texture(scan: Scan, options: TextureOptions, _: Frame) -> Picture:
    volume, preview = compute_texture(scan, options), preview_texture(scan, options)
    picture = Picture(volume, "Texture", preview=preview, smooth=True)
    return replace(picture, kind="colour") if channel_count(volume) else picture


def _denoised(removed: bool) -> Item:
    label = "Removed noise" if removed else "Denoised"

    def why_unavailable(scan: Scan, steps: Preparation) -> str | None:
        if steps.denoise == "none":
            return "Choose a way to denoise first."
        return why_no_denoising(scan, steps.denoise)

    def build(scan: Scan, steps: Preparation, _: Frame) -> Picture:
        clean = denoise(scan, steps.denoise, filter_size=steps.filter_size).data
        picture = replace(scan_picture(scan), volume=clean, label=label)
        if not removed:
            return picture
        limit = min(picture.levels or picture.limits[1:]) / 4
        change = _Difference(scan.data, clean)
        return replace(picture, volume=change, limits=(-limit, limit), levels=())

    meaning = (
        "What denoising takes away; it should show no anatomy"
        if removed
        else "The images after denoising"
    )
    return Item(
        label, meaning, Preparation, why_unavailable, build, ("convert", "-o", "denoised.nii.gz")
    )


class _Difference(Volume):
    def __init__(self, first: Volume, second: Volume) -> None:
        super().__init__(first.grid, channel_count(first), first.dtype, f"{second._token} removed")
        self._pair = first, second

    def _select(self, channels: Sequence[int]) -> Volume:
        return _Difference(*(pick_channels(one, channels) for one in self._pair))

    def _read(self, region: Region) -> np.ndarray:
        return read_box(self._pair[0], region) - read_box(self._pair[1], region)


ITEMS: Mapping[str, Item] = {
    **{name: _map(entry) for name, entry in MAPS.items()},
    "lines": _of_tensor(
        "Lines",
        "V1 as a line in each voxel of the slice",
        "v1",
        lambda system, frame: glyphs.Lines(system, frame, glyphs.tensor_lines),
    ),
    "ellipsoids": _of_tensor(
        "Ellipsoids",
        "The tensor in each voxel of the slice",
        "tensor",
        lambda system, frame: glyphs.Solids(system, frame, glyphs.ellipsoids, 3),
    ),
    "odf": _of_odf("ODFs", "The ODF in each voxel of the slice", _lobes),
    "peaks": _of_odf("Peaks", "The ODF's peaks as lines, shaded by GFA", _peaks),
    "gfa": _of_odf(
        "GFA",
        "Generalised fractional anisotropy of the ODF",
        lambda odf, _: Picture(odf.gfa, "GFA"),
    ),
    "fibres": _of_odf(
        "Fibres", "The number of peaks", lambda odf, _: Picture(odf.fibres, "Fibres", (0, 3))
    ),
    "texture": Item(
        "Texture",
        "Noise, smeared along the fibres",
        TextureOptions,
        lambda scan, _: why_no_tensor(scan),
        _texture,
        ("texture", "-o", "out"),
    ),
    "denoised": _denoised(False),
    "removed": _denoised(True),
}
