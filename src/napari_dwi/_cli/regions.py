"""Regions as the commands take them."""

from typing import Annotated

import typer

from napari_dwi._io import read_scan
from napari_dwi._methods.tracking import Area, Sphere

REGION_HELP = "A mask image, or a sphere as X,Y,Z,RADIUS in RAS mm; may be repeated."
Include = Annotated[
    list[str] | None, typer.Option(metavar="REGION", help=f"Must be passed. {REGION_HELP}")
]
Exclude = Annotated[
    list[str] | None, typer.Option(metavar="REGION", help=f"Must not be passed. {REGION_HELP}")
]


def read_regions(texts: list[str] | None) -> list[Area]:
    return [_region(text) for text in texts or ()]


def _region(text: str) -> Area:
    try:
        x, y, z, radius = (float(part) for part in text.split(","))
    except ValueError:
        return read_scan(text)
    return Sphere((x, y, z), radius)
