"""Measure how well two pictures of any contrasts lie on each other."""

from typing import NamedTuple

import numpy as np

from napari_dwi._core.registration import Transform

from .picture import Picture, voxel_centres

# A fit with less than either is poor.
LEAST_AGREEMENT, LEAST_OVERLAP = 0.15, 0.5
# The mean squared cosine between unrelated directions.
_CHANCE = 1 / 3
_FEWEST_VOXELS = 50


class Fit(NamedTuple):
    """The agreement of the edges, and the share of the smaller object that the other covers."""

    agreement: float
    overlap: float


def measure_fit(image: Picture, scan: Picture, matrix: np.ndarray) -> Fit:
    """The fit of ``image``, moved by ``matrix``, to ``scan``.

    The agreement is the squared cosine between the two gradients, so it does not matter which side
    of an edge is the brighter. It is averaged by their strength, and scaled so that chance is 0.
    """
    from scipy.ndimage import map_coordinates

    points = Transform(matrix).to_image(voxel_centres(scan.grid))
    moved, is_seen = image.sample(points)
    places = np.moveaxis(image.grid.to_voxel(points), -1, 0)
    shared = scan.inside & is_seen & map_coordinates(image.inside, places, order=0, mode="nearest")
    voxel_ratio = np.linalg.det(matrix @ image.grid.affine) / np.linalg.det(scan.grid.affine)
    smaller = min(scan.inside.sum(), image.inside.sum() * voxel_ratio)
    overlap = float(shared.sum() / max(smaller, 1))

    core = scan.core & shared
    first, second = (np.stack(np.gradient(one), axis=-1)[core] for one in (scan.values, moved))
    strengths = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    has_edge = strengths > 0
    if has_edge.sum() < _FEWEST_VOXELS:
        return Fit(0.0, overlap)
    cosines = (first * second).sum(axis=1)[has_edge] / strengths[has_edge]
    mean = np.average(cosines**2, weights=np.sqrt(strengths[has_edge]))
    return Fit(float(np.clip((mean - _CHANCE) / (1 - _CHANCE), 0, 1)), overlap)
