"""Regions as the commands take them."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import as_mask
from napari_dwi._core.notes import note
from napari_dwi._core.scan import Scan
from napari_dwi._core.thresholds import split_threshold
from napari_dwi._io import read_scan
from napari_dwi._methods.tracking import Area, Sphere

REGION_HELP = (
    "A mask image, with a threshold as FILE:0.3, or a sphere as X,Y,Z,RADIUS in RAS mm; "
    "may be repeated."
)
Include = Annotated[
    list[str] | None, typer.Option(metavar="REGION", help=f"Must be passed. {REGION_HELP}")
]
Exclude = Annotated[
    list[str] | None, typer.Option(metavar="REGION", help=f"Must not be passed. {REGION_HELP}")
]
End = Annotated[
    list[str] | None, typer.Option(metavar="REGION", help=f"Must hold an end. {REGION_HELP}")
]


def read_regions(texts: list[str] | None) -> list[Area]:
    """Spheres, and images that hold booleans."""
    return [_sphere(text) or _image(text) for text in texts or ()]


def region_files(texts: list[str] | None) -> list[Path]:
    """The files that these regions name. Once they are read, `source_files` finds any others."""
    return [split_threshold(text)[0] for text in texts or () if _sphere(text) is None]


def _sphere(text: str) -> Sphere | None:
    """None if ``text`` is no list of numbers, and so a file's name."""
    if not text.strip():
        raise InputError("A region is blank; give a mask image, or a sphere as X,Y,Z,RADIUS.")
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        return None
    if len(numbers) == 1:
        return None
    if len(numbers) != 4:
        raise InputError(
            f"The region {text} has {len(numbers)} numbers; give a sphere as X,Y,Z,RADIUS."
        )
    x, y, z, radius = numbers
    return Sphere((x, y, z), radius)


def _image(text: str) -> Scan:
    path, threshold = split_threshold(text)
    image = read_scan(path)
    inside = as_mask(image.data, image.grid, str(path), threshold)
    for remark in image.notes:
        note(f"{path}: {remark}")
    return replace(image, data=inside, gradients=None, name=text)
