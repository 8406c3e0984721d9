"""The data of Surface layers: tubes, flat ribbons, sheets of voxels and isosurfaces."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .frame import placement
from .records import LayerData


class Mesh(NamedTuple):
    """Vertices (V, 3) in display mm, triangles (F, 3), and an RGBA colour for each vertex."""

    vertices: np.ndarray
    faces: np.ndarray
    colours: np.ndarray


NO_MESH = Mesh(np.zeros((0, 3), np.float32), np.zeros((0, 3), np.uint32), np.zeros((0, 4)))


def surface_data(mesh: Mesh, unit: float, **look: Any) -> LayerData:
    """The layer's scale is ``unit``, so that it does not refine the sliders."""
    keywords = {
        "vertex_colors": mesh.colours.astype(np.float32, copy=False),
        "contrast_limits": (0, 1),
        "shading": "none",
        "projection_mode": "none",
        **placement([unit] * 3, [0] * 3),
        **look,
    }
    vertices = mesh.vertices.astype(np.float32, copy=False) / np.float32(unit)
    values = np.zeros(len(vertices), np.float32)
    return (vertices, mesh.faces.astype(np.uint32, copy=False), values), keywords, "surface"


def joined(meshes: Sequence[Mesh]) -> Mesh:
    meshes = [NO_MESH, *meshes]
    firsts = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes)]).tolist()
    return Mesh(
        np.concatenate([mesh.vertices for mesh in meshes]),
        np.concatenate([mesh.faces + first for mesh, first in zip(meshes, firsts, strict=False)]),
        np.concatenate([mesh.colours for mesh in meshes]),
    )


def grid_mesh(places: np.ndarray, colours: np.ndarray, is_solid: np.ndarray) -> Mesh:
    """An opaque sheet through places (R, C, 3), with holes where they are not solid."""
    numbers = (np.cumsum(is_solid) - 1).reshape(is_solid.shape)
    corners = np.s_[:-1, :-1], np.s_[:-1, 1:], np.s_[1:, 1:], np.s_[1:, :-1]
    is_whole = np.all([is_solid[corner] for corner in corners], axis=0)
    squares = np.column_stack([numbers[corner][is_whole] for corner in corners])
    opaque = np.column_stack([colours[is_solid], np.ones(is_solid.sum(), np.float32)])
    return Mesh(places[is_solid], squares[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3), opaque)


def isosurface(
    values: np.ndarray, level: float, voxel_size: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A closed surface round what exceeds ``level``: vertices as indices, faces, outer normals."""
    from skimage.measure import marching_cubes

    if values.max(initial=level) <= level:
        return NO_MESH.vertices, NO_MESH.faces, NO_MESH.vertices
    places, faces, normals, _ = marching_cubes(np.pad(values, 1), level)
    return places - 1, faces, _unit(normals / voxel_size.astype(np.float32))


def tangents_of(points: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Unit vectors along polylines of at least two points each."""
    ahead, behind = np.arange(1, len(points) + 1), np.arange(-1, len(points) - 1)
    ahead[offsets[1:] - 1] -= 1
    behind[offsets[:-1]] += 1
    steps = points[ahead] - points[behind]
    steps[~steps.any(axis=1), 0] = 1
    return _unit(steps)


def tube_normals(tangents: np.ndarray, offsets: np.ndarray, sides: int) -> np.ndarray:
    """(P, sides, 3): the directions from each point of the polylines to its ring of vertices."""
    # Rings do not twist if they are set by the direction in which their line runs least.
    scatter = np.add.reduceat(tangents[:, :, None] * tangents[:, None, :], offsets[:-1])
    across = np.repeat(np.linalg.eigh(scatter)[1][:, :, 0], np.diff(offsets), axis=0)
    first = _unit(np.cross(tangents, across))
    second = np.cross(tangents, first)
    turns = (np.arange(sides, dtype=np.float32) * (2 * np.pi / sides))[:, None]
    return first[:, None] * np.cos(turns) + second[:, None] * np.sin(turns)


def tube_faces(offsets: np.ndarray, sides: int) -> np.ndarray:
    """The triangles between each ring and the next, and those that close both ends."""
    side = np.arange(sides)
    beside = (side + 1) % sides
    wall = np.concatenate(
        [np.c_[side, beside, beside + sides], np.c_[side, beside + sides, side + sides]]
    )
    lid = np.c_[np.zeros(sides - 2, int), side[1:-1], side[2:]]
    joints = np.delete(np.arange(offsets[-1]), offsets[1:] - 1)
    ends = np.append(offsets[:-1], offsets[1:] - 1)
    parts = [
        (sides * rings).astype(np.uint32)[:, None, None] + pattern.astype(np.uint32)
        for rings, pattern in ((joints, wall), (ends, lid))
    ]
    return np.concatenate([part.reshape(-1, 3) for part in parts])


def ribbons(
    starts: np.ndarray, steps: np.ndarray, colours: np.ndarray, width: float, axis: int
) -> Mesh:
    """Segments that lie in a plane across ``axis``, as rectangles."""
    half = 0.5 * width * _unit(np.cross(steps, np.eye(3, dtype=np.float32)[axis]))
    corners = starts - half, starts + half, starts + steps + half, starts + steps - half
    faces = 4 * np.arange(len(starts))[:, None, None] + np.array([[0, 1, 2], [0, 2, 3]])
    vertices = np.stack(corners, axis=1).reshape(-1, 3)
    return Mesh(vertices, faces.reshape(-1, 3), np.repeat(colours, 4, axis=0))


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), np.float32(1e-20))
