import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest

import napari_dwi as nd

from oracles import OBLIQUE, values, write_scan
from synthetic import angles, random_scan
from viewing import drawn


@pytest.mark.parametrize("from_file", [True, False])
def test_a_missing_table_can_be_picked(window, tmp_path, from_file):
    scan = random_scan(affine=OBLIQUE)
    write_scan(tmp_path / "elsewhere/t.nii", scan)
    bare = nd.Scan(scan.data)
    window.open(write_scan(tmp_path / "a.nii", bare) if from_file else bare)
    panel = window.panel("Scan")
    assert ("No gradient table" in panel.notes.value) == from_file
    (tmp_path / "short.b").write_text("0 0 0 0")
    window.pick(panel.gradients.table, tmp_path / "short.b")
    assert "31 volumes but short.b has 1 rows" in panel.notice.value
    window.pick(panel.gradients.table, tmp_path / "elsewhere/t.bvec")
    assert panel.notice.value == ""
    assert "30 at b=1000" in panel.facts.value
    assert np.mean(window.show("Maps", "fa").data) == pytest.approx(values(scan, "fa").mean())
    assert ("--bvec" in window.panel("Maps").command()) == from_file


def test_a_suspect_table_is_proposed_and_applied_with_one_click(window):
    true = nd.simulate_phantom().scan
    window.open(
        true.with_gradients(nd.Gradients(true.gradients.bvals, true.gradients.bvecs[:, ::-1]))
    )
    layer = window.show("Maps", "colour-fa")
    before = drawn(layer).copy()
    assert "looks wrong" in window.panel("Maps").notice.value
    window.press(window.panel("Scan").gradients.apply)
    np.testing.assert_allclose(drawn(layer), before[..., ::-1], atol=1e-3)
    assert angles(window.workspace.scan.gradients.bvecs, true.gradients.bvecs)[4:].max() < 0.01
    window.press(window.panel("Scan").gradients.apply)
    np.testing.assert_allclose(drawn(layer), before, atol=1e-5)


def test_dropouts_are_plotted_and_left_out(window, phantom):
    signal = np.array(phantom.scan.data)
    signal[:, :, 15, 20] *= 0.4
    window.open(nd.Scan.from_array(signal, phantom.scan.grid.affine, phantom.scan.gradients))
    panel = window.panel("Scan").gradients
    window.press(panel.directions.title_button)
    window.press(panel.dropouts.title_button)
    window.press(panel.exclude)
    assert window.control("Scan", "leave_out").value == "20"
    left, right = panel.chart.span
    place = QPoint(round((70 - left) / (right - left) * panel.chart.native.width()), 40)
    QTest.mouseClick(panel.chart.native, Qt.MouseButton.LeftButton, pos=place)
    window.settle()
    assert window.control("Scan", "leave_out").value == "20,70"
    assert window.workspace.scan.volumes == 137


def test_masks_of_every_kind(window, phantom, tmp_path):
    window.open(phantom.scan)
    fa, panel = window.show("Maps", "fa"), window.panel("Scan")

    def inside(choice=None):
        if choice:
            window.choose(panel.masks, choice)
        window.settle()
        return np.count_nonzero(drawn(fa))

    automatic = inside()
    assert automatic < inside("none")
    window.set("Scan", "mask_level", 0.8)
    assert 0 < inside("threshold") < automatic
    half = np.indices(phantom.brain.shape)[0] < 10
    path = write_scan(tmp_path / "m.nii", nd.Scan.from_array(half, phantom.scan.grid.affine))
    inside("file")
    window.pick(panel.mask_file, path)
    assert 0 < inside() <= 460
    inside("auto")
    window.press(panel.edit)
    labels = window.layers[-1]
    labels.brush_size = 9
    labels.paint((window.dims.current_step[1], 23, 19), 0)
    erased = inside()
    assert automatic - 80 < erased < automatic - 40
    labels.undo()
    assert inside() == automatic
    labels.redo()
    assert inside() == erased
    window.layers.remove(labels)
    assert inside() == automatic


def test_denoising_before_and_after(window, phantom):
    window.open(phantom.scan)
    panel, raw = window.panel("Scan"), drawn(window.layers[0]).copy()
    window.set("Scan", "denoise", "wiener")
    after = drawn(window.show("Scan", "denoised")).copy()
    assert after[:5, :5].std() < raw[:5, :5].std() / 2
    np.testing.assert_allclose(drawn(window.show("Scan", "removed")), raw - after, atol=1e-3)
    window.press(panel.before)
    assert [layer.visible for layer in window.layers] == [False, False, True]
    window.set("Scan", "denoise", "none")
    assert [layer.name for layer in window.layers] == ["phantom"]


def test_names_stay_text(window):
    scan = random_scan()
    window.open(nd.Scan(scan.data, scan.gradients, name="<b>R&D</b>", notes=("<img src=x>",)))
    panel = window.panel("Scan")
    assert panel.facts.value.startswith("<b>R&D</b>")
    assert (
        panel.facts.native.textFormat()
        == panel.notes.native.textFormat()
        == Qt.TextFormat.PlainText
    )


def test_a_probability_map_as_a_mask_shows_its_threshold(window):
    scan = random_scan()
    window.open(scan)
    chance = np.broadcast_to(np.linspace(0, 1, 6)[:, None, None], (6, *scan.grid.shape[1:]))
    window.open(nd.Scan.from_array(chance, scan.grid.affine, name="chance"))
    fa, panel = window.show("Maps", "fa"), window.panel("Scan")
    window.choose(panel.masks, "layer: chance")
    for threshold, planes in ((0.5, [3, 4, 5]), (0.1, [1, 2, 3, 4, 5])):
        assert panel.threshold.box.value == threshold
        assert np.flatnonzero(window.workspace.get(fa)[...].any(axis=(1, 2))).tolist() == planes
        panel.threshold.box.value = 0.1
        window.settle()


def test_a_layer_of_another_reader_becomes_a_scan(window, tmp_path):
    scan = random_scan(affine=OBLIQUE)
    path = write_scan(tmp_path / "dwi.nii", scan)
    window.viewer.add_image(scan.data[...].T, name="theirs")
    section = window.panel("Scan").make_scan
    window.pick(section.table, tmp_path / "dwi.bval", tmp_path / "dwi.bvec")
    window.pick(section.affine, path)
    window.choose(section.axes, "volume, x, y, z")
    window.press(section.make)
    assert "check the order of its axes" in window.panel("Scan").notice.value
    window.choose(section.axes, "volume, z, y, x")
    window.press(section.make)
    assert [layer.name for layer in window.layers] == ["theirs"]
    tensor = window.workspace.get(window.show("Maps", "tensor"))
    assert tensor.grid.matches(scan.grid)
    np.testing.assert_allclose(tensor, values(scan, "tensor"), atol=1e-8)
