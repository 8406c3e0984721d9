"""Streamlines as coloured lines, and small bundles as paths."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_dwi._core.lazy import Volume
from napari_dwi._core.tractogram import Tractogram
from napari_dwi._methods.tracking import load_map, sample

from .frame import Frame, placement
from .glyphs import direction_colours, vectors_data
from .records import LayerData
from .view import View

_PATH_POINTS = 20
_MOST_POINTS = 1_500_000
_MOST_SOLID, _MOST_FLAT = 80_000, 20_000
_MOST_GHOSTS = 250


@dataclass(frozen=True)
class Colouring:
    """A map whose values colour streamlines, and the values at the two ends of the scale."""

    volume: Volume
    limits: tuple[float, float]

    def colours(self, values: np.ndarray) -> np.ndarray:
        from matplotlib import colormaps

        low, high = self.limits
        return colormaps["plasma"]((np.nan_to_num(values) - low) / (high - low))[:, :3]


class Streamlines:
    """A tractogram, thinned to what a screen can show. The tractogram itself stays whole."""

    def __init__(self, tracks: Tractogram, frame: Frame, colouring: Colouring | None) -> None:
        self.tracks, self._frame, self._colouring = tracks, frame, colouring
        self._voxel = np.ones(3) if tracks.grid is None else frame.grid_for(tracks.grid).voxel_size
        # Whether paths show the streamlines in 3D, so that no lines are needed there.
        self.is_covered = False
        self.unit = float(self._voxel.max())
        # In random order, any number of streamlines from the start is a fair sample.
        order = np.random.default_rng(0).permutation(len(tracks))
        totals = np.diff(tracks.offsets)[order].cumsum()
        few = tracks.select(order[: np.searchsorted(totals, _MOST_POINTS) + 1])
        self._few = _coarsened(few, 0.5 * self._voxel.min())
        self._points = frame.to_display(self._few.points)
        self._values = None if colouring is None else sample(colouring.volume, self._few.points)
        self._lines = np.repeat(np.arange(len(few)), np.diff(self._few.offsets))

    def key(self, view: View) -> Hashable:
        return self.is_covered if view.is_3d else (view.axis, view.point[view.axis])

    def busiest(self, view: View) -> float | None:
        """Where the slice should go to meet most points, if it now meets none."""
        places, width = self._points[:, view.axis], self._voxel[view.axis]
        if not len(places) or (np.abs(places - view.point[view.axis]) < width / 2).any():
            return None
        slices = np.rint((places - view.point[view.axis]) / width).astype(int)
        best = np.bincount(slices - slices.min()).argmax() + slices.min()
        return float(view.point[view.axis] + best * width)

    def draw(self, view: View) -> tuple[LayerData, str]:
        """All of them in 3D; in 2D the cut, over a faint projection if they are one bundle."""
        if view.is_3d:
            firsts, lasts = self._segments(3 if len(self._points) > _MOST_SOLID else 1)
            firsts, lasts, shown = self._fewer(firsts, lasts, _MOST_SOLID)
            if self.is_covered:
                firsts, lasts = firsts[:0], lasts[:0]
            alpha = np.ones(len(firsts))
        else:
            firsts, lasts = self._segments(1)
            depth = self._points[:, view.axis] - np.float32(view.point[view.axis])
            near, far = (pick(depth[firsts], depth[lasts]) for pick in (np.minimum, np.maximum))
            cut = (near < self._voxel[view.axis] / 2) & (far > -self._voxel[view.axis] / 2)
            firsts, lasts, shown = self._fewer(firsts[cut], lasts[cut], _MOST_FLAT)
            alpha = np.ones(len(firsts))
            if len(firsts) < _MOST_FLAT / 2:
                starts, ends = self._segments(3)
                ghost = self._lines[starts] < _MOST_GHOSTS
                firsts, lasts = np.append(starts[ghost], firsts), np.append(ends[ghost], lasts)
                alpha = np.append(np.full(ghost.sum(), 0.13), alpha)
        starts, steps = self._points[firsts], self._points[lasts] - self._points[firsts]
        if self._colouring is None or self._values is None:
            colours = direction_colours(self._frame.to_world(steps))
        else:
            colours = self._colouring.colours(self._values[firsts])
        width = self._voxel.min() * (0.09 if shown > 1000 else 0.14)
        if not view.is_3d:
            starts[:, view.axis], steps[:, view.axis] = view.point[view.axis], 0
            # A streamline that runs straight through the slice still leaves a dot.
            steps[np.abs(steps).max(axis=1, initial=0) < width, view.order[2]] = width
        layer = vectors_data(starts, steps, np.column_stack([colours, alpha]), self.unit, width)
        total = len(self.tracks)
        return layer, f"{shown:,} of {total:,} streamlines drawn" if shown < total else ""

    def paths(self, features: dict[str, np.ndarray]) -> LayerData:
        """One path of a few points, in one colour, for each streamline of a small bundle."""
        paths, colours = [], np.zeros((len(self.tracks), 3), np.float32)
        for number, line in enumerate(self.tracks):
            # napari cannot draw a path through the same point twice running.
            line = line[np.append(True, np.diff(line, axis=0).any(axis=1))]
            line = line if len(line) > 1 else np.vstack([line, line + 1e-3 * self.unit])
            picks = np.unique(np.linspace(0, len(line) - 1, _PATH_POINTS).round().astype(int))
            paths.append(self._frame.to_display(line[picks]) / self.unit)
            colours[number] = np.abs(np.diff(line, axis=0)).sum(axis=0)
        # napari does not light paths: in one shade, neighbours would merge into a sheet.
        shades = np.random.default_rng(0).uniform(0.55, 1, (len(colours), 1))
        colours = direction_colours(colours**2) * shades
        if self._colouring is not None:
            means, _ = load_map(self._colouring.volume, self.tracks).means_along(self.tracks)
            colours = self._colouring.colours(means)
        keywords: dict[str, Any] = {
            "edge_color": np.column_stack([colours, np.ones(len(colours))]),
            "edge_width": 0.14 * self._voxel.min() / self.unit,
            "features": features,
            **placement([self.unit] * 3, [0] * 3),
        }
        return paths, keywords, "shapes"

    def nearest(self, point: np.ndarray, direction: np.ndarray) -> tuple[int, float]:
        """The streamline nearest to a line in the display frame, and how near it comes."""
        offsets = self._frame.to_display(self.tracks.points) - point
        distances = np.linalg.norm(np.cross(offsets, direction), axis=1)
        best = int(distances.argmin())
        return int(np.searchsorted(self.tracks.offsets, best, "right")) - 1, float(distances[best])

    def _segments(self, stride: int) -> tuple[np.ndarray, np.ndarray]:
        ends = self._few.offsets[self._lines + 1] - 1
        places = np.arange(len(self._points))
        firsts = places[((places - self._few.offsets[self._lines]) % stride == 0) & (places < ends)]
        return firsts, np.minimum(firsts + stride, ends[firsts])

    def _fewer(
        self, firsts: np.ndarray, lasts: np.ndarray, most: int
    ) -> tuple[np.ndarray, np.ndarray, int]:
        shown = len(self._few) if len(firsts) <= most else max(int(self._lines[firsts[most]]), 1)
        kept = self._lines[firsts] < shown
        return firsts[kept], lasts[kept], shown


def _coarsened(tracks: Tractogram, spacing: float) -> Tractogram:
    """Without the points that a tracker with very short steps puts between those that show."""
    gaps = np.linalg.norm(np.diff(tracks.points[:2000], axis=0), axis=1)
    stride = int(spacing / max(np.median(gaps), 1e-6) + 0.01) if len(gaps) else 1
    if stride <= 1:
        return tracks
    kept = np.arange(len(tracks.points)) % stride == 0
    kept[tracks.offsets[:-1]] = kept[tracks.offsets[1:] - 1] = True
    return Tractogram(tracks.points[kept], np.append(0, kept.cumsum())[tracks.offsets])
