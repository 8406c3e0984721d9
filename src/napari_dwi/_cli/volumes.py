"""Commands that write volumes: ``maps``, ``odf``, ``texture`` and ``convert``."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from napari_dwi._core.errors import InputError, require_choice
from napari_dwi._core.notes import note
from napari_dwi._io.places import check_folder
from napari_dwi._io.protect import check_outputs, scan_files
from napari_dwi._io.write import Output, scan_output, volume_files, write_volumes
from napari_dwi._methods.maps import MAPS, MapOptions, compute_map
from napari_dwi._methods.odf import OdfOptions, compute_odf
from napari_dwi._methods.texture import TextureOptions, compute_texture
from napari_dwi._workspace.prepare import Preparation, ReadOptions
from napari_dwi._workspace.provenance import about

from .running import (
    Folder,
    Replacing,
    Running,
    ScanPaths,
    Writing,
    list_files,
    named_inputs,
    open_scan,
)

_USUAL = "fa", "md", "colour-fa", "v1", "adc", "trace-dwi", "3dac"
_MAPS_HELP = (
    f"Any of {', '.join(MAPS)}, or all; by default what the scan allows of {','.join(_USUAL)}."
)


def maps(
    scan: ScanPaths,
    output: Folder,
    options: MapOptions,
    reading: ReadOptions,
    steps: Preparation,
    writing: Writing,
    running: Running,
    maps: Annotated[str | None, typer.Option(metavar="NAME,NAME", help=_MAPS_HELP)] = None,
) -> None:
    """Write tensor maps, the trace image, ADC, 3DAC and moments as DIR/<name>.nii.gz."""
    names = list(dict.fromkeys((maps or "").lower().replace(",", " ").split()))
    for name in names:
        require_choice("map", name, [*MAPS, "all"])
    inputs = named_inputs(scan, reading, steps)
    _paths(output, [name for name in names if name != "all"], writing, inputs)
    with running():
        ready = open_scan(scan, reading, steps)
        inputs += scan_files(ready)
        if not names or "all" in names:
            reasons = {
                name: MAPS[name].why_unavailable(ready, options)
                for name in (MAPS if names else _USUAL)
            }
            names = [name for name, reason in reasons.items() if reason is None]
            if not names:
                raise InputError(f"{ready.name}: {reasons['adc']}")
            for reason in dict.fromkeys(filter(None, reasons.values())):
                note(f"Skipping {', '.join(n for n in reasons if reasons[n] == reason)}. {reason}")
        outputs = []
        for name, path in _paths(output, names, writing, inputs).items():
            entry, volume = MAPS[name], compute_map(ready, name, options)
            note(entry.remark(ready, options))
            described = about(
                ready, steps, options, map=name, meaning=entry.meaning, unit=entry.unit
            )
            outputs.append(Output(path, volume, described))
        list_files(write_volumes(outputs, overwrite=writing.force, inputs=inputs))


def odf(
    scan: ScanPaths,
    output: Folder,
    options: OdfOptions,
    reading: ReadOptions,
    steps: Preparation,
    writing: Writing,
    running: Running,
) -> None:
    """Write moment ODFs: odf_sh and peaks in MRtrix's conventions, gfa, and fibres."""
    inputs = named_inputs(scan, reading, steps)
    paths = _paths(output, ["odf_sh", "peaks", "gfa", "fibres"], writing, inputs)
    with running():
        ready = open_scan(scan, reading, steps)
        inputs += scan_files(ready)
        result = compute_odf(ready, options)
        note(result.description)
        described = about(ready, steps, options, method=result.description, unit="")
        volumes = result.sh, result.peaks, result.gfa, result.fibres
        outputs = [Output(*pair, described) for pair in zip(paths.values(), volumes, strict=True)]
        list_files(write_volumes(outputs, overwrite=writing.force, inputs=inputs))


def texture(
    scan: ScanPaths,
    output: Folder,
    options: TextureOptions,
    reading: ReadOptions,
    steps: Preparation,
    writing: Writing,
    running: Running,
) -> None:
    """Write a diffusion texture, on a grid that is finer than the scan's."""
    inputs = named_inputs(scan, reading, steps)
    (path,) = _paths(output, ["texture"], writing, inputs).values()
    with running():
        ready = open_scan(scan, reading, steps)
        inputs += scan_files(ready)
        result = Output(
            path, compute_texture(ready, options), about(ready, steps, options, unit="")
        )
        list_files(write_volumes([result], overwrite=writing.force, inputs=inputs))


def convert(
    scan: ScanPaths,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="NAME.zarr, .nii.gz or .nii.")
    ],
    reading: ReadOptions,
    steps: Preparation,
    replacing: Replacing,
    running: Running,
) -> None:
    """Write a scan with its gradients as chunked, multiscale OME-Zarr, or as NIfTI.

    Denoising and changes to the table are applied; the images are never masked.
    """
    inputs = named_inputs(scan, reading, steps)
    # Any table that goes with the image is checked once the scan is open.
    check_outputs(volume_files(output), inputs=inputs, overwrite=replacing.force)
    with running():
        steps = replace(steps, mask="none")
        ready = open_scan(scan, reading, steps)
        result = scan_output(ready, output, about(ready, steps, unit="signal"))
        list_files(write_volumes([result], overwrite=replacing.force, inputs=inputs))


def _paths(
    folder: Path, names: Iterable[str], writing: Writing, inputs: list[Path]
) -> dict[str, Path]:
    """The file for each name. Any that cannot be written is refused now, before the work."""
    paths = {name: folder / f"{name}.{writing.format}" for name in names}
    files = [file for path in paths.values() for file in volume_files(path)]
    check_outputs(files, inputs=inputs, overwrite=writing.force)
    if not paths:
        check_folder(folder)
    return paths
