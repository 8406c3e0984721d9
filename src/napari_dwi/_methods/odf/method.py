"""The declaration of ODFs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from napari_dwi._core.lazy import Volume, concatenate, voxelwise
from napari_dwi._core.options import specs
from napari_dwi._core.scan import Scan, fibres_in
from napari_dwi._methods.declaration import Method, Output, Product

from .csd import has_tissues
from .model import compute_odf, why_no_odf
from .options import OdfOptions
from .typical import tall_vector

_OF_MOMENTS = "order", "estimator", "regularisation", "smoothing", "significance"
# The size of a moment ODF that has no peak.
_SMALL = 0.35
# Any other fills its voxel once its peak is this share of a tall one.
_FULL_SIZE = 0.7


def _compute(scan: Scan, options: OdfOptions, names: Sequence[str]) -> dict[str, Product]:
    odf = compute_odf(scan, options)
    if options.model in (None, "moment") and fibres_in(scan) is None:
        sizes, shades = voxelwise(_size_by_count, odf.fibres), odf.gfa
    else:
        sizes = shades = voxelwise(partial(_size_by_height, tall_vector(odf.peaks)), odf.peaks)
    products = {
        "odf": Product(odf.sh, glyph_source=_with_channel(odf.sh, sizes)),
        "peaks": Product(odf.peaks, glyph_source=_with_channel(odf.peaks, shades)),
        "gfa": Product(odf.gfa),
        "fibres": Product(odf.fibres),
    }
    if odf.tissues is not None:
        products["tissues"] = Product(odf.tissues)
    about = {"method": odf.description}
    return {
        name: replace(products[name], remark=odf.description, response=odf.response, about=about)
        for name in names
    }


def _with_channel(volume: Volume, extra: Volume) -> Volume:
    """The channels of ``volume``, and then the 3D volume ``extra`` as one more."""
    return concatenate([volume, voxelwise(_as_channel, extra, channels=1)], [1.0, 1.0])


def _as_channel(values: np.ndarray) -> np.ndarray:
    return values[None]


def _size_by_count(peaks: np.ndarray) -> np.ndarray:
    return np.where(peaks > 0, 1, _SMALL)


def _size_by_height(tall: float, peaks: np.ndarray) -> np.ndarray:
    """The root, so that crossings, whose peaks share the height of one, can still be read."""
    return np.sqrt(np.minimum(np.linalg.norm(peaks[:3], axis=0) / (_FULL_SIZE * tall), 1))


def _why_unavailable(scan: Scan, options: OdfOptions, name: str) -> str | None:
    reason = why_no_odf(scan, options)
    if reason is not None or name != "tissues":
        return reason
    if fibres_in(scan) is not None:
        return "Tissue fractions need the diffusion-weighted images; open those."
    if options.model != "csd":
        return "Tissue fractions come from deconvolution; choose the model csd."
    if not has_tissues(scan, options):
        return "Tissue fractions need two b values, and a response of fluid besides white matter's."
    return None


def _unused_options(scan: Scan, options: OdfOptions) -> dict[str, str]:
    if (given := fibres_in(scan)) is not None:
        used = ("degree",) if given == "peaks" else ("peak_threshold", "max_peaks")
        names = [spec.name for spec in specs(OdfOptions) if spec.name not in used]
        return dict.fromkeys(names, f"the {given} come from a file")
    if options.model == "csd":
        return dict.fromkeys(_OF_MOMENTS, "the model is csd")
    if options.model == "fibres":
        return dict.fromkeys((*_OF_MOMENTS, "shells", "peak_threshold"), "the model is fibres")
    if options.estimator == "rbf":
        return {"regularisation": "the rbf estimator smooths instead"}
    return {"smoothing": "only the rbf estimator smooths"}


def _deconvolves(options: OdfOptions) -> bool:
    return options.model == "csd"


ODF_METHOD = Method(
    name="odf",
    title="ODF",
    summary=(
        "Write ODFs: odf_sh and peaks in MRtrix's conventions, gfa, and fibres; with --model csd "
        "also tissues and the responses."
    ),
    options=OdfOptions,
    outputs=(
        Output("odf", "ODFs", "The ODF in each voxel", kind="lobes", file="odf_sh"),
        Output("peaks", "Peaks", "The ODF's peaks, drawn as lines", kind="peaks"),
        Output("gfa", "GFA", "Generalised fractional anisotropy of the ODF"),
        Output("fibres", "Fibres", "The number of peaks", limits=(0, 3)),
        Output(
            "tissues",
            "Tissues",
            "The fractions of white matter, grey matter and fluid, as red, green and blue",
            kind="colour",
            is_optional=True,
        ),
    ),
    compute=_compute,
    why_unavailable=_why_unavailable,
    unused_options=_unused_options,
    deconvolves=_deconvolves,
)
