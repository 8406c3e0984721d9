"""Lengths, shapes, profiles and densities of streamlines.

The bundle's descriptors follow Yeh, "Shape analysis of the human association pathways".
"""

import math
from functools import partial

import numpy as np

from napari_dwi._core.errors import InputError, require_range
from napari_dwi._core.grid import Grid, as_shape, box
from napari_dwi._core.lazy import ArrayVolume, Volume, channel_count, read_box, run_in_order
from napari_dwi._core.progress import steps
from napari_dwi._core.tractogram import Tractogram, batches

_BLOCK = 32
_MOST_VOXELS = 2**26

Table = dict[str, np.ndarray]


def describe_streamlines(tracks: Tractogram, fa: Volume | None = None) -> Table:
    """Columns length_mm, span_mm, curvature_per_mm and, given a map of it, mean_fa."""
    parts = [_geometry(tracks, lines) for lines in steps(batches(tracks), "Measuring streamlines")]
    length, span, curvature = np.concatenate([np.zeros((3, 0)), *parts], axis=1)
    table = {"length_mm": length, "span_mm": span, "curvature_per_mm": curvature}
    if fa is not None:
        table["mean_fa"] = mean_along(tracks, sample(fa, tracks.points))
    return table


def mean_along(tracks: Tractogram, values: np.ndarray) -> np.ndarray:
    """Each streamline's mean of the finite ``values`` at its points; NaN if there are none."""
    known = np.isfinite(values)
    sums, counts = (
        np.add.reduceat(part, tracks.offsets[:-1], dtype=float)
        for part in (np.where(known, values, 0), known)
    )
    return sums / np.where(counts > 0, counts, np.nan)


def describe_bundle(tracks: Tractogram, *, voxel_size: float | None = None) -> dict[str, float]:
    """Yeh's descriptors. Volume and area count the visited voxels of a grid along R, A and S.

    Its ``voxel_size`` in mm is by default half that of the tracks' own grid, or else 1.
    """
    return summarise(tracks, describe_streamlines(tracks), voxel_size)


def summarise(
    tracks: Tractogram, table: Table, voxel_size: float | None = None
) -> dict[str, float]:
    """`describe_bundle` from the table of `describe_streamlines`, with any mean FA of it."""
    if voxel_size is None:
        voxel_size = 1.0 if tracks.grid is None else float(f"{min(tracks.grid.voxel_size) / 2:.3g}")
    require_range("voxel size in mm", voxel_size, 1e-4)
    length = span = volume = area = np.float64(np.nan)
    if len(tracks):
        length, span = table["length_mm"].mean(), table["span_mm"].mean()
        grid = grid_round(tracks, voxel_size)
        visited, voxel_size = np.asarray(track_density(tracks, grid)) > 0, grid.voxel_size[0]
        volume, area = visited.sum() * voxel_size**3, _surface(visited) * voxel_size**2
    with np.errstate(divide="ignore", invalid="ignore"):
        diameter = 2 * np.sqrt(volume / (np.pi * length))
        measures = {
            "length_mm": length,
            "span_mm": span,
            "curl": length / span,
            "volume_mm3": volume,
            "diameter_mm": diameter,
            "elongation": length / diameter,
            "surface_area_mm2": area,
            "irregularity": area / (np.pi * diameter * length),
            "grid_mm": voxel_size,
        }
    if "mean_fa" in table and np.isfinite(table["mean_fa"]).any():
        measures["mean_fa"] = np.nanmean(table["mean_fa"])
    return {"streamlines": len(tracks), **{name: float(x) for name, x in measures.items()}}


def track_density(tracks: Tractogram, grid: Grid | None = None) -> Volume:
    """The number of streamlines through each voxel of ``grid``, by default the tracks' own."""
    from .crossing import count_visits

    grid = grid or tracks.grid or grid_round(tracks, 1.0)
    density = np.zeros(grid.shape, np.int32)
    for lines in steps(batches(tracks), "Counting streamlines"):
        offsets = tracks.offsets[lines.start : lines.stop + 1]
        count_visits(tracks.points, offsets, np.linalg.inv(grid.affine), density)
    return ArrayVolume(density, grid)


def track_profile(tracks: Tractogram, volume: Volume, nodes: int = 50) -> Table:
    """Columns position (0..1), mean and sd of a map at evenly spaced nodes along the bundle.

    Streamlines are turned to run the same way: to the right, the front or the top.
    """
    require_range("number of nodes", nodes, 2, 10_000)
    if not len(tracks):
        raise InputError(f"{tracks.name} has no streamlines, so it has no profile.")
    lines = np.concatenate([_evenly(tracks, part, nodes) for part in batches(tracks)])
    typical = lines[np.argmax(np.diff(tracks.offsets))]
    for _ in range(3):
        ahead, back = (((way - typical) ** 2).sum(axis=(1, 2)) for way in (lines, lines[:, ::-1]))
        lines[back < ahead] = lines[back < ahead, ::-1]
        typical = lines.mean(axis=0)
    course = typical[-1] - typical[0]
    lines = lines[:, ::-1] if course[np.abs(course).argmax()] < 0 else lines
    values = np.ma.masked_invalid(sample(volume, lines.reshape(-1, 3)).reshape(-1, nodes))
    mean, sd = (np.ma.filled(x.astype(float), np.nan) for x in (values.mean(0), values.std(0)))
    return {"position": np.linspace(0, 1, nodes), "mean": mean, "sd": sd}


def sample(volume: Volume, points: np.ndarray) -> np.ndarray:
    """A 3D map at points (P, 3) in RAS, trilinearly; NaN outside. Reads only where points lie."""
    if channel_count(volume):
        raise InputError("This map has several channels; choose one with a single value a voxel.")
    to_voxel = np.linalg.inv(volume.grid.affine).astype(np.float32)
    voxels = to_voxel[:3, :3] @ np.transpose(points) + to_voxel[:3, 3:]
    shape = np.array(volume.grid.shape)[:, None]
    inside = np.flatnonzero(((voxels >= -0.5) & (voxels <= shape - 0.5)).all(axis=0))
    counts = -(-shape[:, 0] // _BLOCK)
    blocks = np.ravel_multi_index(tuple(voxels[:, inside].astype(np.int32) // _BLOCK), counts)
    order = np.argsort(blocks.astype(np.min_scalar_type(counts.prod())), kind="stable")
    groups = (
        np.split(inside[order], np.flatnonzero(np.diff(blocks[order])) + 1) if order.size else []
    )
    values = np.full(len(points), np.nan, np.float32)
    found = run_in_order(partial(_sample_block, volume, voxels), groups, "Sampling the map")
    for group, part in zip(groups, found, strict=True):
        values[group] = part
    return values


def _sample_block(volume: Volume, voxels: np.ndarray, group: np.ndarray) -> np.ndarray:
    from scipy.ndimage import map_coordinates

    first = voxels[:, group[0]].astype(int) // _BLOCK * _BLOCK
    block = read_box(volume, box(first, np.minimum(first + _BLOCK + 1, volume.grid.shape)))
    places = voxels[:, group] - first[:, None]
    return map_coordinates(block.astype(np.float32), places, order=1, mode="nearest")


def _segments(tracks: Tractogram, lines: range) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, each one's step to the next (zero at a streamline's end), and their offsets."""
    offsets = tracks.offsets[lines.start : lines.stop + 1]
    points = tracks.points[offsets[0] : offsets[-1]].astype(np.float64)
    offsets = offsets - offsets[0]
    moves = np.diff(points, axis=0, append=points[-1:])
    moves[offsets[1:] - 1] = 0
    return points, moves, offsets


def _geometry(tracks: Tractogram, lines: range) -> np.ndarray:
    points, moves, offsets = _segments(tracks, lines)
    lengths = np.linalg.norm(moves, axis=1)
    ways = moves / np.maximum(lengths, 1e-30)[:, None]
    # Between two segments, the curve turns by their angle over the mean of their lengths.
    corner = np.append((lengths[1:] > 0) & (lengths[:-1] > 0), False)
    chord = np.linalg.norm(np.diff(ways, axis=0, append=ways[-1:]), axis=1)
    turns = corner * 2 * np.arcsin(np.minimum(chord / 2, 1))
    reach = corner * (lengths + np.roll(lengths, -1)) / 2
    length, turn, curved = np.add.reduceat([lengths, turns, reach], offsets[:-1], axis=1)
    span = np.linalg.norm(points[offsets[1:] - 1] - points[offsets[:-1]], axis=1)
    return np.array([length, span, turn / np.maximum(curved, 1e-30)])


def _evenly(tracks: Tractogram, lines: range, nodes: int) -> np.ndarray:
    """(streamlines, nodes, 3), at equal distances along each."""
    points, moves, offsets = _segments(tracks, lines)
    lengths = np.linalg.norm(moves, axis=1)
    lengths[offsets[1:] - 1] = 1  # a gap, so that no node falls between two streamlines
    distance = np.cumsum(lengths) - lengths
    wanted = np.linspace(distance[offsets[:-1]], distance[offsets[1:] - 1], nodes, axis=1)
    return np.stack([np.interp(wanted, distance, x) for x in points.T], -1).astype(np.float32)


def grid_round(tracks: Tractogram, size: float) -> Grid:
    """A grid of multiples of ``size`` that holds the tracks; coarser if it would be vast."""
    points = tracks.points if len(tracks) else np.zeros((1, 3))
    low, high = (np.array([f(x) for x in points.T], float) for f in (np.min, np.max))
    while math.prod((high - low) / size + 4) > _MOST_VOXELS:
        size *= 2
    first, last = np.floor(low / size) - 1, np.ceil(high / size) + 1
    affine = np.diag([size, size, size, 1.0])
    affine[:3, 3] = first * size
    return Grid(as_shape(last - first + 1), affine)


def _surface(inside: np.ndarray) -> np.float64:
    """The area round these voxels. Counting their faces would overrate a slope by up to 73%."""
    from scipy.ndimage import gaussian_filter

    inside = np.pad(inside, 1)
    smooth = gaussian_filter(inside.astype(np.float32), 2.0, mode="constant")
    area = np.float64(0)
    for axis in range(3):
        faces = np.nonzero(np.diff(inside, axis=axis))
        sides = [np.add(faces, np.eye(3, dtype=int)[axis, :, None] * side) for side in (0, 1)]
        across = smooth[tuple(sides[1])] - smooth[tuple(sides[0])]
        slopes = [across]
        for step in np.delete(np.eye(3, dtype=int), axis, 0)[..., None]:
            slopes.append(sum(smooth[tuple(s + step)] - smooth[tuple(s - step)] for s in sides) / 4)
        # A face stands for as much of the true surface as the cosine between their normals.
        norm = np.linalg.norm(slopes, axis=0)
        area += np.divide(np.abs(across), norm, out=np.ones_like(norm), where=norm > 1e-6).sum()
    return area
