"""Apply a correction lazily: unring, replace dropouts, and resample once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Region, corners, grow, overlap, plane, sizes, within
from napari_dwi._core.lazy import (
    Volume,
    channel_count,
    chunk_shape,
    pick_channels,
    read_box,
    tokenize,
)
from napari_dwi._core.lazy.tokens import Token
from napari_dwi._core.progress import report
from napari_dwi._core.scan import Scan, origin_of, with_origin

from .correction import Correction, phase_axis_of, rows_of
from .sampling import box_around, interpolate_box, places_of
from .transforms import Geometry, as_met
from .unringing import slice_chunks, unrung

# The source is read for so many channels at once that it takes no more than this.
_MOST_SOURCE_BYTES = 64 * 2**20
_FLOAT_BYTES = 4
# A field that nearly folds must not turn the signal negative.
_LEAST_STRETCH = 0.02
_SAME_DIRECTION, _SAME_B = 1e-5, 0.01


def apply_correction(scan: Scan, correction: Correction) -> Scan:
    """Correct a scan, lazily: only the voxels and volumes that are read are computed.

    Slices are unrung, and dropouts replaced. Motion, eddy currents and distortion are then undone
    in one resampling with a windowed sinc, and the signal is scaled by how far it was stretched.

    Parameters
    ----------
    scan : Scan
        The scan that ``correction`` was estimated from.
    correction : Correction
        From `estimate_correction`.

    Returns
    -------
    Scan
        On the same grid, in the position of the first b=0 image, with each gradient turned as the
        head met it. Tissue that a volume did not see gets the nearest value that it did see. The
        scan's mask is passed on as it is, so find the brain again after correcting distortion.

    Raises
    ------
    InputError
        If the correction belongs to another grid or gradient table.

    Examples
    --------
    >>> scan = read_scan("dwi.nii.gz")  # doctest: +SKIP
    >>> corrected = apply_correction(scan, estimate_correction(scan))  # doctest: +SKIP
    """
    _require_own(scan, correction)
    table = None if scan.gradients is None else as_met(scan.gradients, rows_of(correction))
    result = replace(
        scan,
        data=_corrected(scan.data, correction),
        gradients=table,
        _noisy=scan._noisy or scan.data,
        _undenoised=None if scan._undenoised is None else _corrected(scan._undenoised, correction),
    )
    done = dict.fromkeys((*origin_of(scan).corrected, *correction.steps))
    return with_origin(result, corrected=tuple(done))


def _corrected(data: Volume, correction: Correction) -> Volume:
    is_moved = bool(rows_of(correction).any()) or correction.displacement is not None
    if "gibbs" in correction.steps:
        data = unrung(data, correction._slice_axis, is_read_again=is_moved)
    if is_moved or len(correction.replaced_slices):
        data = _Corrected(_Recipe(data, correction), range(channel_count(data)))
    return data


def _require_own(scan: Scan, correction: Correction) -> None:
    if not isinstance(correction, Correction):
        raise InputError(f"The correction is a {type(correction).__name__}; give a Correction.")
    own, theirs = scan.gradients, correction._gradients
    if not scan.grid.matches(correction._grid):
        difference = "voxel grid"
    elif scan.volumes != len(correction.translations) or scan.is_tensor:
        difference = "set of volumes"
    elif own is None or theirs is None:
        difference = "" if own is theirs else "gradient table"
    else:
        is_same = (
            np.allclose(own.bvals, theirs.bvals, rtol=0, atol=_SAME_B)
            and np.allclose(own.bvecs, theirs.bvecs, rtol=0, atol=_SAME_DIRECTION)
            and np.array_equal(own.is_b0, theirs.is_b0)
        )
        difference = "" if is_same else "gradient table"
    if difference:
        raise InputError(
            f"{scan.name}: the correction was estimated for another {difference}; "
            "estimate it again."
        )


@dataclass(frozen=True, eq=False)
class _Recipe:
    """A source and its correction, which all choices of channels have in common."""

    source: Volume
    correction: Correction

    @cached_property
    def token(self) -> Token:
        one = self.correction
        dropouts = one._slice_axis, one.replaced_slices, one._predictions
        warp = self.matrices, one.phase_encoding, one.displacement
        return tokenize("correct", self.source, warp, dropouts)

    @cached_property
    def matrices(self) -> np.ndarray:
        """(N, 4, 4), from a corrected voxel to its place in each volume, but for distortion."""
        grid = self.correction._grid
        geometry = Geometry.of(grid, phase_axis_of(self.correction))
        return np.array([geometry.in_voxels(row, grid) for row in rows_of(self.correction)])

    def mended(self, block: np.ndarray, region: Region, volume: int) -> np.ndarray:
        """``block``, which is ``region`` of one volume, with its dropouts replaced."""
        correction, axis = self.correction, self.correction._slice_axis
        volumes, indices = correction.replaced_slices.T
        is_here = (volumes == volume) & (indices >= region[axis].start)
        is_here &= indices < region[axis].stop
        if is_here.any():
            block = block.copy("F")
        for number in np.flatnonzero(is_here):
            whole_slice = plane(correction._grid.shape, axis, indices[number])
            common = overlap(whole_slice, region)
            image = np.expand_dims(correction._predictions[number], axis)
            block[within(common, region)] = image[within(common, whole_slice)]
        return block


class _Distortion:
    """The displacement in a box, in voxels, and its slopes: arrays (z, y, x)."""

    def __init__(self, mm: np.ndarray, correction: Correction, region: Region) -> None:
        axis, grid = phase_axis_of(correction), correction._grid
        assert axis is not None
        outer = grow(region, 1, grid.shape)
        shift, inner = mm[outer] / float(grid.voxel_size[axis]), within(region, outer)
        self.axis, self.shift = axis, shift[inner].T
        self._slopes = [np.gradient(shift, axis=along)[inner].T for along in range(3)]

    def stretch(self, matrix: np.ndarray) -> np.ndarray:
        """The factor by which it multiplies the determinant of ``matrix`` (4, 4)."""
        in_head = np.linalg.inv(matrix)[:3, self.axis].tolist()
        change = sum(share * slope for share, slope in zip(in_head, self._slopes, strict=True))
        return np.maximum(1 + change, _LEAST_STRETCH)


class _Corrected(Volume):
    """Some channels of a corrected scan; none stands for a plain 3D image."""

    def __init__(self, recipe: _Recipe, channels: Sequence[int]) -> None:
        self._recipe, self._picked = recipe, [int(channel) for channel in channels]
        source, token = recipe.source, tokenize(recipe.token, self._picked)
        thinnest = np.argmin(np.divide(chunk_shape(source), source.grid.shape)[::-1])
        chunks = slice_chunks(source, 2 - int(thinnest))
        super().__init__(source.grid, len(self._picked), np.float32, token, chunks)

    def _select(self, channels: Sequence[int]) -> Volume:
        return _Corrected(self._recipe, [self._picked[channel] for channel in channels])

    def _read(self, region: Region) -> np.ndarray:
        recipe, volumes = self._recipe, self._picked or [0]
        mm = recipe.correction.displacement
        distortion = None if mm is None else _Distortion(mm, recipe.correction, region)
        # One box for all channels: a denoised source computes them together, and keeps the box.
        needed = self._source_box(region, volumes, distortion)
        at_once = max(_MOST_SOURCE_BYTES // (_FLOAT_BYTES * int(np.prod(sizes(needed)))), 1)
        values = np.empty((*sizes(region), len(volumes)), np.float32, order="F")
        for first in range(0, len(volumes), at_once):
            some = volumes[first : first + at_once]
            source = pick_channels(recipe.source, some) if self._picked else recipe.source
            blocks = read_box(source, needed).reshape(*sizes(needed), len(some))
            for place, volume in enumerate(some):
                report("Correcting")
                block = recipe.mended(blocks[..., place], needed, volume)
                matrix = recipe.matrices[volume]
                places, stretch = places_of(region, matrix), float(np.linalg.det(matrix))
                if distortion is not None:
                    places[distortion.axis] += distortion.shift
                image = interpolate_box(block, needed, self.grid.shape, places) * stretch
                if distortion is not None:
                    image *= distortion.stretch(matrix)
                values[..., first + place] = image.T
        return values if self._picked else values[..., 0]

    def _source_box(
        self, region: Region, volumes: list[int], distortion: _Distortion | None
    ) -> Region:
        matrices = self._recipe.matrices[volumes]
        ends = matrices[:, :3, :3] @ corners(region).T + matrices[:, :3, 3:]
        lowest, highest = ends.min(axis=(0, 2)), ends.max(axis=(0, 2))
        if distortion is not None:
            lowest[distortion.axis] += distortion.shift.min()
            highest[distortion.axis] += distortion.shift.max()
        return box_around(lowest, highest, self.grid.shape)
