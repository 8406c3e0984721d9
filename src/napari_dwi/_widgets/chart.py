"""A plot as a widget."""

from collections.abc import Callable
from typing import Any

from psygnal import Signal
from qtpy.compat import isalive
from qtpy.QtCore import QEvent, QObject

from napari_dwi._viewer.plots import Plot

from .parts import Text


class Chart(Text):
    """A plot that reports the values of x and y where it is clicked."""

    clicked = Signal(float, float)

    def __init__(self) -> None:
        super().__init__()
        self.span, self.drop = (0.0, 1.0), (0.0, 1.0)
        self.native.installEventFilter(_Clicks(self.native, self._click))

    def show_plot(self, plot: Plot) -> None:
        if isalive(self.native):
            self.span, self.drop = plot.span, plot.drop
            self.show_image(plot.image)
            self.native.setFixedSize(plot.image.shape[1] // 2, plot.image.shape[0] // 2)

    def _click(self, x: float, y: float) -> None:
        (left, right), (top, bottom) = self.span, self.drop
        across, down = x / self.native.width(), y / self.native.height()
        self.clicked.emit(left + across * (right - left), top + down * (bottom - top))


class _Clicks(QObject):
    """Passes on where a widget is pressed, in pixels from its left and its top."""

    def __init__(self, widget: QObject, call: Callable[[float, float], None]) -> None:
        super().__init__(widget)
        self._call = call

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.MouseButtonPress:
            self._call(event.position().x(), event.position().y())
        return False
