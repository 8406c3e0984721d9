"""The ``measure`` command."""

from pathlib import Path
from typing import Annotated

import typer

from napari_dwi._core.lazy import channel_count
from napari_dwi._core.options import note_unused
from napari_dwi._core.thresholds import split_threshold
from napari_dwi._io import read_label_names
from napari_dwi._io.csv import as_csv, table_files, write_tables
from napari_dwi._io.protect import check_outputs, source_files
from napari_dwi._methods.maps import ScalarMapOptions
from napari_dwi._methods.measure.labels import label_numbers, require_labels, require_present
from napari_dwi._methods.measure.regions import Regions, regions_of
from napari_dwi._methods.measure.table import measure_regions
from napari_dwi._methods.measure.values import map_with_support
from napari_dwi._workspace.prepare import (
    Preparation,
    ReadOptions,
    prepare,
    steps_for_measures,
    unused_steps,
)
from napari_dwi._workspace.provenance import about
from napari_dwi._workspace.scalar_maps import units_of, why_no_map

from .maps import IgnoreZeros, MapNames, MapReader, map_files, map_words
from .regions import (
    REGION_HELP,
    Lookup,
    open_image,
    parse_sphere,
    read_regions,
    region_files,
    split_choice,
)
from .running import (
    OptionalTable,
    Replacing,
    Running,
    ScanPaths,
    keeping_notes,
    list_files,
    named_inputs,
    open_scan,
)

_USUAL_MAPS = "fa", "md"


def measure(
    scan: ScanPaths,
    regions: Annotated[
        list[str],
        typer.Option(metavar="REGION", help=f"An atlas gives a row for each label. {REGION_HELP}"),
    ],
    mapping: ScalarMapOptions,
    reading: ReadOptions,
    steps: Preparation,
    replacing: Replacing,
    running: Running,
    output: OptionalTable = None,
    maps: MapNames = None,
    lookup: Lookup = None,
    ignore_zeros: IgnoreZeros = False,
) -> None:
    """Write the count, volume, mean, SD and median of maps in regions; by default of FA and MD.

    SCAN may also be one 3D image, which is then measured itself.
    """
    words = map_words(maps)
    files = [] if output is None else table_files(output)
    inputs = named_inputs(scan, reading, steps)
    inputs += region_files(regions, lookup=lookup) + map_files(words)
    check_outputs(files, inputs=inputs, overwrite=replacing.force)
    with running(), keeping_notes() as notes:
        ready = open_scan(scan, reading)
        note_unused(steps, unused_steps(steps))
        # A region may reach into the air, where a fit is noise. A map from a file is left as it is.
        ready = prepare(ready, steps_for_measures(ready, steps) if ready.kind == "image" else steps)
        reader = MapReader(ready, mapping, ignore_zeros)
        if words:
            volumes = reader.read(words)
        elif not channel_count(ready.data):
            volumes = {ready.name: map_with_support(ready, ready.name, ignore_zeros=ignore_zeros)}
        else:
            has_tensor = why_no_map(ready, "fa", lambda kind: kind()) is None
            volumes = reader.read(list(_USUAL_MAPS) if has_tensor else ["adc"])
        parts = []
        for text in regions:
            part, read = _rows_of(text, reader, lookup)
            parts.append(part)
            inputs += source_files(read)
        inputs += source_files(ready, volumes)
        check_outputs(files, inputs=inputs, overwrite=replacing.force)
        table = measure_regions(parts, volumes, ready.grid).table
    if output is None:
        print(as_csv(table), end="")
        return
    described = about(ready, steps, mapping, regions=regions, maps=words, notes=notes)
    described |= {"units": units_of(volumes), "ignore_zeros": ignore_zeros}
    list_files(write_tables({output: table}, described, overwrite=replacing.force, inputs=inputs))


def _rows_of(text: str, reader: MapReader, lookup: Path | None) -> tuple[Regions, object]:
    """The rows that one region gives, and what was read for them."""
    assert reader.scan is not None
    grid = reader.scan.grid
    name, chosen = split_choice(text)
    is_one = parse_sphere(text) is not None or split_threshold(name)[1] is not None
    if is_one:
        (area,) = read_regions([text], reader.of_scan)
        return regions_of(area, text, {}, grid), area
    image, names = open_image(name), read_label_names(lookup or name)
    if not chosen:
        return regions_of(image, None, names, grid), image
    labels, numbers = require_labels(image, name), label_numbers(chosen, names, name)
    require_present(numbers, labels, name)
    return Regions(labels, {number: names.get(number, "") for number in sorted(numbers)}), image
