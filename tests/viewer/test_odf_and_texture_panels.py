import numpy as np
from qtpy.QtWidgets import QFileDialog

import napari_dwi as nd
from napari_dwi._core.lazy import resample
from napari_dwi._core.scan import response_of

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


def test_peaks_cross_and_a_click_shows_every_model(window):
    window.open(crossing_bundles(60))
    layer = window.show("ODF", "peaks")
    centres = window.to_world(layer, layer.data[:, 0] + layer.data[:, 1] / 2)
    middle = layer.data[np.hypot(*(centres - [40, 32, 0]).T[:2]) < 0.1, 1]
    assert len(middle) == 2
    assert abs(angles(*middle) - 60) < 5
    panel = window.panel("ODF")
    window.drag((40, 32, centres[0, 2]))
    assert panel.caption.value.startswith("Voxel 20, 16")
    shown = [title for title, glyph in panel.glyphs.items() if not glyph.native.pixmap().isNull()]
    assert shown == ["order 0", "order 2", "csd", "fibres"]
    assert "needs 3 shells" in panel.glyphs["order 4"].tooltip


def test_a_response_is_kept_saved_loaded_and_stored(window, tmp_path, monkeypatch):
    window.open(crossing_bundles(60, snr=30))
    window.set("ODF", "model", "csd")
    panel, workspace = window.panel("ODF"), window.workspace
    tissues = workspace.get(window.show("ODF", "tissues"))
    assert (tissues[2, 15, 3].argmax(), tissues[2, 2, 3].argmax()) == (0, 2)
    section = panel.response
    section.open()
    window.settle()
    assert not section.chart.native.pixmap().isNull()
    estimated = nd.estimate_response(workspace.scan)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "r.txt"), ""))
    window.press(section.save)
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "r_wm.txt"), estimated.wm)

    window.press(section.keep)
    workspace.prepare(leave_out=(0, 9))
    np.testing.assert_array_equal(response_of(workspace.scan).wm, estimated.wm)
    assert "--response response_wm.txt," in panel.command()
    monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([tmp_path / "r_wm.txt"], ""))
    window.press(section.load)
    assert window.result("tissues") is None
    workspace.save(tmp_path / "day.dwiws")
    (tmp_path / "r_wm.txt").unlink()
    workspace.load(tmp_path / "day.dwiws")
    assert response_of(workspace.scan).description == "that of r_wm.txt"
    window.press(section.keep)
    assert response_of(workspace.scan) is None


def test_our_files_reopen_as_what_they_are_and_can_be_tracked(window, tmp_path):
    scan = crossing_bundles(60)
    odf = nd.compute_odf(scan, nd.OdfOptions(model="csd"))
    volumes = {"sh": odf.sh, "peaks": odf.peaks, "v1": nd.compute_map(scan, "v1")}
    volumes["md"] = nd.compute_map(scan, "md")
    files = {name: nd.save(one, tmp_path / f"{name}.nii")[-1] for name, one in volumes.items()}
    v1, md = window.open(files["v1"]), window.open(files["md"])
    assert v1.rgb
    assert (md.name, md.contrast_limits) == ("md (mm²/s)", [0, 3e-3])
    assert [(bar.title, bar.unit) for bar in window.controller.legend()] == [("md", "mm²/s")]
    window.open(files["peaks"])
    lines = window.layers["Peaks · peaks"]
    centres = window.to_world(lines, lines.data[:, 0] + lines.data[:, 1] / 2)
    assert abs(angles(*lines.data[np.hypot(*(centres - [40, 32, 0]).T[:2]) < 0.1, 1]) - 60) < 5
    window.open(files["sh"])
    assert window.layers["ODFs · sh"].data.any()
    assert "fod suits this scan best" in window.panel("Tracks").advice.value
    workspace = window.workspace
    workspace.add(nd.Sphere((8, 31, 5), 2), role="seed")
    workspace.add(nd.Sphere((66, 31, 5), 8), role="stop")
    options = nd.TrackOptions(method="fod", streamlines=400)
    tracks = workspace.get(workspace.show("tracks", options))
    assert len(tracks) == 400
    assert 58 < tracks.points[:, 0].max() < 62
    names = [layer.name for layer in window.layers]
    workspace.save(tmp_path / "day.dwiws")
    workspace.load(tmp_path / "day.dwiws")
    assert [layer.name for layer in window.layers] == names
    np.testing.assert_array_equal(workspace.get("ODFs · sh"), odf.sh)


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
