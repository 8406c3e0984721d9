"""Which spheres and voxels streamlines pass, compiled. Segments count, not only their ends."""

import math

import numpy as np

from napari_dwi._core.jit import kernel
from napari_dwi._methods.tensor.eigen import Vector


@kernel
def hits_sphere(
    points: np.ndarray, offsets: np.ndarray, asked: np.ndarray, centre: Vector, radius: float
) -> np.ndarray:
    hit = np.zeros(len(asked), np.bool_)
    for line in np.flatnonzero(asked):
        last = offsets[line + 1] - 1
        for p in range(offsets[line], last + 1):
            near = along = length = 0.0
            for c in range(3):
                gap, step = centre[c] - points[p, c], points[min(p + 1, last), c] - points[p, c]
                near, along, length = near + gap * gap, along + gap * step, length + step * step
            t = min(max(along / length, 0.0), 1.0) if length > 0 else 0.0
            if near - 2 * t * along + t * t * length <= radius * radius:
                hit[line] = True
                break
    return hit


@kernel
def _in_voxels(m: np.ndarray, points: np.ndarray, p: int) -> Vector:
    """Shifted by a half, so that voxel i runs from i to i + 1."""
    x, y, z = points[p, 0], points[p, 1], points[p, 2]
    return (
        m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3] + 0.5,
        m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3] + 0.5,
        m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3] + 0.5,
    )


@kernel
def _visited(
    points: np.ndarray,
    first: int,
    last: int,
    to_voxel: np.ndarray,
    shape: tuple[int, int, int],
    out: np.ndarray,
) -> tuple[np.ndarray, int]:
    """The flat indices of the voxels along one streamline: ``out``, grown if need be, and a count.

    Segments are sampled at a quarter of a voxel.
    """
    count = 0
    a = _in_voxels(to_voxel, points, first)
    for p in range(first, last + 1):
        b = _in_voxels(to_voxel, points, min(p + 1, last))
        dx, dy, dz = b[0] - a[0], b[1] - a[1], b[2] - a[2]
        pieces = int(min(4 * max(abs(dx), abs(dy), abs(dz)), 1e5)) + 1
        if count + pieces > len(out):
            out = np.concatenate((out, np.empty(len(out) + pieces, np.int64)))
        for piece in range(pieces):
            t = piece / pieces
            x, y, z = a[0] + t * dx, a[1] + t * dy, a[2] + t * dz
            if 0 <= x < shape[0] and 0 <= y < shape[1] and 0 <= z < shape[2]:
                out[count] = (math.floor(x) * shape[1] + math.floor(y)) * shape[2] + math.floor(z)
                count += count == 0 or out[count] != out[count - 1]
        a = b
    return out, count


@kernel
def hits_voxels(
    points: np.ndarray,
    offsets: np.ndarray,
    asked: np.ndarray,
    to_voxel: np.ndarray,
    inside: np.ndarray,
) -> np.ndarray:
    hit = np.zeros(len(asked), np.bool_)
    flat, voxels = inside.ravel(), np.empty(1024, np.int64)
    for line in np.flatnonzero(asked):
        first, last = offsets[line], offsets[line + 1] - 1
        voxels, count = _visited(points, first, last, to_voxel, inside.shape, voxels)
        for n in range(count):
            hit[line] |= flat[voxels[n]]
    return hit


@kernel
def count_visits(
    points: np.ndarray, offsets: np.ndarray, to_voxel: np.ndarray, density: np.ndarray
) -> None:
    """Add one to each voxel for each streamline that passes it, however often it does."""
    flat, voxels = density.ravel(), np.empty(1024, np.int64)
    for line in range(len(offsets) - 1):
        first, last = offsets[line], offsets[line + 1] - 1
        voxels, count = _visited(points, first, last, to_voxel, density.shape, voxels)
        # A negative count marks a voxel that this streamline has added to already.
        for n in range(count):
            if flat[voxels[n]] >= 0:
                flat[voxels[n]] = -flat[voxels[n]] - 1
        for n in range(count):
            flat[voxels[n]] = abs(flat[voxels[n]])
