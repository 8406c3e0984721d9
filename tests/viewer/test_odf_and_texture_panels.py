import numpy as np

import napari_dwi as nd
from napari_dwi._core.lazy import resample

from synthetic import angles, crossing_bundles, random_scan
from viewing import drawn, until


def test_glyphs_follow_scroll_and_zoom(window, phantom):
    window.open(phantom.scan)
    layer = window.show("ODF", "odf")
    wide, first = layer.extent.world.copy(), layer.data
    window.dims.set_current_step(1, 10)
    window.settle()
    assert layer.translate[0] == window.dims.point[1]
    assert not np.array_equal(layer.data, first)
    window.viewer.scene.camera.zoom *= 8
    window.settle()
    assert (np.ptp(layer.extent.world, axis=0)[1:] < 0.7 * np.ptp(wide, axis=0)[1:]).all()
    assert window.dims.current_step[1] == 10


def test_peaks_cross_and_a_click_shows_the_orders(window):
    window.open(crossing_bundles(60))
    layer = window.show("ODF", "peaks")
    centres = window.to_world(layer, layer.data[:, 0] + layer.data[:, 1] / 2)
    middle = layer.data[np.hypot(*(centres - [40, 32, 0]).T[:2]) < 0.1, 1]
    assert len(middle) == 2
    assert abs(angles(*middle) - 60) < 5
    panel = window.panel("ODF")
    window.drag((40, 32, centres[0, 2]))
    assert panel.caption.value.startswith("Voxel 20, 16")
    assert [glyph.native.pixmap().isNull() for glyph in panel.glyphs.values()] == [
        False,
        False,
        True,
    ]
    assert "needs 3 shells" in panel.glyphs[4].tooltip


def test_an_order_that_the_scan_lacks_leaves_no_stale_layer(window):
    window.open(random_scan())
    window.show("ODF", "odf")
    window.set("ODF", "order", 4)
    assert len(window.layers) == 1
    assert "needs 3 shells" in window.panel("ODF").notice.value


def test_the_preview_is_marked_and_then_replaced(window, phantom):
    window.open(phantom.scan)
    notes, overlay = [], window.viewer.canvas.overlays["dwi_bottom_left"]
    overlay.events.text.connect(lambda _: notes.append(overlay.text))
    layer = window.show("Texture", "texture")
    assert "Texture: in-plane preview" in notes
    assert overlay.text == ""
    expected = nd.compute_texture(window.workspace.scan)
    shown = resample(expected, window.controller.frame.grid_for(expected.grid))
    index = round(layer.world_to_data(window.dims.point)[0])
    np.testing.assert_allclose(drawn(layer), shown[index], atol=1e-4)


def test_presets_and_playback(window):
    window.open(random_scan())
    panel = window.panel("Texture")
    window.choose(panel.preset, "Plain tensor")
    window.set("Texture", "iterations", 3)
    window.set("Texture", "colour", "direction")
    assert window.show("Texture", "texture").rgb
    assert panel.command().endswith("--weights 1,1,1 --iterations 3 --colour direction")
    seen, slider = [], window.control("Texture", "iterations")
    window.controller.changed.connect(lambda: seen.append(slider.value))
    window.press(panel.play)
    until(lambda: not panel.play.native.isChecked())
    assert list(dict.fromkeys(seen)) == [0, 1, 2, 3]
