"""The shape of single streamlines, compiled. A streamline is the polyline through its points."""

import math

import numpy as np

from napari_dwi._core.jit import kernel

from .segments import Vector, difference, dot, norm, part_way, point_at, squared_distance

# How far single precision may move a point off a straight line, as a share of its coordinates.
_ROUNDING = 2.0**-22


@kernel
def measure_shapes(points: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(3, streamlines): length and span in mm, and mean curvature in 1/mm."""
    shapes = np.empty((3, len(offsets) - 1))
    for line in range(len(offsets) - 1):
        streamline = points[offsets[line] : offsets[line + 1]]
        first, last = point_at(streamline, 0), point_at(streamline, len(streamline) - 1)
        length = _length(streamline)
        shapes[0, line] = length
        shapes[1, line] = norm(difference(last, first))
        shapes[2, line] = _curvature(streamline, length)
    return shapes


@kernel
def even_nodes(points: np.ndarray, offsets: np.ndarray, count: int) -> np.ndarray:
    """(streamlines, count, 3): points at equal distances along each, from end to end."""
    nodes = np.empty((len(offsets) - 1, count, 3))
    for line in range(len(offsets) - 1):
        streamline = points[offsets[line] : offsets[line + 1]]
        spacing = _length(streamline) / (count - 1)
        # The segment in hand ends at the point ``index``, and begins ``behind`` mm along the line.
        index, behind, length = 0, 0.0, 0.0
        start, move = point_at(streamline, 0), (0.0, 0.0, 0.0)
        for node in range(count):
            while behind + length < node * spacing and index < len(streamline) - 1:
                start = point_at(streamline, index)
                index += 1
                move = difference(point_at(streamline, index), start)
                behind, length = behind + length, norm(move)
            share = (node * spacing - behind) / length if length > 0 else 0.0
            x, y, z = part_way(start, move, min(share, 1.0))
            nodes[line, node, 0], nodes[line, node, 1], nodes[line, node, 2] = x, y, z
    return nodes


@kernel
def _length(streamline: np.ndarray) -> float:
    length = 0.0
    for index in range(1, len(streamline)):
        length += norm(difference(point_at(streamline, index), point_at(streamline, index - 1)))
    return length


@kernel
def _curvature(streamline: np.ndarray, length: float) -> float:
    """The angle turned for each mm.

    The streamline is taken as straight runs between corners, so that a repeated point, or one
    that only divides a run, changes nothing.
    """
    last = len(streamline) - 1
    corner = point_at(streamline, 0)
    noise = _ROUNDING * (norm(corner) + length)
    runs, turned, first_chord, last_chord = 0, 0.0, 0.0, 0.0
    previous = (0.0, 0.0, 0.0)
    for index in range(1, last + 1):
        point = point_at(streamline, index)
        if index < last:
            following = point_at(streamline, index + 1)
            if squared_distance(point, corner, following) <= noise * noise:
                continue
        run = difference(point, corner)
        runs += 1
        if runs > 1:
            turned += _angle(previous, run)
            last_chord = min(norm(previous), norm(run))
        if runs == 2:
            first_chord = last_chord
        corner, previous = point, run
    if runs < 2:
        return 0.0
    if runs == 2:
        return turned / length
    # A chord points as its curve does halfway, so no corner shows how the outer half of an end
    # chord turns. Where an end run is longer than its neighbour, the rest of it is truly straight.
    return turned / (length - (first_chord + last_chord) / 2)


@kernel
def _angle(first: Vector, second: Vector) -> float:
    cross = (
        first[1] * second[2] - first[2] * second[1],
        first[2] * second[0] - first[0] * second[2],
        first[0] * second[1] - first[1] * second[0],
    )
    return math.atan2(norm(cross), dot(first, second))
