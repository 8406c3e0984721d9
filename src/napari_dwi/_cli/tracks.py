"""The ``track`` command."""

from pathlib import Path
from typing import Annotated

import typer

from napari_dwi._core.notes import note
from napari_dwi._core.options import note_all_unused, note_unused
from napari_dwi._core.scan import Scan, fibres_in
from napari_dwi._io.protect import check_outputs, source_files
from napari_dwi._io.tracks import track_files, write_tracks
from napari_dwi._methods.odf import OdfOptions
from napari_dwi._methods.odf.method import ODF_METHOD
from napari_dwi._methods.tensor import FitOptions
from napari_dwi._methods.tracking import Tracker, TrackOptions, follows_odf, odf_options_for, suited
from napari_dwi._methods.tracking.method import TRACK_METHOD
from napari_dwi._methods.tracking.options import stops_by_amplitude
from napari_dwi._methods.tracking.warm_up import TRACKER_WARM_UP
from napari_dwi._workspace.prepare import Preparation, ReadOptions
from napari_dwi._workspace.provenance import about

from .maps import MapReader
from .regions import REGION_HELP, End, Exclude, Include, Lookup, read_regions, region_files
from .response import ResponseFiles
from .running import Replacing, Running, ScanPaths, list_files, named_inputs, open_scan


def track(
    scan: ScanPaths,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="NAME.tck, .trk or .trx.")
    ],
    options: TrackOptions,
    odf: OdfOptions,
    responses: ResponseFiles,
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
    end: End = None,
    stop: Annotated[
        list[str] | None,
        typer.Option(metavar="REGION", help=f"Streamlines end on entering it. {REGION_HELP}"),
    ] = None,
    lookup: Lookup = None,
) -> None:
    """Write streamlines. The ODF options apply to the methods odf, fod and probabilistic."""
    files = track_files(output)
    named = {"seed": seed, "include": include, "exclude": exclude, "end": end, "stop": stop}
    inputs = named_inputs(scan, reading, steps) + responses.files
    inputs += region_files(*named.values(), lookup=lookup)
    check_outputs(files, inputs=inputs, overwrite=replacing.force)
    with running():
        if options.method == "tensor":
            TRACKER_WARM_UP.start()
        ready = open_scan(scan, reading, steps)
        map_of = MapReader(ready, FitOptions(fit=options.fit, max_b=options.max_b)).of_scan
        regions = {role: read_regions(texts, map_of, lookup) for role, texts in named.items()}
        inputs += source_files(ready, regions)
        check_outputs(files, inputs=inputs, overwrite=replacing.force)
        if suited(ready, options) != options:
            note(f"{ready.name} holds {fibres_in(ready)}, so the method is fod.")
        options = suited(ready, options)
        _note_on_options(ready, options, odf)
        odf = odf_options_for(ready, options, odf)
        ready = responses.given_to(ready, deconvolves=follows_odf(options) and odf.model == "csd")
        tracker = Tracker(ready, options, odf)
        note(tracker.remark)
        tracks, seeds = tracker.run(**regions)
    limit = "--stop-amplitude" if stops_by_amplitude(options) else "--stop-fa"
    advice = "" if len(tracks) else f" Try a lower {limit} or --min-length, or other regions."
    note(f"{len(tracks):,} streamlines from {seeds:,} seeds.{advice}")
    used = [options, odf] if follows_odf(options) else [options]
    notes = [tracker.remark] if tracker.remark else []
    described = about(ready, steps, *used, responses, regions=named, seeds=seeds, notes=notes)
    list_files(write_tracks(output, tracks, described, overwrite=replacing.force, inputs=inputs))


def _note_on_options(scan: Scan, options: TrackOptions, odf: OdfOptions) -> None:
    note_unused(options, TRACK_METHOD.unused_options(scan, options))
    if follows_odf(options):
        note_unused(odf, ODF_METHOD.unused_options(scan, odf_options_for(scan, options, odf)))
    else:
        note_all_unused("the method is not odf, fod or probabilistic", odf)
