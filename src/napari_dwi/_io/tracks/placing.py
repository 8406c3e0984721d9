"""Bring points that a file counts in voxels into scanner RAS."""

from pathlib import Path

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid, as_shape
from napari_dwi._core.tractogram import SMALL_BATCH

PLACED_BY_REFERENCE = "The file has no matrix, so it is placed by the reference image."

_AXIS_OF_LETTER = {"L": 0, "R": 0, "P": 1, "A": 1, "I": 2, "S": 2}
_VOXEL_SIZE_TOLERANCE = 0.01
_MOST_VOXELS_ALONG = 2**16 - 1


class NeedsReference(InputError):
    """The file does not say where its streamlines lie."""


def is_voxel_order(order: str) -> bool:
    """Whether these letters, such as LPS, name each anatomical axis once."""
    return sorted(_AXIS_OF_LETTER.get(letter, -1) for letter in order) == [0, 1, 2]


def stated_grid(shape: np.ndarray, affine: np.ndarray) -> Grid | None:
    """The grid that a header states, or None if its numbers make none. A side of 0 counts as 1."""
    if shape.shape != (3,) or affine.size != 16 or not (np.abs(shape) <= _MOST_VOXELS_ALONG).all():
        return None
    try:
        matrix = np.vstack([affine.reshape(4, 4)[:3], [0, 0, 0, 1]])
        return Grid(as_shape(np.maximum(shape, 1)), matrix)
    except InputError:
        return None


def affine_by_reference(
    path: Path, order: str, shape: np.ndarray, voxel_size: np.ndarray, reference: Grid | None
) -> np.ndarray:
    """From a file's voxel indices, which grow towards the letters of ``order``, to RAS in mm.

    The reference must have the file's voxels, but may store them in any order.
    """
    from nibabel.orientations import aff2axcodes

    if reference is None:
        raise NeedsReference(
            f"{path} has no voxel-to-world matrix; name the image that it was made on (--scan), "
            "or open that image first."
        )
    own_axes = [_AXIS_OF_LETTER[letter] for letter in order]
    to_reference = np.diag([0.0, 0.0, 0.0, 1.0])
    for axis, letter in enumerate(aff2axcodes(reference.affine)):
        own = own_axes.index(_AXIS_OF_LETTER[letter])
        same_size = np.isclose(voxel_size[own], reference.voxel_size[axis], _VOXEL_SIZE_TOLERANCE)
        if shape[own] != reference.shape[axis] or not same_size:
            sides = " x ".join(f"{side:g}" for side in shape)
            raise NeedsReference(
                f"{path} has no voxel-to-world matrix, and its {sides} voxels are not those of "
                "the reference; give the image that it was made on."
            )
        if order[own] == letter:
            to_reference[axis, own] = 1
        else:
            to_reference[axis, own] = -1
            to_reference[axis, 3] = reference.shape[axis] - 1
    return reference.affine @ to_reference


def moved(points: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """Points (P, 3) carried by a 4 x 4 matrix, in double precision."""
    return points @ affine[:3, :3].T.astype(np.float64) + affine[:3, 3]


def move_in_place(points: np.ndarray, affine: np.ndarray) -> None:
    for start in range(0, len(points), SMALL_BATCH):
        some = points[start : start + SMALL_BATCH]
        some[:] = moved(some, affine)
