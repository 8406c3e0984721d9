"""How a volume is best shown: its kind and its limits. Finding them reads a few slices."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from napari_dwi._core.lazy import Volume, bright_level, channel_count, pick_channels, sample_planes
from napari_dwi._core.scan import Scan

PictureKind = Literal["scalar", "colour", "vector", "series"]

TENSOR_LIMITS = -1e-3, 3e-3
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
    # Whether ``volume`` itself is only that stand-in.
    is_preview: bool = False
    # For a series: each volume's brightness, which the limits follow.
    levels: tuple[float, ...] = ()
    smooth: bool = False
    colour_bar: bool = False


def scan_picture(scan: Scan) -> Picture:
    """A scan or an image as it was read."""
    data, table = scan.data, scan.gradients
    if scan.is_tensor:
        return Picture(data, scan.name, TENSOR_LIMITS, "series", "mm²/s")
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


def volume_picture(volume: Volume, label: str) -> Picture:
    """A volume of which nothing else is known. Three channels within -1..1 are shown in colour."""
    if channel_count(volume) == 3:
        values = sample_planes(volume)
        if np.nanmax(np.abs(values), initial=0) <= 1.001:
            return Picture(volume, label, kind="vector" if (values < 0).any() else "colour")
    return scan_picture(Scan(volume, name=label))


def limits_of(volume: Volume, planes: int = 1) -> tuple[float, float]:
    """From zero to nearly the highest value; from below zero if that is more than noise."""
    first = pick_channels(volume, [0]) if channel_count(volume) else volume
    values = sample_planes(first, planes).astype(np.float32)
    if (values < 0).mean() > 0.01:
        return -bright_level(-values), bright_level(values)
    return 0.0, bright_level(values)
