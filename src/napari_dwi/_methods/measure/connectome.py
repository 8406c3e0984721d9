"""The matrix of connections between the labels of an atlas."""

from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Literal

import numpy as np

from napari_dwi._core.errors import InputError, require_range
from napari_dwi._core.lazy import Volume, frozen, run_in_order
from napari_dwi._core.notes import note
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram
from napari_dwi._methods.tracking import describe_streamlines, load_map
from napari_dwi._methods.tracking.sampling import NOTABLE_SHARE, as_percent

from .labels import Labels, require_labels
from .values import map_with_support

SEARCH_RADIUS = 4.0
_ENDS_AT_ONCE = 2**16
_MOST_LABELS, _MOST_OFFSETS = 10_000, 2**22
# Fewer streamlines with both ends assigned than this share cast doubt on the alignment.
_FEW = 0.1


@dataclass(frozen=True, eq=False)
class Connectome:
    """The connections between K labels by N streamlines. Made by `connectome`.

    Attributes
    ----------
    labels : numpy.ndarray of int, shape (K,)
        The atlas's labels, rising.
    matrix : numpy.ndarray, shape (K, K)
        Symmetric, with a row for each of ``labels``. Zero where there is no streamline, also for
        a mean. The diagonal has the streamlines that return to their label.
    ends : numpy.ndarray of int, shape (N, 2)
        The labels of each streamline's first and last point; 0 for none.
    """

    labels: np.ndarray
    matrix: np.ndarray
    ends: np.ndarray

    def between(self, first: int, second: int) -> np.ndarray:
        """The indices of the streamlines that join two labels, for `Tractogram.select`.

        Parameters
        ----------
        first, second : int
            Labels, in either order.

        Returns
        -------
        numpy.ndarray of int
        """
        return np.flatnonzero((np.sort(self.ends, axis=1) == sorted([first, second])).all(axis=1))


def connectome(
    tracks: Tractogram,
    atlas: Scan | Volume,
    weight: Literal["count", "length"] | Volume | Scan = "count",
    *,
    radius: float = SEARCH_RADIUS,
    ignore_zeros: bool = False,
) -> Connectome:
    """Count or average the streamlines between the labels of an atlas, as tck2connectome does.

    Parameters
    ----------
    tracks : Tractogram
    atlas : Scan or Volume
        A 3D image of whole numbers, on any grid.
    weight : "count", "length", Volume or Scan
        What a cell holds: the number of its streamlines, their mean length in mm, or the mean over
        them of a map's mean along each. A streamline along which the map has no value is left out.
    radius : float
        An end belongs to the nearest labelled voxel whose centre is nearer than this, in mm. With
        0, it belongs to the voxel that holds it.
    ignore_zeros : bool
        Whether the map has no value where it is exactly zero.

    Returns
    -------
    Connectome

    Raises
    ------
    InputError
        If the atlas has fractions or no label, or the weight or the radius cannot be used.

    References
    ----------
    Smith, Tournier, Calamante and Connelly, "The effects of SIFT on the reproducibility and
    biological accuracy of the structural connectome".

    Examples
    --------
    >>> connectome(tracks, read_scan("atlas.nii.gz"), "length").matrix  # doctest: +SKIP
    """
    if not isinstance(tracks, Tractogram):
        raise InputError(f"The tracks are a {type(tracks).__name__}; give a Tractogram.")
    if not isinstance(radius, Real):
        raise InputError(f"The radius is {radius!r}; give a number of mm.")
    require_range("radius of the search", radius, 0, 100)
    labels = require_labels(atlas, "The atlas")
    present = labels.present
    if not 0 < len(present) <= _MOST_LABELS:
        raise InputError(
            f"The atlas has {len(present):,} labels; give one with 1 to {_MOST_LABELS:,}."
        )
    places = np.column_stack([tracks.offsets[:-1], tracks.offsets[1:] - 1]).ravel()
    ends = _assign(tracks.points[places], labels, float(radius)).reshape(-1, 2)
    is_used = ends.all(axis=1)
    _note_assigned(tracks, is_used)
    weights = _weights(tracks, weight, ignore_zeros)
    if weights is not None:
        is_used &= np.isfinite(weights)
    first, second = np.searchsorted(present, np.sort(ends[is_used], axis=1)).T
    cells, size = first * len(present) + second, len(present) ** 2
    matrix = np.bincount(cells, minlength=size).astype(np.float64)
    if weights is not None:
        matrix = np.bincount(cells, weights[is_used], size) / np.maximum(matrix, 1)
    upper = matrix.reshape(len(present), -1)
    return Connectome(present, upper + np.triu(upper, 1).T, ends)


def _assign(points: np.ndarray, labels: Labels, radius: float) -> np.ndarray:
    axes = labels.grid.affine[:3, :3]
    # No point is further than this from the centre of the voxel that holds it.
    slack = max(np.linalg.norm(axes @ [1, y, z]) for y in (-1, 1) for z in (-1, 1)) / 2
    reach = np.ceil((radius + slack) * np.linalg.norm(np.linalg.inv(axes), axis=1)).astype(int)
    if radius == 0:
        reach, radius = np.zeros(3, int), np.inf
    if np.prod(2.0 * reach + 1) > _MOST_OFFSETS:
        raise InputError(f"A radius of {radius:g} mm spans too many voxels; give a smaller one.")
    offsets = np.indices(2 * reach + 1).reshape(3, -1).T - reach
    least = np.linalg.norm(offsets @ axes.T, axis=1) - slack
    order = np.argsort(least, kind="stable")
    search = frozen(labels.values, np.int32), frozen(axes, np.float64)
    tried = frozen(offsets[order], np.int64), frozen(least[order], np.float64), radius
    parts = np.split(points, range(_ENDS_AT_ONCE, len(points), _ENDS_AT_ONCE))
    find = partial(_nearest, labels, (*search, *tried))
    return np.concatenate(list(run_in_order(find, parts, "Assigning the ends")))


def _nearest(labels: Labels, arguments: tuple, points: np.ndarray) -> np.ndarray:
    from .assignment import nearest_labels

    found = np.zeros(len(points), np.int32)
    places = labels.grid.to_voxel(points.astype(np.float64)).clip(-1e9, 1e9)
    nearest_labels(frozen(places, np.float64), *arguments, found)
    return found


def _weights(tracks: Tractogram, weight: object, ignore_zeros: bool) -> np.ndarray | None:
    if isinstance(weight, Scan | Volume):
        volume = map_with_support(weight, "to average", ignore_zeros=ignore_zeros)
        means, left_out = load_map(volume, tracks).means_along(tracks)
        if len(tracks) and left_out.mean() > NOTABLE_SHARE:
            note(f"The map has no value along {as_percent(left_out.mean())} of the streamlines.")
        return means
    if isinstance(weight, str) and weight in ("count", "length"):
        return None if weight == "count" else describe_streamlines(tracks)["length_mm"]
    raise InputError(f"The weight is {weight!r:.60}; give count, length or a map.")


def _note_assigned(tracks: Tractogram, is_used: np.ndarray) -> None:
    if is_used.all():
        return
    doubt = " Check that the atlas is aligned with them." if is_used.mean() < _FEW else ""
    note(
        f"{np.count_nonzero(~is_used):,} of the {len(tracks):,} streamlines of {tracks.name} "
        f"have an end with no label, and are left out.{doubt}"
    )
