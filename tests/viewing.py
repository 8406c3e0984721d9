"""Drive a real napari window, through `attach` and the panels' buttons."""

import time

import napari
import numpy as np
from PIL import Image
from qtpy.QtCore import QCoreApplication, QEvent, QEventLoop, QObject, QPoint, QPointF, Qt, QTimer
from qtpy.QtGui import QMouseEvent
from qtpy.QtTest import QTest

import napari_dwi as nd
from napari_dwi._widgets.attachment import controller_of
from napari_dwi._widgets.docks import docked_panels, open_panel

PATIENCE = 300


class HeldRepaints(QObject):
    """Keeps Qt from repainting a window of its own accord.

    Any change, even a progress bar's, has software OpenGL put the whole window together again,
    which costs more than the rest of a test. So `draw` draws the canvas when a test waits for it.
    """

    def __init__(self, main_window):
        super().__init__(main_window)
        main_window.installEventFilter(self)

    def eventFilter(self, watched, event):
        return event.type() == QEvent.Type.UpdateRequest

    def repaint_once(self):
        """Paint all that has been held back, panels included."""
        main_window = self.parent()
        main_window.removeEventFilter(self)
        QCoreApplication.sendEvent(main_window, QEvent(QEvent.Type.UpdateRequest))
        main_window.installEventFilter(self)


class Window:
    def __init__(self, viewer, hold_repaints=True):
        """A benchmark must not hold repaints: a user waits for them."""
        self.repaints = HeldRepaints(viewer.window._qt_window) if hold_repaints else None
        self.viewer, self.layers, self.dims = viewer, viewer.layers, viewer.dims
        self.workspace = nd.attach(viewer)
        self.controller = controller_of(viewer)

    def settle(self):
        """Unlike `Workspace.wait`, this does not look for edits that no event has announced."""
        # Drawing may move the camera, and so make more work.
        self.controller.loop.run_until(
            lambda: self.controller.is_settled and not draw(self.viewer), PATIENCE
        )

    def open(self, source):
        """A scan, or a file through napari's reader. Returns its layer."""
        if hasattr(source, "grid"):
            layer = self.workspace.add(source)
        else:
            (layer,) = self.viewer.open(source, plugin="napari-dwi")
        self.settle()
        return layer

    @property
    def panels(self):
        return docked_panels(self.controller)

    def panel(self, name):
        panel = open_panel(self.controller, name)
        self.settle()
        return panel

    def press(self, button):
        native = getattr(button, "native", button)
        assert native.isEnabled()
        native.click()
        self.settle()

    def choose(self, choice, text):
        assert choice.native.findText(text) >= 0
        choice.native.setCurrentText(text)
        self.settle()

    def pick(self, picker, *paths):
        """Type into a file widget, and press Return."""
        picker.line_edit.value = ", ".join(map(str, paths))
        QTest.keyClick(picker.line_edit.native, Qt.Key.Key_Return)
        self.settle()

    def show(self, panel, name):
        """Press an output's button, and return its layer."""
        self.press(self.panel(panel).buttons[name])
        return self.result(name)

    def result(self, name):
        """The layer of an output of the current scan, if it has one."""
        model = self.controller.model
        return self.controller.bindings.layer_of(model.results_of(model.scan).get(name))

    def control(self, panel, name):
        return next(
            form.controls[name] for form in self.panel(panel).forms if name in form.controls
        )

    def set(self, panel, name, value):
        self.control(panel, name).value = value
        self.settle()

    def measures(self):
        """The Tracks panel's table, by label."""
        rows = self.panel("Tracks").details.measures.data.to_list()
        return {row[place]: row[place + 1] for row in rows for place in (0, 2)}

    def paths(self):
        """Press Edit for the current bundle, and return the layer of its paths."""
        self.press(self.panel("Tracks").details.edit)
        return self.layers[f"{self.controller.model.bundle.name} (paths)"]

    def look(self, plane, through=None):
        """Turn to a plane, through a point in RAS."""
        self.press(self.panel("Scan").views[plane])
        if through is not None:
            self.dims.point = (*self.dims.point[:-3], *self.to_display(through))
            self.settle()

    def to_display(self, points):
        return self.controller.frame.to_display(np.asarray(points, float))

    def to_world(self, layer, points):
        """A layer's data coordinates in RAS."""
        return self.controller.frame.to_world(np.asarray(points) * layer.scale + layer.translate)

    def paint(self, layer, point, label=1, size=1):
        """One dab of the brush at a point in RAS."""
        layer.brush_size = size
        layer.paint(layer.world_to_data((0, *self.to_display(point))), label)
        self.settle()

    def pixel(self, point):
        """Where a point in RAS is on the canvas, in a 2D view."""
        camera, shown = self.viewer.scene.camera, [a - self.dims.ndim for a in self.dims.displayed]
        offset = (self.to_display(point)[shown] - camera.center[1:]) * camera.zoom
        return QPoint(
            *(offset + np.divide(self.viewer.canvas.size, 2))[::-1].round().astype(int).tolist()
        )

    @property
    def native_canvas(self):
        return self.viewer.window._qt_viewer.canvas.native

    def hover(self, point):
        """Not with the display's one pointer, which the windows of other test processes share."""
        canvas, pixel, none = self.native_canvas, self.pixel(point), Qt.MouseButton.NoButton
        places = QPointF(pixel), QPointF(canvas.mapToGlobal(pixel))
        event = QMouseEvent(
            QEvent.Type.MouseMove, *places, none, none, Qt.KeyboardModifier.NoModifier
        )
        QTest.qWait(60)
        QCoreApplication.sendEvent(canvas, event)
        QTest.qWait(60)
        self.settle()

    def drag(self, *points):
        """Press the mouse at the first of these points in RAS, and release it at the last."""
        pixels = [self.pixel(point) for point in points]
        QTest.mousePress(self.native_canvas, Qt.MouseButton.LeftButton, pos=pixels[0])
        for pixel in pixels[1:]:
            QTest.qWait(30)
            QTest.mouseMove(self.native_canvas, pixel)
        QTest.qWait(30)
        QTest.mouseRelease(self.native_canvas, Qt.MouseButton.LeftButton, pos=pixels[-1])
        self.settle()

    def text(self, position):
        return self.viewer.canvas.overlays[f"dwi_{position}"].text

    def screenshot(self):
        return self.viewer.screenshot(canvas_only=True, flash=False)[..., :3]


def draw(viewer):
    """Draw the canvas if it has changed since its last frame, and say whether it had."""
    if viewer is None or not hasattr(viewer.window, "_qt_window"):
        return False
    canvas = viewer.window._qt_viewer.canvas
    is_stale = canvas.native.isVisible() and canvas._scene_canvas._update_pending
    if is_stale:
        canvas.native.grabFramebuffer()
    return is_stale


def drawn(layer):
    """The slice or volume that napari is showing."""
    return np.asarray(layer._slice.image.raw)


def figure_of(workspace, folder, **options):
    """The RGBA pixels of a small export, by default with nothing but the picture."""
    bare = {"width": 400, "letters": False, "scale_bar": False, "legend": False}
    workspace.export_figure(folder / "figure.png", overwrite=True, **bare | options)
    with Image.open(folder / "figure.png") as image:
        return np.asarray(image.convert("RGBA"))


def until(condition):
    """Run the event loop until the condition holds, however busy the machine is."""
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        QTest.qWait(20)
        draw(napari.current_viewer())


def as_a_user(action):
    """Inside the event loop, where errors become notices and questions become dialogs."""
    loop = QEventLoop()
    QTimer.singleShot(0, lambda: (action(), loop.quit()))
    loop.exec()
