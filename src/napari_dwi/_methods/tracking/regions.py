"""Regions: where to seed, and what a streamline must or must not pass."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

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
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram, batches


@dataclass(frozen=True)
class Sphere:
    """A ball in scanner RAS, in mm."""

    centre: tuple[float, float, float]
    radius: float

    def __post_init__(self) -> None:
        require_range("radius of a sphere", self.radius, 1e-6)
        if np.shape(self.centre) != (3,) or not np.isfinite(self.centre).all():
            raise InputError(f"A sphere's centre is {self.centre}; give x, y and z in mm.")
        object.__setattr__(self, "centre", tuple(float(x) for x in self.centre))


Area = Sphere | Volume | Scan | np.ndarray


@dataclass(frozen=True, eq=False)
class _Voxels:
    inside: np.ndarray
    grid: Grid


def dissect(
    tracks: Tractogram, *, include: Area | Sequence[Area] = (), exclude: Area | Sequence[Area] = ()
) -> Tractogram:
    """The streamlines that pass every ``include`` region and no ``exclude`` region."""
    return tracks.select(passes(tracks, *(resolve(one, tracks.grid) for one in (include, exclude))))


def resolve(areas: Area | Sequence[Area], grid: Grid | None) -> list[Sphere | _Voxels]:
    """Regions in memory, each on its own grid. Plain arrays lie on ``grid``."""
    resolved: list[Sphere | _Voxels] = []
    for area in areas if isinstance(areas, Sequence) else [areas]:
        if isinstance(area, Sphere):
            resolved.append(area)
            continue
        name = area.name if isinstance(area, Scan) else "A region"
        if isinstance(area, np.ndarray):
            if grid is None:
                raise InputError("These tracks have no grid; give regions as volumes or spheres.")
            area = as_volume(area, grid)
        volume = area.data if isinstance(area, Scan) else area
        if grid is not None:
            as_mask(volume, grid, name)  # refuses one that lies somewhere else
        volume = canonical(as_mask(volume, volume.grid, name))
        resolved.append(
            _Voxels(frozen(compute(volume, label="Reading a region"), bool), volume.grid)
        )
    return resolved


def seed_points(
    scan: Scan, regions: list[Sphere | _Voxels], count: int, random_seed: int
) -> np.ndarray:
    """(count, 4): points in RAS, shared among the regions by volume, and a random number each."""
    if not regions:
        whole = np.broadcast_to(True, scan.grid.shape)
        regions = resolve(scan.mask or as_volume(whole, scan.grid, bool), scan.grid)
    volumes = np.array([_volume(region) for region in regions])
    if not volumes.any():
        raise InputError(f"{scan.name}: the seed region is empty; paint or give another.")
    random = np.random.default_rng(random_seed)
    counts = np.diff(np.round(np.append(0, volumes.cumsum()) / volumes.sum() * count).astype(int))
    points = [_scatter(one, int(n), random) for one, n in zip(regions, counts, strict=True) if n]
    return np.column_stack([np.concatenate(points), random.random(count)])


def passes(
    tracks: Tractogram, include: list[Sphere | _Voxels], exclude: list[Sphere | _Voxels]
) -> np.ndarray:
    test = partial(
        _passes, tracks, [(one, True) for one in include] + [(one, False) for one in exclude]
    )
    return np.concatenate([np.zeros(0, bool), *run_in_order(test, batches(tracks), "Dissecting")])


def _passes(
    tracks: Tractogram, rules: list[tuple[Sphere | _Voxels, bool]], lines: range
) -> np.ndarray:
    from . import crossing

    offsets = tracks.offsets[lines.start : lines.stop + 1]
    kept = np.ones(len(lines), bool)
    for region, wanted in rules:
        if isinstance(region, Sphere):
            hit = crossing.hits_sphere(
                tracks.points, offsets, kept, region.centre, float(region.radius)
            )
        else:
            to_voxel = np.linalg.inv(region.grid.affine)
            hit = crossing.hits_voxels(tracks.points, offsets, kept, to_voxel, region.inside)
        kept &= hit == wanted
    return kept


def _volume(region: Sphere | _Voxels) -> float:
    if isinstance(region, Sphere):
        return 4 / 3 * np.pi * region.radius**3
    return np.count_nonzero(region.inside) * abs(np.linalg.det(region.grid.affine))


def _scatter(region: Sphere | _Voxels, count: int, random: np.random.Generator) -> np.ndarray:
    if isinstance(region, Sphere):
        ways = random.standard_normal((count, 3))
        ways *= random.random((count, 1)) ** (1 / 3) / np.linalg.norm(ways, axis=1, keepdims=True)
        return region.centre + region.radius * ways
    voxels = np.unravel_index(
        random.choice(np.flatnonzero(region.inside), count), region.grid.shape
    )
    return region.grid.to_world(np.transpose(voxels) + random.random((count, 3)) - 0.5)
