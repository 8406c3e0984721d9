"""The ``compare`` command."""

from pathlib import Path
from typing import Annotated

import typer

from napari_dwi._core.errors import InputError, require_choice
from napari_dwi._core.groups import unused_name
from napari_dwi._core.notes import note
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram, groups_of
from napari_dwi._io import read_tracks
from napari_dwi._io.csv import Columns, as_csv, table_files, write_tables
from napari_dwi._io.protect import check_outputs, source_files
from napari_dwi._methods.maps import ScalarMapOptions
from napari_dwi._methods.measure import compare_bundles
from napari_dwi._methods.measure.bundles import profiles_of, stacked
from napari_dwi._workspace.prepare import Preparation, ReadOptions
from napari_dwi._workspace.scalar_maps import units_of

from .maps import IgnoreZeros, MapNames, MapReader, OptionalScan, map_files, map_words
from .regions import REGION_HELP, Lookup, read_regions, region_files, split_choice
from .running import OptionalTable, Replacing, Running, keeping_notes, list_files, named_inputs


def compare(
    tracks: Annotated[
        list[str],
        typer.Argument(
            metavar="TRACKS", help="Files of streamlines; FILE@GROUP,GROUP or FILE@all for groups."
        ),
    ],
    mapping: ScalarMapOptions,
    reading: ReadOptions,
    steps: Preparation,
    replacing: Replacing,
    running: Running,
    scan: OptionalScan = None,
    output: OptionalTable = None,
    maps: MapNames = None,
    profiles: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Write each map's profile along each bundle.")
    ] = None,
    start: Annotated[
        list[str] | None,
        typer.Option("--from", metavar="REGION", help=f"Where profiles start. {REGION_HELP}"),
    ] = None,
    end: Annotated[
        list[str] | None, typer.Option("--to", metavar="REGION", help="Where profiles end.")
    ] = None,
    lookup: Lookup = None,
    ignore_zeros: IgnoreZeros = False,
) -> None:
    """Write one table of several bundles: their shapes, and the means of maps; by default of FA."""
    scans = [scan] if scan else []
    words = map_words(maps) or (["fa"] if scan else [])
    if profiles is None and (start or end):
        note("--from and --to have no effect without --profiles.")
    if profiles is not None and not words:
        raise InputError(f"{profiles} needs a map to sample; give --scan or --maps.")
    files = [file for path in (output, profiles) if path for file in table_files(path)]
    inputs = named_inputs(scans, reading, steps) + map_files(words)
    inputs += [Path(split_choice(text)[0]) for text in tracks]
    inputs += region_files(start, end, lookup=lookup)
    check_outputs(files, inputs=inputs, overwrite=replacing.force)
    with running(), keeping_notes() as notes:
        reader = MapReader.open(scans, reading, steps, mapping, ignore_zeros)
        volumes, bundles = reader.read(words), _read_bundles(tracks, reader.scan)
        limits = [read_regions(one, reader.of_scan, lookup) for one in (start, end)]
        inputs += source_files(reader.scan, volumes, limits, bundles)
        check_outputs(files, inputs=inputs, overwrite=replacing.force)
        table = compare_bundles(bundles, volumes)
        tables: dict[Path, Columns] = {} if output is None else {output: table}
        if profiles is not None:
            tables[profiles] = stacked(profiles_of(bundles, volumes, *limits))
    described = reader.about(tracks, steps, maps=words, notes=notes, units=units_of(volumes))
    described |= {"from": start, "to": end}
    written = (
        write_tables(tables, described, overwrite=replacing.force, inputs=inputs) if tables else []
    )
    if output is None:
        print(as_csv(table), end="")
    else:
        list_files(written)


def _read_bundles(texts: list[str], reference: Scan | None) -> dict[str, Tractogram]:
    bundles: dict[str, Tractogram] = {}
    for text in texts:
        path, chosen = split_choice(text)
        tracks = read_tracks(path, reference=reference)
        for remark in tracks.notes:
            note(f"{path}: {remark}")
        groups = groups_of(tracks)
        if chosen and not groups:
            raise InputError(f"{path} has no groups; name the file alone.")
        if chosen == ["all"] and "all" not in groups:
            chosen = list(groups)
        for group in chosen:
            require_choice("group", group, groups)
            bundles[unused_name(group, bundles)] = tracks.select(groups[group])
        if not chosen:
            bundles[unused_name(tracks.name, bundles)] = tracks
    return bundles
