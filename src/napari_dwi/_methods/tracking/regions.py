"""Regions: where to seed, and what a streamline must or must not pass."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real

import numpy as np

from napari_dwi._core.errors import InputError, require_range
from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import (
    Volume,
    as_mask,
    as_volume,
    canonical,
    compute,
    frozen,
    run_in_order,
)
from napari_dwi._core.lazy.resample import require_overlap
from napari_dwi._core.notes import note
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram, batches

from .batching import offsets_for

# Far beyond any scan, but small enough to compute with.
_MOST_MM = 1e9


@dataclass(frozen=True)
class Sphere:
    """A ball, as a region for `track` and `dissect`.

    Parameters
    ----------
    centre : tuple of 3 floats
        x, y and z in scanner RAS, mm.
    radius : float
        In mm.

    Raises
    ------
    InputError
        If the centre is not three finite numbers, or the radius is not above zero.

    Examples
    --------
    >>> Sphere((0, -12, 20), 5)
    Sphere(centre=(0.0, -12.0, 20.0), radius=5)
    """

    centre: tuple[float, float, float]
    radius: float

    def __post_init__(self) -> None:
        if not isinstance(self.radius, Real):
            raise InputError(f"A sphere's radius is {self.radius!r}; give a number of mm.")
        require_range("radius of a sphere", self.radius, 1e-6, _MOST_MM)
        centre = np.asarray(self.centre, object)
        is_place = centre.shape == (3,) and all(
            isinstance(x, Real) and abs(float(x)) <= _MOST_MM for x in centre
        )
        if not is_place:
            raise InputError(f"A sphere's centre is {self.centre}; give x, y and z in mm.")
        object.__setattr__(self, "centre", tuple(float(x) for x in centre))


Area = Sphere | Volume | Scan | np.ndarray


@dataclass(frozen=True, eq=False)
class _Voxels:
    """A region that is made of voxels: which are inside, and the grid that they lie on."""

    inside: np.ndarray
    grid: Grid


Resolved = Sphere | _Voxels


def dissect(
    tracks: Tractogram,
    *,
    include: Area | Sequence[Area] = (),
    exclude: Area | Sequence[Area] = (),
    end: Area | Sequence[Area] = (),
) -> Tractogram:
    """Choose streamlines by the regions that they pass.

    A streamline passes a region if any of its segments does, however far apart its points are.

    Parameters
    ----------
    tracks : Tractogram
        Streamlines in scanner RAS, mm.
    include, exclude : region or sequence of regions
        A streamline is kept if it passes every ``include`` region and no ``exclude`` region. A
        region is a `Sphere`, a `Volume` or `Scan` on any grid, or an array on ``tracks.grid``.
    end : region or sequence of regions
        Each must hold one of a streamline's two end points.

    Returns
    -------
    Tractogram
        The streamlines that are kept, in their order and with their values.

    Raises
    ------
    InputError
        If a region has several volumes or lies wholly outside the tracks' grid, or if it is an
        array and the tracks have no grid.

    Notes
    -----
    An image of whole numbers counts where it is above zero. One with fractional values gets a
    threshold, 0.5 for probabilities, which is logged. To choose it yourself, pass booleans.

    Examples
    --------
    >>> image = read_scan("probability.nii.gz")  # doctest: +SKIP
    >>> region = Scan.from_array(np.asarray(image.data) > 0.3, image.grid.affine)  # doctest: +SKIP
    >>> dissect(tracks, include=region, exclude=Sphere((0, 0, -30), 10))  # doctest: +SKIP
    """
    wanted, unwanted = resolve(include, tracks.grid), resolve(exclude, tracks.grid)
    kept = passes(tracks, wanted, unwanted) & ends_in(tracks, resolve(end, tracks.grid))
    return tracks if kept.all() else tracks.select(kept)


def resolve(areas: Area | Sequence[Area], grid: Grid | None) -> list[Resolved]:
    """Regions in memory, each on its own grid. Plain arrays lie on ``grid``."""
    listed: Sequence[object] = [areas]
    if isinstance(areas, Sequence) and not isinstance(areas, str):
        listed = areas
    return [area if isinstance(area, Sphere) else _read_voxels(area, grid) for area in listed]


def _read_voxels(area: object, grid: Grid | None) -> _Voxels:
    name = "A region"
    if isinstance(area, Scan):
        name, volume = area.name, area.data
    elif isinstance(area, Volume):
        volume = area
    elif not isinstance(area, np.ndarray):
        raise InputError(
            f"A region cannot be of type {type(area).__name__}; give a Sphere, an array, a volume "
            "or an image from read_scan."
        )
    elif grid is None:
        raise InputError("These tracks have no grid; give regions as volumes or spheres.")
    else:
        volume = as_volume(area, grid)
    if grid is not None:
        require_overlap(volume, grid, name)
    # In one storage order, a streamline that runs along a face is always in the same voxel.
    mask = canonical(as_mask(volume, volume.grid, name))
    inside = frozen(compute(mask, label="Reading a region"), bool)
    if not inside.any():
        note(f"{name} is empty, so no streamline passes it.")
    return _Voxels(inside, mask.grid)


def note_spheres_outside(regions: list[Resolved], grid: Grid) -> None:
    for region in regions:
        if isinstance(region, Sphere):
            nearest = grid.to_world(
                np.clip(grid.to_voxel(region.centre), -0.5, np.add(grid.shape, -0.5))
            )
            if np.linalg.norm(nearest - region.centre) > region.radius:
                place = ", ".join(f"{x:g}" for x in region.centre)
                note(f"The sphere at {place} lies outside the scan; give its centre in RAS mm.")


def whole_mask(scan: Scan) -> list[Resolved]:
    """Where to seed if no region is given."""
    whole = np.broadcast_to(True, scan.grid.shape)
    return resolve(scan.mask or as_volume(whole, scan.grid, bool), scan.grid)


def seed_points(
    scan: Scan, regions: list[Resolved], count: int, random: np.random.Generator
) -> np.ndarray:
    """(count, 4): points in RAS, shared among the regions by volume, and a random number each."""
    volumes = np.array([_volume(region) for region in regions])
    if not volumes.any():
        raise InputError(f"{scan.name}: the seed region is empty; paint or give another.")
    # Rounding the running total makes the counts add up.
    shares_so_far = np.append(0, volumes.cumsum()) / volumes.sum()
    counts = np.diff(np.round(shares_so_far * count).astype(int))
    points = [_scatter(one, int(n), random) for one, n in zip(regions, counts, strict=True) if n]
    return np.column_stack([np.concatenate(points), random.random(count)])


def passes(tracks: Tractogram, include: list[Resolved], exclude: list[Resolved]) -> np.ndarray:
    """For each streamline, whether it passes all of ``include`` and none of ``exclude``."""
    test = partial(_passes, tracks, include, exclude)
    return np.concatenate([np.zeros(0, bool), *run_in_order(test, batches(tracks), "Dissecting")])


def ends_in(tracks: Tractogram, regions: list[Resolved]) -> np.ndarray:
    """For each streamline, whether every one of the regions holds one of its ends."""
    kept = np.diff(tracks.offsets) > 0 if regions else np.ones(len(tracks), bool)
    for region in regions:
        lines = np.flatnonzero(kept)
        first, last = (
            tracks.points[tracks.offsets[lines]],
            tracks.points[tracks.offsets[lines + 1] - 1],
        )
        kept[lines] = holds(region, first) | holds(region, last)
    return kept


def holds(region: Resolved, points: np.ndarray) -> np.ndarray:
    """Which of these points (N, 3) in RAS lie in the region."""
    if isinstance(region, Sphere):
        return np.linalg.norm(points - region.centre, axis=1) <= region.radius
    voxels = np.floor(region.grid.to_voxel(points) + 0.5).astype(np.int64)
    is_on_grid = ((voxels >= 0) & (voxels < region.grid.shape)).all(axis=1)
    flat = np.ravel_multi_index(tuple(voxels.T), region.grid.shape, "clip")
    return is_on_grid & region.inside.ravel()[flat]


def finest_detail(region: Resolved) -> float:
    """The size in mm of the smallest part that a region can have."""
    return region.radius if isinstance(region, Sphere) else float(region.grid.voxel_size.min())


def _passes(
    tracks: Tractogram, include: list[Resolved], exclude: list[Resolved], lines: range
) -> np.ndarray:
    offsets = offsets_for(tracks, lines)
    kept = np.ones(len(lines), bool)
    for region in include:
        kept &= _hits(region, tracks.points, offsets, kept)
    for region in exclude:
        kept &= ~_hits(region, tracks.points, offsets, kept)
    return kept


def _hits(
    region: Resolved, points: np.ndarray, offsets: np.ndarray, asked: np.ndarray
) -> np.ndarray:
    from .crossing import hits_sphere, hits_voxels

    if isinstance(region, Sphere):
        return hits_sphere(points, offsets, asked, region.centre, float(region.radius))
    return hits_voxels(points, offsets, asked, np.linalg.inv(region.grid.affine), region.inside)


def _volume(region: Resolved) -> float:
    if isinstance(region, Sphere):
        return 4 / 3 * np.pi * region.radius**3
    return np.count_nonzero(region.inside) * abs(np.linalg.det(region.grid.affine))


def _scatter(region: Resolved, count: int, random: np.random.Generator) -> np.ndarray:
    """(count, 3): points in RAS, uniformly at random in the region."""
    if isinstance(region, Sphere):
        ways = random.standard_normal((count, 3))
        ways *= random.random((count, 1)) ** (1 / 3) / np.linalg.norm(ways, axis=1, keepdims=True)
        return region.centre + region.radius * ways
    voxels = np.unravel_index(
        random.choice(np.flatnonzero(region.inside), count), region.grid.shape
    )
    return region.grid.to_world(np.transpose(voxels) + random.random((count, 3)) - 0.5)
