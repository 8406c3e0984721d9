"""The steps between reading a scan and any method: its table, its volumes, denoising, a mask."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import Volume, as_mask, is_empty
from napari_dwi._core.notes import note
from napari_dwi._core.options import Options, option
from napari_dwi._core.scan import Scan, gradients_of
from napari_dwi._core.thresholds import split_threshold
from napari_dwi._io import read_scan
from napari_dwi._methods.denoise import DenoiseOptions, denoise
from napari_dwi._methods.mask import brain_mask, threshold_mask
from napari_dwi._methods.quality import turned

MASKS = "auto", "none", "threshold"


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
class Preparation(DenoiseOptions):
    """What is done to a scan before any method takes it."""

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


def corrected(scan: Scan, steps: Preparation) -> Scan:
    """``scan`` with the change to its table, and all of its volumes."""
    if steps.turn_gradients is None:
        return scan
    return scan.with_gradients(turned(gradients_of(scan), scan.grid, steps.turn_gradients))


def prepare(scan: Scan, steps: Preparation, mask: Volume | None = None) -> Scan:
    """The scan that methods take. ``mask``, if given, stands in for the one in ``steps``."""
    known = len(scan.notes)
    scan = corrected(scan, steps).without_volumes(steps.left_out)
    for remark in scan.notes[known:]:
        note(remark)
    masked = scan.with_mask(_mask(scan, steps) if mask is None else mask)
    return denoise(masked, steps.denoise, filter_size=steps.filter_size)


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
