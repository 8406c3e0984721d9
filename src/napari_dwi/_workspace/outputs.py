"""Everything that can be shown of a scan: the methods' outputs, and what its denoising does."""

from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Region
from napari_dwi._core.lazy import Volume, channel_count, pick_channels, read_box, tokenize
from napari_dwi._core.options import Options
from napari_dwi._core.scan import Scan
from napari_dwi._methods.declaration import Method, Output
from napari_dwi._methods.denoise import denoise, why_no_denoising
from napari_dwi._methods.registry import find_output

from .items import Made, Prepared, ScanItem
from .pictures import output_picture, scan_picture, with_unit
from .prepare import Preparation, corrected
from .provenance import about, about_output, command_line, output_command, response_words

# For each scan and output: the options last asked about, and the answer.
_reasons: WeakKeyDictionary[Scan, dict[str, tuple[Options, str | None]]] = WeakKeyDictionary()


def _why_not_denoised(scan: Scan, steps: Preparation, name: str) -> str | None:
    if steps.denoise == "none":
        return "Choose a way to denoise first."
    return why_no_denoising(scan, steps.denoise)


# Denoising is a step and no method, but the user wants to see its outcome in the same way.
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


def find_shown(name: str) -> tuple[Method, Output]:
    for output in DENOISING.outputs:
        if output.name == name:
            return DENOISING, output
    return find_output(name)


def why_unavailable(item: ScanItem, name: str) -> str | None:
    """Why the scan cannot give this output with its present options, or None."""
    return why_not(item.ready_or_read, item.options_of(find_shown(name)[0].options), name)


def why_not(scan: Scan, options: Options, name: str) -> str | None:
    """Remembered, since the panels ask it of every output at every change."""
    known = _reasons.setdefault(scan, {})
    if name not in known or known[name][0] != options:
        try:
            known[name] = options, find_shown(name)[0].why_unavailable(scan, options, name)
        except InputError as error:
            known[name] = options, str(error)
    return known[name][1]


def layer_name(scan: Scan, name: str) -> str:
    _, output = find_shown(name)
    return f"{with_unit(output.label, output.unit)} · {scan.name}"


def relevant_options(item: ScanItem, name: str) -> Options:
    """The options of an output's method, with those that do not concern it at their defaults."""
    method, output = find_shown(name)
    if method is DENOISING:
        return item.applied_steps
    chosen = item.options_of(method.options)
    return method.options(**{field: getattr(chosen, field) for field in method.options_of(output)})


def make(recipe: object, prepared: Prepared, options: Options, name: str, preview: bool) -> Made:
    """Build one output. It stays lazy, but a few slices may be read for its levels."""
    method, output = find_shown(name)
    if method is DENOISING:
        return _make_denoised(recipe, prepared, output)
    product = method.compute(prepared.ready, options, [name])[name]
    scan, steps = prepared.scan, prepared.steps
    words = response_words(prepared.ready) if product.response is not None else []
    described = about_output(scan, steps, options, method, output, product)
    described["command"] = output_command(scan, steps, options, method, output, *words)
    picture = output_picture(output, product)
    if preview and picture is not None and picture.preview is not None:
        picture = replace(picture, volume=picture.preview, preview=None, is_preview=True)
    source = product.volume if product.glyph_source is None else product.glyph_source
    glyph_source = source if picture is None else None
    remark = product.remark or ""
    return Made(recipe, product.volume, described, remark, output.kind, picture, glyph_source)


def _make_denoised(recipe: object, prepared: Prepared, output: Output) -> Made:
    """With every volume of the scan, so that one slider serves it before and after."""
    steps = replace(prepared.steps, mask="none", leave_out=None)
    noisy = corrected(prepared.scan, steps)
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
