"""napari's own ways of opening and saving."""

import subprocess
import sys

import numpy as np
import pytest
from napari.layers import Labels
from npe2 import PluginManager
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QFileDialog

import napari_dwi as nd
from napari_dwi._widgets.docks import panel_titles

from oracles import OBLIQUE, load_on, mrtrix, values, write_scan
from synthetic import random_scan, restored
from viewing import as_a_user

SCAN = restored(random_scan(affine=OBLIQUE), (1, 2, 0), (1, 0, 0))


def test_the_sample_opens_with_the_panels(window):
    window.viewer.open_sample("napari-dwi", "phantom")
    window.settle()
    assert list(window.panels) == panel_titles()
    assert "fits the anatomy" in window.panel("Scan").gradients.verdict.value


def test_every_kind_of_layer_is_saved_on_the_scans_own_grid(window, tmp_path):
    window.open(write_scan(tmp_path / "dwi.nii", SCAN))
    for name, same_as in (
        ("fa", "fa"),
        ("3dac", "3dac"),
        ("lines", "v1"),
        ("ellipsoids", "tensor"),
    ):
        window.show("Maps", name).save(str(tmp_path / f"{name}.nii.gz"), plugin="napari-dwi")
        saved = nd.read_scan(tmp_path / f"{name}.nii.gz")
        assert saved.grid.matches(SCAN.grid)
        np.testing.assert_allclose(abs(saved.data[...]), abs(values(SCAN, same_as)), 1e-3, 1e-5)
    window.layers["dwi"].save(str(tmp_path / "copy.nii"), plugin="napari-dwi")
    np.testing.assert_allclose(
        values(nd.read_scan(tmp_path / "copy.nii"), "tensor"), values(SCAN, "tensor"), atol=1e-8
    )


def test_a_panel_saves_its_map_or_the_selected_mask(window, tmp_path, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *a: (str(tmp_path / a[2]), ""))
    window.open(write_scan(tmp_path / "dwi.nii", SCAN))
    window.show("Maps", "fa")
    window.press(window.panel("Maps").save)
    saved = load_on(tmp_path / "FA_dwi.nii.gz", SCAN.grid)
    np.testing.assert_allclose(saved, values(SCAN, "fa"), atol=1e-5)
    window.press(window.panel("Tracks").paint)
    window.layers["seed"].data[0, 0, :3] = 1
    window.press(window.panel("Maps").save)
    assert load_on(tmp_path / "seed.nii.gz", SCAN.grid).sum() == 3


@pytest.mark.parametrize("own_button", [True, False])
def test_mrtrix_finds_a_painted_mask_where_it_was_painted(window, tmp_path, own_button):
    window.open(SCAN)
    if own_button:
        window.press(window.panel("Tracks").paint)
    else:
        window.press(window.viewer.window._qt_viewer.layerButtons.newLabelsButton)
    labels, point = window.layers[-1], SCAN.grid.to_world([1, 5, 2])
    window.paint(labels, point)
    labels.save(str(tmp_path / "roi.nii.gz"), plugin="napari-dwi")
    window.settle()
    assert np.argwhere(load_on(tmp_path / "roi.nii.gz", SCAN.grid)).tolist() == [[1, 5, 2]]
    # MRtrix's own scanner coordinates of each voxel, picked by the mask.
    mrtrix("warpinit", tmp_path / "roi.nii.gz", tmp_path / "places.mif")
    where = mrtrix("mrdump", tmp_path / "places.mif", "-mask", tmp_path / "roi.nii.gz")
    np.testing.assert_allclose(np.array(where.split(), float), point, atol=0.01)


@pytest.mark.parametrize("name", ["mask", "anatomy"])
def test_an_image_of_another_obliquity_is_aligned(window, tmp_path, name):
    window.open(SCAN)
    grid = nd.Grid((30, 30, 30), np.eye(4) + np.outer([-20, 0, 20, 0], [0, 0, 0, 1]))
    blob = np.zeros(grid.shape)
    blob[8:13, 15:20, 10:15] = 1 if name == "mask" else 0.7
    window.open(write_scan(tmp_path / f"{name}.nii", nd.Scan.from_array(blob, grid.affine)))
    layer = window.layers[name]
    assert isinstance(layer, Labels) == (name == "mask")
    centre = window.to_world(layer, np.argwhere(np.asarray(layer.data) > 0.35).mean(axis=0))
    np.testing.assert_allclose(centre, grid.to_world([10, 17, 12]), atol=0.15)


def test_a_bad_file_gets_a_notice_and_the_viewer_lives_on(window, tmp_path):
    from napari.utils.notifications import notification_manager

    path = write_scan(tmp_path / "cut.nii", SCAN)
    path.write_bytes(path.read_bytes()[:999])
    as_a_user(lambda: window.viewer.open(path, plugin="napari-dwi"))
    assert "cut.nii is truncated" in notification_manager.records[-1].message
    window.open(SCAN)
    assert len(window.layers) == 1


def test_the_user_chooses_among_dicom_series(window, data):
    def answer():
        if hasattr(dialog := QApplication.activeModalWidget(), "comboBoxItems"):
            dialog.setTextValue(next(one for one in dialog.comboBoxItems() if "axis" in one))
            dialog.accept()

    timer = QTimer(interval=20, timeout=answer)
    timer.start()
    as_a_user(lambda: window.viewer.open(data / "prisma/dicom", plugin="napari-dwi"))
    timer.stop()
    window.settle()
    assert "axis" in window.layers[0].name
    assert "oblique" in window.panel("Scan").facts.value


def test_napari_offers_the_reader(window, tmp_path):
    for name in (
        "a.nii.gz",
        "A.PAR",
        "a.nhdr",
        "a.trx",
        "a.mgz",
        "a.trk.gz",
        "a.vtk",
        "a.vtp",
        "a.tt.gz",
        "a.dwiws",
        "MR.1.3.12.2.1107.5",
        "IM_0001",
        "00012",
    ):
        readers = PluginManager.instance().iter_compatible_readers([str(tmp_path / name)])
        assert "napari-dwi.read" in [reader.command for reader in readers], name


@pytest.mark.parametrize(
    ("scan", "show"),
    [
        ("prisma/axis.nii.gz", "colour-fa,lines"),
        ("sagittal", "fa,odf,tracks"),
        ("clinical_3dir", "3dac"),
    ],
)
def test_view_draws_real_scans_without_a_warning(window, data, tmp_path, scan, show):
    from matplotlib.image import imread

    words = "view", data / scan, "--show", show, "--screenshot", tmp_path / "a.png"
    done = subprocess.run(
        [sys.executable, "-m", "napari_dwi", *words], capture_output=True, text=True, check=True
    )
    noise = ("Note: Compiling", "QStandardPaths")
    assert [line for line in done.stderr.splitlines() if not line.startswith(noise)] == []
    canvas = imread(tmp_path / "a.png")[100:650, 400:950, :3]
    assert (np.ptp(canvas, axis=2) > 0.2).mean() > 0.02
