"""Each private part of napari that we use is still as we use it.

If one of these fails after an upgrade of napari, mend the function of that name in compat.py.
"""

import numpy as np
from napari.utils._proxies import PublicOnlyProxy
from npe2 import DynamicPlugin
from qtpy.QtWidgets import QMainWindow

from napari_dwi._viewer import compat


class Watched:
    """An array that notes whether its callers are taken for napari's slicing."""

    def __init__(self):
        self.values, self.callers = np.zeros((3, 4, 5), np.float32), []
        self.shape, self.dtype, self.ndim, self.size = (3, 4, 5), self.values.dtype, 3, 60

    def __getitem__(self, key):
        self.callers.append(compat.is_napari_slicing(compat.caller()))
        return self.values[key]


def test_unwrapped(window):
    assert compat.unwrapped(PublicOnlyProxy(window.viewer)) is window.viewer


def test_main_window(window):
    assert isinstance(compat.main_window(window.viewer), QMainWindow)
    window.viewer.close()
    assert compat.main_window(window.viewer) is None


def test_is_napari_slicing(window):
    array = Watched()
    window.viewer.add_image(array, contrast_limits=(0, 1), projection_mode="none")
    array.callers.clear()
    window.dims.set_current_step(0, 2)
    array[0]
    assert array.callers == [True, False]


def test_is_napari_itself(window):
    layer, callers = window.viewer.add_image(np.zeros((4, 5))), []
    layer.get_value = lambda *_, **__: callers.append(compat.is_napari_itself(compat.caller()))
    layer.get_status((1, 1))
    layer.get_value((1, 1))
    PublicOnlyProxy(layer).get_value((1, 1))
    assert callers == [True, False, False]


def test_opening_viewer(window, tmp_path):
    seen = []

    def read(path):
        seen.append(compat.opening_viewer())
        return [(None,)]

    def get_reader(path):
        return read

    (tmp_path / "a.probe").touch()
    with DynamicPlugin("probe") as plugin:
        plugin.contribute.reader(filename_patterns=["*.probe"])(get_reader)
        window.viewer.open(tmp_path / "a.probe", plugin="probe")
    assert seen == [window.viewer]
    assert compat.opening_viewer() is None


def test_remove_brush_backdrop(window):
    overlay = window.viewer.canvas.overlays["_brush_circle"]
    assert type(overlay)().box, "napari has no backdrop any more, so the function can go"
    assert not overlay.box


def test_free_layers_in_their_own_context(window):
    """Another test has two windows. This one holds that removing a layer still comes by here."""
    canvas, calls = window.viewer.window._qt_viewer.canvas.native, []
    window.viewer.add_image(np.zeros((3, 3)))
    canvas.makeCurrent = lambda: calls.append(compat.caller().f_code.co_name)
    window.layers.clear()
    del canvas.makeCurrent
    assert "clean_own" in calls


def test_before_screenshots(window):
    zooms, camera = [], window.viewer.scene.camera
    window.viewer.add_image(np.zeros((40, 50)))
    compat.before_screenshots(window.viewer, lambda: zooms.append(camera.zoom))
    window.viewer.screenshot(canvas_only=False)
    assert len(zooms) == 1
    window.viewer.export_figure()
    # Once before the camera is set for the figure, and once after.
    assert len(zooms) == 3
    assert zooms[1] == camera.zoom != zooms[2]


def test_is_sliced_in_3d(window):
    layer = window.viewer.add_image(np.zeros((3, 4, 5)))
    assert not compat.is_sliced_in_3d(layer)
    window.dims.ndisplay = 3
    assert compat.is_sliced_in_3d(layer)


def test_render(window):
    """The upper left quarter of the canvas, without one layer and without the overlays."""
    image = np.zeros((2, 2, 3), np.uint8)
    image[0, 0, 0] = 255
    window.viewer.add_image(image, rgb=True)
    cover = window.viewer.add_image(np.ones((2, 2)), contrast_limits=(0, 1))
    window.viewer.canvas.overlays["text"].update({"text": "in the way", "visible": True})
    window.viewer.scene.camera.zoom *= 3
    height, width = window.viewer.canvas.size
    region = 0, 0, width / 2 - 2, height / 2 - 2
    pixels = compat.render(window.viewer, region, (30, 20), "blue", without=[cover])
    np.testing.assert_array_equal(pixels, np.broadcast_to([255, 0, 0], (20, 30, 3)))
    assert window.screenshot()[height // 2, width // 2].min() == 255


def test_our_overlays(window):
    window.viewer.add_image(np.zeros((20, 20)))
    picture = window.viewer.canvas.overlays["picture"] = compat.picture_overlay("top_right")
    picture.picture = compat.Picture(np.tile(np.uint8([0, 255, 0, 255]), (40, 60, 1)), density=2)
    lines = window.viewer.scene.overlays["lines"] = compat.lines_overlay("red")
    lines.ends = (9.5, 0), (9.5, 9.5)
    picture.visible = lines.visible = True
    shot = window.screenshot().astype(int)
    green = np.argwhere(shot[..., 1] - shot[..., 0] > 200)
    assert tuple(np.ptp(green, axis=0) + 1) == (20, 30)
    assert green[:, 1].min() > 0.8 * shot.shape[1]
    red = np.argwhere(shot[..., 0] - shot[..., 1] > 100)
    np.testing.assert_allclose(red.max(axis=0), np.divide(shot.shape[:2], 2), atol=2)
