"""The voxels that streamlines pass: how many pass each, and their volume and surface."""

import math

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid, as_shape
from napari_dwi._core.lazy import ArrayVolume, Content, Volume, run_in_order, with_content
from napari_dwi._core.notes import note
from napari_dwi._core.progress import steps
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram, batches

from .batching import offsets_for
from .sampling import NOTABLE_SHARE, as_percent

# The voxel size in mm for tracks that have no grid of their own.
DEFAULT_VOXEL_SIZE = 1.0
_MOST_VOXELS = 2**26
_LONGEST_SIDE = 2**16
_FARTHEST_MM = 1e9
# Rounding outwards and the margin each add up to a voxel at both ends of an axis.
_ADDED_VOXELS = 4


def track_density(tracks: Tractogram, grid: Grid | Scan | Volume | None = None) -> Volume:
    """Count the streamlines that pass through each voxel.

    A streamline counts once in each voxel that its segments cross, however far apart its points
    are and however often it comes back. If over 1% of the length is outside the grid, a warning
    is logged.

    Parameters
    ----------
    tracks : Tractogram
        Streamlines in scanner RAS, mm.
    grid : Grid, Scan or Volume, optional
        The voxels to count in, or an image that has them. By default the tracks' own grid, or else
        one of 1 mm round them.

    Returns
    -------
    Volume
        The counts, of shape ``grid.shape``.

    Examples
    --------
    >>> save(track_density(tracks, scan.grid), "density.nii.gz")  # doctest: +SKIP
    """
    from .crossing import count_visits, length_outside

    if isinstance(grid, Scan | Volume):
        grid = grid.grid
    if not isinstance(grid, Grid | None):
        raise InputError(f"The grid is a {type(grid).__name__}; give a Grid, a scan or a volume.")
    grid = grid or tracks.grid or grid_round(tracks, DEFAULT_VOXEL_SIZE)
    to_voxel = np.linalg.inv(grid.affine)
    density = np.zeros(grid.shape, np.int32)
    lengths = np.zeros(2)
    for lines in steps(batches(tracks), "Counting streamlines"):
        offsets = offsets_for(tracks, lines)
        count_visits(tracks.points, offsets, to_voxel, density)
        lengths += length_outside(tracks.points, offsets, to_voxel, grid.shape)
    outside, total = lengths
    if len(tracks) and not density.any():
        note(
            f"The density is empty, since {tracks.name} lies wholly outside its grid; "
            "check that the tracks and the scan are in the same space."
        )
    elif outside > NOTABLE_SHARE * total:
        note(
            f"Of the length of {tracks.name}, {as_percent(outside / total)} lies outside the "
            "density's grid and is not counted."
        )
    return with_content(ArrayVolume(density, grid), Content("density", "streamlines"))


def volume_and_area(tracks: Tractogram, voxel_size: float) -> tuple[float, float, float]:
    """The mm³ and mm² of the voxels that the tracks pass, and the voxel size that was used."""
    from .crossing import mark_visits
    from .surface import surface_area

    grid = grid_round(tracks, voxel_size)
    to_voxel = np.linalg.inv(grid.affine)
    visited = np.zeros(grid.shape, bool)

    def mark(lines: range) -> None:
        mark_visits(tracks.points, offsets_for(tracks, lines), to_voxel, visited)

    list(run_in_order(mark, batches(tracks), "Finding the bundle's voxels"))
    size = float(grid.voxel_size[0])
    return np.count_nonzero(visited) * size**3, surface_area(visited) * size**2, size


def grid_round(tracks: Tractogram, size: float) -> Grid:
    """A grid of multiples of ``size`` mm that holds the tracks with a voxel to spare.

    If that would be vast, it is made coarser, with a note.
    """
    points = tracks.points if len(tracks) else np.zeros((1, 3))
    low = np.array([coordinates.min() for coordinates in points.T], float)
    high = np.array([coordinates.max() for coordinates in points.T], float)
    if (farthest := np.abs([low, high]).max()) > _FARTHEST_MM:
        raise InputError(
            f"{tracks.name} has a point {farthest:.3g} mm from the origin, which no grid can "
            "hold; check the file and its units."
        )
    asked = size
    while _is_vast((high - low) / size + _ADDED_VOXELS):
        size *= 2
    if size != asked:
        note(
            f"A grid of {asked:g} mm round {tracks.name} would have too many voxels, "
            f"so one of {size:g} mm is used."
        )
    first, last = np.floor(low / size) - 1, np.ceil(high / size) + 1
    affine = np.diag([size, size, size, 1.0])
    affine[:3, 3] = first * size
    return Grid(as_shape(last - first + 1), affine)


def _is_vast(sides: np.ndarray) -> bool:
    return math.prod(sides) > _MOST_VOXELS or max(sides) > _LONGEST_SIDE
