"""The scan: what every reader returns and every method takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .gradients import Gradients
from .grid import Grid, as_shape
from .lazy import Volume, as_mask, as_volume, channel_count, pick_channels


@dataclass(frozen=True, eq=False)
class Origin:
    """The files that a scan was read from, and how. Empty for a scan that was made in memory."""

    # The files and the keywords for `read_scan` that give this scan again.
    paths: tuple[Path, ...] = ()
    read_options: Mapping[str, Any] = field(default_factory=dict)
    # What sidecars say that it came from.
    sources: tuple[str, ...] = ()
    # Every file or folder that was read for it: images, their data files and tables.
    files: tuple[Path, ...] = ()
    # The table with a row for each volume of the file, if reading left some out.
    stored_gradients: Gradients | None = None


@dataclass(frozen=True, eq=False)
class Scan:
    """An image as it is stored, with its gradients in scanner RAS. Scans never change."""

    data: Volume  # float32, (X, Y, Z) or (X, Y, Z, N)
    gradients: Gradients | None = None
    name: str = field(default="scan", kw_only=True)
    # Every repair or guess that was made in reading, one sentence each.
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    # Boolean, on the same grid. Methods give zero outside it.
    mask: Volume | None = field(default=None, kw_only=True)
    # Whether the six channels are a fitted tensor: xx yy zz xy xz yz in RAS, mm²/s.
    is_tensor: bool = field(default=False, kw_only=True)
    _origin: Origin = field(default_factory=Origin, kw_only=True)
    # The images before denoising, if they were denoised.
    _noisy: Volume | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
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
        """A scan over a NumPy, dask or zarr array, which must not change afterwards."""
        shape = np.shape(data)
        if len(shape) not in (3, 4):
            raise InputError(f"{name} has shape {shape}; give (X, Y, Z) or (X, Y, Z, volumes).")
        return cls(as_volume(data, Grid(as_shape(shape), np.asarray(affine))), gradients, name=name)

    @property
    def grid(self) -> Grid:
        return self.data.grid

    @property
    def volumes(self) -> int:
        """The number of 3D volumes."""
        return max(channel_count(self.data), 1)

    @property
    def kind(self) -> Literal["dwi", "tensor", "image"]:
        if self.is_tensor:
            return "tensor"
        return "image" if self.gradients is None else "dwi"

    def with_gradients(self, gradients: Gradients) -> "Scan":
        return replace(self, gradients=gradients, is_tensor=False)

    def with_mask(self, mask: "Volume | Scan | ArrayLike | None") -> "Scan":
        """This scan, limited to where ``mask`` is above zero.

        An array must have the scan's shape; a volume or image is matched by its affine.
        """
        if mask is None:
            return replace(self, mask=None)
        if isinstance(mask, Scan):
            return replace(self, mask=as_mask(mask.data, self.grid, mask.name))
        return replace(self, mask=as_mask(as_volume(mask, self.grid), self.grid, "The mask"))

    def without_volumes(self, volumes: Sequence[int]) -> "Scan":
        """This scan, less the volumes at these indices (from 0)."""
        if not len(volumes):
            return self
        kept = sorted(set(range(self.volumes)) - set(volumes))
        if self.is_tensor or not kept or len(kept) + len(set(volumes)) != self.volumes:
            raise InputError(
                f"{self.name}: cannot leave out volumes {', '.join(map(str, volumes))}; "
                f"name some, but not all, of a DWI's volumes 0 to {self.volumes - 1}."
            )
        gradients = None if self.gradients is None else self.gradients.select(kept)
        noisy = None if self._noisy is None else pick_channels(self._noisy, kept)
        return replace(self, data=pick_channels(self.data, kept), gradients=gradients, _noisy=noisy)


def origin_of(scan: Scan) -> Origin:
    return scan._origin


def with_origin(scan: Scan, **changes: Any) -> Scan:
    """``scan`` with these fields of its `Origin` changed."""
    return replace(scan, _origin=replace(scan._origin, **changes))


def why_no_gradients(scan: Scan) -> str | None:
    """Why ``scan`` is no DWI, or None. All ``why_no_*`` functions give such a sentence."""
    if scan.is_tensor:
        return "This is a fitted tensor; open the diffusion-weighted images instead."
    if scan.gradients is None:
        return "There is no gradient table; give a bval and bvec pair or an MRtrix .b file."
    return None


def require(scan: Scan, reason: str | None) -> None:
    """Raise the answer of a ``why_no_*`` function, if it had one."""
    if reason is not None:
        raise InputError(f"{scan.name}: {reason}")


def gradients_of(scan: Scan) -> Gradients:
    require(scan, why_no_gradients(scan))
    assert scan.gradients is not None
    return scan.gradients
