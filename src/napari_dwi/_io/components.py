"""Tell the phase, real and imaginary parts of a complex image from its magnitude."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_dwi._core.gradients import HIGHEST_B0
from napari_dwi._core.lazy import Volume, channel_count, pick_channels, sample_planes

from .nifti import sample_first_volumes
from .unpack import is_gzip

MAGNITUDE, PHASE, REAL, IMAGINARY = "magnitude", "phase", "real", "imaginary"
# Values alone cannot tell which of the two an image is.
SIGNED = "real or imaginary"

_BIDS_PARTS = {"mag": MAGNITUDE, "phase": PHASE, "real": REAL, "imag": IMAGINARY}
_DCM2NIIX_ENDINGS = {"ph": PHASE, "phase": PHASE, "real": REAL, "imaginary": IMAGINARY}
_DICOM_WORDS = {"MAGNITUDE": MAGNITUDE, "PHASE": PHASE, "REAL": REAL, "IMAGINARY": IMAGINARY}
_DICOM_LETTERS = {"M": MAGNITUDE, "P": PHASE, "R": REAL, "I": IMAGINARY}

# Only the first volumes are looked at, so that a large gzip file need not be decompressed.
_VOLUMES = 3
_LEAST_SAMPLES = 100
# What a whole turn is stored as, where phase has no sign: radians, degrees, or 12 bits.
_TURNS = (2 * math.pi, 360, 4095)
# How near to the ends and the middle of a turn the extremes and the mean must come, as its share.
_END_OF_TURN = 0.05
_MIDDLE_OF_TURN = 0.1
# Noise and denoising leave some values below zero, but never this share of the strong ones.
_NEGATIVE_SHARE = 0.2
_STRAY_SHARE = 0.02
# Air is darker than this share of the brightest tissue.
_AIR = 0.15
# Angles fill their range: their mean size is half of the largest. That of noise is a fifth.
_FILLED = 0.3
# Weighting leaves less than this of a b=0 image's signal.
_DIMMED = 0.85


def stated_component(name: str, sidecar: Mapping[str, Any]) -> str | None:
    """The part that a BIDS name or a sidecar says an image is, if they say."""
    entity = re.search(r"(?:^|_)part-(mag|phase|real|imag)(?:_|$)", name.lower())
    if entity:
        return _BIDS_PARTS[entity[1]]
    words = [sidecar.get("ComplexImageComponent")]
    if isinstance(sidecar.get("ImageType"), list):
        words += sidecar["ImageType"]
    for meanings in (_DICOM_WORDS, _DICOM_LETTERS):
        parts = {meanings[word] for word in map(str, words) if word in meanings}
        if len(parts) == 1:
            return parts.pop()
    return None


def hinted_component(name: str) -> str | None:
    """The part that a name's ending suggests. It may mean something else: "ph" for a phantom."""
    ending = re.search(r"_(ph|phase|real|imaginary)[a-z]?(_(e\d+|t\d+|i\d+))*$", name.lower())
    return _DCM2NIIX_ENDINGS[ending[1]] if ending else None


def first_values(path: Path, data: Volume) -> np.ndarray:
    """A sample (voxels, volumes) of the first few volumes of ``data``, which ``path`` holds."""
    count = min(channel_count(data), _VOLUMES)
    if path.name.lower().endswith(".nii.gz") and is_gzip(path):
        values = sample_first_volumes(path, math.prod(data.grid.shape), count)
    else:
        values = sample_planes(pick_channels(data, list(range(count))))
    # Zeros are what a mask left, and say nothing.
    return values[np.isfinite(values).all(axis=1) & values.any(axis=1)].astype(np.float64)


def apparent_component(values: np.ndarray, bvals: np.ndarray) -> str | None:
    """What `first_values` look like, if that is clearly no magnitude. ``bvals`` are in s/mm²."""
    if len(values) < _LEAST_SAMPLES:
        return None
    is_b0 = bvals[: values.shape[1]] <= HIGHEST_B0
    if not _is_dimmed(values, is_b0) and _is_angle(values, is_b0):
        return PHASE
    if is_b0.any():
        b0 = values[:, is_b0.argmax()]
        strong = b0[np.abs(b0) >= np.percentile(np.abs(b0), 99)]
        if (strong < 0).mean() > _NEGATIVE_SHARE:
            return SIGNED
    return None


def is_like_magnitude(values: np.ndarray, bvals: np.ndarray) -> bool:
    """Whether `first_values` are positive, and darker in the weighted volumes or in the air."""
    if not len(values) or _negative_share(values) > _STRAY_SHARE:
        return False
    is_mostly_dark = np.median(values) < _AIR * np.percentile(values, 99.5)
    return is_mostly_dark or _is_dimmed(values, bvals[: values.shape[1]] <= HIGHEST_B0)


def _is_dimmed(values: np.ndarray, is_b0: np.ndarray) -> bool:
    if is_b0.all() or not is_b0.any():
        return False
    levels = np.abs(values).mean(axis=0)
    return bool(levels[~is_b0].max() < _DIMMED * levels[is_b0].min())


def _is_angle(values: np.ndarray, is_b0: np.ndarray) -> bool:
    low, high = values.min(), values.max()
    if _negative_share(values) > _NEGATIVE_SHARE:
        is_radians = -1.001 * math.pi <= low < -math.pi / 2 and high <= 1.001 * math.pi
        return bool(is_radians or np.abs(values).mean() > _FILLED * max(-low, high))
    # Without a sign, every volume must span a whole turn about its middle, weighted or not.
    turn = min(_TURNS, key=lambda turn: abs(turn - high))
    ends = np.concatenate([values.min(axis=0), turn - values.max(axis=0)])
    spans = np.allclose(ends, 0, atol=_END_OF_TURN * turn)
    is_centred = np.allclose(values.mean(axis=0), turn / 2, atol=_MIDDLE_OF_TURN * turn)
    return spans and is_centred and not is_b0.all()


def _negative_share(values: np.ndarray) -> float:
    """The share of the energy that lies below zero."""
    return float(np.square(values[values < 0]).sum() / np.square(values).sum())
