"""The streamlines of a bundle that are drawn: a sample, and what colours each point."""

from typing import Any, NamedTuple

import numpy as np

from napari_dwi._core.tractogram import Tractogram, groups_of, offsets_of
from napari_dwi._methods.tracking import sample
from napari_dwi._workspace.measures import ChosenMap
from napari_dwi._workspace.scalar_maps import scalar_outputs
from napari_dwi._workspace.track_colours import GROUPS, ColourSource, FileValue

from .colours import NO_VALUE, PALETTE, Scale, Swatch, direction_colours, from_hex
from .frame import Frame, placement
from .records import LayerData
from .view import View

_USUAL_MOST, _POOL = 20_000, 100_000
# A streamline of this share of the brain's length is as likely to be drawn as any longer one.
_NO_SCRAP = 0.35
_PATH_POINTS = 20
# A head is 50 times as long as the longest step of a tube, and 200 times the shortest.
COARSEST, FINEST = 1 / 50, 1 / 200


class Polylines(NamedTuple):
    """Points (P, 3) in the display frame, where each line starts, and a number at each point."""

    points: np.ndarray
    offsets: np.ndarray
    values: np.ndarray | None


class Streamlines:
    """A tractogram, and as much of it as a picture can show. The tractogram itself stays whole."""

    def __init__(
        self, tracks: Tractogram, frame: Frame, source: ColourSource, most: int | None
    ) -> None:
        self.tracks, self.frame, self.source = tracks, frame, source
        self.voxel = np.ones(3) if tracks.grid is None else frame.grid_for(tracks.grid).voxel_size
        self.unit = float(self.voxel.max())
        self.indices = _drawing_order(tracks)[: most or _USUAL_MOST]
        self._few = tracks.select(self.indices)
        self._along, self.lengths = _distances_along(self._few)
        # In mm: that of the brain, or of the tracks if they have no grid.
        self.size = _size_of(self._few)
        self.lines = self._resampled(self.size * FINEST, self._own_values())
        if isinstance(source, ChosenMap):
            values = sample(source.volume(), frame.to_world(self.lines.points))
            self.lines = Polylines(self.lines.points, self.lines.offsets, values)
        self.limits = self._usual_limits()

    def __len__(self) -> int:
        return len(self._few)

    def coarser(self, count: int, step: float) -> Polylines:
        """The first ``count`` lines, with points about ``step`` mm apart."""
        stride = max(step / (self.size * FINEST), 1)
        sizes = np.diff(self.lines.offsets[: count + 1])
        offsets, lines, shares = _spread(np.ceil((sizes - 1) / stride).astype(int) + 1)
        picks = self.lines.offsets[lines] + np.rint(shares * (sizes[lines] - 1)).astype(int)
        values = None if self.lines.values is None else self.lines.values[picks]
        return Polylines(self.lines.points[picks], offsets, values)

    def colours(
        self, steps: np.ndarray, values: np.ndarray | None, scale: Scale | None
    ) -> np.ndarray:
        """RGB, for directions (P, 3) in the display frame and the values there."""
        if self.source == GROUPS and values is not None:
            table = np.array([*map(from_hex, PALETTE), NO_VALUE], np.float32)
            numbers = np.nan_to_num(values, nan=-1).astype(int)
            return table[np.where(numbers < 0, -1, numbers % len(PALETTE))]
        if isinstance(self.source, str):
            return np.tile(from_hex(self.source), (len(steps), 1))
        if values is not None and scale is not None:
            return scale.colours(values)[:, :3]
        return direction_colours(self.frame.to_world(steps).astype(np.float32))

    def swatches(self) -> list[Swatch]:
        """The colour of each group, unless there are so many that colours come twice."""
        names = list(groups_of(self.tracks)) if self.source == GROUPS else []
        return list(map(Swatch, names, PALETTE)) if len(names) <= len(PALETTE) else []

    def busiest(self, view: View) -> float | None:
        """Where the slice should go to meet most points, if it now meets none."""
        places, width = self.lines.points[:, view.axis], self.voxel[view.axis]
        if not len(places) or (np.abs(places - view.point[view.axis]) < width / 2).any():
            return None
        slices = np.rint((places - view.point[view.axis]) / width).astype(int)
        best = np.bincount(slices - slices.min()).argmax() + slices.min()
        return float(view.point[view.axis] + best * width)

    def nearest(self, point: np.ndarray, direction: np.ndarray) -> tuple[int, float]:
        """The streamline nearest to a line in the display frame, and how near it comes."""
        offsets = self.frame.to_display(self.tracks.points) - point
        distances = np.linalg.norm(np.cross(offsets, direction), axis=1)
        best = int(distances.argmin())
        return int(np.searchsorted(self.tracks.offsets, best, "right")) - 1, float(distances[best])

    def _resampled(self, step: float, values: np.ndarray | None) -> Polylines:
        """Evenly spaced points, at least two a line. Each takes the value of the nearest."""
        offsets, lines, shares = _spread(np.ceil(self.lengths / step).astype(int).clip(1) + 1)
        if not len(self._few):
            return Polylines(np.zeros((0, 3), np.float32), offsets, values)
        wanted = self._along[self._few.offsets[lines]] + shares * self.lengths[lines]
        places = np.interp(wanted, self._along, np.arange(len(self._along)))
        before = places.astype(int)
        after = np.minimum(before + 1, len(self._along) - 1)
        weights = (places - before).astype(np.float32)[:, None]
        points = self._few.points[before] * (1 - weights) + self._few.points[after] * weights
        picked = None if values is None else values[np.rint(places).astype(int)]
        return Polylines(self.frame.to_display(points), offsets, picked)

    def _own_values(self) -> np.ndarray | None:
        """At each of the file's points: its value, or the number of its first group."""
        if isinstance(self.source, FileValue):
            return self.source.at_points(self._few)
        if self.source != GROUPS:
            return None
        numbers = np.full(len(self._few), -1, np.float32)
        for number, members in reversed(list(enumerate(groups_of(self._few).values()))):
            numbers[members] = number
        return np.repeat(numbers, np.diff(self._few.offsets))

    def _usual_limits(self) -> tuple[float, float] | None:
        """None unless it is coloured by numbers."""
        source, values = self.source, self.lines.values
        if values is None or isinstance(source, str):
            return None
        if isinstance(source, ChosenMap) and isinstance(source.source, tuple):
            fixed = scalar_outputs()[source.name].limits
            if fixed is not None:
                return fixed
        known = values[np.isfinite(values)]
        low, high = np.percentile(known, [1, 99]).tolist() if len(known) else (0, 1)
        return (low, high) if high > low else (low - 0.5, high + 0.5)


def paths_data(lines: Streamlines, scale: Scale | None, features: dict[str, Any]) -> LayerData:
    """One path of a few points, in one colour, for each streamline of a small bundle."""
    tracks, frame = lines.tracks, lines.frame
    paths, runs = [], np.zeros((len(tracks), 3), np.float32)
    for number, line in enumerate(tracks):
        # napari cannot draw a path through the same point twice running.
        line = line[np.append(True, np.diff(line, axis=0).any(axis=1))]
        line = line if len(line) > 1 else np.vstack([line, line + 1e-3 * lines.unit])
        picks = np.unique(np.linspace(0, len(line) - 1, _PATH_POINTS).round().astype(int))
        paths.append(frame.to_display(line[picks]) / lines.unit)
        runs[number] = np.abs(np.diff(line, axis=0)).sum(axis=0)
    colours = lines.colours(frame.to_display(runs**2), _mean_values(lines), scale)
    if scale is None:
        # napari does not light paths: in one shade, neighbours would merge into a sheet.
        colours = colours * np.random.default_rng(0).uniform(0.55, 1, (len(colours), 1))
    keywords: dict[str, Any] = {
        "edge_color": np.column_stack([colours, np.ones(len(colours))]),
        "edge_width": 0.14 * lines.voxel.min() / lines.unit,
        "features": features,
        **placement([lines.unit] * 3, [0] * 3),
    }
    return paths, keywords, "shapes"


def _mean_values(lines: Streamlines) -> np.ndarray | None:
    """Of each streamline, in the tractogram's order. NaN for one that is not in the sample."""
    _, offsets, values = lines.lines
    if values is None or not len(lines):
        return None
    sums = np.add.reduceat(np.nan_to_num(values), offsets[:-1])
    counts = np.add.reduceat(np.isfinite(values).astype(int), offsets[:-1])
    means = np.full(len(lines.tracks), np.nan)
    means[lines.indices] = sums / np.where(counts > 0, counts, np.nan)
    return means


def _spread(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For lines of so many points: offsets, each point's line, and its place there in 0..1."""
    offsets, lines = offsets_of(counts), np.repeat(np.arange(len(counts)), counts)
    return offsets, lines, (np.arange(offsets[-1]) - offsets[lines]) / (counts[lines] - 1)


def _drawing_order(tracks: Tractogram) -> np.ndarray:
    """Random, but scraps tend to come last: in a whole brain they would hide the bundles."""
    random = np.random.default_rng(0)
    pool = random.permutation(len(tracks))[:_POOL]
    some = tracks.select(pool)
    lengths = _distances_along(some)[1].clip(max=_NO_SCRAP * _size_of(some))
    return pool[np.argsort(random.exponential(size=len(pool)) / (lengths**4 + 1e-9))]


def _distances_along(tracks: Tractogram) -> tuple[np.ndarray, np.ndarray]:
    """The way to each point from the very first, with gaps of 1 mm; and each line's length."""
    steps = np.linalg.norm(np.diff(tracks.points, axis=0, prepend=tracks.points[:1]), axis=1)
    steps[tracks.offsets[:-1]] = 1
    along = np.cumsum(steps, dtype=float)
    return along, along[tracks.offsets[1:] - 1] - along[tracks.offsets[:-1]]


def _size_of(tracks: Tractogram) -> float:
    extent = float(np.ptp(tracks.points, axis=0).max()) if len(tracks) else 0.0
    if tracks.grid is not None:
        # A brain fills about three quarters of its scan.
        extent = max(extent, 0.75 * float((tracks.grid.voxel_size * tracks.grid.shape).max()))
    return extent or 1.0
