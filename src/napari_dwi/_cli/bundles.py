"""The ``bundles`` and ``atlas`` commands."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from napari_dwi._core.atlas import Atlas, bundles_of, choose_bundles, files_of, split_names
from napari_dwi._core.errors import InputError
from napari_dwi._core.notes import note
from napari_dwi._io import read_atlas
from napari_dwi._io.atlas import HUMAN_ATLAS
from napari_dwi._io.csv import as_csv
from napari_dwi._io.protect import check_outputs, source_files
from napari_dwi._methods.maps import ScalarMapOptions
from napari_dwi._methods.named import BundleFinder, BundleOptions, register_atlas, with_head_mask
from napari_dwi._workspace.named_files import about_atlas, folder_files, write_folder
from napari_dwi._workspace.prepare import Preparation, ReadOptions
from napari_dwi._workspace.provenance import about

from .maps import MapReader, map_files, map_words
from .running import (
    Folder,
    Replacing,
    Running,
    ScanPaths,
    keeping_notes,
    list_files,
    named_inputs,
    open_scan,
)

AtlasFolder = Annotated[
    Path | None,
    typer.Option(
        "--atlas",
        metavar="DIR",
        help="A template with labelled streamlines; by default Yeh's of the adult human brain.",
    ),
]
Download = Annotated[
    bool, typer.Option("--download", help="Accept the terms of that atlas, and get it unasked.")
]


def bundles(
    scan: ScanPaths,
    output: Folder,
    options: BundleOptions,
    reading: ReadOptions,
    steps: Preparation,
    replacing: Replacing,
    running: Running,
    names: Annotated[
        str,
        typer.Option(
            "--bundles",
            metavar="NAME,NAME",
            help="The atlas's names, words of plain names such as 'left arcuate', major or all.",
        ),
    ] = "major",
    maps: Annotated[
        str,
        typer.Option(metavar="NAME,FILE", help="What to measure: maps of the scan, and 3D images."),
    ] = "fa,md",
    folder: AtlasFolder = None,
    download: Download = False,
) -> None:
    """Track bundles by name. Writes a .tck for each, bundles.csv and profiles.csv."""
    words = map_words(maps)
    atlas = _open_atlas(folder, download)
    chosen = choose_bundles(atlas, split_names(atlas, names))
    files = folder_files(output, [bundle.name for bundle in chosen])
    inputs = [*named_inputs(scan, reading, steps), *map_files(words), *files_of(atlas)]
    check_outputs(files, inputs=inputs, overwrite=replacing.force)
    with running(), keeping_notes() as notes:
        ready = with_head_mask(open_scan(scan, reading, steps))
        # As for any measure along tracks, only a mask that the user chose applies.
        measured = ready.with_mask(None) if steps.mask in ("auto", "none") else ready
        volumes = MapReader(measured, ScalarMapOptions()).read(words)
        inputs += source_files(ready, volumes)
        check_outputs(files, inputs=inputs, overwrite=replacing.force)
        registration = register_atlas(ready, atlas)
        finder = BundleFinder(ready, atlas, registration, options)
        described = about(ready, steps, options, **about_atlas(atlas, registration, finder.method))
        described["notes"] = list(notes)
        found = finder.find_all(chosen)
        written = write_folder(
            output, found, volumes, described, overwrite=replacing.force, inputs=inputs
        )
    count = sum(bundle.status != "not found" for bundle in found.values())
    note(f"Found {count} of {len(found)} bundles.")
    list_files(written)


def atlas(folder: AtlasFolder = None, download: Download = False) -> None:
    """Print a table of the bundles that the command bundles can find."""
    known = bundles_of(_open_atlas(folder, download)).values()
    columns = {
        "name": [bundle.name for bundle in known],
        "title": [bundle.title for bundle in known],
        "major": ["yes" if bundle.is_major else "no" for bundle in known],
    }
    print(as_csv(columns, "\t"), end="")


def _open_atlas(folder: Path | None, download: bool) -> Atlas:
    if folder is not None and download:
        note("--download has no effect with --atlas.")
    if folder is None and HUMAN_ATLAS.missing:
        if download:
            note(HUMAN_ATLAS.offer)
        elif not _user_agrees():
            raise InputError(HUMAN_ATLAS.refusal("add --download"))
    return read_atlas(folder, download=True)


def _user_agrees() -> bool:
    """A script cannot be asked."""
    if not all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stderr)):
        return False
    return typer.confirm(f"{HUMAN_ATLAS.offer}\n\nAccept and download?", abort=True, err=True)
