"""Regions as the commands take them."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import Volume, as_mask
from napari_dwi._core.notes import note
from napari_dwi._core.scan import Scan
from napari_dwi._core.thresholds import split_threshold
from napari_dwi._io import read_label_names, read_scan
from napari_dwi._io.lookup import find_lookup
from napari_dwi._io.places import with_home
from napari_dwi._methods.measure import select_labels
from napari_dwi._methods.tracking import Area, Sphere
from napari_dwi._workspace.scalar_maps import scalar_outputs

REGION_HELP = (
    "A mask image; FILE:0.3 or fa:0.3 for a threshold; ATLAS@LABEL,LABEL; or a sphere as "
    "X,Y,Z,RADIUS in RAS mm. May be repeated."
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
Lookup = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The names of an atlas's labels; by default beside it."),
]

# From the name of one of a scan's maps to that map.
MapOf = Callable[[str], Volume]


def read_regions(
    texts: list[str] | None, map_of: MapOf | None = None, lookup: Path | None = None
) -> list[Area]:
    """Spheres, and images that hold booleans."""
    return [parse_sphere(text) or _inside(text, map_of, lookup) for text in texts or ()]


def region_files(*flags: list[str] | None, lookup: Path | None) -> list[Path]:
    """The files that these flags' regions name, and their tables. `source_files` finds the rest."""
    words = [text for texts in flags for text in texts or () if parse_sphere(text) is None]
    images = [split_threshold(split_choice(word)[0])[0] for word in words]
    tables = [find_lookup(image) for image in images if image.is_file()]
    return [*images, *filter(None, [*tables, lookup])]


def split_choice(text: str) -> tuple[str, list[str]]:
    """The file and the choices of ``FILE@ONE,TWO``. A file that has the whole name wins."""
    name, mark, choices = text.rpartition("@")
    if not mark or os.path.lexists(with_home(text)) or not os.path.lexists(with_home(name)):
        return text, []
    if not choices.strip(" ,"):
        raise InputError(f"{text} chooses nothing; put names or numbers after the @.")
    return name, [choice.strip() for choice in choices.split(",") if choice.strip()]


def open_image(path: Path | str) -> Scan:
    """With its notes, which name it."""
    image = read_scan(path)
    for remark in image.notes:
        note(f"{path}: {remark}")
    return image


def parse_sphere(text: str) -> Sphere | None:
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


def _inside(text: str, map_of: MapOf | None, lookup: Path | None) -> Scan:
    name, labels = split_choice(text)
    path, threshold = split_threshold(name)
    if name.lower().partition(":")[0] in scalar_outputs() and not os.path.lexists(path):
        if map_of is None or threshold is None:
            raise InputError(f"The region {text} needs a scan and a threshold, as fa:0.3.")
        volume = map_of(path.name.lower())
        return Scan(as_mask(volume, volume.grid, text, threshold), name=text)
    image = open_image(path)
    if labels:
        inside = select_labels(image, labels, read_label_names(lookup or path))
    else:
        inside = as_mask(image.data, image.grid, str(path), threshold)
    return replace(image, data=inside, gradients=None, name=text)
