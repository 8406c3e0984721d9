"""Regions as rows of a table: each with a label and a name, and its voxels on any grid."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from napari_dwi._core.grid import Grid, Region, box, sizes, starts
from napari_dwi._core.lazy import ArrayVolume, as_mask, as_volume, read_box, resample
from napari_dwi._core.scan import Scan
from napari_dwi._methods.tracking import Sphere

from .labels import Labels, read_labels, volume_and_name


@dataclass(frozen=True, eq=False)
class Members:
    """The voxels of some regions on one grid."""

    indices: np.ndarray  # (V, 3)
    rows: np.ndarray  # (V,): the place of each voxel's region among the regions


@dataclass(frozen=True, eq=False)
class Regions:
    """The labels of one image, or some spheres as one region, and the name of each row."""

    shape: Labels | tuple[Sphere, ...]
    names: dict[int, str]  # by rising label

    def on(self, grid: Grid) -> Members:
        """A voxel belongs to the region that holds its centre. Labels are never blended."""
        if not isinstance(self.shape, Labels):
            inside = [_in_sphere(sphere, grid) for sphere in self.shape]
            indices = np.unique(np.vstack([np.zeros((0, 3), int), *inside]), axis=0)
            return Members(indices, np.zeros(len(indices), int))
        labels = resample(ArrayVolume(self.shape.values, self.shape.grid, np.int32), grid)
        if not self.shape.values.any():
            return Members(np.zeros((0, 3), int), np.zeros(0, int))
        region = _box_round(grid.to_voxel(_outer_corners(self.shape)), grid)
        values = read_box(labels, region) if min(sizes(region)) > 0 else np.zeros((0, 0, 0), int)
        places = np.nonzero(np.isin(values, list(self.names)))
        indices = np.transpose(places) + starts(region)
        return Members(indices, np.searchsorted(list(self.names), values[places]))

    def outside(self, grid: Grid) -> np.ndarray:
        """For each row, the volume in mm³ that lies beyond ``grid``."""
        if not isinstance(self.shape, Labels):
            return np.array([sum(_sphere_outside(sphere, grid) for sphere in self.shape)])
        own = self.shape.grid
        places = np.nonzero(np.isin(self.shape.values, list(self.names)))
        is_beyond = ~_is_on(grid, own.to_world(np.transpose(places)))
        rows = np.searchsorted(list(self.names), self.shape.values[places][is_beyond])
        return np.bincount(rows, minlength=len(self.names)) * voxel_volume(own)


def regions_of(area: object, name: str | None, names: Mapping[int, str], grid: Grid) -> Regions:
    """``name`` is for what has only one row, ``names`` for labels. An array lies on ``grid``."""
    if isinstance(area, Sphere):
        return Regions((area,), {1: name or "sphere"})
    if isinstance(area, tuple) and all(isinstance(part, Sphere) for part in area):
        return Regions(area, {1: name or "spheres"})
    if isinstance(area, np.ndarray):
        area = as_volume(area, grid)
    volume, called = volume_and_name(area, name or "The region")
    labels = read_labels(volume, called)
    # The 1 of a mask is no label, and must not get the name of an atlas's first.
    if labels is None or volume.dtype == bool:
        names = {}
    if labels is None:
        labels = read_labels(as_mask(volume, volume.grid, called), called)
        assert labels is not None
    present = labels.present.tolist()
    if name is None and isinstance(area, Scan):
        name = area.name
    if len(present) <= 1 and not (present and present[0] in names):
        return Regions(labels, {present[0] if present else 1: name or ""})
    return Regions(labels, {label: names.get(label, "") for label in present})


def voxel_volume(grid: Grid) -> float:
    return float(abs(np.linalg.det(grid.affine)))


def _is_on(grid: Grid, points: np.ndarray) -> np.ndarray:
    places = grid.to_voxel(points)
    return np.asarray(((places >= -0.5) & (places < np.subtract(grid.shape, 0.5))).all(axis=1))


def _outer_corners(labels: Labels) -> np.ndarray:
    """The corners (8, 3) in RAS of the box that holds all labels with a voxel to spare."""
    spans = [np.flatnonzero(labels.values.any(axis=pair)) for pair in ((1, 2), (0, 2), (0, 1))]
    limits = [(span[0] - 1, span[-1] + 1) for span in spans]
    return labels.grid.to_world(np.array(list(product(*limits))))


def _box_round(places: np.ndarray, grid: Grid) -> Region:
    low, high = np.floor(places.min(axis=0)), np.ceil(places.max(axis=0)) + 1
    return box(np.clip(low, 0, grid.shape), np.clip(high, 0, grid.shape))


def _in_sphere(sphere: Sphere, grid: Grid) -> np.ndarray:
    reach = sphere.radius * np.linalg.norm(np.linalg.inv(grid.affine)[:3, :3], axis=1)
    middle = grid.to_voxel(sphere.centre)
    region = _box_round(np.array([middle - reach, middle + reach]), grid)
    indices = np.indices(sizes(region)).reshape(3, -1).T + starts(region)
    # A centre that lies on the surface must not fall either way by rounding.
    distances = np.linalg.norm(grid.to_world(indices) - sphere.centre, axis=1)
    return indices[distances <= sphere.radius * (1 + 1e-6)]


def _sphere_outside(sphere: Sphere, grid: Grid) -> float:
    lattice = np.indices((21, 21, 21)).reshape(3, -1).T / 10 - 1
    points = sphere.centre + sphere.radius * lattice[np.linalg.norm(lattice, axis=1) < 1]
    return float((~_is_on(grid, points)).mean() * 4 / 3 * np.pi * sphere.radius**3)
