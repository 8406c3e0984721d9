"""The view: planes, sliders, orientation marks, and the notes on the canvas."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.components.overlays import TextOverlay
from napari.layers import Image, Labels
from qtpy.QtCore import QObject, Signal

from napari_dwi._viewer.feed import LiveArray
from napari_dwi._viewer.frame import PLANES, Frame
from napari_dwi._viewer.pictures import PREVIEW
from napari_dwi._viewer.view import View, screen_axes, spatial_order
from napari_dwi._workspace.prepare import corrected
from napari_dwi._workspace.summary import weighting

if TYPE_CHECKING:
    from .painter import Painter
    from .workspace import Workspace

_MARKS = {
    "middle_right": (1, 0),
    "middle_left": (-1, 0),
    "top_center": (0, 1),
    "bottom_center": (0, -1),
}
# From the front left and a little above, with the head upright, in RAS.
_FIRST_LOOK = np.array([(0.67, -0.55, -0.5), (0, 0, 1)])
_DIMMED = 0.5
# Of a volume and of a plane, which must not hide the tracks behind it.
_BLENDINGS = "translucent", "translucent_no_depth"
_ELEMENTS = "xx", "yy", "zz", "xy", "xz", "yz"


class Canvas(QObject):
    # A point in the display frame, and for a click also the line of sight and the keys held.
    hovered = Signal(object)
    clicked = Signal(object, object, object)

    def __init__(self, workspace: "Workspace") -> None:
        super().__init__(workspace)
        self._workspace, self._viewer = workspace, workspace.viewer
        self.painters: list[Painter] = []
        self._flat_order: tuple[int, ...] = PLANES["axial"]
        self._busy = False
        self._announced: object = None
        self.update = workspace.debounced(self._update, 0)
        self._moved = workspace.debounced(self._update, 120)
        self._texts = {}
        for position in (*_MARKS, "top_left", "bottom_left"):
            mark = position in _MARKS
            style = (
                {"font_size": 15, "color": "#f2c744"}
                if mark
                else {"font_size": 9, "color": "white"}
            )
            self._texts[position] = TextOverlay(
                position=position, box=True, box_color="#000000a0", **style
            )
            self._viewer.canvas.overlays[f"dwi_{position}"] = self._texts[position]
        if "_brush_circle" in self._viewer.canvas.overlays:
            # Its empty backdrop would stay on the canvas as a black square after painting.
            self._viewer.canvas.overlays["_brush_circle"].box = False
        dims, camera = self._viewer.dims, self._viewer.scene.camera
        dims.events.ndisplay.connect(self._on_ndisplay)
        dims.events.range.connect(self._pin)
        for event in (dims.events.point, dims.events.order):
            event.connect(self._on_slice)
        for event in (camera.events.zoom, camera.events.center, self._viewer.canvas.events.size):
            event.connect(self._on_camera)
        for event in (camera.events.angles, camera.events.orientation):
            event.connect(self.annotate)
        self._viewer.mouse_drag_callbacks.append(self._on_press)
        self._viewer.mouse_move_callbacks.append(self._on_move)

    @property
    def solid(self) -> bool:
        return bool(self._viewer.dims.ndisplay == 3)

    @property
    def plane(self) -> str:
        axis = self.view().axis
        return "3d" if self.solid else next(n for n, order in PLANES.items() if order[0] == axis)

    def view(self) -> View:
        return View.of(self._viewer, self._flat_order)

    def is_overlay(self, layer: Any) -> bool:
        return any(painter.layer is layer for painter in self.painters)

    def look(self, plane: str) -> None:
        dims = self._viewer.dims
        if dims.ndim < 3:
            return
        # On leaving 3D, napari would move the slice to the camera's centre.
        with self.steady():
            if plane == "3d":
                dims.ndisplay = 3
                straight = Frame.of(None)
                way, up = (self._workspace.frame or straight).to_display(_FIRST_LOOK)
                # Tilted half-way with an oblique scan, whose slices might else be seen edge-on.
                way += straight.to_display(_FIRST_LOOK[0])
                self._viewer.scene.camera.set_view_direction(way / np.linalg.norm(way), up)
            else:
                self._flat_order = PLANES[plane]
                dims.ndisplay = 2
                self._set_order(PLANES[plane])
        self.fit()

    def fit(self) -> None:
        images = [layer for layer, record in self._workspace.ours() if record.picture is not None]
        self._viewer.fit_to_view(layers=images or None)
        if self.solid:
            # napari makes room for the corners of the box, which a head does not fill.
            self._viewer.scene.camera.zoom *= 1.5

    def welcome(self, layer: Any) -> None:
        """Start a newly opened scan at its first volume, in a slice that it has."""
        dims = self._viewer.dims
        dims.set_point(dims.ndim - 4, 0)
        for axis, (low, high) in enumerate(layer.extent.world.T[1:], dims.ndim - 3):
            if not low <= dims.point[axis] <= high:
                dims.set_point(axis, (low + high) / 2)

    @contextmanager
    def steady(self) -> Iterator[None]:
        """napari resets the sliders whenever a layer's extent changes; this keeps their places."""
        point, busy, self._busy = self._viewer.dims.point, self._busy, True
        try:
            yield
        finally:
            self._busy = busy
            self._pin(point=point)

    def annotate(self, _: Any = None) -> None:
        workspace, dims = self._workspace, self._viewer.dims
        frame, screen = workspace.frame, screen_axes(self._viewer)
        texts = dict.fromkeys(self._texts, "")
        if frame is not None and screen is not None:
            for position, (right, up) in _MARKS.items():
                texts[position] = frame.letter(right * screen[0] + up * screen[1])
        notes = [p.remark for p in self.painters if p.layer is not None and p.layer.visible]
        for layer, record in workspace.ours():
            if not layer.visible or record.picture is None or not isinstance(layer.data, LiveArray):
                continue
            feed, volume = layer.data.feed, round(dims.point[-4]) if layer.ndim == 4 else 0
            full = record.frame.grid_for(record.picture.volume.grid).shape
            if record.picture.remark == PREVIEW or (feed.owing and feed.preview and not self.solid):
                notes.append(f"{feed.title}: {PREVIEW}")
            elif feed.owing:
                notes.append(f"{feed.title}: not yet computed")
            elif self.solid and feed.volume.grid.shape != full:
                notes.append(f"{feed.title}: a coarse level")
            if layer.ndim == 4 and 0 <= volume < layer.data.shape[0] and record.owner is not None:
                scan = corrected(record.owner.scan, record.owner.steps)
                own = record.picture.unit == "" and layer.data.shape[0] == scan.volumes
                texts["top_left"] = (
                    weighting(scan, volume) if own else f"tensor {_ELEMENTS[volume]}"
                )
        texts["bottom_left"] = "\n".join(dict.fromkeys(filter(None, notes)))
        for position, text in texts.items():
            self._texts[position].text, self._texts[position].visible = text, bool(text)

    def restyle(self) -> None:
        """Under glyphs and tracks an image is dimmed, and in 3D it shows as one plane."""
        view = self.view()
        covered = any(p.layer is not None and p.layer.visible for p in self.painters)
        wanted = self.solid and covered
        for layer, record in self._workspace.ours():
            if record.picture is None:
                continue
            if layer.opacity == (1 if covered else _DIMMED) and record.dimmed != covered:
                layer.opacity = _DIMMED if covered else 1
            record.dimmed = covered
            if record.on_plane == wanted:
                continue
            record.on_plane = wanted
            if wanted:
                middle = layer.extent.world.mean(axis=0)[-3:]
                middle[view.axis] = view.point[view.axis]
                position = (middle - layer.translate[-3:]) / layer.scale[-3:]
                layer.plane = {"position": position, "normal": np.eye(3)[view.axis], "thickness": 1}
            layer.depiction = "plane" if wanted else "volume"
            if layer.blending in _BLENDINGS:
                layer.blending = _BLENDINGS[wanted]

    def _update(self) -> None:
        for painter in list(self.painters):
            painter.update()
        self._pin()
        self._follow_levels()
        self.restyle()
        self.annotate()

    def _follow_levels(self) -> None:
        """Weighted volumes are far darker than b=0, so the limits scale with the shell."""
        for layer, record in self._workspace.ours():
            levels = record.picture.levels if record.picture is not None else ()
            if levels and layer.ndim == 4:
                level = levels[int(np.clip(round(self._viewer.dims.point[-4]), 0, len(levels) - 1))]
                if level != (before := record.level or levels[0]):
                    layer.contrast_limits = [x * level / before for x in layer.contrast_limits]
                record.level = level

    def _pin(self, _: Any = None, point: tuple[float, ...] | None = None) -> None:
        """Let the sliders step through the scan's own slices, whatever finer layers there are."""
        dims, ours = self._viewer.dims, self._workspace.ours()
        grids = [r.frame.grid_for(r.scan.grid) for _, r in ours if r.scan is not None]
        if self._busy or not grids or dims.ndim < 3:
            return
        own = [layer for layer, _ in ours]
        others = [
            one for one in self._viewer.layers if one not in own and isinstance(one, Image | Labels)
        ]
        finest = min(grids, key=lambda grid: grid.voxel_size.prod().round(6))
        origin, step = ours[0][1].frame.origin(finest), finest.voxel_size
        ends = [
            ours[0][1].frame.origin(g) + n * g.voxel_size
            for g in grids
            for n in (0, np.array(g.shape) - 1)
        ]
        loose = [one for one, record in ours if record.scan is None]
        if loose:
            ends += [
                end for one in loose for end in one.extent.world[:, -3:] if np.isfinite(end).all()
            ]
        low = origin + np.floor((np.min(ends, axis=0) - origin) / step + 0.01) * step
        high = origin + np.ceil((np.max(ends, axis=0) - origin) / step - 0.01) * step
        self._busy = True
        try:
            if not others:
                dims.range = (*dims.range[:-3], *zip(low, high + 1e-6 * step, step, strict=True))
            if (
                point is not None
                and len(point) >= 3
                and point[-dims.ndim :] != dims.point[-len(point) :]
            ):
                dims.point = (*dims.point[: -len(point)], *point[-dims.ndim :])
            dims.rollable = (False,) * (dims.ndim - 3) + tuple(dims.rollable[-3:])
        finally:
            self._busy = False

    def _set_order(self, order: tuple[int, ...]) -> None:
        first = self._viewer.dims.ndim - 3
        self._viewer.dims.order = (*range(first), *(first + axis for axis in order))

    def _on_ndisplay(self, _: Any) -> None:
        if self._workspace.frame is not None:
            # An odd order of the axes would mirror the 3D view.
            self._set_order(PLANES["axial"] if self.solid else self._flat_order)
            # At once, or a volume that is to be a plane would be drawn whole first.
            self.restyle()
        self._on_slice(None)

    def _on_slice(self, _: Any) -> None:
        order = spatial_order(self._viewer.dims)
        if self.solid and order != PLANES["axial"] and self._workspace.frame is not None:
            self._set_order(PLANES["axial"])
        elif not self.solid and order is not None and order != self._flat_order:
            self._flat_order = order
        if self._announced != (state := (self.solid, self._flat_order)):
            self._announced = state
            self._workspace.announce()
        self.update()

    def _on_camera(self, _: Any) -> None:
        if self.painters:
            self._moved()

    def _sight(self, event: Any) -> tuple[np.ndarray, np.ndarray] | None:
        """Where the cursor meets the slice, and the direction in which it looks."""
        view = self.view()
        if len(event.position) < 3:
            return None
        point, way = np.array(event.position[-3:], float), np.eye(3)[view.axis]
        if self.solid:
            way = np.array(self._viewer.scene.camera.view_direction)
        if abs(way[view.axis]) > 1e-3:
            point += way * (view.point[view.axis] - point[view.axis]) / way[view.axis]
        return point, way

    def _on_move(self, _: Any, event: Any) -> None:
        if (sight := self._sight(event)) is not None:
            self.hovered.emit(sight[0])

    def _on_press(self, _: Any, event: Any) -> Iterator[None]:
        start, sight = np.array(event.pos), self._sight(event)
        yield
        while event.type == "mouse_move":
            yield
        if sight is not None and np.abs(np.array(event.pos) - start).max() < 4:
            self.clicked.emit(*sight, tuple(event.modifiers))
