"""What a layer looks like at one moment, in a form that a worker can draw in any plane."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from napari.layers import Labels, Points, Shapes
from scipy import ndimage

from napari_dwi._core.progress import report

from ..colours import Scale
from ..glyphs import Drawing
from ..lazy_array import loader_of
from ..view import View
from .pane import Pane
from .paper import Paper

_CORNERS_OF_A_CIRCLE = 48


class Sheet(Protocol):
    """One layer of a picture."""

    def key(self, view: View) -> Hashable:
        """Equal for as long as the layer looks the same in this view. Quick."""

    def paint(self, paper: Paper) -> str:
        """Returns a remark on what was left out, if anything was. Slow."""


def compose(sheets: Sequence[Sheet], pane: Pane) -> tuple[np.ndarray, list[str]]:
    """RGBA bytes with the colours multiplied by alpha, and remarks. The first sheet is lowest."""
    paper, remarks = Paper(pane), []
    for sheet in sheets:
        report("Drawing")
        remarks.append(sheet.paint(paper))
    return paper.finished(), [remark for remark in remarks if remark]


@dataclass(frozen=True, eq=False)
class _Voxels:
    """A layer's array, the volume of it that the sliders show, and where its voxels lie."""

    data: Any
    volume: tuple[int, ...]
    origin: np.ndarray
    spacing: np.ndarray

    @classmethod
    def of(cls, layer: Any, point: tuple[float, ...]) -> "_Voxels | None":
        """None for a layer that is flat, or turned against the display's axes."""
        if layer.ndim < 3:
            return None
        corners = np.vstack([np.zeros(layer.ndim), np.eye(layer.ndim)[-3:]])
        origin, *ends = (np.array(layer.data_to_world(corner))[-3:] for corner in corners)
        steps = np.array(ends) - origin
        if not np.allclose(steps, np.diag(steps.diagonal()), atol=1e-6):
            return None
        volume = np.rint(layer.world_to_data(point)[:-3]).astype(int).tolist()
        data = layer.data[0] if layer.multiscale else layer.data
        return cls(data, tuple(volume), origin, steps.diagonal())

    def index(self, view: View) -> int | None:
        """That of the view's slice; None if the array has none there."""
        index = round((view.point[view.axis] - self.origin[view.axis]) / self.spacing[view.axis])
        sizes = *self.data.shape[: len(self.volume)], self.data.shape[len(self.volume) + view.axis]
        is_inside = all(
            0 <= at < size for at, size in zip((*self.volume, index), sizes, strict=True)
        )
        return index if is_inside else None

    def key(self, view: View) -> Hashable:
        index = self.index(view)
        if index is not None and isinstance(self.data, np.ndarray):
            # It may have been painted in.
            content: Hashable = hash(self.plane(view, index).tobytes())
        else:
            content = getattr(self.data, "name", id(self.data)), self.volume, index
        return content, self.origin.tobytes(), self.spacing.tobytes()

    def plane(self, view: View, index: int) -> np.ndarray:
        """Its rows run down the screen."""
        if (loader := loader_of(self.data)) is not None:
            values = loader.plane(self.volume[0] if self.volume else None, view.axis, index)
        else:
            values = np.asarray(self.data[(*self.volume, *[slice(None)] * view.axis, index)])
        return values if view.order[1] < view.order[2] else values.swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class ImageSheet:
    """An image, and how it is coloured and blended."""

    voxels: _Voxels
    scale: Scale
    gamma: float
    opacity: float
    blending: str
    is_smooth: bool

    def key(self, view: View) -> Hashable:
        look = self.scale, self.gamma, self.opacity, self.blending, self.is_smooth
        return self.voxels.key(view), look

    def paint(self, paper: Paper) -> str:
        if (index := self.voxels.index(paper.pane.view)) is None:
            return ""
        values = self.voxels.plane(paper.pane.view, index).astype(np.float32)
        if values.ndim == 2:
            colours, holds_tissue = self.scale.colours(values), np.nan_to_num(values) != 0
        else:
            colours = np.ones((*values.shape[:2], 4), np.float32)
            colours[..., : values.shape[2]] = self.scale.shares(values)
            colours[..., :3] **= self.gamma
            holds_tissue = np.nan_to_num(values).any(axis=2)
        colours[..., 3] *= self.opacity
        colours[..., :3] *= colours[..., 3:]
        layers = np.dstack([colours, ndimage.binary_fill_holes(holds_tissue)])
        spread = paper.spread(
            layers, self.voxels.origin, self.voxels.spacing, smooth=self.is_smooth
        )
        # The zeros round a masked head are air, and get no colour unless something lies there.
        # Its edge stays one pixel wide, however smooth the colours are.
        steepness = max(paper.pane.view.zoom * float(np.abs(self.voxels.spacing).min()), 1)
        paper.back_with_black((0.5 + steepness * (spread[..., 4] - 0.5)).clip(0, 1))
        paper.blend(spread[..., :4] * paper.pixels[..., 3:], self.blending)
        return ""


@dataclass(frozen=True, eq=False)
class LabelsSheet:
    """Labels, filled or as outlines."""

    voxels: _Voxels
    colormap: Any
    # The one label that is shown alone, if any.
    selected: int | None
    opacity: float
    contour: int

    def key(self, view: View) -> Hashable:
        return self.voxels.key(view), id(self.colormap), self.selected, self.opacity, self.contour

    def paint(self, paper: Paper) -> str:
        if (index := self.voxels.index(paper.pane.view)) is None:
            return ""
        labels = np.array(self.voxels.plane(paper.pane.view, index))
        labels = labels.astype(np.uint8) if labels.dtype == bool else labels
        present, places = np.unique(labels, return_inverse=True)
        colours = np.array(self.colormap.map(present), np.float32)[places.reshape(labels.shape)]
        if self.contour:
            cross = ndimage.iterate_structure(ndimage.generate_binary_structure(2, 1), self.contour)
            colours[ndimage.morphological_gradient(labels, footprint=cross) == 0] = 0
        colours[..., 3] *= self.opacity
        colours[..., :3] *= colours[..., 3:]
        paper.blend(paper.spread(colours, self.voxels.origin, self.voxels.spacing, smooth=False))
        return ""


@dataclass(frozen=True)
class DrawingSheet:
    """Glyphs or a bundle, drawn anew for the pane."""

    drawing: Drawing
    opacity: float

    def key(self, view: View) -> Hashable:
        return self, self.drawing.key(view)

    def paint(self, paper: Paper) -> str:
        view = paper.pane.view
        (data, keywords, kind), remark = self.drawing.draw(view)
        spacing = np.array(keywords["scale"])
        if kind == "image":
            plane = data.transpose(*view.order, 3)[0] * np.float32(self.opacity / 255)
            paper.blend(paper.spread(plane, np.array(keywords["translate"]), spacing, smooth=True))
        elif len(data):
            starts, ends = data[:, 0] * spacing, data.sum(axis=1) * spacing
            colours = keywords["edge_color"] * np.array([1, 1, 1, self.opacity])
            paper.draw_lines(starts, ends, colours, keywords["edge_width"] * spacing[0])
        return remark


@dataclass(frozen=True)
class _Mark:
    """A ball, or with a radius of zero a line through some points; in display mm."""

    points: tuple[tuple[float, ...], ...]
    radius: float
    colour: tuple[float, ...]

    def line_in(self, view: View, thickness: float) -> np.ndarray:
        points = np.array(self.points)
        depths = np.abs(points[:, view.axis] - view.point[view.axis])
        if not self.radius:
            return points if depths.max() <= thickness / 2 else points[:0]
        if depths[0] >= self.radius:
            return points[:0]
        down, along = np.eye(3)[list(view.order[1:])] * np.sqrt(self.radius**2 - depths[0] ** 2)
        return _ellipse(points[0], down, along)


@dataclass(frozen=True)
class OutlineSheet:
    """The edges of points and shapes."""

    marks: tuple[_Mark, ...]
    # Of a slice of their layer, in mm.
    thickness: float

    def key(self, view: View) -> Hashable:
        return self

    def paint(self, paper: Paper) -> str:
        width = max(1.5, max(paper.pane.shape) / 400) / paper.pane.view.zoom
        for mark in self.marks:
            line = mark.line_in(paper.pane.view, self.thickness)
            paper.draw_lines(line[:-1], line[1:], np.tile(mark.colour, (len(line), 1)), width)
        return ""


def image_sheet(layer: Any, point: tuple[float, ...], *, is_3d: bool = False) -> Sheet | None:
    """Of an Image or Labels layer, with the sliders at ``point``. None if it cannot be drawn."""
    if (voxels := _Voxels.of(layer, point)) is None:
        return None
    if isinstance(layer, Labels):
        selected = layer.selected_label if layer.show_selected_label else None
        return LabelsSheet(voxels, layer.colormap, selected, layer.opacity, layer.contour)
    is_smooth = (layer.interpolation3d if is_3d else layer.interpolation2d) != "nearest"
    opacity = 1 if layer.blending == "opaque" else layer.opacity
    return ImageSheet(
        voxels, Scale.of_layer(layer), layer.gamma, opacity, layer.blending, is_smooth
    )


def outline_sheet(layer: Points | Shapes) -> Sheet | None:
    def placed(points: Any) -> tuple[tuple[float, ...], ...]:
        return tuple(tuple(layer.data_to_world(point)[-3:]) for point in points)

    if layer.ndim < 3:
        return None
    unit, marks = float(np.mean(layer.scale[-3:])), []
    if isinstance(layer, Points):
        for centre, size, colour in zip(layer.data, layer.size, layer.border_color, strict=False):
            marks.append(_Mark(placed([centre]), float(size) * unit / 2, tuple(colour)))
        return OutlineSheet(tuple(marks), unit)
    for kind, corners, colour in zip(layer.shape_type, layer.data, layer.edge_color, strict=False):
        if kind == "ellipse":
            sides = (corners[1] - corners[0]) / 2, (corners[3] - corners[0]) / 2
            corners = _ellipse(corners.mean(axis=0), *sides)
        elif kind in ("polygon", "rectangle"):
            corners = np.vstack([corners, corners[0]])
        marks.append(_Mark(placed(corners), 0, tuple(colour)))
    return OutlineSheet(tuple(marks), unit)


def _ellipse(centre: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    turns = np.linspace(0, 2 * np.pi, _CORNERS_OF_A_CIRCLE + 1)[:, None]
    return centre + np.cos(turns) * first + np.sin(turns) * second
