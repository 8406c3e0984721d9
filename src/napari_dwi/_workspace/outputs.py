"""Everything that can be shown of a scan: the methods' outputs, and what its steps do."""

from dataclasses import replace
from weakref import WeakKeyDictionary

from napari_dwi._core.errors import InputError
from napari_dwi._core.options import Options
from napari_dwi._core.scan import Scan
from napari_dwi._methods.declaration import Method, Output
from napari_dwi._methods.registry import find_output

from .items import Made, Prepared, ScanItem
from .pictures import output_picture, with_unit
from .provenance import about_output, output_command, response_words
from .step_outputs import CORRECTING, OF_STEPS, make_of_steps, why_not_corrected

# For each scan and output: the options last asked about, and the answer.
_reasons: WeakKeyDictionary[Scan, dict[str, tuple[Options, str | None]]] = WeakKeyDictionary()


def find_shown(name: str) -> tuple[Method, Output]:
    for method in OF_STEPS:
        for output in method.outputs:
            if output.name == name:
                return method, output
    return find_output(name)


def why_unavailable(item: ScanItem, name: str) -> str | None:
    """Why the scan cannot give this output with its present options, or None."""
    method, _ = find_shown(name)
    if method is CORRECTING:
        return why_not_corrected(item, name)
    return why_not(item.ready_or_read, item.options_of(method.options), name)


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
    if method in OF_STEPS:
        return item.applied_steps
    chosen = item.options_of(method.options)
    return method.options(**{field: getattr(chosen, field) for field in method.options_of(output)})


def make(recipe: object, prepared: Prepared, options: Options, name: str, preview: bool) -> Made:
    """Build one output. It stays lazy, but a few slices may be read for its levels."""
    method, output = find_shown(name)
    if method in OF_STEPS:
        return make_of_steps(recipe, prepared, output)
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
