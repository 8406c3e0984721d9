"""Outlines that were drawn on slices, as voxels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid, Region, sizes, starts
from napari_dwi._core.lazy import Volume, tokenize

CLOSED_SHAPES = "polygon", "rectangle", "ellipse"
_ELLIPSE_POINTS = 180
# In voxels: the most by which the corners of one outline may lie in different slices.
_FLAT = 1e-3


@dataclass(frozen=True)
class Outline:
    """A shape's kind, and its corners in RAS mm; for an ellipse, those of the box round it."""

    kind: Literal["polygon", "rectangle", "ellipse", "line", "path"]
    corners: tuple[tuple[float, float, float], ...]


def filled_outlines(outlines: Sequence[Outline], grid: Grid, name: str) -> Volume:
    """1 in the voxels whose centres lie within a closed outline, in the slice nearest to it."""
    polygons = []
    for outline in outlines:
        if outline.kind not in CLOSED_SHAPES or len(outline.corners) < 3:
            continue
        places = grid.to_voxel(np.array(outline.corners))
        axis = int(np.ptp(places, axis=0).argmin())
        if np.ptp(places[:, axis]) > _FLAT:
            raise InputError(
                f"An outline of {name} does not lie in one slice; draw it again in 2D."
            )
        index, flat = int(np.floor(places[0, axis] + 0.5)), np.delete(places, axis, axis=1)
        polygons.append((axis, index, _ellipse(flat) if outline.kind == "ellipse" else flat))
    return _Filled(grid, polygons)


def _ellipse(corners: np.ndarray) -> np.ndarray:
    turn = np.linspace(0, 2 * np.pi, _ELLIPSE_POINTS, endpoint=False)[:, None]
    first, second = (corners[1] - corners[0]) / 2, (corners[3] - corners[0]) / 2
    return corners.mean(axis=0) + np.cos(turn) * first + np.sin(turn) * second


class _Filled(Volume):
    """Polygons, each with the axis across its slice and that slice's index."""

    def __init__(self, grid: Grid, polygons: list[tuple[int, int, np.ndarray]]) -> None:
        super().__init__(grid, 0, np.uint8, tokenize("outlines", grid, polygons))
        self._polygons = polygons

    def _read(self, region: Region) -> np.ndarray:
        from matplotlib.path import Path

        values = np.zeros(sizes(region), np.uint8, order="F")
        for axis, index, corners in self._polygons:
            if region[axis].start <= index < region[axis].stop:
                flat = np.moveaxis(values, axis, 0)[index - region[axis].start]
                centres = np.indices(flat.shape).reshape(2, -1).T + np.delete(starts(region), axis)
                flat[Path(corners).contains_points(centres).reshape(flat.shape)] = 1
        return values
