"""Every result of a scan that has one number in a voxel, and so can be measured."""

from collections.abc import Callable, Mapping
from typing import Any

from napari_dwi._core.errors import require_choice
from napari_dwi._core.lazy import Volume, content_of, support_of, with_support
from napari_dwi._core.notes import note
from napari_dwi._core.scan import Scan, require
from napari_dwi._methods.declaration import Output
from napari_dwi._methods.registry import METHODS, find_output

from .outputs import why_not

# From a class of options to the chosen ones.
OptionsOf = Callable[[type], Any]


def scalar_outputs() -> dict[str, Output]:
    outputs = (output for method in METHODS for output in method.outputs)
    return {output.name: output for output in outputs if output.kind == "scalar"}


def units_of(maps: Mapping[str, Volume]) -> dict[str, str | None]:
    """For a sidecar. None is "not known", and "" a pure number."""
    contents = {name: content_of(volume) for name, volume in maps.items()}
    return {name: None if content is None else content.unit for name, content in contents.items()}


def why_no_map(scan: Scan, name: str, options_of: OptionsOf) -> str | None:
    return why_not(scan, options_of(find_output(name)[0].options), name)


def scalar_map(scan: Scan, name: str, options_of: OptionsOf) -> Volume:
    """Lazy, and marked as having no value outside the scan's mask."""
    require_choice("map", name, scalar_outputs())
    require(scan, why_no_map(scan, name, options_of))
    method, _ = find_output(name)
    product = method.compute(scan, options_of(method.options), [name])[name]
    note(product.remark)
    if support_of(product.volume) is None and scan.mask is not None:
        return with_support(product.volume, scan.mask)
    return product.volume
