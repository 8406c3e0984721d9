"""The declaration of maps: each row of the table, and two ways to draw the tensor."""

from collections.abc import Sequence

from napari_dwi._core.scan import Scan
from napari_dwi._methods.declaration import Method, Output, Product
from napari_dwi._methods.tensor import eigensystem, fitted_part, unused_fit_options

from .compute import build_map
from .options import MapOptions
from .table import MAPS

_GLYPHS = {
    "lines": Output(
        "lines",
        "Lines",
        "V1 as a line in each voxel of the slice",
        kind="lines",
        options=MAPS["v1"].options,
        drawing_of="v1",
    ),
    "ellipsoids": Output(
        "ellipsoids",
        "Ellipsoids",
        "The tensor in each voxel of the slice",
        unit=MAPS["tensor"].unit,
        kind="ellipsoids",
        options=MAPS["tensor"].options,
        drawing_of="tensor",
    ),
}


def _map_behind(name: str) -> str:
    if name in _GLYPHS:
        return str(_GLYPHS[name].drawing_of)
    return name


def _compute(scan: Scan, options: MapOptions, names: Sequence[str]) -> dict[str, Product]:
    products = {}
    for name in names:
        entry = MAPS[_map_behind(name)]
        volume = build_map(scan, entry.name, options)
        system = eigensystem(fitted_part(scan, options), options.fit) if name in _GLYPHS else None
        products[name] = Product(volume, entry.remark(scan, options), glyph_source=system)
    return products


def _why_unavailable(scan: Scan, options: MapOptions, name: str) -> str | None:
    return MAPS[_map_behind(name)].why_unavailable(scan, options)


def _unused_options(scan: Scan, options: MapOptions) -> dict[str, str]:
    unused = unused_fit_options(scan, options)
    if scan.gradients is not None and not scan.gradients.is_b0.any():
        unused["divide_by_s0"] = "the scan has no b=0 image"
    return unused


_ROWS = [
    Output(row.name, row.label, row.meaning, row.unit, row.kind, row.limits, row.options)
    for row in MAPS.values()
]
MAPS_METHOD = Method(
    name="maps",
    title="Maps",
    summary="Write tensor maps, the trace image, ADC, 3DAC and moments as DIR/<name>.nii.gz.",
    options=MapOptions,
    outputs=(*_ROWS, *_GLYPHS.values()),
    compute=_compute,
    why_unavailable=_why_unavailable,
    unused_options=_unused_options,
    usual=("fa", "md", "colour-fa", "v1", "adc", "trace-dwi", "3dac"),
)
