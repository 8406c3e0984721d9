"""The ``track`` command."""

from pathlib import Path
from typing import Annotated

import typer

from napari_dwi._core.notes import note
from napari_dwi._core.options import note_all_unused, note_unused
from napari_dwi._core.scan import Scan
from napari_dwi._io.protect import check_outputs, source_files
from napari_dwi._io.tracks import track_files, write_tracks
from napari_dwi._methods.odf import OdfOptions
from napari_dwi._methods.odf.method import ODF_METHOD
from napari_dwi._methods.tracking import TrackOptions
from napari_dwi._methods.tracking import track as track_streamlines
from napari_dwi._methods.tracking.method import TRACK_METHOD
from napari_dwi._workspace.prepare import Preparation, ReadOptions
from napari_dwi._workspace.provenance import about

from .regions import REGION_HELP, Exclude, Include, read_regions, region_files
from .running import Replacing, Running, ScanPaths, list_files, named_inputs, open_scan


def track(
    scan: ScanPaths,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="NAME.tck, .trk or .trx.")
    ],
    options: TrackOptions,
    odf: OdfOptions,
    reading: ReadOptions,
    steps: Preparation,
    replacing: Replacing,
    running: Running,
    seed: Annotated[
        list[str] | None,
        typer.Option(metavar="REGION", help=f"Where to start; by default the mask. {REGION_HELP}"),
    ] = None,
    include: Include = None,
    exclude: Exclude = None,
) -> None:
    """Write streamlines. The ODF options apply to --method odf."""
    files = track_files(output)
    named = {"seed": seed, "include": include, "exclude": exclude}
    inputs = named_inputs(scan, reading, steps)
    inputs += [file for texts in named.values() for file in region_files(texts)]
    check_outputs(files, inputs=inputs, overwrite=replacing.force)
    with running():
        regions = {role: read_regions(texts) for role, texts in named.items()}
        ready = open_scan(scan, reading, steps)
        inputs += source_files(ready, regions)
        check_outputs(files, inputs=inputs, overwrite=replacing.force)
        _note_on_options(ready, options, odf)
        tracks = track_streamlines(ready, options, odf=odf, **regions)
    advice = "" if len(tracks) else " Try a lower --stop-fa or --min-length, or other regions."
    note(f"{len(tracks):,} streamlines from {options.seeds:,} seeds.{advice}")
    used = [options, odf] if options.method == "odf" else [options]
    described = about(ready, steps, *used, regions=named)
    list_files(write_tracks(output, tracks, described, overwrite=replacing.force, inputs=inputs))


def _note_on_options(scan: Scan, options: TrackOptions, odf: OdfOptions) -> None:
    note_unused(options, TRACK_METHOD.unused_options(scan, options))
    if options.method == "odf":
        note_unused(odf, ODF_METHOD.unused_options(scan, odf))
    else:
        note_all_unused("the method is not odf", odf)
