"""The edges of an image, to draw over another."""

import numpy as np

from napari_dwi._core.lazy import ArrayVolume, Volume
from napari_dwi._core.scan import Scan

from .contrast import choose_match, contrast
from .options import RegisterOptions
from .picture import read_picture

_VOXELS_IN_A_RADIUS = 40
# An edge is at least as steep as this percentile of the object.
_STEEP_PERCENTILE = 65


def outline(image: Scan | Volume) -> Volume:
    """The boundaries between tissues, a voxel thick, as a small boolean volume in memory.

    It has a grid of its own in the image's space. An edge is where the gradient is steep, and
    steeper than on either side of it.
    """
    from scipy.ndimage import gaussian_filter, map_coordinates

    scan = image if isinstance(image, Scan) else Scan(image, name="the image")
    volume, name = contrast(scan, choose_match(scan, scan, RegisterOptions()))
    picture = read_picture(volume, scan.mask, name)
    picture = picture.at_spacing(picture.radius / _VOXELS_IN_A_RADIUS)
    gradient = np.stack(np.gradient(gaussian_filter(picture.values, 1)))
    steepness = np.linalg.norm(gradient, axis=0)
    edges = steepness > np.percentile(steepness[picture.inside], _STEEP_PERCENTILE)
    places, across = np.argwhere(edges).T, gradient[:, edges] / steepness[edges]
    ahead, behind = (
        map_coordinates(steepness, places + step, order=1, mode="nearest")
        for step in (across, -across)
    )
    edges[edges.copy()] = steepness[edges] >= np.maximum(ahead, behind)
    return ArrayVolume(edges, picture.grid, bool)
