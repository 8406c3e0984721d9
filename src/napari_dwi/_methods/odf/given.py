"""Harmonics or peaks that come from a file, as an `Odf`."""

from functools import partial

import numpy as np

from napari_dwi._core.gradients import Gradients
from napari_dwi._core.lazy import cached, channel_count, pick_channels, voxelwise
from napari_dwi._core.scan import Scan, fibres_in
from napari_dwi._core.sphere import spiral
from napari_dwi._methods.quality import check_gradients

from .harmonics import basis, degree_of
from .lobes import lobes_of
from .options import OdfOptions
from .remembered import remembered
from .result import Odf, odf_of, peaks_of
from .typical import LEAST_PEAK, tall_peak

_DIRECTIONS = 12
# In another frame, the directions must line up so much better to cast doubt on this one.
_BETTER = 1.03


def given_odf(scan: Scan, options: OdfOptions) -> Odf:
    channels = channel_count(scan.data)
    values = cached(voxelwise(_finite, scan.data, channels=channels, mask=scan.mask))
    doubt = remembered(_doubt, scan.with_mask(None))
    if fibres_in(scan) == "peaks":
        return odf_of(lobes_of(values, options.degree), values, f"Peaks as they were read.{doubt}")
    peaks = peaks_of(values, options, LEAST_PEAK * tall_peak(values), over_mean=False)
    description = f"Harmonics of degree {degree_of(channels)} as they were read.{doubt}"
    return odf_of(values, peaks, description)


def _doubt(scan: Scan) -> str:
    """A file does not state its frame. So the directions are checked as a gradient table's are."""
    values = voxelwise(_finite, scan.data, channels=channel_count(scan.data))
    sh = lobes_of(values, 2) if fibres_in(scan) == "peaks" else values
    ways = np.vstack([np.zeros(3), spiral(_DIRECTIONS)])
    images = voxelwise(partial(_as_signal, ways), pick_channels(sh, range(6)), channels=len(ways))
    mask = voxelwise(_is_present, sh, dtype=bool)
    table = Gradients(1000 * np.linalg.norm(ways, axis=1), ways)
    scores = check_gradients(Scan(images, table, mask=mask)).scores
    if not scores or max(scores.values()) <= _BETTER * scores["unchanged"]:
        return ""
    return (
        " They line up better with their axes flipped or swapped: the file may not be in MRtrix's "
        "convention and scanner RAS, or its scan had a wrong gradient table."
    )


def _as_signal(ways: np.ndarray, sh: np.ndarray) -> np.ndarray:
    """That of a tensor with the ODF's shape, from its harmonics (6, V) up to degree 2."""
    uneven = basis(ways, 2)[:, 1:] @ sh[1:] / np.maximum(sh[0], 1e-30)
    return np.exp(-(0.8 + uneven.clip(-1, 2)) * np.linalg.norm(ways, axis=1, keepdims=True))


def _is_present(sh: np.ndarray) -> np.ndarray:
    return sh[0] > 0


def _finite(values: np.ndarray) -> np.ndarray:
    """MRtrix fills with NaN where a voxel has no more peaks."""
    return np.nan_to_num(values, posinf=0, neginf=0)
