"""SimpleITK, and arrays as its images. Positions stay in RAS, since ITK only compares them."""

from typing import Any

import numpy as np

from napari_dwi._core.errors import InputError


def simple_itk() -> Any:
    """The library, which is an extra."""
    try:
        import SimpleITK
    except ImportError:
        raise InputError(
            'Registration needs SimpleITK; install it with: pip install "napari-dwi[register]"'
        ) from None
    return SimpleITK


def as_itk(values: np.ndarray, affine: np.ndarray) -> Any:
    """An image of ``values`` (X, Y, Z), or of vectors (X, Y, Z, 3)."""
    image = simple_itk().GetImageFromArray(values.swapaxes(0, 2), isVector=values.ndim == 4)
    spacing = np.linalg.norm(affine[:3, :3], axis=0)
    image.SetSpacing(spacing.tolist())
    image.SetDirection((affine[:3, :3] / spacing).ravel().tolist())
    image.SetOrigin(affine[:3, 3].tolist())
    return image


def from_itk(image: Any) -> np.ndarray:
    return simple_itk().GetArrayFromImage(image).swapaxes(0, 2)
