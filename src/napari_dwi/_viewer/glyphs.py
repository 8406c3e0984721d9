"""Lines, ellipsoids and ODFs for the voxels that are in sight.

In 2D, solid glyphs are drawn into one RGBA image, which napari updates far faster than a mesh.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from napari_dwi._core.grid import Region, sizes, starts
from napari_dwi._core.lazy import Volume, channel_count, read_box
from napari_dwi._core.sphere import icosphere
from napari_dwi._methods.odf import basis, degree_of
from napari_dwi._methods.tensor import metrics

from .colours import direction_colours
from .frame import Frame, placement
from .records import LayerData
from .view import View

_MOST_LINES = 8000
_MOST_GLYPHS = 7000
_MOST_VERTICES = 170_000
_MOST_PIXELS = 3e6
_LEAST_LINE_PIXELS, _LEAST_GLYPH_PIXELS = 4, 7
# In a voxel of more pixels than this along a side, a line is drawn thinner.
_CLOSE_PIXELS = 40
_MORE_IN_PRINT = 4
# The share of its usual width that a line has over a solid glyph.
_NEEDLE = 0.22
# How often an icosahedron's edges are cut, at least, for each kind of solid glyph.
DETAIL_OF_SOLIDS = {"ellipsoids": 3, "lobes": 4}

# From values (C, G) and unit vectors (M, 3) to vertices (G, M, 3) within the unit ball, in RAS,
# and their colours.
Shaper = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
# From values (C, G) to vectors (G, K, 3) of up to unit length, in RAS, and colours (G, K, 4).
Liner = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Drawing(Protocol):
    """Something that is drawn anew for each view."""

    def key(self, view: View) -> Hashable:
        """Equal for views that need the same drawing. Quick."""

    def draw(self, view: View) -> tuple[LayerData, str]:
        """The layer, and a remark for the canvas. Slow."""


def vectors_data(
    starts: np.ndarray, steps: np.ndarray, colours: Any, unit: float, width: float
) -> LayerData:
    """Segments in display mm. The layer's scale is ``unit``, so that it does not refine sliders."""
    keywords = {
        "edge_color": np.asarray(colours, np.float32).clip(0, 1) if len(starts) else "white",
        "edge_width": width / unit,
        "vector_style": "line",
        "opacity": 1.0,
        "projection_mode": "none",
        **placement([unit] * 3, [0] * 3),
    }
    return np.stack([starts, steps], axis=1).astype(np.float32) / unit, keywords, "vectors"


@dataclass(frozen=True)
class _Layout:
    """The voxels in sight, of how many along a side one is drawn, and how large."""

    region: Region
    stride: int
    pixels: int  # along a glyph's side


@dataclass(frozen=True)
class _Field:
    """A volume on its display grid, and the part that all glyphs share: which voxels to draw."""

    _volume: Volume
    _frame: Frame

    def _layout(self, view: View, most: int, least_pixels: float) -> _Layout | None:
        region = view.region(self._frame, self._volume.grid)
        if region is None:
            return None
        side = self._side(view) * view.zoom
        count, more = math.prod(sizes(region)), _MORE_IN_PRINT if view.for_print else 1
        stride = math.ceil(max(least_pixels / side, math.sqrt(count / most / more), 1))
        wanted = 2 ** (math.ceil(2 * math.log2(1.3 * side * stride)) / 2)
        pixels = min(wanted, stride * math.sqrt(more * _MOST_PIXELS / count), 256 * more)
        return _Layout(region, stride, 0 if view.is_3d else max(int(pixels), 8))

    def _layout_of_solids(self, view: View, detail: int) -> _Layout | None:
        # About half of the voxels in sight hold a glyph.
        most = _MOST_VERTICES // (10 * detail**2 + 2) if view.is_3d else _MOST_GLYPHS
        return self._layout(view, 2 * most, _LEAST_GLYPH_PIXELS)

    def _side(self, view: View) -> float:
        return float(self._volume.grid.voxel_size[list(view.order[1:])].min())

    def _voxels(self, layout: _Layout | None, view: View) -> tuple[np.ndarray, np.ndarray]:
        """Values (C, G) and display positions (G, 3) of the voxels that hold something."""
        if layout is None:
            return np.zeros((channel_count(self._volume), 0), np.float32), np.zeros((0, 3))
        block = read_box(self._volume, layout.region)
        places = np.argwhere(block.any(axis=3))
        # A lattice fixed to the grid, so that glyphs stay put while the view moves.
        on_lattice = (places + starts(layout.region))[:, view.order[1:]] % layout.stride == 0
        places = places[on_lattice.all(axis=1)]
        grid = self._volume.grid
        centres = self._frame.origin(grid) + (places + starts(layout.region)) * grid.voxel_size
        if not view.is_3d:
            centres[:, view.axis] = view.point[view.axis]
        return block[tuple(places.T)].T, centres

    @staticmethod
    def _key(layout: _Layout | None, view: View) -> Hashable:
        return repr(layout), view.order, view.is_3d, view.for_print, view.point[view.axis]

    @staticmethod
    def _remark(layout: _Layout | None) -> str:
        if layout is None or layout.stride == 1:
            return ""
        return f"1 voxel in {layout.stride**2} is drawn; zoom in for all"


@dataclass(frozen=True)
class Lines(_Field):
    """One or more lines in each voxel, as a Vectors layer."""

    _liner: Liner
    # The kind of solid glyphs that they lie on. They are then fine needles, in the same voxels.
    over: str | None = None

    def _plan(self, view: View) -> _Layout | None:
        """Lines come in two widths only, so most zooming needs no new drawing."""
        if self.over is None:
            layout = self._layout(view, 2 * _MOST_LINES, _LEAST_LINE_PIXELS)
        else:
            layout = self._layout_of_solids(view, DETAIL_OF_SOLIDS[self.over])
        if layout is None:
            return None
        return replace(layout, pixels=_CLOSE_PIXELS if layout.pixels > _CLOSE_PIXELS else 0)

    def key(self, view: View) -> Hashable:
        return self._key(self._plan(view), view)

    def draw(self, view: View) -> tuple[LayerData, str]:
        layout = self._plan(view)
        values, centres = self._voxels(layout, view)
        vectors, colours = self._liner(values)
        side = self._side(view) * (layout.stride if layout else 1)
        present = vectors.any(axis=2)
        steps = self._frame.to_display(vectors[present]) * 0.95 * side
        if not view.is_3d:
            steps[:, view.axis] = 0
        firsts = centres[np.nonzero(present)[0]] - steps / 2
        width = side * (0.1 if layout and layout.pixels else 0.17)
        if self.over is not None:
            width, colours[..., :3] = width * _NEEDLE, 0.55 + 0.45 * colours[..., :3]
        unit = self._volume.grid.voxel_size.max()
        return vectors_data(firsts, steps, colours[present], unit, width), self._remark(layout)


@dataclass(frozen=True)
class Solids(_Field):
    """A closed surface in each voxel: an RGBA image in 2D, and a mesh in 3D."""

    _shaper: Shaper
    _detail: int

    def _plan(self, view: View) -> _Layout | None:
        return self._layout_of_solids(view, self._detail)

    def key(self, view: View) -> Hashable:
        return self._key(self._plan(view), view)

    def draw(self, view: View) -> tuple[LayerData, str]:
        layout = self._plan(view)
        values, centres = self._voxels(layout, view)
        most = _MOST_VERTICES if view.is_3d else 8 * _MOST_VERTICES
        most *= _MORE_IN_PRINT if view.for_print else 1
        finest = 2 * self._detail if view.is_3d else 3 * self._detail
        wanted = finest if view.is_3d or layout is None else layout.pixels // 4
        folds = int(
            np.clip(min(wanted, math.sqrt(most / 10 / max(len(centres), 1))), self._detail, finest)
        )
        directions, faces = icosphere(folds)
        vertices, colours = self._shaper(values, directions.astype(np.float32))
        vertices = self._frame.to_display(vertices)
        radius = 0.5 * self._side(view) * (layout.stride if layout else 1)
        if view.is_3d:
            layer = self._surface(vertices * radius + centres[:, None], faces, colours)
        else:
            layer = self._image(vertices, faces, colours, centres, radius, layout, view)
        return layer, self._remark(layout)

    def _surface(self, vertices: np.ndarray, faces: np.ndarray, colours: np.ndarray) -> LayerData:
        unit = self._volume.grid.voxel_size.max()
        count, each = vertices.shape[:2]
        triangles = (faces + each * np.arange(count)[:, None, None]).reshape(-1, 3)
        mesh = vertices.reshape(-1, 3).astype(np.float32) / unit, triangles
        keywords = {
            "vertex_colors": colours.reshape(-1, 3),
            "shading": "none",
            "blending": "opaque",
        }
        if not count:
            return vectors_data(mesh[0], mesh[0], None, unit, unit)
        return mesh, keywords | placement([unit] * 3, [0] * 3), "surface"

    def _image(
        self,
        vertices: np.ndarray,
        faces: np.ndarray,
        colours: np.ndarray,
        centres: np.ndarray,
        radius: float,
        layout: _Layout | None,
        view: View,
    ) -> LayerData:
        pixels, order = layout.pixels if layout else 2, list(view.order)
        scale = np.full(3, 2 * radius / pixels)
        scale[view.axis] = self._volume.grid.voxel_size[view.axis]
        first = centres.min(axis=0) if len(centres) else np.array(view.point)
        corners = np.rint((centres - first) / scale).astype(np.int64)[:, order[1:]]
        # The eye is on the side that makes the view right-handed.
        handedness = np.linalg.det(np.eye(3)[order])
        depth = np.array([handedness, 1, 1])
        image = rasterise(
            vertices[..., order] * depth.astype(np.float32), faces, colours, corners, pixels
        )
        translate = first - (radius - scale / 2) * (np.arange(3) != view.axis)
        keywords = {"rgb": True, "interpolation2d": "linear", "projection_mode": "none"}
        data = image[None].transpose(*np.argsort(order), 3)
        return data, keywords | placement(scale, translate), "image"


def drawing_for(kind: str, source: Volume, frame: Frame) -> Drawing:
    """The glyphs of an output of this kind, from the volume that its method gives for them."""
    source = frame.carry(source)
    if kind == "lines":
        return Lines(source, frame, tensor_lines)
    if kind == "peaks":
        return Lines(source, frame, peak_lines)
    shaper = ellipsoids if kind == "ellipsoids" else odf_lobes
    return Solids(source, frame, shaper, DETAIL_OF_SOLIDS[kind])


def rasterise(
    vertices: np.ndarray, faces: np.ndarray, colours: np.ndarray, corners: np.ndarray, pixels: int
) -> np.ndarray:
    """An RGBA image of glyphs with vertices as (depth, row, column), each in its own square."""
    from .raster import draw_all

    image = np.zeros((*(corners.max(axis=0, initial=0) + pixels), 4), np.uint8)
    meshes = (np.ascontiguousarray(part, np.float32) for part in (vertices, colours))
    draw_all(*meshes, faces.astype(np.int64), np.ascontiguousarray(corners), pixels, image)
    return image


def tensor_lines(system: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    fa = metrics.fa(system)[:, None]
    colours = np.hstack([0.25 + 0.75 * direction_colours(system[3:6].T), np.minimum(3 * fa, 1)])
    return (system[3:6].T * (fa > 0.1))[:, None], colours[:, None]


def peak_lines(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From peaks and then a measure of their strength, by which they are shaded."""
    peaks = values[:-1].T.reshape(values.shape[1], len(values) // 3, 3)
    heights = np.linalg.norm(peaks, axis=2, keepdims=True)
    peaks = peaks / np.sqrt(np.maximum(heights * heights[:, :1], np.float32(1e-30)))
    shown = values[-1][heights[:, 0, 0] > 0]
    shade = values[-1] / max(np.percentile(shown, 95) if shown.size else 1, 1e-6)
    alpha = np.broadcast_to(shade.clip(0.1, 1)[:, None, None], heights.shape)
    return peaks, np.concatenate([0.25 + 0.75 * direction_colours(peaks), alpha], axis=2)


def ellipsoids(system: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    radii = (system[:3] / np.maximum(system[0], np.float32(1e-30))).clip(0.08)
    vertices = directions @ (system[3:].T.reshape(-1, 3, 3) * radii.T[..., None])
    weight = np.minimum(2.2 * metrics.fa(system), 1)[:, None]
    colour = weight * direction_colours(system[3:6].T) + (1 - weight) * np.float32(0.55)
    return vertices, colour[:, None] * (0.7 + 0.3 * np.abs(directions[:, :1]))


def odf_lobes(values: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From harmonics and then the size of the glyph, up to 1."""
    harmonics = basis(directions, degree_of(len(values) - 1)).astype(np.float32)
    heights = np.maximum(values[:-1].T @ harmonics.T, 0)
    heights -= heights.min(axis=1, keepdims=True)
    heights /= np.maximum(heights.max(axis=1, keepdims=True), np.float32(1e-30))
    radii = heights * values[-1][:, None]
    colours = direction_colours(directions) * (0.55 + 0.45 * heights[..., None])
    return radii[..., None] * directions, colours
