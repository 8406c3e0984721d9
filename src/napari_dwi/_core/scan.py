"""The scan: what every reader returns and every method takes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .gradients import Gradients
from .grid import Grid, as_shape
from .joined import JoinedVolume, rescaled
from .lazy import (
    ArrayVolume,
    Volume,
    as_mask,
    as_volume,
    canonical,
    channel_count,
    content_of,
    pick_channels,
)
from .response import Response

# A smaller change in the scale of a joined part gets no note.
_NOTABLE_CHANGE = 0.01


@dataclass(frozen=True)
class Acquisition:
    """How a volume was acquired, in the terms of a BIDS sidecar. None is "not stated"."""

    # "i", "j" or "k" for an axis of the scan's own grid, followed by "-" if it runs backwards.
    phase_encoding_direction: str | None = None
    # That axis alone, which some scanners give without a polarity.
    phase_encoding_axis: str | None = None
    total_readout_time: float | None = None  # in s
    partial_fourier: float | None = None  # the share of k-space that was sampled
    echo_time: float | None = None  # in s


# In `Origin.corrected` of a joined scan, whose parts may still have moved against each other.
MOTION_IN_PARTS = "motion within its parts"


@dataclass(frozen=True, eq=False)
class Origin:
    """The files that a scan was read from, and how. Empty for a scan that was made in memory."""

    # The files and the keywords for `read_scan` that give this scan again.
    paths: tuple[Path, ...] = ()
    read_options: Mapping[str, Any] = field(default_factory=dict)
    # What sidecars say that it came from.
    sources: tuple[str, ...] = ()
    # Every file or folder that was read for it: images, their data files, tables and sidecars.
    files: tuple[Path, ...] = ()
    # The table with a row for each volume of the file, if reading left some out.
    stored_gradients: Gradients | None = None
    # The voxels as they were read, and each file's size and time just then.
    data: Volume | None = None
    stamps: tuple[tuple[int, int] | None, ...] = ()
    # One for each volume of the scan.
    acquisitions: tuple[Acquisition, ...] = ()
    # One for each volume, if the scan was joined from several.
    joined: tuple[JoinedVolume, ...] = ()
    # The part of a complex image that the voxels are, such as "phase", if it is not the magnitude.
    component: str | None = None
    # The steps of correction that it has been through, here or before it was written.
    corrected: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Scan:
    """An image on its stored grid, with its gradients in scanner RAS.

    Get one from `read_scan` or `Scan.from_array`. A scan never changes: its methods return new
    ones, which share its voxels.

    Attributes
    ----------
    data : Volume
        The voxels as float32, shape (X, Y, Z) or (X, Y, Z, N). They are read when indexed.
    gradients : Gradients or None
        A b value in s/mm² and a direction in scanner RAS for each of the N volumes.
    name : str
        What layers and messages call the scan.
    notes : tuple of str
        Every repair or guess that was made in reading.
    mask : Volume or None
        Boolean, shape (X, Y, Z). Methods give zero outside it.
    is_tensor : bool
        Whether the six volumes are a fitted tensor: xx yy zz xy xz yz in scanner RAS, mm²/s.
    """

    data: Volume
    gradients: Gradients | None = None
    name: str = field(default="scan", kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    mask: Volume | None = field(default=None, kw_only=True)
    is_tensor: bool = field(default=False, kw_only=True)
    _origin: Origin = field(default_factory=Origin, kw_only=True)
    # The images before denoising and correction, if they had either.
    _noisy: Volume | None = field(default=None, kw_only=True)
    # The images as they would be without denoising, but with any correction.
    _undenoised: Volume | None = field(default=None, kw_only=True)
    # What deconvolution takes in place of its own estimate.
    _response: Response | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise InputError(f"The scan's name is {self.name!r:.60}; give text.")
        if not isinstance(self.data, Volume):
            raise InputError(f"{self.name}: the data is no Volume; use Scan.from_array for arrays.")
        if not isinstance(self.gradients, Gradients | None):
            raise InputError(
                f"{self.name}: the gradients are a {type(self.gradients).__name__}; "
                "give Gradients(bvals, bvecs)."
            )
        if self.gradients is not None and not channel_count(self.data):
            raise InputError(f"{self.name} is 3D; gradients need the shape (X, Y, Z, volumes).")
        if self.gradients is not None and len(self.gradients) != channel_count(self.data):
            raise InputError(
                f"{self.name} has {self.volumes} volumes but {len(self.gradients)} gradients; "
                "give the table that belongs to this image."
            )
        if self.is_tensor and channel_count(self.data) != 6:
            raise InputError(f"{self.name} has {self.volumes} volumes, but a tensor needs six.")

    @classmethod
    def from_array(
        cls,
        data: ArrayLike,
        affine: ArrayLike,
        gradients: Gradients | None = None,
        *,
        name: str = "scan",
    ) -> "Scan":
        """Make a scan of an array, without copying it.

        Parameters
        ----------
        data : array_like
            Real numbers of shape (X, Y, Z) or (X, Y, Z, N), as a NumPy, dask or zarr array. It
            must not change afterwards.
        affine : array_like
            Shape (4, 4), from voxel indices to scanner RAS in mm.
        gradients : Gradients, optional
            One row for each of the N volumes, with directions in scanner RAS, not in FSL's frame.
        name : str, optional
            What layers and messages call the scan.

        Returns
        -------
        Scan

        Raises
        ------
        InputError
            If an argument has the wrong shape or type, or the affine is singular.

        Examples
        --------
        >>> Scan.from_array(np.ones((4, 5, 6)), np.diag([2, 2, 2, 1])).kind
        'image'
        """
        values = _real_numbers(data, str(name))
        shape = tuple(values.shape)
        if len(shape) not in (3, 4) or not all(size >= 1 for size in shape):
            raise InputError(f"{name} has shape {shape}; give (X, Y, Z) or (X, Y, Z, volumes).")
        grid = Grid(as_shape(shape), np.asarray(_real_numbers(affine, "The affine")))
        if isinstance(values, Volume) and not values.grid.matches(grid):
            values = ArrayVolume(values, grid)
        return cls(as_volume(values, grid), gradients, name=name)

    @property
    def grid(self) -> Grid:
        """The shape (X, Y, Z), and the affine from voxel indices to scanner RAS in mm."""
        return self.data.grid

    @property
    def volumes(self) -> int:
        """The number of 3D volumes."""
        return max(channel_count(self.data), 1)

    @property
    def kind(self) -> Literal["dwi", "tensor", "image"]:
        """What the voxels are: "dwi" with gradients, a fitted "tensor", or a plain "image"."""
        if self.is_tensor:
            return "tensor"
        return "image" if self.gradients is None else "dwi"

    def with_gradients(self, gradients: Gradients) -> "Scan":
        """Give the scan another gradient table.

        Parameters
        ----------
        gradients : Gradients
            One row for each volume: b in s/mm², and a direction in scanner RAS.

        Returns
        -------
        Scan
            A DWI with the same voxels.

        Raises
        ------
        InputError
            If the table is not as long as the scan.
        """
        return replace(self, gradients=gradients, is_tensor=False)

    def with_mask(self, mask: "Volume | Scan | ArrayLike | None") -> "Scan":
        """Limit the scan to a mask: whole numbers above zero, or probabilities above a half.

        Parameters
        ----------
        mask : Volume, Scan, array_like or None
            An array must have the scan's shape (X, Y, Z). A volume or scan may lie on any grid,
            and is matched by its affine. None takes the mask away.

        Returns
        -------
        Scan
            The same voxels, with this mask in place of any earlier one.

        Raises
        ------
        InputError
            If the mask is not one 3D image of numbers, or does not fit the scan.
        """
        if mask is None:
            return replace(self, mask=None)
        if isinstance(mask, Scan):
            return replace(self, mask=as_mask(mask.data, self.grid, mask.name))
        volume = as_volume(_real_numbers(mask, "The mask"), self.grid)
        return replace(self, mask=as_mask(volume, self.grid, "The mask"))

    def with_response(self, response: Response | None) -> "Scan":
        """Give the scan the response by which it is deconvolved, such as the mean of a study.

        Parameters
        ----------
        response : Response or None
            From `estimate_response` or `read_response`. With None, it is estimated from the scan.

        Returns
        -------
        Scan
            The same voxels. Shells that the response lacks are left out of the deconvolution.

        Raises
        ------
        InputError
            If ``response`` is something else.
        """
        if not isinstance(response, Response | None):
            raise InputError(
                f"The response is a {type(response).__name__}; give one from read_response or "
                "estimate_response."
            )
        return replace(self, _response=response)

    def without_volumes(self, volumes: Sequence[int]) -> "Scan":
        """Leave out some volumes, and their gradients.

        Parameters
        ----------
        volumes : sequence of int
            Indices from 0, in any order.

        Returns
        -------
        Scan
            The other volumes, in their order. The parts of a joined scan are scaled by the b=0
            images that remain.

        Raises
        ------
        InputError
            If an index is not one of the scan's, if no volume would be left, or for a tensor.
        """
        left_out = _indices(volumes, self.name)
        if not left_out:
            return self
        every = set(range(self.volumes))
        if self.is_tensor or not set(left_out) < every:
            raise InputError(
                f"{self.name}: cannot leave out volumes {', '.join(map(str, left_out))}; "
                f"name some, but not all, of a DWI's volumes 0 to {self.volumes - 1}."
            )
        kept = sorted(every - set(left_out))
        scan = only_volumes(self, kept)
        return _scaled_afresh(scan, self._origin.joined) if scan._origin.joined else scan


def only_volumes(scan: Scan, kept: Sequence[int]) -> Scan:
    """These volumes of ``scan``, with their values as they are."""

    def picked(facts: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(facts[volume] for volume in kept) if len(facts) == scan.volumes else ()

    gradients = None if scan.gradients is None else scan.gradients.select(kept)
    noisy = None if scan._noisy is None else pick_channels(scan._noisy, kept)
    fewer = replace(scan, data=pick_channels(scan.data, kept), gradients=gradients, _noisy=noisy)
    if scan._undenoised is not None:
        fewer = replace(fewer, _undenoised=pick_channels(scan._undenoised, kept))
    origin = scan._origin
    return with_origin(
        fewer, acquisitions=picked(origin.acquisitions), joined=picked(origin.joined)
    )


def in_canonical_order(scan: Scan) -> Scan:
    """The same voxels for any storage order, to compute from. It has no files and no origin."""
    mask, noisy, undenoised = (
        None if volume is None else canonical(volume)
        for volume in (scan.mask, scan._noisy, scan._undenoised)
    )
    data, origin = canonical(scan.data), Origin()
    return replace(scan, data=data, mask=mask, _noisy=noisy, _undenoised=undenoised, _origin=origin)


def _scaled_afresh(scan: Scan, before: Sequence[JoinedVolume]) -> Scan:
    kept = scan._origin.joined
    data, changes = rescaled(scan.data, kept, before)
    noisy = None if scan._noisy is None else rescaled(scan._noisy, kept, before)[0]
    notes = scan.notes
    if any(abs(change - 1) > _NOTABLE_CHANGE for change in changes):
        notes += (
            "Without the b=0 images that are left out, the scale of the joined parts changes by "
            f"{', '.join(f'{change:.3g}' for change in changes)}. A part with none is not scaled.",
        )
    return replace(scan, data=data, notes=notes, _noisy=noisy, _undenoised=None)


def _real_numbers(values: Any, what: str) -> Any:
    """``values`` as an array of real numbers. A lazy array stays lazy."""
    is_array = hasattr(values, "shape") and hasattr(values, "__getitem__")
    if is_array and not isinstance(getattr(values, "dtype", None), np.dtype):
        # It slices like an array, but only reading it would tell its type.
        return values
    try:
        array = values if is_array else np.asarray(values)
    except ValueError:
        raise InputError(f"{what} has rows of different lengths; give a regular array.") from None
    if array.dtype.kind not in "biuf":
        found = f"holds {array.dtype}" if array.shape else f"is a {type(values).__name__}"
        raise InputError(f"{what} {found}; give an array of real numbers.")
    return array


def _indices(volumes: object, name: str) -> list[int]:
    is_number = isinstance(volumes, np.ndarray) and volumes.ndim == 0
    if isinstance(volumes, Iterable) and not isinstance(volumes, str | bytes) and not is_number:
        items = list(volumes)
        if all(isinstance(item, int | np.integer) and not isinstance(item, bool) for item in items):
            return [int(item) for item in items]
    raise InputError(
        f"{name}: the volumes to leave out are {volumes!r:.60}; give a list of indices, as [0, 5]."
    )


def origin_of(scan: Scan) -> Origin:
    """Where ``scan`` came from."""
    return scan._origin


def fibres_in(scan: Scan) -> Literal["harmonics", "peaks"] | None:
    """What ``scan`` holds, if that is the directions of fibres and not images."""
    content = content_of(scan.data)
    if content is None or scan.kind != "image":
        return None
    if content.name in ("peaks", "v1"):
        return "peaks"
    return "harmonics" if content.name == "odf" else None


def response_of(scan: Scan) -> Response | None:
    """The response that ``scan`` has been given, if any."""
    return scan._response


def before_denoising(scan: Scan) -> Volume:
    """The images with their noise, which cost far less to read than denoised ones."""
    return scan.data if scan._undenoised is None else scan._undenoised


def with_origin(scan: Scan, **changes: Any) -> Scan:
    """``scan`` with these fields of its `Origin` changed."""
    return replace(scan, _origin=replace(scan._origin, **changes))


def why_no_gradients(scan: Scan) -> str | None:
    """Why ``scan`` is no DWI, or None. All ``why_no_*`` functions give such a sentence."""
    if scan.is_tensor:
        return "This is a fitted tensor; open the diffusion-weighted images instead."
    if (fibres := fibres_in(scan)) is not None:
        return f"These are {fibres}; open the diffusion-weighted images instead."
    if scan.gradients is None:
        return "There is no gradient table; give a bval and bvec pair or an MRtrix .b file."
    return None


def require(scan: Scan, reason: str | None) -> None:
    """Raise the answer of a ``why_no_*`` function, if it had one."""
    if reason is not None:
        raise InputError(f"{scan.name}: {reason}")


def gradients_of(scan: Scan) -> Gradients:
    """The gradients of a DWI; `InputError` for any other scan."""
    require(scan, why_no_gradients(scan))
    assert scan.gradients is not None
    return scan.gradients
