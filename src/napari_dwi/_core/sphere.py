"""Sets of directions: tessellated icosahedra, and evenly spread axes."""

from functools import cache
from itertools import combinations

import numpy as np


@cache
def icosphere(folds: int) -> tuple[np.ndarray, np.ndarray]:
    """Unit vertices (10 folds² + 2, 3) and outward triangles of a subdivided icosahedron."""
    from scipy.spatial import ConvexHull

    golden = (1 + 5**0.5) / 2
    seeds = [(0, a, b * golden) for a in (-1, 1) for b in (-1, 1)]
    tips = np.concatenate([np.roll(seeds, shift, axis=1) for shift in range(3)])
    sides = [tips[list(three)] for three in combinations(range(12), 3)]
    # Three tips form a side if each is a neighbour of the other two.
    sides = [side for side in sides if (side @ side.T).min() > 1]
    mixes = [(i, j, folds - i - j) for i in range(folds + 1) for j in range(folds + 1 - i)]
    points = np.concatenate([mixes @ side for side in sides])
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    # Sides share their edges. Adding zero makes -0.0 equal to 0.0.
    _, distinct = np.unique(points.round(6) + 0.0, axis=0, return_index=True)
    vertices = points[distinct]
    faces = ConvexHull(vertices).simplices
    inward = np.linalg.det(vertices[faces]) < 0
    faces[inward] = faces[inward, ::-1]
    return vertices, faces


def spiral(count: int, turn: float = 0.0) -> np.ndarray:
    """``count`` unit vectors spread over the upper hemisphere, turned by ``turn`` radians."""
    z = (np.arange(count) + 0.5) / count
    angle = np.arange(count) * np.pi * (3 - 5**0.5) + turn
    radius = np.sqrt(1 - z * z)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])
