"""What an image without gradients is: by our own sidecar, or by the look of its values."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import Content, Volume, channel_count, content_of, sample_planes

HOLDS = "harmonics", "peaks", "image"

_CONTENTS = {"harmonics": Content("odf"), "peaks": Content("peaks")}
# The numbers of even harmonics up to degree 2, 4 and so on, and of ten peaks at most.
_COUNTS = {"odf": (6, 15, 28, 45, 66, 91, 120, 153), "peaks": range(3, 31, 3), "v1": (3,)}
_NEARLY_ALL, _MANY = 0.95, 0.1
_LONGEST_TEXT = 40


def as_sidecar_fields(volume: Volume) -> dict[str, str]:
    content = content_of(volume)
    return {} if content is None else {"map": content.name, "unit": content.unit}


def stated_content(sidecar: Mapping[str, Any], data: Volume) -> Content | None:
    """From a sidecar of our own, unless the image cannot be what that says."""
    name, unit = sidecar.get("map"), sidecar.get("unit", "")
    is_text = all(isinstance(x, str) and len(x) <= _LONGEST_TEXT for x in (name, unit))
    if not is_text or not name:
        return None
    if name in _COUNTS and channel_count(data) not in _COUNTS[name]:
        return None
    return Content(name, unit)


def named_content(path: Path, holds: str, data: Volume) -> Content | None:
    """What the user says that it is."""
    content = _CONTENTS.get(holds)
    if content is not None and channel_count(data) not in _COUNTS[content.name]:
        counts = ", ".join(map(str, _COUNTS[content.name]))
        raise InputError(
            f"{path} cannot hold {holds}, which come in {counts} volumes; check the file."
        )
    return content


def apparent_content(data: Volume, notes: list[str]) -> Content | None:
    """Harmonics or peaks, if the values look so."""
    count = channel_count(data)
    if count not in (*_COUNTS["odf"], *_COUNTS["peaks"]):
        return None
    values = np.nan_to_num(sample_planes(data), posinf=0, neginf=0).astype(np.float64)
    values = values[values.any(axis=1)]
    if not len(values):
        return None
    if count in _COUNTS["peaks"] and _are_peaks(values):
        holds, frame = "peaks", "in scanner RAS, as MRtrix writes them"
    elif count in _COUNTS["odf"] and _are_harmonics(values):
        holds, frame = "harmonics", "in MRtrix's convention, which is not DIPY's default"
    else:
        return None
    notes.append(f"Taken as {holds} {frame}; --holds overrides this.")
    return _CONTENTS[holds]


def _are_peaks(values: np.ndarray) -> bool:
    """Signed vectors, the longest first. Unit vectors may as well be FSL's, in another frame."""
    lengths = np.linalg.norm(values.reshape(len(values), -1, 3), axis=2)
    is_sorted = (np.diff(lengths, axis=1) <= 1e-5 * lengths[:, :1]).all(axis=1)
    is_unit = np.abs(lengths[:, 0] - 1) < 1e-3
    is_signed = (values[:, :3] < 0).any(axis=1)
    return bool(is_sorted.mean() > _NEARLY_ALL > is_unit.mean() and is_signed.mean() > _MANY)


def _are_harmonics(values: np.ndarray) -> bool:
    """A positive mean and then coefficients of either sign, where they are more than noise."""
    sizes = np.linalg.norm(values, axis=1)
    values = values[sizes >= _MANY * np.percentile(sizes, 100 * _NEARLY_ALL)]
    return bool((values[:, 0] > 0).mean() > _NEARLY_ALL and (values[:, 1:] < 0).mean() > 2 * _MANY)
