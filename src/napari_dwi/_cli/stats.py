"""The ``stats`` command."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from napari_dwi._core.errors import InputError, require_choice
from napari_dwi._core.lazy import Volume
from napari_dwi._core.notes import note
from napari_dwi._core.options import note_all_unused, note_unused, specs
from napari_dwi._core.scan import Scan, origin_of
from napari_dwi._io.csv import Columns, table_files, write_tables
from napari_dwi._io.protect import check_outputs, source_files
from napari_dwi._io.write import Output, volume_files
from napari_dwi._methods.maps import MAPS, MapOptions, ScalarMapOptions, compute_map
from napari_dwi._methods.tensor import unused_fit_options
from napari_dwi._methods.tracking import (
    dissect,
    measure_bundle,
    require_voxel_size,
    track_density,
    track_profile,
)
from napari_dwi._workspace.prepare import (
    Preparation,
    ReadOptions,
    prepare,
    steps_for_measures,
    unused_steps,
)

from .maps import MapReader
from .regions import End, Exclude, Include, Lookup, read_regions, region_files
from .running import AsJson, Replacing, Running, keeping_notes, named_inputs, open_scan, open_tracks

_DEFAULT_MAP = "fa"


def stats(
    tracks: Annotated[Path, typer.Argument(metavar="TRACKS", help="A file of streamlines.")],
    mapping: ScalarMapOptions,
    reading: ReadOptions,
    steps: Preparation,
    replacing: Replacing,
    running: Running,
    scan: Annotated[
        Path | None,
        typer.Option(metavar="SCAN", help="The scan for mean FA and the profile, or a reference."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="CSV", help="Write a row for each streamline."),
    ] = None,
    profile: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Write the along-tract profile of --map.")
    ] = None,
    map: Annotated[
        str, typer.Option(metavar="NAME", help="The map for the profile.")
    ] = _DEFAULT_MAP,
    density: Annotated[
        Path | None, typer.Option(metavar="IMAGE", help="Write the track density.")
    ] = None,
    voxel_size: Annotated[
        float | None,
        typer.Option(metavar="MM", help="The grid for volume and area; by default half a voxel."),
    ] = None,
    include: Include = None,
    exclude: Exclude = None,
    end: End = None,
    lookup: Lookup = None,
    as_json: AsJson = False,
) -> None:
    """Print a bundle's shape descriptors, and write tables of its streamlines."""
    map_options = MapOptions(**asdict(mapping))
    map = map.lower()
    if voxel_size is not None:
        require_voxel_size(voxel_size)
    if profile:
        _check_profile(profile, scan, map)
    elif map != _DEFAULT_MAP:
        note("--map has no effect without --profile.")
    if scan is None:
        note_all_unused("there is no --scan", reading, steps, mapping)
    else:
        note_unused(steps, unused_steps(steps))
    if scan is None and running.scheduler:
        note("--scheduler has no effect without --scan.")

    files = _output_files(output, profile, density)
    if replacing.force and not files:
        note("--force has no effect, since no file is written.")
    inputs = named_inputs([tracks, scan] if scan else [tracks], reading, steps)
    inputs += region_files(include, exclude, end, lookup=lookup)
    check_outputs(files, inputs=inputs, overwrite=replacing.force)

    with running(), keeping_notes() as notes:
        opened = None if scan is None else open_scan([scan], reading)
        used_steps = steps if opened is None else steps_for_measures(opened, steps)
        ready = None if opened is None else prepare(opened, used_steps)
        map_of = MapReader(ready, mapping).of_scan
        wanted, unwanted, ends = (
            read_regions(one, map_of, lookup) for one in (include, exclude, end)
        )
        # Only now are all files known, such as a table beside the scan or a header's data.
        inputs += source_files(ready, wanted, unwanted, ends)
        check_outputs(files, inputs=inputs, overwrite=replacing.force)
        fa = profiled = None
        if ready is not None:
            if profile and ready.kind == "image":
                raise InputError(
                    f"{scan} has no gradient table, and a profile's map is computed from the scan; "
                    "give the DWI or its tensor. For a saved map, use the command compare."
                )
            profiled = compute_map(ready, map, map_options) if profile else None
            fa = _fa(ready, map_options)
            if fa is None and profiled is None:
                note_all_unused("no map is computed", steps, mapping)
            else:
                names = ["fa", map] if profile and map != "fa" else ["fa"]
                _note_unused_by_maps(ready, map_options, names)

        lines = open_tracks(tracks, opened)
        had_streamlines = len(lines) > 0
        lines = dissect(lines, include=wanted, exclude=unwanted, end=ends)
        if had_streamlines and not len(lines):
            note(f"The regions leave none of the streamlines of {tracks}.")

        rows, bundle = measure_bundle(lines, fa, voxel_size)
        tables: dict[Path, Columns] = {}
        if output:
            tables[output] = rows
        if profile and profiled is not None:
            tables[profile] = track_profile(lines, profiled)
        counts = track_density(lines, opened.grid if opened else None) if density else None

        options = asdict(reading)
        sources = [str(tracks.absolute())]
        if opened is not None:
            options |= origin_of(opened).read_options
            sources += origin_of(opened).sources
        options |= asdict(used_steps) | asdict(mapping)
        options |= {
            "map": map,
            "voxel_size": voxel_size,
            "include": include,
            "exclude": exclude,
            "end": end,
        }
        about = {"inputs": sources, "options": options, "bundle": _plain(bundle), "notes": notes}
        images = []
        if density and counts is not None:
            images.append(Output(density, counts, {**about, "unit": "streamlines"}))
        if files:
            write_tables(tables, about, overwrite=replacing.force, inputs=inputs, images=images)
    _print(bundle, as_json)


def _check_profile(profile: Path, scan: Path | None, name: str) -> None:
    if scan is None:
        raise InputError(f"{profile} needs a map to sample; name the scan with --scan.")
    scalars = [entry.name for entry in MAPS.values() if entry.kind == "scalar"]
    if name in MAPS and name not in scalars:
        raise InputError(
            f"The map {name} has several channels, and a profile needs one; "
            f"choose one of {', '.join(scalars)}."
        )
    require_choice("map", name, scalars)


def _output_files(output: Path | None, profile: Path | None, density: Path | None) -> list[Path]:
    files = volume_files(density) if density else []
    for table in (output, profile):
        if table:
            files += table_files(table)
    return files


def _note_unused_by_maps(scan: Scan, options: MapOptions, names: list[str]) -> None:
    used = {option for name in names for option in MAPS[name].options}
    reason = f"it does not concern {' or '.join(names)}"
    unused = {spec.name: reason for spec in specs(MapOptions) if spec.name not in used}
    note_unused(options, {**unused_fit_options(scan, options), **unused})


def _fa(scan: Scan, options: MapOptions) -> Volume | None:
    if reason := MAPS["fa"].why_unavailable(scan, options):
        note(f"No mean FA. {reason}")
        return None
    return compute_map(scan, "fa", options)


def _print(bundle: dict[str, float], as_json: bool) -> None:
    if as_json:
        print(json.dumps(_plain(bundle), indent=2))
        return
    for name, value in bundle.items():
        # A count of a million or more must not be rounded.
        print(f"{name:18}{value}" if name == "streamlines" else f"{name:18}{value:.6g}")


def _plain(bundle: dict[str, float]) -> dict[str, float | None]:
    """JSON has no NaN or infinity."""
    return {name: value if math.isfinite(value) else None for name, value in bundle.items()}
