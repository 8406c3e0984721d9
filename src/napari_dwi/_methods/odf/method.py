"""The declaration of moment ODFs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_dwi._core.lazy import Volume, concatenate, voxelwise
from napari_dwi._core.scan import Scan
from napari_dwi._methods.declaration import Method, Output, Product

from .model import compute_odf
from .options import OdfOptions
from .plan import why_no_odf


def with_channel(volume: Volume, extra: Volume) -> Volume:
    """The channels of ``volume``, and then the 3D volume ``extra`` as one more."""
    return concatenate([volume, voxelwise(_as_channel, extra, channels=1)], [1.0, 1.0])


def _as_channel(values: np.ndarray) -> np.ndarray:
    return values[None]


def _compute(scan: Scan, options: OdfOptions, names: Sequence[str]) -> dict[str, Product]:
    odf = compute_odf(scan, options)
    products = {
        "odf": Product(odf.sh, glyph_source=with_channel(odf.sh, odf.fibres)),
        "peaks": Product(odf.peaks, glyph_source=with_channel(odf.peaks, odf.gfa)),
        "gfa": Product(odf.gfa),
        "fibres": Product(odf.fibres),
    }
    said: dict[str, Any] = {"remark": odf.description, "about": {"method": odf.description}}
    return {name: replace(products[name], **said) for name in names}


def _why_unavailable(scan: Scan, options: OdfOptions, name: str) -> str | None:
    return why_no_odf(scan, options)


def _unused_options(scan: Scan, options: OdfOptions) -> dict[str, str]:
    if options.estimator == "rbf":
        return {"regularisation": "the rbf estimator smooths instead"}
    return {"smoothing": "only the rbf estimator smooths"}


ODF_METHOD = Method(
    name="odf",
    title="ODF",
    summary="Write moment ODFs: odf_sh and peaks in MRtrix's conventions, gfa, and fibres.",
    options=OdfOptions,
    outputs=(
        Output("odf", "ODFs", "The ODF in each voxel", kind="lobes", file="odf_sh"),
        Output("peaks", "Peaks", "The ODF's peaks, drawn as lines shaded by GFA", kind="peaks"),
        Output("gfa", "GFA", "Generalised fractional anisotropy of the ODF"),
        Output("fibres", "Fibres", "The number of peaks", limits=(0, 3)),
    ),
    compute=_compute,
    why_unavailable=_why_unavailable,
    unused_options=_unused_options,
)
