"""The ``convert`` command."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from napari_dwi._core.options import note_unused
from napari_dwi._io.protect import check_outputs
from napari_dwi._io.write import scan_output, volume_files, write_volumes
from napari_dwi._workspace.prepare import Preparation, ReadOptions
from napari_dwi._workspace.provenance import about

from .running import Replacing, Running, ScanPaths, list_files, named_inputs, open_scan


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

    Denoising, correction and changes to the table are applied; the images are never masked.
    """
    note_unused(steps, dict.fromkeys(("mask", "mask_level"), "the images are never masked"))
    inputs = named_inputs(scan, reading, steps)
    # Any table that goes with the image is checked once the scan is open.
    check_outputs(volume_files(output), inputs=inputs, overwrite=replacing.force)
    with running():
        steps = replace(steps, mask="none", mask_level=Preparation.mask_level)
        ready = open_scan(scan, reading, steps)
        result = scan_output(ready, output, about(ready, steps, unit="signal"))
        list_files(write_volumes([result], overwrite=replacing.force, inputs=inputs))
