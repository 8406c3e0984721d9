"""A sparse texture as solid, lit strands, for the 3D view."""

import numpy as np
from scipy import ndimage

from napari_dwi._core.lazy import Volume, compute
from napari_dwi._core.progress import report

from .frame import Frame
from .lighting import Occlusion, lit
from .meshes import NO_MESH, Mesh, isosurface

# A strand is where the texture is this much brighter than its surroundings, of so many voxels.
_RIDGE, _SURROUNDINGS = 0.05, 1.1
_MOST_VOXELS = 90_000
# A shorter piece, in voxels, is a speck.
_SHORTEST = 10


def strands_mesh(texture: Volume, frame: Frame) -> Mesh:
    volume = frame.carry(texture, linear=True)
    values = compute(volume, label="Computing the texture")
    report("Finding strands")
    brightness = values if values.ndim == 3 else values.max(axis=3)
    ridges = brightness - ndimage.gaussian_filter(brightness, _SURROUNDINGS)
    heights = np.sort(ridges[ridges > _RIDGE])
    level = float(heights[-_MOST_VOXELS]) if len(heights) > _MOST_VOXELS else _RIDGE
    ridges[_specks(ridges > level)] = 0
    places, faces, normals = isosurface(ridges, level, volume.grid.voxel_size)
    if not len(faces):
        return NO_MESH
    colours = np.full((len(places), 3), 0.85, np.float32)
    if values.ndim == 4:
        for primary in range(3):
            colours[:, primary] = ndimage.map_coordinates(values[..., primary], places.T, order=1)
        colours /= np.maximum(np.linalg.norm(colours, axis=1, keepdims=True), 1e-6)
    vertices = frame.origin(volume.grid) + places * volume.grid.voxel_size
    openness = Occlusion(vertices, 0.3 * volume.grid.voxel_size.mean() ** 2).openness
    return Mesh(vertices, faces, lit(colours, normals, openness(vertices, normals), None))


def _specks(inside: np.ndarray) -> np.ndarray:
    pieces, _ = ndimage.label(inside, np.ones((3, 3, 3)))
    sides = [[side.stop - side.start for side in box] for box in ndimage.find_objects(pieces)]
    is_speck = np.linalg.norm(np.reshape(sides, (-1, 3)), axis=1) < _SHORTEST
    return np.append(False, is_speck)[pieces]
