"""The ``stats`` command."""

import json
import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import typer

from napari_dwi._core.errors import InputError
from napari_dwi._core.notes import note
from napari_dwi._core.scan import origin_of
from napari_dwi._io import read_tracks
from napari_dwi._io.atomic import refuse_existing
from napari_dwi._io.csv import Columns, write_tables
from napari_dwi._io.write import Output, write_volumes
from napari_dwi._methods.maps import MAPS, MapOptions, compute_map
from napari_dwi._methods.tracking import (
    describe_streamlines,
    dissect,
    summarise,
    track_density,
    track_profile,
)
from napari_dwi._workspace.prepare import Preparation, ReadOptions, prepare

from .regions import Exclude, Include, read_regions
from .running import AsJson, Replacing, Running, open_scan


def stats(
    tracks: Annotated[Path, typer.Argument(metavar="TRACKS", help="A .tck, .trk or .trx file.")],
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
    map: Annotated[str, typer.Option(metavar="NAME", help="The map for the profile.")] = "fa",
    density: Annotated[
        Path | None, typer.Option(metavar="IMAGE", help="Write the track density.")
    ] = None,
    voxel_size: Annotated[
        float | None,
        typer.Option(metavar="MM", help="The grid for volume and area; by default half a voxel."),
    ] = None,
    include: Include = None,
    exclude: Exclude = None,
    as_json: AsJson = False,
) -> None:
    """Print a bundle's shape descriptors, and write tables of its streamlines."""
    if profile and scan is None:
        raise InputError(f"{profile} needs a map to sample; name the scan with --scan.")
    if not replacing.force:
        refuse_existing([path for path in (output, profile, density) if path])
    with running():
        opened = None if scan is None else open_scan([scan], reading)
        lines = read_tracks(tracks, reference=opened)
        for text in lines.notes:
            note(text)
        lines = dissect(lines, include=read_regions(include), exclude=read_regions(exclude))
        fa = ready = None
        if opened is not None:
            # Streamlines from elsewhere may leave the automatic mask, where FA would read as zero.
            ready = prepare(opened, replace(steps, mask="none") if steps.mask == "auto" else steps)
            reason = MAPS["fa"].why_unavailable(ready, MapOptions())
            note(reason and f"No mean FA. {reason}")
            fa = None if reason else compute_map(ready, "fa")
        rows = describe_streamlines(lines, fa)
        bundle = summarise(lines, rows, voxel_size)
        tables: dict[Path, Columns] = {}
        if output:
            tables[output] = {"streamline": range(len(lines)), **rows}
        if profile and ready is not None:
            tables[profile] = track_profile(lines, compute_map(ready, map))
        inputs = [str(tracks.absolute()), *(origin_of(opened).sources if opened else ())]
        options = {**asdict(steps), "map": map, "include": include, "exclude": exclude}
        described = {"inputs": inputs, "options": options, "bundle": _plain(bundle)}
        if density:
            counts = track_density(lines, opened.grid if opened else None)
            image = Output(density, counts, {**described, "unit": "streamlines"})
            write_volumes([image], overwrite=replacing.force)
        write_tables(tables, described, overwrite=replacing.force)
    if as_json:
        print(json.dumps(_plain(bundle), indent=2))
    else:
        print("\n".join(f"{name:18}{value:.6g}" for name, value in bundle.items()))


def _plain(bundle: dict[str, float]) -> dict[str, float | None]:
    return {name: value if math.isfinite(value) else None for name, value in bundle.items()}
