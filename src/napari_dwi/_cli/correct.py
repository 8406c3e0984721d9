"""The ``correct`` command."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from napari_dwi._core.notes import note
from napari_dwi._core.options import note_unused
from napari_dwi._io.csv import table_files, write_tables
from napari_dwi._io.find_reverse import reverse_word
from napari_dwi._io.protect import check_outputs, check_place_of_dwi, scan_files
from napari_dwi._io.result import stem
from napari_dwi._io.write import Output, scan_output, volume_files
from napari_dwi._methods.correct import (
    CorrectOptions,
    displacement_map,
    motion_table,
    residuals_sentence,
)
from napari_dwi._methods.correct.plan import MOVING_STEPS
from napari_dwi._methods.mask import find_brain
from napari_dwi._workspace.prepare import (
    ALL_STEPS,
    REVERSE_HELP,
    Preparation,
    QuickSteps,
    ReadOptions,
    estimate,
    prepare,
    reverse_for,
    unused_steps,
)
from napari_dwi._workspace.provenance import about

from .running import Replacing, Running, ScanPaths, list_files, named_inputs, open_scan


def correct(
    scan: ScanPaths,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="NAME.nii.gz, .nii or .zarr.")
    ],
    options: CorrectOptions,
    reading: ReadOptions,
    quick: QuickSteps,
    replacing: Replacing,
    running: Running,
    reverse: Annotated[str | None, typer.Option(metavar="SCAN", help=REVERSE_HELP)] = None,
) -> None:
    """Correct ringing, motion, eddy currents, dropouts and distortion, and write the scan.

    Beside it go its turned gradients, NAME_motion.csv, and NAME_displacement if there is one.
    """
    steps = Preparation(
        **asdict(quick),
        correct=options.steps or ALL_STEPS,
        reverse=reverse,
        phase_encoding=options.phase_encoding,
        slice_axis=options.slice_axis,
    )
    unmasked = dict.fromkeys(("mask", "mask_level"), "the images are never masked")
    note_unused(steps, {**unused_steps(steps), **unmasked})
    steps = replace(steps, mask="none", mask_level=Preparation.mask_level)
    files = volume_files(output)
    table = output.with_name(f"{stem(output)}_motion.csv")
    ending = ".zarr" if output.suffix.lower() == ".zarr" else ".nii.gz"
    field = output.with_name(f"{stem(output)}_displacement{ending}")
    inputs = named_inputs(scan, reading, steps)
    check_outputs(files, inputs=inputs, overwrite=replacing.force)
    with running():
        raw = open_scan(scan, reading)
        inputs += scan_files(raw)
        if (opposed := reverse_for(raw, steps)) is not None:
            inputs += scan_files(opposed)
            steps = replace(steps, reverse=reverse_word(opposed))
        if raw.gradients is not None:
            check_place_of_dwi(output, inputs)
        files = volume_files(output, is_dwi=raw.gradients is not None)
        files += [*table_files(table), *volume_files(field)]
        check_outputs(files, inputs=inputs, overwrite=replacing.force)

        known = estimate(raw, steps)
        correction, steps = known.correction, replace(steps, reverse=known.reverse)
        ready = prepare(raw, steps, known=known)
        said = {"correction_notes": list(correction.notes), "skipped": correction.skipped}
        described = about(ready, steps, **said)
        images = [scan_output(ready, output, {**described, "unit": "signal"})]
        if (displacement := displacement_map(correction)) is not None:
            images.append(Output(field, displacement, about(raw, steps)))
        tables = (
            {table: motion_table(correction)} if set(MOVING_STEPS) & set(correction.steps) else {}
        )
        for columns in tables.values():
            columns["volume_as_read"] = np.setdiff1d(np.arange(raw.volumes), steps.left_out)
        written = write_tables(
            tables, described, overwrite=replacing.force, inputs=inputs, images=images
        )
        list_files(written)
        for stale in {table, field} - set(written):
            if stale.exists():
                note(f"{stale} is from an earlier run, and does not belong to this result.")
        note(f"Corrected: {', '.join(correction.steps)}.")
        # Without denoising, which would have to be computed again for both.
        plain = replace(steps, denoise="none")
        before, after = prepare(raw, plain.uncorrected), prepare(raw, plain, known=known)
        if before.gradients is not None:
            brain = find_brain(before).mask
            note(residuals_sentence(before.with_mask(brain), after.with_mask(brain)))
