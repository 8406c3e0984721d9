"""What was estimated of a scan, and the table and the image that show it."""

from dataclasses import dataclass

import numpy as np

from napari_dwi._core.gradients import Gradients
from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import ArrayVolume, Content, Volume, with_content

from .axes import AXES
from .transforms import EDDY, Geometry, centre_of


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Correction:
    """The estimated motion, eddy currents, dropouts and distortion of one scan.

    Get one from `estimate_correction`, and pass it to `apply_correction`. Its arrays are read-only.

    The tissue that lies at p during the first b=0 image lies at q = R (p - c) + c + t during a
    volume, with that volume's rotation R and translation t, and the ``centre`` c. The volume shows
    it moved from there along the phase-encoding axis, towards rising indices, by e·(q - c) plus the
    ``displacement`` at p, with its ``eddy_terms`` e.

    Attributes
    ----------
    steps : tuple of str
        What is corrected, of "gibbs", "motion", "eddy", "outliers" and "distortion".
    skipped : dict of str to str
        Each step that the scan did not allow, with the reason.
    notes : tuple of str
        Every guess and doubt of the estimate.
    phase_encoding : {"i", "j", "k"} or None
        The stored axis along which phase was encoded, if it is known.
    translations : numpy.ndarray, shape (N, 3)
        For each volume, in mm along scanner RAS. Along the phase encoding it includes the shift
        that eddy currents cause, which looks the same.
    rotations : numpy.ndarray, shape (N, 3)
        Rotation vectors in scanner RAS: right-handed, and as long as the angle in degrees.
    eddy_terms : numpy.ndarray, shape (N, 3)
        In mm of displacement for each mm along scanner RAS.
    displacement : numpy.ndarray of shape (X, Y, Z), or None
        The distortion, in mm, at each voxel of the corrected scan.
    replaced_slices : numpy.ndarray of int, shape (M, 2)
        The volume and the slice of each dropout, counted from 0.
    """

    steps: tuple[str, ...]
    skipped: dict[str, str]
    notes: tuple[str, ...]
    phase_encoding: str | None
    translations: np.ndarray
    rotations: np.ndarray
    eddy_terms: np.ndarray
    displacement: np.ndarray | None
    replaced_slices: np.ndarray
    # The grid and the table of the scan that it belongs to.
    _grid: Grid
    _gradients: Gradients | None
    _slice_axis: int
    # (M, n, m): the image that takes the place of each of the replaced slices.
    _predictions: np.ndarray
    # (4, 4): the mean of p pᵀ over the brain, in homogeneous scanner coordinates.
    _moments: np.ndarray

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                own = value.copy("F")
                own.flags.writeable = False
                object.__setattr__(self, name, own)

    @property
    def centre(self) -> np.ndarray:
        """The point about which rotations turn.

        Returns
        -------
        numpy.ndarray, shape (3,)
            The middle of the scan's grid, in scanner RAS and mm.
        """
        return centre_of(self._grid)

    def __repr__(self) -> str:
        return f"<Correction of {len(self.translations)} volumes: {', '.join(self.steps)}>"


def rows_of(correction: Correction) -> np.ndarray:
    """The parameters (N, 9) of its volumes, as `Geometry` takes them."""
    radians = np.radians(correction.rotations)
    return np.hstack([correction.translations, radians, correction.eddy_terms])


def phase_axis_of(correction: Correction) -> int | None:
    name = correction.phase_encoding
    return None if name is None else AXES.index(name)


def matrices_of(correction: Correction) -> np.ndarray:
    """(N, 4, 4), in scanner RAS: from a point of the first b=0 image to where a volume shows it."""
    geometry = Geometry.of(correction._grid, phase_axis_of(correction))
    return np.array([geometry.in_world(row) for row in rows_of(correction)])


def motion_table(correction: Correction) -> dict[str, np.ndarray]:
    """The motion of each volume, as the columns of a table.

    Parameters
    ----------
    correction : Correction

    Returns
    -------
    dict of str to numpy.ndarray of shape (N,)
        The volume and its b; the translations, rotations and eddy terms of `Correction`; the RMS
        displacement of the brain by rigid motion, from the first b=0 image and from the volume
        before; and the number of slices that were replaced.
    """
    rows, table = rows_of(correction), correction._gradients
    rigid = np.array([Geometry(correction.centre).in_world(row) for row in rows])

    def rms(changes: np.ndarray) -> np.ndarray:
        squares = np.einsum("nij,jk,nik->n", changes, correction._moments, changes)
        return np.sqrt(squares.clip(0))

    def along_ras(pattern: str, values: np.ndarray) -> dict[str, np.ndarray]:
        return {pattern.format(name): values[:, axis] for axis, name in enumerate("xyz")}

    return {
        "volume": np.arange(len(rows)),
        "b": np.zeros(len(rows)) if table is None else table.bvals,
        **along_ras("translation_{}_mm", correction.translations),
        **along_ras("rotation_{}_deg", correction.rotations),
        "rms_from_b0_mm": rms(rigid - np.eye(4)),
        "rms_from_previous_mm": rms(np.diff(rigid, axis=0, prepend=rigid[:1])),
        **along_ras("eddy_{}", rows[:, EDDY]),
        "slices_replaced": np.bincount(correction.replaced_slices[:, 0], minlength=len(rows)),
    }


def displacement_map(correction: Correction) -> Volume | None:
    """Its ``displacement`` (X, Y, Z) in mm on the scan's grid; None if distortion is no step."""
    if correction.displacement is None:
        return None
    field = ArrayVolume(correction.displacement, correction._grid)
    return with_content(field, Content("displacement", "mm"))
