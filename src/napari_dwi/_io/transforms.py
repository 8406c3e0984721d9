"""Write a registration as MRtrix and ITK read it. Both want the way from the scan to the image."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.registration import Registration, image_positions, transform_of

from .write import Output, TextOutput, write_volumes

_MATRIX_ENDINGS = ".txt", ".tfm"
_WARP_ENDINGS = ".nii.gz", ".nii"
_RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


def transform_endings(transform: str) -> tuple[str, ...]:
    """The ending of each form in which such a transform can be written."""
    return _WARP_ENDINGS[:1] if transform == "nonlinear" else _MATRIX_ENDINGS


def about_fit(registration: Registration) -> dict[str, Any]:
    """What the sidecar of anything that was registered says of the fit."""
    return {
        "fit": round(registration.fit, 3),
        "fit_is_poor": registration.is_poor,
        "verdict": registration.verdict,
    }


def write_transform(
    path: Path,
    registration: Registration,
    about: Mapping[str, Any],
    *,
    overwrite: bool,
    inputs: Iterable[Path] = (),
) -> list[Path]:
    """Write a transform and its sidecar, and return both names.

    A matrix is MRtrix's in ``.txt`` and ITK's in ``.tfm``. A nonlinear transform is MRtrix's
    deformation field, which includes the matrix.
    """
    is_warp = registration.transform == "nonlinear"
    endings = _WARP_ENDINGS if is_warp else _MATRIX_ENDINGS
    if not path.name.lower().endswith(endings):
        raise InputError(
            f"{path} cannot hold this {registration.transform} transform; "
            f"use {' or '.join(endings)}."
        )
    about = {**about, **about_fit(registration)}
    if is_warp:
        positions = image_positions(transform_of(registration), registration.grid)
        about["meaning"] = "Each voxel's RAS position in the image, for mrtransform -warp"
        return write_volumes([Output(path, positions, about)], overwrite=overwrite, inputs=inputs)

    to_image = np.linalg.inv(registration.matrix)
    if path.suffix.lower() == ".tfm":
        content = _itk_text(to_image)
        about["meaning"] = "From the scan's LPS mm to the image's, for ITK and ANTs"
    else:
        content = "".join(f"{_numbers(row)}\n" for row in to_image)
        about["meaning"] = "From the scan's RAS mm to the image's, for mrtransform -linear"
    text = TextOutput(path, content, about)
    return write_volumes([], texts=[text], overwrite=overwrite, inputs=inputs)


def _itk_text(to_image: np.ndarray) -> str:
    matrix = _RAS_TO_LPS @ to_image @ _RAS_TO_LPS
    return (
        "#Insight Transform File V1.0\n"
        "#Transform 0\n"
        "Transform: AffineTransform_double_3_3\n"
        f"Parameters: {_numbers(matrix[:3, :3])} {_numbers(matrix[:3, 3])}\n"
        "FixedParameters: 0 0 0\n"
    )


def _numbers(values: np.ndarray) -> str:
    return " ".join(f"{value + 0.0:.12g}" for value in values.ravel())
