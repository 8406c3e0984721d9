"""The two planes that the canvas does not show, with a crosshair that is linked to it."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.compat import isalive
from qtpy.QtCore import QLineF, QPointF, QRectF, QSize, Qt
from qtpy.QtGui import QColor, QImage, QPainter
from qtpy.QtWidgets import QHBoxLayout, QSizePolicy, QWidget

from napari_dwi._viewer.annotations import (
    CROSSHAIR_ALPHA,
    CROSSHAIR_COLOUR,
    CROSSHAIR_GAP,
    LETTER_COLOUR,
    LETTERS,
    letters_for,
)
from napari_dwi._viewer.controller import Controller
from napari_dwi._viewer.flat import Box, Pane, Snapshot
from napari_dwi._viewer.frame import PLANES
from napari_dwi._viewer.legend import as_qimage, font_of
from napari_dwi._workspace.jobs import DrawingTask

_TIP = "Click or drag to move the crosshair, scroll for slices, double-click to show it large."
_LETTER_PIXELS, _LEAST_HEIGHT = 15, 120
_WHEEL_NOTCH = 120


class SideView(QWidget):
    """One plane: its last picture, and the pane that says where that lies."""

    def __init__(self, controller: Controller) -> None:
        super().__init__(toolTip=_TIP, minimumHeight=_LEAST_HEIGHT)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setCursor(Qt.CursorShape.CrossCursor)
        self._controller, self._task = controller, DrawingTask(controller.jobs, "Drawing a plane")
        controller.loop.ticked.connect(self._on_tick)
        self._ask_again = controller.loop.debounce(controller.redrawn.emit, 60)
        self.plane, self.is_dragged = "coronal", False
        self.pane: Pane | None = None
        self.image, self._remark = QImage(), ""
        self._left_out: tuple[str, ...] = ()
        self._scrolled = 0

    def follow(self, plane: str, snapshot: Snapshot, box: Box) -> None:
        density, point = self.devicePixelRatioF(), self._controller.canvas.view().point
        shape = max(round(self.height() * density), 2), max(round(self.width() * density), 2)
        self.plane, order, self._left_out = plane, PLANES[plane], snapshot.left_out
        # Only the place across the slice changes the picture.
        across = tuple(point[axis] if axis == order[0] else 0.0 for axis in range(3))
        pane = snapshot.turned(Pane.showing(box, order, across, shape))
        recipe = pane, snapshot.key(pane.view)
        self._task.run(
            recipe, partial(snapshot.draw, pane), partial(self._show, pane), interrupt=False
        )
        self.update()

    def stop(self) -> None:
        self._task.cancel()
        self.pane, self.image = None, QImage()

    def remark(self) -> str:
        if self._task.busy:
            return "computing…"
        if self._task.is_unfinished:
            return "out of date"
        if self._left_out:
            return f"without {', '.join(self._left_out)}"
        return self._remark

    def sizeHint(self) -> QSize:
        return QSize(300, 260)

    def resizeEvent(self, _: Any) -> None:
        self._ask_again()

    def paintEvent(self, _: Any) -> None:
        painter, frame = QPainter(self), self._controller.frame
        painter.fillRect(self.rect(), QColor("black"))
        if self.pane is None or frame is None:
            return
        density = self.devicePixelRatioF()
        painter.drawImage(QRectF(0, 0, *np.divide(self.pane.shape[::-1], density)), self.image)
        point = np.array(self._controller.canvas.view().point)
        y, x = (self.pane.to_pixels(point) + 0.5) / density
        colour = QColor(CROSSHAIR_COLOUR)
        colour.setAlpha(CROSSHAIR_ALPHA)
        painter.setPen(colour)
        for near, far in ((-CROSSHAIR_GAP, -1e4), (CROSSHAIR_GAP, 1e4)):
            painter.drawLine(QLineF(x + near, y, x + far, y))
            painter.drawLine(QLineF(x, y + near, x, y + far))
        self._paint_text(painter, letters_for(frame, *self.pane.screen_axes))

    def mousePressEvent(self, event: Any) -> None:
        self.is_dragged = True
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: Any) -> None:
        if self.pane is not None and self.is_dragged:
            place, canvas = event.position() * self.devicePixelRatioF(), self._controller.canvas
            point, axis = self.pane.to_point(place.y() - 0.5, place.x() - 0.5), self.pane.view.axis
            point[axis] = canvas.view().point[axis]
            canvas.go_to(point)

    def mouseReleaseEvent(self, _: Any) -> None:
        self.is_dragged = False
        self._ask_again()

    def mouseDoubleClickEvent(self, _: Any) -> None:
        self._controller.canvas.turn_to(self.plane)

    def wheelEvent(self, event: Any) -> None:
        # A touchpad sends many small turns.
        notches, self._scrolled = divmod(self._scrolled + event.angleDelta().y(), _WHEEL_NOTCH)
        axis, point = PLANES[self.plane][0], np.array(self._controller.canvas.view().point)
        point[axis] += notches * self._controller.viewer.dims.range[axis - 3].step
        self._controller.canvas.go_to(point)

    def _show(self, pane: Pane, drawn: tuple[np.ndarray, list[str]]) -> None:
        pixels, remarks = drawn
        self.pane, self.image = pane, as_qimage(pixels)
        self._remark = "; ".join(dict.fromkeys(remarks))
        self.update()

    def _on_tick(self) -> None:
        if isalive(self):
            self.update()

    def _paint_text(self, painter: QPainter, letters: dict[str, str]) -> None:
        painter.setFont(font_of(_LETTER_PIXELS))
        painter.setPen(QColor(LETTER_COLOUR))
        middle, size = QRectF(self.rect()).center(), QPointF(_LETTER_PIXELS, 0.7 * _LETTER_PIXELS)
        for place, (right, up) in LETTERS.items():
            at = middle + QPointF(right * (middle.x() - size.x()), -up * (middle.y() - size.y()))
            box = QRectF(at - size, at + size)
            painter.fillRect(box, QColor(0, 0, 0, 160))
            painter.drawText(box, Qt.AlignmentFlag.AlignCenter, letters[place])
        painter.setFont(font_of(11))
        painter.setPen(QColor("white"))
        painter.drawText(4, self.height() - 24, self.remark())


class SideViews(QWidget):
    """Both, side by side. They show whatever the canvas's layers do, and compute one slice each."""

    def __init__(self, controller: Controller) -> None:
        super().__init__()
        self._controller = controller
        self._box: Box | None = None
        self.views = [SideView(controller), SideView(controller)]
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        for view in self.views:
            layout.addWidget(view)

    def refresh(self) -> None:
        controller, main = self._controller, self._controller.canvas.view()
        if controller.canvas.plane != "all" or controller.frame is None:
            for view in self.views:
                view.stop()
            return
        snapshot = Snapshot.of(controller.viewer, controller.bindings)
        # The picture must not slide away under a pointer that is moving the crosshair.
        if self._box is None or not any(view.is_dragged for view in self.views):
            self._box = snapshot.box.in_sight(main, all_planes=True)
        planes = [name for name, order in PLANES.items() if order[0] != main.axis]
        for view, plane in zip(self.views, planes, strict=True):
            view.follow(plane, snapshot, self._box)
