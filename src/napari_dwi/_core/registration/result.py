"""What `register` returns."""

from dataclasses import dataclass, field
from typing import Literal, TypeVar, cast

import numpy as np

from napari_dwi._core.errors import InputError, require_choice
from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import Volume
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram

from .carry import carry
from .transform import Transform, Warp

Thing = TypeVar("Thing", bound=Scan | Volume | Tractogram)


@dataclass(frozen=True, eq=False)
class Registration:
    """Where an image lies in a scan, and how well it fits there. Get one from `register`.

    Attributes
    ----------
    transform : {"rigid", "affine", "nonlinear"}
        The kind of transform.
    matrix : numpy.ndarray, shape (4, 4)
        From the image's scanner RAS to the scan's, in mm. It never mirrors. Of a nonlinear
        transform it is only the affine part, which a smooth warp follows.
    grid : Grid
        The scan's grid.
    fit : float
        How well the edges inside the two images run alike under ``matrix``: 0 by chance, and 1
        at best. A warp plays no part, since it can make unrelated images look alike.
    is_poor : bool
        Whether the result should not be trusted.
    verdict : str
        What was matched and how well, in words.
    """

    transform: Literal["rigid", "affine", "nonlinear"]
    matrix: np.ndarray
    grid: Grid
    fit: float = field(kw_only=True)
    is_poor: bool = field(kw_only=True)
    verdict: str = field(kw_only=True)
    _warp: Warp | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        require_choice("transform", self.transform, ("rigid", "affine", "nonlinear"))
        matrix = Grid(self.grid.shape, self.matrix).affine
        if np.linalg.det(matrix) < 0:
            raise InputError("The registration's matrix would swap left and right.")
        if (self._warp is not None) != (self.transform == "nonlinear"):
            raise InputError("A nonlinear registration needs a warp, and no other has one.")
        object.__setattr__(self, "matrix", matrix)

    def apply(self, thing: Thing, *, labels: bool | None = None) -> Thing:
        """Carry something from the image's space into the scan's.

        A rigid or affine transform changes an image's affine and leaves its voxels; gradients and
        tensors are turned with it. A nonlinear one resamples it onto the scan's grid, with zeros
        where it does not reach. Either way, voxels are computed when they are read.

        Parameters
        ----------
        thing : Scan, Volume or Tractogram
            The registered image, or anything that is aligned with it, on any grid.
        labels : bool, optional
            For a nonlinear transform: True takes the nearest voxel, and False interpolates
            trilinearly. By default an image of whole numbers counts as labels, with a warning of
            the logger ``napari_dwi``. A boolean mask is never blended.

        Returns
        -------
        Scan, Volume or Tractogram
            The same kind of thing. Tracks keep their values and groups, and get the scan's grid.

        Raises
        ------
        InputError
            For harmonics, peaks, vectors and direction colours; and under a nonlinear transform,
            for a DWI or a tensor.

        Examples
        --------
        >>> found = register(template, scan, RegisterOptions(transform="affine"))  # doctest: +SKIP
        >>> regions = found.apply(read_scan("atlas.nii.gz"))  # doctest: +SKIP
        """
        return cast(Thing, carry(thing, transform_of(self), self.grid, labels))


def transform_of(registration: Registration) -> Transform:
    """The mapping of points, in both directions."""
    return Transform(registration.matrix, registration._warp)
