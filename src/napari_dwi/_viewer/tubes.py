"""A bundle as lit tubes in 3D, and as lines cut to the slice in 2D."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from napari_dwi._workspace.draw_options import DrawOptions

from .colours import Scale
from .glyphs import vectors_data
from .lighting import Occlusion, lit
from .meshes import NO_MESH, Mesh, ribbons, surface_data, tangents_of, tube_faces, tube_normals
from .records import LayerData
from .streamlines import COARSEST, FINEST, Polylines, Streamlines
from .view import View

# How many rings of vertices the tubes have at most.
_RINGS_IN_A_DRAFT, _RINGS_ON_SCREEN, _RINGS_IN_PRINT = 16_000, 150_000, 450_000
# A few tubes get more rings and sides, but only up to this share of those.
_SHARE_FOR_SMOOTHNESS = 0.4
_MOST_SEGMENTS, _MOST_GHOSTS, _GHOST_ALPHA = 40_000, 250, 0.13
_PROJECTED = "tracks outside the slice are projected on it"


@dataclass(frozen=True)
class BundleDrawing:
    """Streamlines, and all that their look depends on."""

    lines: Streamlines
    options: DrawOptions
    # None unless they are coloured by numbers.
    scale: Scale | None = None
    # Its share of what the 3D view can draw quickly, if there are many bundles.
    share: float = 1
    # Whether paths show the streamlines in 3D, so that no tubes are needed.
    is_covered: bool = False
    is_draft: bool = False

    def key(self, view: View) -> Hashable:
        if view.is_3d:
            return view.for_print, view.sight
        return view.axis, view.point[view.axis]

    def needs_draft(self, view: View) -> bool:
        """Whether the true picture takes long enough for a quick one to be worth showing."""
        is_large = self._rings_at(self._count(_RINGS_ON_SCREEN), COARSEST) > 2 * _RINGS_IN_A_DRAFT
        return view.is_3d and is_large and not view.for_print

    def draw(self, view: View) -> tuple[LayerData, str]:
        """Tubes as a surface, or the cut as vectors."""
        if not view.is_3d:
            return self._cut(view)
        if self.is_covered or not len(self.lines):
            return surface_data(NO_MESH, self.lines.unit), ""
        count = self._count(_RINGS_ON_SCREEN)
        radius = (self.options.width or self._usual_width(count)) / 2
        rings = self.share * (_RINGS_IN_PRINT if view.for_print else _RINGS_ON_SCREEN)
        if self.is_draft:
            count, rings = self._fitting(_RINGS_IN_A_DRAFT), 0
        elif not view.for_print:
            rings *= _SHARE_FOR_SMOOTHNESS
        step = float(np.clip(self._rings_at(count, 1) / max(rings, 1), FINEST, COARSEST))
        is_few = self._rings_at(count, step) < rings / 2
        sides = (8 if is_few else 6) if view.for_print else (6 if is_few else 4)
        lines = self.lines.coarser(count, step * self.lines.size)
        mesh = self._tubes(lines, radius, step * self.lines.size, sides, view)
        return surface_data(mesh, self.lines.unit), self._remark(count)

    def _rings_at(self, count: int, step: float) -> float:
        """Of the first ``count`` tubes, for a step that is given as a share of the brain."""
        return float(self.lines.lengths[:count].sum() / (step * self.lines.size))

    def _fitting(self, rings: float) -> int:
        totals = np.cumsum(self.lines.lengths / (COARSEST * self.lines.size) + 1.5)
        return min(int(np.searchsorted(totals, rings)) + 1, len(self.lines))

    def _count(self, rings: float) -> int:
        return len(self.lines) if self.options.drawn else self._fitting(self.share * rings)

    def _usual_width(self, count: int) -> float:
        """From 0.9 mm for a few streamlines in a human head, to 0.6 mm for many thousands."""
        return self.lines.size * float(np.interp(np.log10(count), [1.5, 4], [0.0052, 0.0036]))

    def _thinning(self, count: int) -> np.ndarray:
        """Unless the user has set the width, scraps are thinner than the streamlines they hide."""
        lengths = self.lines.lengths[:count].astype(np.float32)
        if self.options.width or not lengths.any():
            return np.ones_like(lengths)
        return (lengths / np.percentile(lengths, 90) * 2).clip(0.35, 1).astype(np.float32)

    def _tubes(self, lines: Polylines, radius: float, step: float, sides: int, view: View) -> Mesh:
        points, offsets, values = lines
        tangents = tangents_of(points, offsets)
        normals = tube_normals(tangents, offsets, sides)
        radii = np.repeat(radius * self._thinning(len(offsets) - 1), np.diff(offsets))
        vertices = (points[:, None] + radii[:, None, None] * normals).reshape(-1, 3)
        normals = normals.reshape(-1, 3)
        colours = self.lines.colours(tangents, values, self.scale)
        openness = Occlusion(points, 1.2 * radius * step).openness(vertices, normals)
        if self.lines.source is None:
            # Oblique courses would be paler than the rest.
            colours *= np.abs(self.lines.frame.to_world(tangents)).max(axis=1, keepdims=True) ** 0.6
        if self.scale is None:
            # Slightly different shades tell neighbours apart.
            shades = np.random.default_rng(0).uniform(0.84, 1, len(offsets) - 1)
            colours *= np.repeat(shades, np.diff(offsets))[:, None]
        else:
            # Colours that stand for numbers should stay close to those of their bar.
            openness = np.sqrt(openness)
        shaded = lit(np.repeat(colours, sides, axis=0), normals, openness, view.sight)
        return Mesh(vertices, tube_faces(offsets, sides), shaded)

    def _cut(self, view: View) -> tuple[LayerData, str]:
        """What lies within the slice, and if asked for a faint projection of the rest."""
        lines, voxel = self.lines.lines, self.lines.voxel
        depth = lines.points[:, view.axis] - np.float32(view.point[view.axis])
        near, far = np.minimum(depth[:-1], depth[1:]), np.maximum(depth[:-1], depth[1:])
        is_cut = (near < voxel[view.axis] / 2) & (far > -voxel[view.axis] / 2)
        is_cut[lines.offsets[1:-1] - 1] = False
        firsts, shown = np.flatnonzero(is_cut), len(self.lines)
        if len(firsts) > _MOST_SEGMENTS and not self.options.drawn:
            shown = max(int(np.searchsorted(lines.offsets, firsts[_MOST_SEGMENTS])) - 1, 1)
            firsts = firsts[firsts < lines.offsets[shown]]
        parts = [self._segments(lines, firsts, 1)]
        if self.options.projection:
            few = self.lines.coarser(min(_MOST_GHOSTS, shown), COARSEST * self.lines.size)
            joints = np.delete(np.arange(len(few.points)), few.offsets[1:] - 1)
            parts.insert(0, self._segments(few, joints, _GHOST_ALPHA))
        starts, steps, colours = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        width = self.options.width or voxel.min() * (0.09 if shown > 1000 else 0.14)
        starts[:, view.axis], steps[:, view.axis] = view.point[view.axis], 0
        # A streamline that runs straight through the slice still leaves a dot.
        steps[np.abs(steps).max(axis=1, initial=0) < width, view.order[2]] = width
        remark = _PROJECTED if self.options.projection else ""
        remark = "; ".join(filter(None, [self._remark(shown), remark]))
        return vectors_data(starts, steps, colours, self.lines.unit, width), remark

    def _segments(self, lines: Polylines, firsts: np.ndarray, alpha: float) -> list[np.ndarray]:
        starts, steps = lines.points[firsts], lines.points[firsts + 1] - lines.points[firsts]
        values = None if lines.values is None else lines.values[firsts]
        colours = self.lines.colours(steps, values, self.scale)
        return [starts, steps, np.column_stack([colours, np.full(len(firsts), alpha)])]

    def _remark(self, shown: int) -> str:
        total = len(self.lines.tracks)
        return f"{shown:,} of {total:,} streamlines drawn" if shown < total else ""


def draw_surface(drawing: BundleDrawing, view: View) -> tuple[LayerData, str]:
    """A bundle is one Surface layer in every view, so its cut is made of flat ribbons."""
    (data, keywords, kind), remark = drawing.draw(view)
    if kind == "surface":
        return (data, keywords, kind), remark
    unit, mesh = drawing.lines.unit, NO_MESH
    if len(data):
        starts, steps, width = unit * data[:, 0], unit * data[:, 1], unit * keywords["edge_width"]
        mesh = ribbons(starts, steps, keywords["edge_color"], width, view.axis)
    return surface_data(mesh, unit), remark
