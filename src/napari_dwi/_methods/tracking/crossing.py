"""Which spheres and voxels streamlines pass, compiled. Segments count, not only their ends.

Each kernel takes all points in RAS, and the offsets of the streamlines that it is to look at.
"""

import numpy as np

from napari_dwi._core.grid import Shape
from napari_dwi._core.jit import kernel

from .segments import (
    Vector,
    clip,
    difference,
    first_crossings,
    in_voxels,
    is_inside,
    next_cut,
    norm,
    part_way,
    point_at,
    squared_distance,
    voxel_at,
)

# A streamline passes a voxel if it runs this far in it, in voxels. Less is what the rounding of
# its points makes of a line through an edge or a corner, and would differ with its sampling.
_LEAST_RUN = 1e-3
_FIRST_BUFFER = 1024


@kernel
def hits_sphere(
    points: np.ndarray, offsets: np.ndarray, asked: np.ndarray, centre: Vector, radius: float
) -> np.ndarray:
    """For each streamline, whether it was ``asked`` about and touches the sphere."""
    hit = np.zeros(len(asked), np.bool_)
    for line in np.flatnonzero(asked):
        start = point_at(points, offsets[line])
        for index in range(offsets[line], offsets[line + 1]):
            end = point_at(points, index)
            if squared_distance(centre, start, end) <= radius * radius:
                hit[line] = True
                break
            start = end
    return hit


@kernel
def hits_voxels(
    points: np.ndarray,
    offsets: np.ndarray,
    asked: np.ndarray,
    to_voxel: np.ndarray,
    inside: np.ndarray,
) -> np.ndarray:
    """For each streamline, whether it was ``asked`` about and passes a voxel that is ``inside``."""
    hit = np.zeros(len(asked), np.bool_)
    flat, voxels = inside.ravel(), np.empty(_FIRST_BUFFER, np.int64)
    for line in np.flatnonzero(asked):
        streamline = points[offsets[line] : offsets[line + 1]]
        voxels, count = _visited(streamline, to_voxel, inside.shape, voxels)
        for n in range(count):
            hit[line] |= flat[voxels[n]]
    return hit


@kernel
def mark_visits(
    points: np.ndarray, offsets: np.ndarray, to_voxel: np.ndarray, visited: np.ndarray
) -> None:
    """Set each voxel that a streamline passes. Several threads may share ``visited``."""
    flat, voxels = visited.ravel(), np.empty(_FIRST_BUFFER, np.int64)
    for line in range(len(offsets) - 1):
        streamline = points[offsets[line] : offsets[line + 1]]
        voxels, count = _visited(streamline, to_voxel, visited.shape, voxels)
        for n in range(count):
            flat[voxels[n]] = True


@kernel
def count_visits(
    points: np.ndarray, offsets: np.ndarray, to_voxel: np.ndarray, density: np.ndarray
) -> None:
    """Add one to each voxel for each streamline that passes it, however often it does."""
    flat, voxels = density.ravel(), np.empty(_FIRST_BUFFER, np.int64)
    for line in range(len(offsets) - 1):
        streamline = points[offsets[line] : offsets[line + 1]]
        voxels, count = _visited(streamline, to_voxel, density.shape, voxels)
        # A negative count marks a voxel that this streamline has added to already.
        for n in range(count):
            if flat[voxels[n]] >= 0:
                flat[voxels[n]] = -flat[voxels[n]] - 1
        for n in range(count):
            flat[voxels[n]] = abs(flat[voxels[n]])


@kernel
def length_outside(
    points: np.ndarray, offsets: np.ndarray, to_voxel: np.ndarray, shape: Shape
) -> tuple[float, float]:
    """The length in mm that lies outside the grid, and the whole length."""
    outside = total = 0.0
    for line in range(len(offsets) - 1):
        for index in range(offsets[line] + 1, offsets[line + 1]):
            start, end = point_at(points, index - 1), point_at(points, index)
            _, _, share = clip(in_voxels(to_voxel, start), in_voxels(to_voxel, end), shape)
            length = norm(difference(end, start))
            outside += (1 - share) * length
            total += length
    return outside, total


@kernel
def _visited(
    streamline: np.ndarray, to_voxel: np.ndarray, shape: Shape, out: np.ndarray
) -> tuple[np.ndarray, int]:
    """The flat indices of the voxels along one streamline: ``out``, grown if need be, and a count.

    A voxel that the streamline comes back to is listed again.
    """
    count = _list_voxels(streamline, to_voxel, shape, out)
    while count == len(out):
        out = np.empty(2 * len(out), np.int64)
        count = _list_voxels(streamline, to_voxel, shape, out)
    return out, count


@kernel
def _list_voxels(
    streamline: np.ndarray, to_voxel: np.ndarray, shape: Shape, out: np.ndarray
) -> int:
    """Fill ``out`` until the streamline ends or there is no more room, and return the count."""
    count, current, listed = 0, -1, -1
    run = travelled = 0.0
    end = in_voxels(to_voxel, point_at(streamline, 0))
    for index in range(1, len(streamline)):
        before, end = end, in_voxels(to_voxel, point_at(streamline, index))
        start, move, share = clip(before, end, shape)
        if share == 0:
            continue
        length = norm(move)
        travelled += length
        done, ahead = 0.0, first_crossings(start, move)
        while done < 1:
            until, ahead = next_cut(ahead, move)
            voxel = _flat_index(part_way(start, move, (done + until) / 2), shape)
            if voxel != current:
                current, run = voxel, 0.0
            run += (until - done) * length
            if run >= _LEAST_RUN and voxel != listed:
                out[count] = listed = voxel
                count += 1
                if count == len(out):
                    return count
            done = until
    # A streamline of no length is in the voxel that holds it.
    is_a_point = travelled < _LEAST_RUN and is_inside(end, shape)
    if is_a_point and is_inside(in_voxels(to_voxel, point_at(streamline, 0)), shape):
        out[0] = _flat_index(end, shape)
        return 1
    return count


@kernel
def _flat_index(place: Vector, shape: Shape) -> int:
    i, j, k = voxel_at(place, shape)
    return (i * shape[1] + j) * shape[2] + k
