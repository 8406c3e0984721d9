"""Where an Analyze 7.5 image lies, and how it is scaled, by the conventions of SPM."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from .matlab import MOST_BYTES, read_matrices
from .result import centred_affine, is_affine, sibling

_UNKNOWN_SIDES = (
    "Analyze files state no orientation, so left and right are unknown: the first axis is taken "
    "to run from right to left, as in SPM and FSL. Check this against the anatomy."
)
_MIRROR = np.diag([-1.0, 1, 1, 1])


def analyze_affine(
    path: Path, header: Any, shape: list[int], spacing: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, list[Path]]:
    """The affine from SPM's .mat file or else from the header, and the files read for it."""
    file = sibling(path, "mat")
    if file.is_file() and (affine := _from_mat(file, notes)) is not None:
        return affine, [file]
    notes.append(_UNKNOWN_SIDES)
    if header["orient"].item() not in (b"", b"0"):
        notes.append("The header's code for the slice orientation is ignored, as SPM does.")
    affine = centred_affine(shape, spacing * [-1, 1, 1])
    origin, sizes = header["origin"][:3].astype(int), np.array(shape)
    # Programs other than SPM keep text in this field, which reads as an origin far away.
    if origin.any() and ((-sizes < origin) & (origin < 2 * sizes)).all():
        notes.append("The image is placed by SPM's origin in its header.")
        affine[:3, 3] = -affine[:3, :3] @ (origin - 1)
    return affine, []


def analyze_scaling(header: Any, notes: list[str]) -> tuple[float, float]:
    """The slope and intercept of a header that has no scale factor, from its calibrated range."""
    stored_range = int(header["glmax"]) - int(header["glmin"])
    true_range = float(header["cal_max"]) - float(header["cal_min"])
    if not (stored_range and true_range and math.isfinite(true_range)):
        return 1.0, 0.0
    slope = true_range / stored_range
    intercept = float(header["cal_min"]) - slope * int(header["glmin"])
    if (slope, intercept) != (1, 0):
        notes.append("The values are scaled to the header's calibrated range, as SPM does.")
    return slope, intercept


def _from_mat(file: Path, notes: list[str]) -> np.ndarray | None:
    with file.open("rb") as stream:
        matrices = read_matrices(stream.read(MOST_BYTES))
    # "mat" is the whole truth. The older "M" leaves out whether the image is mirrored.
    stated = np.atleast_3d(matrices.get("mat", matrices.get("M", np.empty(0))))
    if not is_affine(stated[..., 0]):
        notes.append(f"{file.name} holds no matrix of SPM's that can be read, and is ignored.")
        return None
    affine = stated[..., 0].copy()
    if not np.allclose(stated, affine[..., None]):
        notes.append(f"{file.name} places each volume differently; the first one's place is used.")
    if "mat" not in matrices:
        notes.append(_UNKNOWN_SIDES)
        affine = _MIRROR @ affine
    notes.append(f"The image is placed by {file.name}.")
    # MATLAB counts voxels from 1.
    affine[:3, 3] += affine[:3, :3].sum(axis=1)
    return affine
