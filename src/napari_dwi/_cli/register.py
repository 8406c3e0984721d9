"""The ``register`` command."""

import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import Volume, content_of, stream, voxelwise
from napari_dwi._core.notes import note
from napari_dwi._core.registration import Registration, check_carriable
from napari_dwi._core.scan import Scan, origin_of
from napari_dwi._core.tractogram import Tractogram, groups_of
from napari_dwi._io.atomic import replacing as replacing_files
from napari_dwi._io.lookup import find_lookup
from napari_dwi._io.protect import check_outputs, check_place_of_dwi, source_files
from napari_dwi._io.result import stem
from napari_dwi._io.spelling import identity
from napari_dwi._io.tracks import (
    READABLE_TRACK_ENDINGS,
    TRACK_ENDINGS,
    is_track_file,
    track_files,
    write_tracks,
)
from napari_dwi._io.transforms import about_fit, transform_endings, write_transform
from napari_dwi._io.write import scan_output, sidecar_for, volume_files, write_volumes
from napari_dwi._methods.register import RegisterOptions
from napari_dwi._methods.register import register as find_registration
from napari_dwi._workspace.prepare import Preparation, ReadOptions
from napari_dwi._workspace.provenance import about

from .running import Folder, Replacing, Running, list_files, named_inputs, open_scan, open_tracks

_WHOLE_TYPES = np.uint8, np.int16, np.int32


@dataclass(frozen=True)
class _Planned:
    """One result: its files with itself last, and how to write them given a registration."""

    files: list[Path]
    # Writes the result under another path, and returns the files in the same order.
    write: Callable[[Registration, Mapping[str, Any], Path], list[Path]]


def register(
    image: Annotated[Path, typer.Argument(metavar="IMAGE", help="The image that is to move.")],
    to: Annotated[Path, typer.Option(metavar="SCAN", help="The scan or image that stays.")],
    output: Folder,
    options: RegisterOptions,
    reading: ReadOptions,
    steps: Preparation,
    replacing: Replacing,
    running: Running,
    apply: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="An image or tracks in IMAGE's space, to carry along."),
    ] = None,
    blend: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="IMAGE or an --apply file that is no label image."),
    ] = None,
) -> None:
    """Bring an image into a scan's space, with any labels and tracks that go with it.

    The options for reading and masking apply to SCAN.
    """
    paths = [image, *(apply or [])]
    with running():
        moving = open_scan([image], ReadOptions())
        things = [moving, *(_open(path, moving) for path in apply or [])]
        blended = _blended(blend or [], paths, options)
        plans = []
        for path, thing in zip(paths, things, strict=True):
            if isinstance(thing, Tractogram):
                plans.append(_plan_tracks(path, thing, output))
            else:
                check_carriable(thing, nonlinear=options.transform == "nonlinear")
                plans.append(_plan_image(path, thing, output, path in blended))
        tables = [table for path in paths for table in _lookup_tables(path)]
        plans += [_Planned([output / table.name], partial(_copy, table)) for table in tables]
        for ending in transform_endings(options.transform):
            path = output / f"{_stem(image)}_transform{ending}"
            plans.append(_Planned([sidecar_for(path), path], _write_transform))

        files = [file for plan in plans for file in plan.files]
        inputs = [*paths, *tables, *named_inputs([to], reading, steps), *source_files(things)]
        check_outputs(files, inputs=inputs, overwrite=replacing.force)
        scan = open_scan([to], reading, steps)
        inputs += source_files(scan)
        for thing, plan in zip(things, plans, strict=False):
            if isinstance(thing, Scan) and thing.kind == "dwi":
                check_place_of_dwi(plan.files[-1], inputs)

        with replacing_files(*files, overwrite=replacing.force, inputs=inputs) as drafts:
            found = find_registration(moving, scan, options)
            note(found.verdict)
            described = about(scan, steps, options, **about_fit(found))
            described["image"] = list(origin_of(moving).sources)
            described["to"] = list(origin_of(scan).sources)
            described["inputs"] = described["image"] + described["to"]
            _write_drafts(plans, found, described, drafts)
    list_files(files)


def _open(path: Path, image: Scan) -> Scan | Tractogram:
    if path.name.lower().endswith(READABLE_TRACK_ENDINGS) or is_track_file(path):
        return open_tracks(path, image)
    return open_scan([path], ReadOptions())


def _blended(named: Sequence[Path], paths: Sequence[Path], options: RegisterOptions) -> list[Path]:
    """Those of ``paths`` that the user has named, by any spelling."""
    known = {identity(path): path for path in paths}
    for path in named:
        if identity(path) not in known:
            raise InputError(f"--blend names {path}, which is neither IMAGE nor given to --apply.")
    if named and options.transform != "nonlinear":
        note("--blend has no effect, since only a nonlinear transform resamples.")
    return [known[identity(path)] for path in named]


def _stem(path: Path) -> str:
    return stem(path.absolute())


def _lookup_tables(path: Path) -> list[Path]:
    """The file that names an image's labels, if it lies beside it under the same name."""
    table = find_lookup(path) if path.is_file() and not is_track_file(path) else None
    return [table] if table is not None and table.stem == _stem(path) else []


def _plan_tracks(path: Path, tracks: Tractogram, folder: Path) -> _Planned:
    def write(found: Registration, described: Mapping[str, Any], draft: Path) -> list[Path]:
        described = _with_input(described, [str(path.absolute())])
        return write_tracks(draft, found.apply(tracks), described, overwrite=False)

    name = path.name.lower().removesuffix(".gz")
    otherwise = ".trx" if groups_of(tracks) else ".tck"
    ending = next((ending for ending in TRACK_ENDINGS if name.endswith(ending)), otherwise)
    return _Planned(track_files(folder / f"{_stem(path)}{ending}"), write)


def _plan_image(path: Path, image: Scan, folder: Path, is_blended: bool) -> _Planned:
    def write(found: Registration, described: Mapping[str, Any], draft: Path) -> list[Path]:
        moved = found.apply(image, labels=False if is_blended else None)
        if moved.kind == "image" and content_of(moved.data) is None:
            moved = replace(moved, data=_as_whole_numbers(moved.data))
        described = _with_input(described, origin_of(image).sources)
        return write_volumes([scan_output(moved, draft, described)], overwrite=False)

    result = folder / f"{_stem(path)}.nii.gz"
    return _Planned(volume_files(result, is_dwi=image.kind == "dwi"), write)


def _with_input(described: Mapping[str, Any], sources: Sequence[str]) -> dict[str, Any]:
    return {**described, "inputs": list(dict.fromkeys([*sources, *described["inputs"]]))}


def _as_whole_numbers(volume: Volume) -> Volume:
    """``volume`` in the smallest integer type that changes none of its values, if there is one."""
    lowest = highest = 0.0
    for _, (block,) in stream([volume], "Looking for labels", cluster=False):
        if (block != np.rint(block)).any():
            return volume
        lowest, highest = min(lowest, float(block.min())), max(highest, float(block.max()))
    for dtype in _WHOLE_TYPES:
        if np.iinfo(dtype).min <= lowest and highest <= np.iinfo(dtype).max:
            channels = volume.shape[3] if volume.ndim > 3 else 0
            return voxelwise(np.asarray, volume, channels=channels, dtype=dtype)
    return volume


def _copy(table: Path, _: Registration, __: Mapping[str, Any], draft: Path) -> list[Path]:
    return [shutil.copyfile(table, draft)]


def _write_transform(found: Registration, described: Mapping[str, Any], draft: Path) -> list[Path]:
    return write_transform(draft, found, described, overwrite=False)


def _write_drafts(
    plans: Sequence[_Planned], found: Registration, described: Mapping[str, Any], drafts: list[Path]
) -> None:
    remaining = iter(drafts)
    for plan in plans:
        own = [next(remaining) for _ in plan.files]
        # A writer chooses its sidecar's name by what lies beside it, so each gets an empty folder.
        with tempfile.TemporaryDirectory(dir=own[-1].parent) as folder:
            written = plan.write(found, described, Path(folder) / plan.files[-1].name)
            for file, draft in zip(written, own, strict=True):
                file.rename(draft)
