"""What denoising and correction do to a scan, as outputs that are shown like any method's."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_dwi._core.grid import Region
from napari_dwi._core.lazy import (
    Volume,
    channel_count,
    concatenate,
    pick_channels,
    read_box,
    tokenize,
)
from napari_dwi._core.scan import Scan
from napari_dwi._methods.correct import displacement_map
from napari_dwi._methods.declaration import Method, Output, Product
from napari_dwi._methods.denoise import denoise, why_no_denoising
from napari_dwi._methods.maps import MAPS, MapOptions, build_map

from .items import Made, Prepared, ScanItem
from .pictures import Picture, output_picture, scan_picture
from .prepare import Preparation, kept_part, with_turned_table
from .provenance import about, command_line, correct_command

# The least displacement, in mm, that the colours span.
_LEAST_RANGE = 1.0


def _why_not_denoised(scan: Scan, steps: Preparation, name: str) -> str | None:
    if steps.denoise == "none":
        return "Choose a way to denoise first."
    return why_no_denoising(scan, steps.denoise)


DENOISING = Method(
    name="convert",
    title="Scan",
    summary="",
    options=Preparation,
    outputs=(
        Output("denoised", "Denoised", "The images after denoising"),
        Output("removed", "Removed noise", "What denoising takes away; it should show no anatomy"),
    ),
    why_unavailable=_why_not_denoised,
)
CORRECTING = Method(
    name="correct",
    title="Correct",
    summary="",
    options=Preparation,
    outputs=(
        Output("corrected", "Corrected", "The images after correction"),
        Output("displacement", "Displacement", "The distortion along the phase encoding", "mm"),
        Output("residual-before", "Residual before", "The tensor's residual without correction"),
        Output("residual-after", "Residual after", "The tensor's residual with correction"),
    ),
)
OF_STEPS = DENOISING, CORRECTING


def why_not_corrected(item: ScanItem, name: str) -> str | None:
    known = None if item.prepared is None else item.prepared.estimate
    if known is None:
        return "Correct the scan first."
    if name == "displacement" and known.correction.displacement is None:
        return "Distortion has not been corrected."
    if name.startswith("residual"):
        return MAPS["residual"].why_unavailable(item.ready_or_read, MapOptions())
    return None


def before_correction(prepared: Prepared) -> Scan:
    """The prepared scan with all of its other steps, and the same mask."""
    steps = prepared.steps
    scan = denoise(kept_part(prepared.scan, steps), steps.denoise, filter_size=steps.filter_size)
    return scan.with_mask(prepared.ready.mask)


def make_of_steps(recipe: object, prepared: Prepared, output: Output) -> Made:
    if output in DENOISING.outputs:
        return _make_denoised(recipe, prepared, output)
    steps = prepared.steps
    described = about(prepared.scan, steps, meaning=output.meaning, unit=output.unit)
    content: Scan | Volume
    picture: Picture | None
    if output.name == "corrected":
        content, picture = prepared.ready.with_mask(None), _corrected_picture(prepared)
        described |= {"unit": "signal", "command": correct_command(prepared.scan, steps)}
    elif output.name == "displacement":
        assert prepared.estimate is not None
        field = displacement_map(prepared.estimate.correction)
        assert field is not None
        content = field
        limit = max(float(np.percentile(np.abs(np.asarray(field)), 99.9)), _LEAST_RANGE)
        picture = Picture(field, output.label, (-limit, limit), unit="mm", colour_bar=True)
    else:
        is_after = output.name == "residual-after"
        scan = prepared.ready if is_after else before_correction(prepared)
        content = build_map(scan, "residual", MapOptions())
        picture = output_picture(replace(output, limits=MAPS["residual"].limits), Product(content))
        words, used = ("-o", "out", "--maps", "residual"), steps if is_after else steps.uncorrected
        described = about(prepared.scan, used, meaning=output.meaning, unit=output.unit)
        described["command"] = command_line("maps", prepared.scan, words, used)
    return Made(recipe, content, described, "", output.kind, picture, None)


def _corrected_picture(prepared: Prepared) -> Picture:
    """A volume that is left out shows as it was read, so one slider serves before and after."""
    raw, data = with_turned_table(prepared.scan, prepared.steps), prepared.ready.data
    if left_out := sorted(set(prepared.steps.left_out)):
        kept = [volume for volume in range(raw.volumes) if volume not in left_out]
        both = concatenate([data, pick_channels(raw.data, left_out)], [1.0, 1.0])
        data = pick_channels(both, np.argsort(kept + left_out).tolist())
    return replace(scan_picture(raw), volume=data, label="Corrected")


def _make_denoised(recipe: object, prepared: Prepared, output: Output) -> Made:
    """With every volume of the scan, so that one slider serves it before and after."""
    steps = replace(prepared.steps.uncorrected, mask="none", leave_out=None)
    noisy = with_turned_table(prepared.scan, steps)
    clean = denoise(noisy, steps.denoise, filter_size=steps.filter_size)
    picture = replace(scan_picture(noisy), volume=clean.data, label=output.label)
    described = about(prepared.scan, steps, meaning=output.meaning, unit="signal")
    if output.name == "denoised":
        words = "-o", "denoised.nii.gz"
        described["command"] = command_line("convert", prepared.scan, words, steps)
        return Made(recipe, clean, described, "", output.kind, picture, None)
    removed = _Difference(noisy.data, clean.data)
    limit = min(picture.levels or picture.limits[1:]) / 4
    picture = replace(picture, volume=removed, limits=(-limit, limit), levels=())
    return Made(recipe, removed, described, "", output.kind, picture, None)


class _Difference(Volume):
    """One volume less another. A single channel costs only that channel of each."""

    def __init__(self, first: Volume, second: Volume) -> None:
        token = tokenize("difference", first, second)
        super().__init__(first.grid, channel_count(first), first.dtype, token)
        self._first, self._second = first, second

    def _select(self, channels: Sequence[int]) -> Volume:
        first, second = pick_channels(self._first, channels), pick_channels(self._second, channels)
        return _Difference(first, second)

    def _read(self, region: Region) -> np.ndarray:
        return read_box(self._first, region) - read_box(self._second, region)
