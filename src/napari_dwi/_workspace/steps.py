"""The steps between reading a scan and any method: its table, its volumes, denoising, a mask."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import Volume
from napari_dwi._core.options import Options, option
from napari_dwi._core.scan import Scan, gradients_of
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
    tensor_order: Literal["fsl", "mrtrix", "ants"] | None = option(
        None, "Tensor order", "The convention of a file of six tensor volumes."
    )


@dataclass(frozen=True, kw_only=True)
class Preparation(DenoiseOptions):
    mask: str = option(
        "auto", "Mask", "auto finds the brain; none; threshold; or a mask image's file name."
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
    def left_out(self) -> list[int]:
        return [int(volume) for volume in self.leave_out or ()]


def corrected(scan: Scan, steps: Preparation) -> Scan:
    """``scan`` with the change to its table, and all of its volumes."""
    if steps.turn_gradients is None:
        return scan
    return scan.with_gradients(turned(gradients_of(scan), scan.grid, steps.turn_gradients))


def prepare(scan: Scan, steps: Preparation, mask: Volume | None = None) -> Scan:
    """``mask``, if given, stands in for the one that ``steps`` names."""
    scan = corrected(scan, steps).without_volumes(steps.left_out)
    masked = scan.with_mask(mask or _mask(scan, steps))
    return denoise(masked, steps.denoise, filter_size=steps.filter_size)


def _mask(scan: Scan, steps: Preparation) -> Volume | Scan | None:
    if steps.mask == "auto":
        return brain_mask(scan)
    if steps.mask == "threshold":
        return threshold_mask(scan, steps.mask_level)
    if steps.mask != "none" and not Path(steps.mask).exists():
        raise InputError(f"The mask {steps.mask} does not exist; give a file, {', '.join(MASKS)}.")
    return None if steps.mask == "none" else read_scan(steps.mask)
