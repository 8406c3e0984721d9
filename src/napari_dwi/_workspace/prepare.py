"""The steps between reading a scan and a method: table, volumes, denoising, correction, mask."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import Volume, as_mask, is_empty
from napari_dwi._core.notes import note
from napari_dwi._core.options import Options, option, same_as
from napari_dwi._core.scan import Scan, gradients_of, origin_of, with_origin
from napari_dwi._core.thresholds import split_threshold
from napari_dwi._io import read_scan
from napari_dwi._io.find_reverse import find_reverse, read_reverse, reverse_word
from napari_dwi._methods.correct import (
    Correction,
    CorrectOptions,
    apply_correction,
    estimate_correction,
)
from napari_dwi._methods.denoise import DenoiseOptions, denoise
from napari_dwi._methods.mask import brain_mask, threshold_mask
from napari_dwi._methods.quality import turned

MASKS = "auto", "none", "threshold"
ALL_STEPS = "all"
REVERSE_HELP = (
    "A scan or b=0 image with the opposite phase encoding, as FILE or FOLDER:SERIES; by default it "
    "is looked for beside the scan."
)


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    """The keywords of `read_scan`."""

    bval: str | None = option(None, "bval", "FSL b values, if they do not lie beside the scan.")
    bvec: str | None = option(None, "bvec", "FSL directions, if they do not lie beside the scan.")
    grad: str | None = option(None, "grad", "An MRtrix gradient table, instead of bval and bvec.")
    series: str | None = option(
        None, "Series", "Which scan of a folder: its number or part of its name; all joins them."
    )
    b0_threshold: float | None = option(
        None,
        "b=0 up to",
        "The highest b that counts as b=0; by default it follows from the table.",
        unit="s/mm²",
        between=(0, 10_000),
    )
    tensor_order: Literal["fsl", "mrtrix", "ants", "dipy"] | None = option(
        None, "Tensor order", "The convention of a file of six tensor volumes."
    )
    holds: Literal["harmonics", "peaks", "image"] | None = option(
        None, "Holds", "What a 4D file without gradients is; by default its values tell."
    )


@dataclass(frozen=True, kw_only=True)
class QuickSteps(DenoiseOptions):
    """The steps of a preparation that need no long estimate."""

    mask: str = option(
        "auto",
        "Mask",
        "auto finds the brain; none; threshold; or an image, as FILE or FILE:THRESHOLD.",
    )
    mask_level: float = option(
        0.05,
        "Mask level",
        "For the threshold mask: the least b=0 signal, as a share of the brightest.",
        between=(0, 1),
    )
    leave_out: tuple[float, ...] | None = option(
        None, "Leave out", "Volumes to exclude, counted from 0, with commas between them."
    )
    turn_gradients: str | None = option(
        None, "Turn gradients", "A change that check has proposed, such as image:-x,y,z."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(volume % 1 for volume in self.leave_out or ()):
            raise InputError("Volumes to leave out are whole numbers, counted from 0.")

    @property
    def mask_file(self) -> Path | None:
        return None if self.mask in MASKS else split_threshold(self.mask)[0]

    @property
    def left_out(self) -> list[int]:
        return [int(volume) for volume in self.leave_out or ()]


@dataclass(frozen=True, kw_only=True)
class Preparation(QuickSteps):
    """What is done to a scan before any method takes it."""

    correct: str | None = option(
        None,
        "Correct",
        "Correct the scan first, as the command correct does: all, or some of its steps.",
    )
    reverse: str | None = option(None, "Reverse", REVERSE_HELP)
    phase_encoding: Literal["i", "j", "k", "i-", "j-", "k-"] | None = same_as(
        CorrectOptions, "phase_encoding"
    )
    slice_axis: Literal["i", "j", "k"] | None = same_as(CorrectOptions, "slice_axis")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.correct is not None:
            object.__setattr__(self, "correct", self.correct_options.steps or ALL_STEPS)

    @property
    def correct_options(self) -> CorrectOptions:
        is_all = self.correct is None or self.correct.strip().lower() == ALL_STEPS
        return CorrectOptions(
            steps=None if is_all else self.correct,
            phase_encoding=self.phase_encoding,
            slice_axis=self.slice_axis,
        )

    @property
    def uncorrected(self) -> "Preparation":
        return replace(self, correct=None, reverse=None, phase_encoding=None, slice_axis=None)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A correction, and the opposed scan that went into it."""

    correction: Correction
    # As --reverse names it; and its files, if it was read in this run.
    reverse: str | None
    reverse_files: tuple[Path, ...] = ()


def with_turned_table(scan: Scan, steps: Preparation) -> Scan:
    """``scan`` with the change to its table, and all of its volumes."""
    if steps.turn_gradients is None:
        return scan
    return scan.with_gradients(turned(gradients_of(scan), scan.grid, steps.turn_gradients))


def kept_part(scan: Scan, steps: Preparation) -> Scan:
    """``scan`` with the changes to its table and its volumes."""
    return with_turned_table(scan, steps).without_volumes(steps.left_out)


def reverse_for(scan: Scan, steps: Preparation) -> Scan | None:
    """The opposed scan that is named, or else the one beside ``scan`` if it would be used."""
    if steps.reverse is not None:
        return read_reverse(steps.reverse)
    is_wanted = steps.correct is None or steps.correct == ALL_STEPS or "distortion" in steps.correct
    return find_reverse(scan) if is_wanted and not origin_of(scan).corrected else None


def estimate(scan: Scan, steps: Preparation) -> Estimate:
    """The slow part. It takes the images before denoising, and so need not wait for that."""
    reverse = reverse_for(scan, steps)
    correction = estimate_correction(kept_part(scan, steps), steps.correct_options, reverse=reverse)
    if reverse is None:
        return Estimate(correction, None)
    word = reverse_word(reverse) if "distortion" in correction.steps else None
    return Estimate(correction, word, origin_of(reverse).files)


def prepare(
    scan: Scan, steps: Preparation, mask: Volume | None = None, known: Estimate | None = None
) -> Scan:
    """The scan that methods take. ``mask``, if given, stands in for the one in ``steps``.

    If the steps correct, and the estimate is not ``known``, this takes long.
    """
    kept = kept_part(scan, steps)
    for remark in kept.notes[len(scan.notes) :]:
        note(remark)
    ready = denoise(kept, steps.denoise, filter_size=steps.filter_size)
    if steps.correct is not None:
        known = known or estimate(scan, steps)
        # The brain is found where it lies after the correction, but without the cost of denoising.
        kept, ready = (apply_correction(one, known.correction) for one in (kept, ready))
        ready = with_origin(ready, files=(*origin_of(ready).files, *known.reverse_files))
    return ready.with_mask(_mask(kept, steps) if mask is None else mask)


def steps_for_measures(scan: Scan, steps: Preparation) -> Preparation:
    """Measures respect a mask that the user chose, but not the automatic one."""
    if steps.mask == "auto" and scan.mask is None:
        return replace(steps, mask="none")
    return steps


def unused_steps(steps: Preparation) -> dict[str, str]:
    """The options of ``steps`` that change nothing, each with the reason."""
    unused = {}
    if steps.mask != "threshold":
        unused["mask_level"] = "the mask is not threshold"
    if steps.denoise not in ("median", "wiener"):
        unused["filter_size"] = "only the median and Wiener filters have a window"
    if steps.correct is None:
        axes = "reverse", "phase_encoding", "slice_axis"
        unused |= dict.fromkeys(axes, "nothing is corrected without --correct")
    return unused


def _mask(scan: Scan, steps: Preparation) -> Volume | None:
    if steps.mask == "auto":
        return brain_mask(scan) if scan.mask is None else scan.mask
    if steps.mask == "none":
        return None
    if steps.mask == "threshold":
        mask = threshold_mask(scan, steps.mask_level)
    else:
        mask = _mask_from_file(scan, steps.mask)
    if is_empty(mask):
        note(f"The mask {steps.mask} holds no voxel of the scan, so every result is empty.")
    return mask


def _mask_from_file(scan: Scan, text: str) -> Volume:
    path, threshold = split_threshold(text)
    if not os.path.lexists(path):
        raise InputError(f"The mask {path} does not exist; give a file, {', '.join(MASKS)}.")
    image = read_scan(path)
    for remark in image.notes:
        note(f"{path}: {remark}")
    return as_mask(image.data, scan.grid, str(path), threshold)
