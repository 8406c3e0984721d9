"""The dock under the canvas: the side views, the position in RAS, 3D context, and figures."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, Container, Label
from qtpy.compat import isalive
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSizePolicy, QSlider, QWidget

from napari_dwi._core.errors import InputError
from napari_dwi._viewer import compat
from napari_dwi._viewer.canvas import SIDES
from napari_dwi._viewer.controller import Controller
from napari_dwi._viewer.frame import PLANES
from napari_dwi._viewer.viewpoint import go_to

from .figure import FigureDialog
from .form import number_box
from .parts import INK, Column, button, holder_of, one_line, row
from .side_views import SideViews

_DOCK_NAME = "View (Diffusion MRI)"
_SIDE_VIEWS_SHARE = 0.42
_FARTHEST = 9999
_NO_LIMIT = 2**24 - 1


class ViewBar(Column):
    """The controls of the view that belong to no method."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._canvas = controller, controller.canvas
        self.side_views = SideViews(controller)
        self._planes = holder_of(self.side_views)
        self.position = [self._position_box(letter) for letter in "RAS"]
        self.pointer = one_line()
        self.pointer.setStyleSheet(f"color: {INK}")
        self.pointer.setToolTip("Where the pointer is, in mm.")
        self.export = self._button("Export figure…", "Write the view for print.", self._export)
        self.dialog: FigureDialog | None = None
        self.sides = {
            side: self._button(
                side.title(), f"See the head from the {side}.", self._look_from, side
            )
            for side in SIDES
        }
        self.glass = CheckBox(text="Glass brain", tooltip="The scan's mask, as glass.")
        self.glass.changed.connect(self._choose_glass)
        self.slices = [CheckBox(text=name.title(), tooltip="Show this slice.") for name in PLANES]
        self.sliders = [QSlider(Qt.Orientation.Horizontal) for _ in PLANES]
        for axis, (tick, slider) in enumerate(zip(self.slices, self.sliders, strict=True)):
            tick.changed.connect(self._choose_slices)
            slider.valueChanged.connect(partial(self._slide, axis))
        pairs = [
            part
            for pair in zip(self.slices, map(holder_of, self.sliders), strict=True)
            for part in pair
        ]
        self._in_3d = Column(
            row(*self.sides.values(), self.glass), row(*pairs, stretches=(0, 1) * 3), spacing=3
        )
        place = row(
            Label(value="Go to"), *self.position, holder_of(self.pointer), self.export,
            stretches=(0, 0, 0, 0, 1, 0),
        )  # fmt: skip
        super().__init__(self._planes, self._in_3d, place, spacing=3)
        self.margins = (6, 2, 6, 2)
        self.native.layout().setStretch(0, 1)
        self._form: object = None
        controller.redrawn.connect(self.refresh)
        self._canvas.hovered.connect(self._show_pointer)

    def refresh(self) -> None:
        controller = self._controller
        if not isalive(self.native):
            return
        self.enabled = controller.frame is not None
        self._take_form()
        self.side_views.refresh()
        if controller.frame is None:
            self.pointer.setText("")
            return
        point = np.array(self._canvas.view().point)
        for box, value in zip(self.position, controller.frame.to_world(point), strict=True):
            with box.changed.blocked():
                box.value = round(float(value), 1) + 0.0
        if self._canvas.is_3d:
            self._refresh_context(point)

    def _refresh_context(self, point: np.ndarray) -> None:
        context = self._controller.context
        self.glass.enabled = context.mask is not None
        with self.glass.changed.blocked():
            self.glass.value = context.has_glass
        for axis, (tick, slider) in enumerate(zip(self.slices, self.sliders, strict=True)):
            with tick.changed.blocked():
                tick.value = axis in context.slices
            start, stop, step = self._controller.viewer.dims.range[axis - 3]
            slider.blockSignals(True)
            slider.setMaximum(round((stop - start) / step))
            slider.setValue(round((point[axis] - start) / step))
            slider.blockSignals(False)

    def _take_form(self) -> None:
        """The dock is as low as it can be, unless it holds the side views."""
        has_planes, is_3d = self._canvas.plane == "all", self._canvas.is_3d
        window, dock = compat.main_window(self._controller.viewer), self.native.parentWidget()
        if self._form == (has_planes, is_3d) or dock is None or window is None:
            return
        self._form = self._planes.visible, self._in_3d.visible = has_planes, is_3d
        self.native.layout().activate()
        height = self.native.layout().sizeHint().height()
        dock.setMinimumHeight(height)
        dock.setMaximumHeight(_NO_LIMIT if has_planes else height)
        if has_planes:
            dock.show()
            height = round(_SIDE_VIEWS_SHARE * window.height())
        window.resizeDocks([dock], [height], Qt.Orientation.Vertical)
        window.layout().activate()

    def _position_box(self, letter: str) -> Any:
        box = number_box(float, -_FARTHEST, _FARTHEST, 1)
        box.native.setDecimals(1)
        box.native.setPrefix(f"{letter} ")
        box.tooltip = "Where the slices meet, in scanner RAS and mm. Type a place to go there."
        box.min_width = box.max_width = 118
        box.changed.connect(partial(self._guarded, self._go))
        return box

    def _button(self, text: str, tooltip: str, action: Callable[..., None], *given: Any) -> Any:
        made = button(text, tooltip, partial(self._guarded, partial(action, *given)))
        made.native.setSizePolicy(QSizePolicy.Policy.Minimum, QSizePolicy.Policy.Fixed)
        return made

    def _guarded(self, action: Callable[[], None], *_: Any) -> None:
        self._controller.tell("")
        try:
            action()
        except InputError as error:
            self._controller.tell(str(error))
            self.refresh()

    def _go(self) -> None:
        go_to(self._controller, tuple(box.value for box in self.position))

    def _look_from(self, side: str) -> None:
        self._canvas.look_from(side)
        self._controller.fit()

    def _choose_glass(self, is_ticked: bool) -> None:
        self._canvas.choose_context(self._canvas.slices, is_ticked)

    def _choose_slices(self) -> None:
        ticked = tuple(axis for axis, tick in enumerate(self.slices) if tick.value)
        self._canvas.choose_context(ticked, self._canvas.has_glass)

    def _slide(self, axis: int, index: int) -> None:
        start, _, step = self._controller.viewer.dims.range[axis - 3]
        point = list(self._canvas.view().point)
        point[axis] = start + index * step
        self._canvas.move_slices(point)

    def _show_pointer(self, point: np.ndarray) -> None:
        """In 3D the pointer is on a line, and not at a point."""
        frame = self._controller.frame
        if frame is not None and isalive(self.native):
            x, y, z = frame.to_world(point)
            words = f" R {x:.0f}  A {y:.0f}  S {z:.0f}"
            self.pointer.setText("" if self._canvas.is_3d else words)

    def _export(self) -> None:
        self.dialog = self.dialog or FigureDialog(self._controller, self.native)
        self.dialog.open()


def view_bar(controller: Controller) -> ViewBar:
    """The viewer's bar, which is docked first if it is not there."""
    window = controller.viewer.window
    bar: Container | None = window.dock_widgets.get(_DOCK_NAME)
    if bar is None:
        bar = ViewBar(controller)
        # Under the canvas only, so that the layer list and the panels keep their height.
        main, corner, area = compat.main_window(controller.viewer), Qt.Corner, Qt.DockWidgetArea
        main.setCorner(corner.BottomLeftCorner, area.LeftDockWidgetArea)
        main.setCorner(corner.BottomRightCorner, area.RightDockWidgetArea)
        dock = window.add_dock_widget(bar, name=_DOCK_NAME, area="bottom")
        # A title would take as much room as the bar.
        dock.setTitleBarWidget(QWidget())
        bar.refresh()
    return bar


def look(controller: Controller, plane: str) -> None:
    """Turn the view, and fit it into the room that the bar then leaves."""
    controller.canvas.look(plane)
    view_bar(controller).refresh()
    controller.fit()
