"""Carry volumes, scans and tracks into a scan's space, or refuse what would come out wrong."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import (
    Volume,
    channel_count,
    content_of,
    sample_planes,
    support_of,
    voxelwise,
    with_content,
    with_support,
)
from napari_dwi._core.lazy.levels import default_threshold
from napari_dwi._core.notes import note
from napari_dwi._core.progress import steps
from napari_dwi._core.scan import Origin, Scan, origin_of
from napari_dwi._core.tractogram import SMALL_BATCH, Tractogram

from .transform import Transform, nearest_rotation
from .volumes import Moved, Warped

# The outputs with several volumes that mean the same however the head is turned.
_WITHOUT_DIRECTION = ("tissues",)
# The rows and columns of xx yy zz xy xz yz, and the element at each place of the matrix.
_ROWS, _COLUMNS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]
_ELEMENTS = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])
# A blended voxel has a value if more than this share of what went into it had one.
_ENOUGH_SUPPORT = 0.5
# In our other maps, exactly zero is how a file says that a voxel has no value.
_ZERO_IS_A_VALUE = "density", "fibres", "displacement"
# With a greater share of exact zeros, an image has been masked.
_MASKED_SHARE = 0.1


def carry(
    thing: object, transform: Transform, grid: Grid, labels: bool | None
) -> Scan | Volume | Tractogram:
    """The same kind of thing, in the space of the scan's ``grid``."""
    if isinstance(thing, Tractogram):
        return _carry_tracks(thing, transform, grid)
    if isinstance(thing, Scan):
        return _carry_scan(thing, transform, grid, labels)
    if isinstance(thing, Volume):
        return _carry_scan(Scan(thing, name="The volume"), transform, grid, labels).data
    raise InputError(f"Cannot carry a {type(thing).__name__}; give a Scan, Volume or Tractogram.")


def check_carriable(scan: Scan, *, nonlinear: bool) -> None:
    """Refuse an image that holds directions which would not be turned with it."""
    if scan.kind == "dwi" or _is_tensor(scan):
        if nonlinear:
            raise InputError(
                f"{scan.name} holds directions, which a warp would turn differently in each "
                "voxel; carry a map of it such as FA, or use a rigid or affine transform."
            )
    elif scan.volumes > 1:
        remedy = "carry the DWI or the tensor that it came from, and compute it again"
        content = content_of(scan.data)
        if content is not None and content.name not in _WITHOUT_DIRECTION:
            raise InputError(
                f"{scan.name} holds {content.name}, whose directions cannot be turned; {remedy}."
            )
        if content is None and (sample_planes(scan.data) < 0).any():
            raise InputError(
                f"{scan.name} has {scan.volumes} volumes of signed values, which may be "
                f"directions; {remedy}, or give its volumes as separate images."
            )


def _holds_labels(volume: Volume) -> bool:
    """Whether a volume may be labels or a mask: whole numbers, and no known map. Reads it all."""
    return content_of(volume) is None and default_threshold(volume) is None


def _carry_scan(scan: Scan, transform: Transform, grid: Grid, labels: bool | None) -> Scan:
    """``scan`` in the space of ``grid``; and on that grid, if the transform has a warp."""
    check_carriable(scan, nonlinear=transform.warp is not None)
    if scan.volumes > 1 and scan.kind == "image" and content_of(scan.data) is None:
        note(f"The volumes of {scan.name} are carried as plain values, with no direction turned.")
    # Its files no longer give this scan, but they are still its sources.
    before = origin_of(scan)
    origin = Origin(
        sources=before.sources,
        files=before.files,
        component=before.component,
        corrected=before.corrected,
    )
    if transform.warp is not None:
        return replace(_warped(scan, transform, grid, labels), _origin=origin)
    origin = replace(origin, acquisitions=before.acquisitions, joined=before.joined)
    return replace(_moved(scan, transform.matrix), _origin=origin)


def _carry_tracks(tracks: Tractogram, transform: Transform, grid: Grid) -> Tractogram:
    """``tracks`` with each point at its place in the scan, whose ``grid`` they get."""
    points = np.empty_like(tracks.points)
    for start in steps(range(0, len(points), SMALL_BATCH), f"Carrying {tracks.name}"):
        batch = slice(start, start + SMALL_BATCH)
        points[batch] = transform.to_scan(tracks.points[batch])
    # Their file holds other points, so it cannot stand for them.
    return replace(tracks, points=points, grid=grid, _file=None, _indices=None)


def _moved(scan: Scan, matrix: np.ndarray) -> Scan:
    rotation = nearest_rotation(matrix)
    data: Volume = Moved(scan.data, matrix)
    if _is_tensor(scan):
        data = voxelwise(partial(_turn_tensors, rotation), data, channels=6)
    if (content := content_of(scan.data)) is not None:
        data = with_content(data, content)
    if (support := support_of(scan.data)) is not None:
        data = with_support(data, Moved(support, matrix))
    gradients = scan.gradients
    if gradients is not None:
        gradients = replace(gradients, bvecs=gradients.bvecs @ rotation.T)
    mask, noisy, undenoised = (
        None if volume is None else Moved(volume, matrix)
        for volume in (scan.mask, scan._noisy, scan._undenoised)
    )
    return replace(
        scan, data=data, gradients=gradients, mask=mask, _noisy=noisy, _undenoised=undenoised
    )


def _warped(scan: Scan, transform: Transform, grid: Grid, labels: bool | None) -> Scan:
    if scan.data.dtype == bool:
        labels = True
    elif labels is None:
        labels = _holds_labels(scan.data)
        if labels:
            note(
                f"{scan.name} holds only whole numbers, which are taken for labels and not "
                "blended. If they are intensities, use --blend (labels=False in Python)."
            )
    warp = partial(Warped, transform=transform, grid=grid, linear=not labels)
    content, support = content_of(scan.data), _where_it_has_values(scan.data)
    if support is None:
        data: Volume = warp(scan.data)
        if not labels and content is None and _is_masked(scan.data):
            note(
                f"{scan.name} is zero outside a mask. Those zeros are blended in, which lowers its "
                "values within a voxel of the mask's edge; measure it in its own space."
            )
    else:
        channels = channel_count(scan.data)
        share = warp(voxelwise(np.asarray, support))
        total = warp(voxelwise(_zero_outside, scan.data, support, channels=channels))
        data = voxelwise(_mean_of_known, total, share, channels=channels)
        if support_of(scan.data) is not None:
            data = with_support(data, voxelwise(_is_enough, share, dtype=bool))
    if content is not None:
        data = with_content(data, content)
    mask = None if scan.mask is None else Warped(scan.mask, transform, grid, linear=False)
    return replace(scan, data=data, mask=mask, _noisy=None, _undenoised=None)


def _where_it_has_values(volume: Volume) -> Volume | None:
    """None if that is everywhere, or not known."""
    content, support = content_of(volume), support_of(volume)
    if support is not None or content is None or content.name in _ZERO_IS_A_VALUE:
        return support
    return voxelwise(_is_not_zero, volume, dtype=bool)


def _is_masked(volume: Volume) -> bool:
    return bool((sample_planes(volume) == 0).mean() > _MASKED_SHARE)


def _is_tensor(scan: Scan) -> bool:
    content = content_of(scan.data)
    is_marked = content is not None and content.name == "tensor"
    return scan.is_tensor or (is_marked and channel_count(scan.data) == 6)


def _turn_tensors(rotation: np.ndarray, tensors: np.ndarray) -> np.ndarray:
    """R D Rᵀ of tensors (6, V)."""
    return np.einsum("ei,ijv,ej->ev", rotation[_ROWS], tensors[_ELEMENTS], rotation[_COLUMNS])


def _is_not_zero(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.atleast_2d(values).any(axis=0))


def _zero_outside(values: np.ndarray, support: np.ndarray) -> np.ndarray:
    return np.where(support, values, 0)


def _mean_of_known(total: np.ndarray, share: np.ndarray) -> np.ndarray:
    return np.where(_is_enough(share), total / np.maximum(share, _ENOUGH_SUPPORT), 0)


def _is_enough(share: np.ndarray) -> np.ndarray:
    return share > _ENOUGH_SUPPORT
