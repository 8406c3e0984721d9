"""Commands that look at things: ``info``, ``check`` and ``cache``."""

import json
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.notes import note
from napari_dwi._core.options import note_unused
from napari_dwi._core.scan import gradients_of, origin_of
from napari_dwi._core.settings import GIGABYTE, cache_folder
from napari_dwi._io import read_scan
from napari_dwi._io.atomic import replacing
from napari_dwi._io.companions import fsl_names
from napari_dwi._io.protect import check_outputs, scan_files
from napari_dwi._io.tables import write_fsl
from napari_dwi._io.unpack import cache_entries, clear_cache
from napari_dwi._methods.quality import (
    check_gradients,
    combined,
    slice_residuals,
    turned,
    why_no_residuals,
)
from napari_dwi._workspace.prepare import Preparation, ReadOptions, prepare, unused_steps
from napari_dwi._workspace.summary import facts, record

from .running import AsJson, Replacing, Running, ScanPaths, list_files, named_inputs, open_scan


def info(scan: ScanPaths, reading: ReadOptions, running: Running, as_json: AsJson = False) -> None:
    """Print a scan's size, shells, and every repair or guess made in reading it."""
    with running():
        opened = read_scan(scan, **asdict(reading))
    if as_json:
        print(json.dumps(record(opened), indent=2))
        return
    rows = [("Name", opened.name), *facts(opened).items(), *(("Note", n) for n in opened.notes)]
    print("\n".join(f"{name:8}{text}" for name, text in rows))


def check(
    scan: ScanPaths,
    reading: ReadOptions,
    steps: Preparation,
    running: Running,
    existing: Replacing,
    as_json: AsJson = False,
    write: Annotated[
        Path | None,
        typer.Option(metavar="PREFIX", help="Write the best table as PREFIX.bval and PREFIX.bvec."),
    ] = None,
) -> None:
    """Look for flipped or swapped gradient axes, and for slices that lost signal."""
    files = [] if write is None else _table_files(write)
    note_unused(steps, unused_steps(steps))
    if not files:
        note_unused(existing, {"force": "no file is written"})
    inputs = named_inputs(scan, reading, steps)
    check_outputs(files, inputs=inputs, overwrite=existing.force)
    with running():
        opened = open_scan(scan, reading)
        gradients_of(opened)
        inputs += scan_files(opened)
        check_outputs(files, inputs=inputs, overwrite=existing.force)
        ready = prepare(opened, steps)
        result = check_gradients(ready)
        lost = () if why_no_residuals(ready) else slice_residuals(ready).suspects
    kept = [volume for volume in range(opened.volumes) if volume not in steps.left_out]
    dropouts = [kept[volume] for volume in lost]
    if files:
        # A row for each volume of the file, also for those that are left out.
        table = origin_of(opened).stored_gradients or gradients_of(opened)
        if steps.turn_gradients:
            table = turned(table, opened.grid, steps.turn_gradients)
        if result.verdict == "suspect":
            table = turned(table, opened.grid, result.best)
        with replacing(*files, overwrite=existing.force, inputs=inputs) as (bval, bvec):
            write_fsl(table, opened.grid, bval, bvec)
        if origin_of(opened).joined:
            note("This table is for the joined scan, as convert writes it, and not for its parts.")
    if as_json:
        names = "verdict", "message", "best", "confidence", "scores"
        found = {name: getattr(result, name) for name in names}
        print(json.dumps({**found, "dropouts": dropouts}, indent=2))
        return
    print(result.message)
    if result.verdict == "suspect":
        print(_remedy(opened.grid, steps.turn_gradients, result.best))
    if dropouts:
        print(f"Some slices lost signal; consider --leave-out {','.join(map(str, dropouts))}.")
    list_files(files)


def _remedy(grid: Grid, applied: str | None, best: str) -> str:
    """How to get the best table, which was found by changing one that may be changed already."""
    if applied is None:
        return f"To use that table, add --turn-gradients {best}, or save it with --write."
    both = combined(grid, applied, best)
    if both is None:
        return "To use that table, save it with --write, and give it without --turn-gradients."
    if both == "unchanged":
        return "That is the scan's own table: leave out --turn-gradients."
    return f"To use that table, give --turn-gradients {both} instead, or save it with --write."


def _table_files(prefix: Path) -> list[Path]:
    if prefix.name in ("", ".."):
        raise InputError(f"{prefix} is a folder; give a prefix, such as {prefix / 'new'}.")
    return fsl_names(prefix)


def cache(clear: Annotated[bool, typer.Option("--clear", help="Delete them.")] = False) -> None:
    """Show where the copies of compressed and DICOM scans lie, and their size."""
    if clear:
        print(f"Freed {clear_cache() / GIGABYTE:.2f} GB in {cache_folder()}")
        return
    size = 0
    for entry in cache_entries():
        # Another run may delete an entry meanwhile.
        with suppress(FileNotFoundError):
            size += entry.stat().st_size
    print(f"Using {size / GIGABYTE:.2f} GB in {cache_folder()}")
