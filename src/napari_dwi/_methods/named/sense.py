"""The anatomical way that each bundle runs, which is alike on the left and the right."""

import numpy as np

from napari_dwi._core.atlas import Atlas, AtlasBundle, other_side
from napari_dwi._core.tractogram import groups_of

from .courses import courses_of

_MIRROR = np.array([-1, 1, 1])
_WAYS = "left to right", "back to front", "bottom to top"
_OUTWARD = "inside to outside"


def find_sense(atlas: Atlas, bundle: AtlasBundle) -> tuple[np.ndarray, str]:
    """Which of the bundle's examples run the wrong way, and the right way in words.

    It is settled in the atlas, for both sides at once, so no scan and no tilt of a head changes it.
    """
    other = other_side(atlas, bundle)
    own = _moves(atlas, bundle)
    both = own if other is None else np.concatenate([own, _moves(atlas, other)])
    # Reversing a streamline negates its moves, which leaves their principal axis as it is.
    common = np.linalg.eigh(both.T @ both)[1][:, -1]
    end_to_end = common[:3]
    axis = int(np.abs(end_to_end).argmax())
    if end_to_end[axis] < 0:
        common = -common
    is_outward = axis == 0 and bundle.side is not None
    return own @ common < 0, _OUTWARD if is_outward else _WAYS[axis]


def _moves(atlas: Atlas, bundle: AtlasBundle) -> np.ndarray:
    """A row for each example: from its first node to its last, its second to its last but one..."""
    courses = courses_of(atlas.streamlines.select(groups_of(atlas.streamlines)[bundle.name]))
    if bundle.side == "left":
        courses = courses * _MIRROR
    return (courses[:, ::-1] - courses).reshape(len(courses), -1)
