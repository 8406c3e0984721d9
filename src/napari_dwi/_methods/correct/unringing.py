"""Unringing as a lazy step, one acquired slice of one volume at a time."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np

from napari_dwi._core.grid import Region, Shape, as_shape, box, plane, sizes, starts, stops, within
from napari_dwi._core.lazy import (
    Volume,
    canonical,
    channel_count,
    chunk_shape,
    nearest_axes,
    pick_channels,
    read_box,
    reorient_like,
    slab_chunks,
    tokenize,
)
from napari_dwi._core.lazy.store import Shelf, scratch_shelf, shared_shelf
from napari_dwi._core.notes import note
from napari_dwi._core.options import options_or_default
from napari_dwi._core.progress import report
from napari_dwi._core.scan import Scan, origin_of, require

from .axes import phase_axis, slice_axis
from .options import CorrectOptions
from .ringing import unring_slice

# A shorter line is less than the window in which oscillation is measured.
_SHORTEST_LINE = 9
_MOST_CHUNK_BYTES = 128 * 2**20
_FLOAT_BYTES = 4


def unring(scan: Scan, options: CorrectOptions | None = None) -> Scan:
    """Remove Gibbs ringing from each acquired slice, lazily.

    Parameters
    ----------
    scan : Scan
        Images as the scanner made them, or denoised, but not yet interpolated.
    options : CorrectOptions, optional
        Only its ``slice_axis`` and ``phase_encoding`` count: they tell the plane of the slices. If
        that must be guessed, the logger ``napari_dwi`` says so.

    Returns
    -------
    Scan
        With the same grid, gradients and mask. Zeros and NaN stay, and magnitudes stay positive.

    Raises
    ------
    InputError
        If the scan is a fitted tensor, or its slices are under 9 voxels wide.

    References
    ----------
    Kellner, Dhital, Kiselev and Reisert, "Gibbs-ringing artifact removal based on local
    subvoxel-shifts".

    Examples
    --------
    >>> import napari_dwi as nd
    >>> scan = nd.simulate_phantom(voxel_size=5).scan
    >>> b0 = unring(scan, CorrectOptions(slice_axis="k")).data[:, :, 13, 0]
    """
    options = options_or_default(options, CorrectOptions)
    axis = slice_axis(scan, options, phase_axis(scan, options))
    require(scan, why_no_unringing(scan, axis.number))
    note(axis.doubt)
    note(remark_on_partial_fourier(scan))
    return replace(scan, data=unrung(scan.data, axis.number), _noisy=scan._noisy or scan.data)


def why_no_unringing(scan: Scan, axis: int) -> str | None:
    if scan.is_tensor:
        return "A fitted tensor cannot be corrected; open the diffusion-weighted images instead."
    if np.delete(scan.grid.shape, axis).min() < _SHORTEST_LINE:
        return f"Unringing needs slices that are at least {_SHORTEST_LINE} voxels wide."
    return None


def remark_on_partial_fourier(scan: Scan) -> str | None:
    least = min((one.partial_fourier or 1 for one in origin_of(scan).acquisitions), default=1)
    if least == 1:
        return None
    return (
        f"The sidecar shows partial Fourier ({least:.3g} of k-space). Unringing assumes all of it, "
        "so some ringing stays along the phase-encoding axis; look at the result."
    )


def unrung(data: Volume, axis: int, *, is_read_again: bool = False) -> Volume:
    """``data`` with its slices across the stored ``axis`` unrung.

    A stream forgets the slices of each chunk, unless the next chunk ``is_read_again`` as a halo.
    """
    # Rounding may tip the choice between two shifts, so all storage orders are turned to one.
    stored_axes, _ = nearest_axes(data.grid.axes, np.eye(3))
    slices = _Slices(canonical(data), stored_axes.index(axis), is_read_again)
    return reorient_like(_Unrung(slices, range(channel_count(data))), data.grid)


def slice_chunks(source: Volume, axis: int) -> Shape:
    """Chunks of whole slices across ``axis``; as thick as the source's own, if memory allows."""
    voxel_bytes = _FLOAT_BYTES * max(channel_count(source), 1)
    width, height = np.delete(source.grid.shape, axis)
    usual = slab_chunks(as_shape([width, height, source.grid.shape[axis]]), voxel_bytes)[2]
    most = max(_MOST_CHUNK_BYTES // (width * height * voxel_bytes), 1)
    chunks = list(source.grid.shape)
    chunks[axis] = min(max(usual, chunk_shape(source)[axis]), most)
    return as_shape(chunks)


class _Slices:
    """The unrung slices of a volume, in the bounded cache. Any choice of channels shares them."""

    def __init__(self, source: Volume, axis: int, is_read_again: bool) -> None:
        self.source, self.axis, self._is_read_again = source, axis, is_read_again
        self.token = tokenize("unring", source, axis)
        self._shelves: dict[int, Shelf] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _Slices, (self.source, self.axis, self._is_read_again)

    def find(self, channel: int, index: int) -> np.ndarray | None:
        """One slice as a box that is one voxel thick, if it is at hand."""
        return self._shelf(channel).find(plane(self.source.grid.shape, self.axis, index))

    def make(self, channel: int, index: int, image: np.ndarray) -> np.ndarray:
        """Unring ``image``, which is that slice of the source, and keep the result."""

        def work(_: Region) -> np.ndarray:
            # Transposed, a slice in the usual Fortran order needs no copy.
            return np.expand_dims(unring_slice(image.T).T, self.axis)

        region = plane(self.source.grid.shape, self.axis, index)
        return self._shelf(channel).find_or_make(region, work)

    def _shelf(self, channel: int) -> Shelf:
        name = f"{self.token} {channel}"
        if not self._is_read_again and (shelf := scratch_shelf(name)):
            return shelf
        if channel not in self._shelves:
            self._shelves[channel] = shared_shelf(name)
        return self._shelves[channel]


class _Unrung(Volume):
    """Some channels of unrung slices; none stands for a plain 3D volume."""

    def __init__(self, slices: _Slices, channels: Sequence[int]) -> None:
        self._slices, self._picked = slices, [int(channel) for channel in channels]
        source = slices.source
        token = tokenize(slices.token, self._picked)
        chunks = slice_chunks(source, slices.axis)
        super().__init__(source.grid, len(self._picked), np.float32, token, chunks)

    def _select(self, channels: Sequence[int]) -> Volume:
        return _Unrung(self._slices, [self._picked[channel] for channel in channels])

    def _read(self, region: Region) -> np.ndarray:
        axis = self._slices.axis
        channels = self._picked or [0]
        values = np.empty((*sizes(region), len(channels)), np.float32, order="F")

        def put(place: int, index: int, found: np.ndarray) -> None:
            part = _between(region, axis, index, index + 1)
            whole_slice = plane(self.grid.shape, axis, index)
            values[(*within(part, region), place)] = found[within(part, whole_slice)]

        missing: dict[int, list[int]] = {}
        for index in range(region[axis].start, region[axis].stop):
            for place, channel in enumerate(channels):
                found = self._slices.find(channel, index)
                if found is None:
                    missing.setdefault(index, []).append(place)
                else:
                    put(place, index, found)
        while missing:
            # The source is read a chunk at a time, since a denoised one is dear in thin slices.
            first = min(missing)
            run = list(takewhile(missing.__contains__, range(first, first + self._chunks[axis])))
            places = sorted({place for index in run for place in missing[index]})
            block = self._read_source(first, run[-1] + 1, [channels[place] for place in places])
            for index in run:
                report("Unringing")
                for place in missing.pop(index):
                    image = np.moveaxis(block, axis, 0)[index - first, ..., places.index(place)]
                    put(place, index, self._slices.make(channels[place], index, image))
        return values if self._picked else values[..., 0]

    def _read_source(self, start: int, stop: int, channels: list[int]) -> np.ndarray:
        source, axis = self._slices.source, self._slices.axis
        region = _between(plane(self.grid.shape, axis, 0), axis, start, stop)
        if not self._picked:
            return read_box(source, region)[..., None]
        return read_box(pick_channels(source, channels), region)


def _between(region: Region, axis: int, start: int, stop: int) -> Region:
    """``region`` with other limits along one axis."""
    low, high = list(starts(region)), list(stops(region))
    low[axis], high[axis] = start, stop
    return box(low, high)
