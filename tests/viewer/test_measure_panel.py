import csv
import shlex

import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog
from scipy.spatial.transform import Rotation

import napari_dwi as nd

from commands import run
from oracles import OBLIQUE, write_scan
from synthetic import random_scan, restored

SCAN = random_scan((14, 12, 10), affine=OBLIQUE)
FA = np.asarray(nd.compute_map(SCAN, "fa"))


def at(*voxel):
    return SCAN.grid.to_world(voxel)


def tick(window, ticks, text):
    next(action for action in ticks.menu.actions() if action.text().strip() == text).trigger()
    window.settle()


def save_as(window, monkeypatch, button, path):
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
    window.press(button)


def click_row(window, table, row):
    view = table.view
    place = view.visualItemRect(view.item(row, 0)).center()
    QTest.mouseClick(view.viewport(), Qt.MouseButton.LeftButton, pos=place)
    window.settle()


@pytest.fixture
def atlas_file(tmp_path):
    labels = np.zeros(SCAN.grid.shape)
    labels[1:4, 2:9, 1:4], labels[10:13, 2:9, 6:9] = 5, 9
    image = restored(nd.Scan.from_array(labels, OBLIQUE), (1, 2, 0), (True, False, True))
    (tmp_path / "brain.txt").write_text("5 <b>one</b> & $a$\n9 =two\n")
    return write_scan(tmp_path / "brain.nii", image)


def test_the_table_follows_the_brush_spheres_outlines_and_thresholds(window, tmp_path):
    window.open(SCAN)
    page = window.panel("Measure").regions
    window.press(page.paint)
    layer = window.layers["region"]
    window.paint(layer, at(3, 4, 5))
    window.paint(layer, at(8, 4, 5), label=2)
    np.testing.assert_allclose(page.table.columns["fa_mean"], FA[[3, 8], 4, 5])
    layer.undo()
    window.settle()
    assert page.table.columns["name"].tolist() == ["region"]

    window.look("axial", through=at(7, 6, 4))
    window.press(page.sphere)
    sphere = window.workspace.get("sphere")[0]
    expected = nd.measure(sphere, {"fa": nd.compute_map(SCAN, "fa")})
    assert page.table.columns["fa_median"] == pytest.approx(expected["fa_median"])

    page.low.value = 0.79
    window.press(page.threshold)
    inside = (FA > 0.79) & np.asarray(window.workspace.scan.mask)
    assert page.table.columns["voxels"].tolist() == [inside.sum()]

    window.press(page.outline)
    shapes = window.layers["outline"]
    corners = [at(x, y, 4) for x, y in [(1.5, 1.5), (6.5, 1.5), (6.5, 4.5), (1.5, 4.5)]]
    shapes.add_polygons(
        [np.round([shapes.world_to_data(window.to_display(x)) for x in corners], 3)]
    )
    window.settle()
    assert page.table.columns["fa_mean"] == pytest.approx([FA[2:7, 2:5, 4].mean()])
    window.workspace.save(tmp_path / "day.dwiws")
    window.workspace.load(tmp_path / "day.dwiws")
    window.settle()
    assert window.layers["outline"].shape_type == ["polygon"]
    assert page.table.columns["fa_mean"] == pytest.approx([FA[2:7, 2:5, 4].mean()])
    window.layers.remove("outline")
    window.settle()
    assert page.table.columns is None


def test_an_atlas_is_measured_by_name_and_gives_a_seed_and_a_target(
    window, atlas_file, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    window.open(write_scan(tmp_path / "dwi.nii", SCAN))
    window.open(atlas_file)
    window.open(write_scan(tmp_path / "noddi.nii", nd.Scan.from_array(FA / 2, OBLIQUE)))
    panel = window.panel("Measure")
    page = panel.regions
    window.choose(page.layers, "brain ")
    tick(window, page.maps, "noddi")
    assert page.table.view.item(0, 0).text() == "<b>one</b> & $a$"
    assert page.table.columns["noddi_mean"][1] == pytest.approx(FA[10:13, 2:9, 6:9].mean() / 2)
    page.histograms.open()
    page.signal.open()
    click_row(window, page.table, 1)
    np.testing.assert_allclose(window.dims.point[1:], window.to_display(at(11, 5, 7)), atol=1e-3)
    assert "=two" in page.fit.value
    window.press(page.table.copy)
    assert QApplication.clipboard().text().splitlines()[2].startswith("9\t'=two\t63\t945\t")

    save_as(window, monkeypatch, page.table.save, tmp_path / "panel.csv")
    run(*shlex.split(panel.command().replace(".nii.gz", ".nii"))[1:])
    assert (tmp_path / "regions.csv").read_text() == (tmp_path / "panel.csv").read_text()

    for row, role in ((1, "end"), (0, "seed")):
        click_row(window, page.table, row)
        window.choose(page.role, role)
        window.press(page.use)
    roles = {region.name: region.role for region in window.controller.model.regions}
    assert roles == {"=two": "end", "<b>one</b> & $a$": "seed"}
    assert np.asarray(window.workspace.get("=two")).sum() == 63


def test_groups_are_compared_and_a_cell_shows_its_streamlines(
    window, atlas_file, tmp_path, monkeypatch
):
    ends = [((2, 4, 2), (11, 4, 7)), ((11, 6, 7), (2, 6, 2)), ((2, 3, 2), (2, 7, 2))] * 110
    lines = nd.Tractogram.from_streamlines([[at(*a), at(*b)] for a, b in ends], SCAN.grid)
    groups = {"across": np.arange(330) % 3 < 2, "within": np.arange(330) % 3 == 2}
    window.open(SCAN)
    window.open(atlas_file)
    window.open(nd.Tractogram(lines.points, lines.offsets, SCAN.grid, per_streamline=groups))
    panel = window.panel("Measure")
    window.press(panel.tabs["Bundles"])
    page = panel.bundles
    for name in ("tracks", "across", "within"):
        tick(window, page.bundles, name)
    assert page.table.columns["streamlines"].tolist() == [220, 110]
    save_as(window, monkeypatch, page.table.save, tmp_path / "b.csv")
    with (tmp_path / "b_profiles.csv").open() as file:
        rows = [
            row for row in csv.DictReader(file) if (row["bundle"], row["map"]) == ("within", "fa")
        ]
    np.testing.assert_allclose(
        [float(rows[k]["mean"]) for k in (0, -1)], FA[2, [3, 7], 2], atol=1e-4
    )
    click_row(window, page.table, 1)
    window.press(page.show_groups)
    assert len(window.workspace.get("within")) == 110

    window.press(panel.tabs["Matrix"])
    chart = panel.connectome.chart
    for (row, column), count in (((0, 0), 110), ((0, 1), 220)):
        x = np.interp(column, chart.span, (0, chart.native.width()))
        y = np.interp(row, chart.drop, (0, chart.native.height()))
        QTest.mouseClick(chart.native, Qt.MouseButton.LeftButton, pos=QPoint(round(x), round(y)))
        window.settle()
        assert len(window.controller.model.bundle.tracks) == count
    assert window.controller.model.bundle.name.endswith("– =two")
    assert len(window.controller.model.bundles) == 3
    save_as(window, monkeypatch, panel.connectome.save, tmp_path / "c.csv")
    assert np.loadtxt(tmp_path / "c.csv", delimiter=",")[8, 4] == 220

    atlas = window.layers["brain"]
    atlas.data_setitem(np.nonzero(np.asarray(atlas.data) == 9), 7)
    window.settle()
    save_as(window, monkeypatch, panel.connectome.save, tmp_path / "repainted.csv")
    assert np.loadtxt(tmp_path / "repainted.csv", delimiter=",")[6, 4] == 220


def test_an_image_is_registered_its_labels_follow_and_it_sets_the_angle(window, phantom, tmp_path):
    scan = phantom.scan
    moved = np.eye(4)
    moved[:3, :3], moved[:3, 3] = Rotation.from_rotvec([0.2, 0, 0.15]).as_matrix(), (9, -7, 6)
    arcuate = phantom.fractions[..., phantom.names.index("left arcuate bundle")] > 0.3
    window.open(scan)
    for name, values in (
        ("t1", np.asarray(nd.compute_map(scan, "trace-dwi"))),
        ("labels", arcuate),
    ):
        window.open(nd.Scan.from_array(np.float32(values), moved @ scan.grid.affine, name=name))
    panel, workspace = window.panel("Measure"), window.workspace
    window.press(panel.tabs["Register"])
    page = panel.register
    window.press(page.run)
    assert "poor" not in page.verdict.value
    window.press(page.outline)
    assert window.layers["outline · t1 registered"].blending == "additive"
    workspace.save(tmp_path / "day.dwiws")
    workspace.load(tmp_path / "day.dwiws")
    window.settle()
    window.press(page.carry)

    def centre(name):
        image = workspace.get(name)
        return image.grid.to_world(np.argwhere(np.asarray(image.data)).mean(axis=0))

    truth = scan.grid.to_world(np.argwhere(arcuate).mean(axis=0))
    np.testing.assert_allclose(centre("labels registered"), truth, atol=1.5)
    window.press(panel.tabs["Regions"])
    window.press(panel.regions.paint)
    window.paint(window.layers["region"], truth, size=3)
    before = panel.regions.table.columns["fa_mean"]
    window.press(panel.tabs["Register"])
    window.choose(page.angle, "t1")
    assert window.controller.frame.fits(workspace.get("t1").grid)
    shown = window.layers["region"]
    np.testing.assert_allclose(
        window.to_world(shown, np.argwhere(shown.data).mean(axis=0)), truth, atol=4
    )
    window.press(panel.tabs["Regions"])
    np.testing.assert_array_equal(panel.regions.table.columns["fa_mean"], before)
