"""The ``connectome`` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

from napari_dwi._core.errors import InputError
from napari_dwi._io import read_label_names
from napari_dwi._io.csv import table_files
from napari_dwi._io.protect import check_outputs, source_files
from napari_dwi._io.write import write_volumes
from napari_dwi._methods.maps import ScalarMapOptions
from napari_dwi._methods.measure import connectome as make_connectome
from napari_dwi._methods.measure.connectome import SEARCH_RADIUS
from napari_dwi._workspace.connectome_file import connectome_text
from napari_dwi._workspace.prepare import Preparation, ReadOptions

from .maps import IgnoreZeros, MapReader, OptionalScan, map_files, map_words
from .regions import Lookup, open_image, region_files
from .running import Replacing, Running, keeping_notes, list_files, named_inputs, open_tracks


def connectome(
    tracks: Annotated[Path, typer.Argument(metavar="TRACKS", help="A file of streamlines.")],
    regions: Annotated[Path, typer.Option(metavar="IMAGE", help="The atlas, of whole numbers.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="CSV", help="Where to write.")],
    mapping: ScalarMapOptions,
    reading: ReadOptions,
    steps: Preparation,
    replacing: Replacing,
    running: Running,
    weight: Annotated[
        str,
        typer.Option(
            metavar="count|length|NAME|FILE",
            help="What a cell holds: the count, the mean length, or the mean of a map or an image.",
        ),
    ] = "count",
    scan: OptionalScan = None,
    radius: Annotated[
        float,
        typer.Option(metavar="MM", help="How far an end looks for a label; 0 for its own voxel."),
    ] = SEARCH_RADIUS,
    compact: Annotated[
        bool, typer.Option("--compact", help="Leave out the rows of labels that the atlas lacks.")
    ] = False,
    lookup: Lookup = None,
    ignore_zeros: IgnoreZeros = False,
) -> None:
    """Write a bare symmetric matrix, as tck2connectome -symmetric does. Row k is label k."""
    is_map = weight.lower() not in ("count", "length")
    words = map_words(weight) if is_map else []
    if is_map and len(words) != 1:
        raise InputError(f"The weight is {weight!r}; give count, length, or one map or image.")
    scans, files = [scan] if scan else [], table_files(output)
    inputs = named_inputs([tracks, *scans], reading, steps)
    inputs += region_files([str(regions)], lookup=lookup) + map_files(words)
    check_outputs(files, inputs=inputs, overwrite=replacing.force)
    with running(), keeping_notes() as notes:
        reader = MapReader.open(scans, reading, steps, mapping, ignore_zeros)
        atlas, names = open_image(regions), read_label_names(lookup or regions)
        volumes = reader.read(words)
        inputs += source_files(reader.scan, atlas, volumes)
        check_outputs(files, inputs=inputs, overwrite=replacing.force)
        lines = open_tracks(tracks, reader.scan or atlas)
        chosen: Any = next(iter(volumes.values()), weight.lower())
        found = make_connectome(lines, atlas, chosen, radius=radius)
    said = {
        "regions": str(regions.absolute()),
        "weight": weight,
        "radius_mm": radius,
        "notes": notes,
    }
    text = connectome_text(
        output, found, names, reader.about([str(tracks)], steps, **said), compact=compact
    )
    list_files(write_volumes([], overwrite=replacing.force, inputs=inputs, texts=[text]))
