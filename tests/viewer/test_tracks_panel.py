import csv
import json
import shlex
import time

import numpy as np
import pytest
from napari.layers import Shapes, Surface
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFileDialog
from typer.testing import CliRunner

import napari_dwi as nd
from napari_dwi._cli.app import app
from napari_dwi._viewer.tubes import BundleDrawing

from oracles import write_scan
from synthetic import angles
from viewing import drawn

CALLOSUM = np.array([0, 0, 18])
BESIDE_IT = np.array([20, 0, 18])
LINES, PATHS = "head tracks", "head tracks (paths)"


def course(tracks, point):
    """The mean direction of the streamlines near a point."""
    steps = np.diff(tracks.points, axis=0)[np.linalg.norm(tracks.points[:-1] - point, axis=1) < 6]
    return np.abs(steps).mean(axis=0)


def tracks_of(window, name=LINES):
    return window.workspace.get(name)


@pytest.fixture
def panel(window, phantom_file):
    window.open(phantom_file)
    window.look("axial", through=CALLOSUM)
    return window.panel("Tracks")


@pytest.fixture
def sphere(window, panel):
    window.set("Tracks", "seeds", 60)
    window.press(panel.sphere)
    return window.layers["seed sphere"]


def test_painting_a_region_gives_its_bundle_and_edit_gives_its_paths(window, panel):
    window.press(panel.paint)
    assert LINES not in window.layers
    assert "region is empty" in panel.notice.value
    window.drag(CALLOSUM - [0, 4, 0], CALLOSUM, CALLOSUM + np.array([0, 4, 0]))
    assert [layer.name for layer in window.layers] == ["head", "seed", LINES]
    tracks, paths = tracks_of(window), window.paths()
    window.layers.selection.active = window.layers["seed"]
    assert angles(course(tracks, CALLOSUM), np.array([1, 0, 0])) < 25
    assert isinstance(paths, Shapes)
    assert set(paths.shape_type) == {"path"}
    assert paths.nshapes == len(tracks) > 100
    np.testing.assert_allclose(window.to_world(paths, paths.data[7][0]), tracks[7][0], atol=1e-3)
    assert (paths.features["mean_fa"] > 0.15).all()
    for plane in ("axial", "sagittal", "3d"):
        window.look(plane)
        assert np.count_nonzero(np.ptp(window.screenshot(), axis=2) > 100) > 500
    # In 3D a drag turns the view, and does not paint.
    assert window.layers["seed"].mode == "pan_zoom"
    window.look("coronal")
    assert window.layers["seed"].mode == "paint"


def test_undoing_strokes_undoes_their_streamlines(window, panel):
    window.set("Tracks", "seeds", 40)
    window.press(panel.paint)
    seed = window.layers["seed"]
    window.paint(seed, CALLOSUM)
    first = window.measures()
    window.paint(seed, BESIDE_IT)
    assert window.measures() != first
    seed.undo()
    window.settle()
    assert window.measures() == first
    seed.undo()
    window.settle()
    assert window.measures()["Streamlines"] == "0"


def test_the_bundle_follows_a_dragged_sphere(window, sphere):
    start = window.to_world(sphere, sphere.data[0])
    window.drag(start, start + np.array([4, 0, 0]), start + np.array([24, -6, 0]))
    end, tracks = window.to_world(sphere, sphere.data[0]), tracks_of(window)
    assert end[0] - start[0] > 18
    assert [layer.name for layer in window.layers if isinstance(layer, Surface)] == [LINES]
    assert len(nd.dissect(tracks, include=nd.Sphere(end, 8.01))) == len(tracks) > 10


def test_deleting_paths_edits_what_is_measured_and_saved(window, panel, sphere, tmp_path):
    before, paths = tracks_of(window), window.paths()
    window.look("3d")
    window.panel("Tracks")
    line = window.to_display(before[3])
    window.controller.canvas.clicked.emit(line[len(line) // 2], np.array([0, 1.0, 0]), ())
    window.settle()
    assert set(paths.selected_data) == {3}
    paths.selected_data = {0, 3}
    window.settle()
    window.press(panel.details.delete)
    paths.save(str(tmp_path / "a.trx"), plugin="napari-dwi")
    expected = before.select(np.delete(range(len(before)), [0, 3]))
    np.testing.assert_array_equal(nd.read_tracks(tmp_path / "a.trx").points, expected.points)
    assert int(window.measures()["Streamlines"]) == paths.nshapes == len(expected)
    lengths = nd.describe_streamlines(expected)["length_mm"]
    np.testing.assert_allclose(paths.features["length_mm"], lengths)


def test_deletions_hold_the_bundle_and_say_so_until_they_are_undone(window, panel, sphere):
    whole, paths = tracks_of(window), window.paths()
    for index in (0, 4):
        paths.selected_data = {index}
        paths.remove_selected()
        window.settle()
    sphere.data = sphere.data + np.array([0, 0, 2])
    window.settle()
    assert len(tracks_of(window)) == len(whole) - 2
    assert "deleted by hand" in panel.notice.value
    window.layers.selection.active = paths
    QTest.keyClick(window.native_canvas, Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
    window.settle()
    np.testing.assert_array_equal(tracks_of(window).points, whole.points[whole.offsets[1] :])
    assert paths.nshapes == len(whole) - 1
    window.press(panel.details.undo)
    moved = nd.track(
        window.workspace.scan,
        nd.TrackOptions(method="fod", seeds=60),
        seed=tracks_of(window, sphere),
    )
    np.testing.assert_array_equal(tracks_of(window).points, moved.points)
    assert panel.notice.value == ""


def test_a_kept_bundle_takes_its_regions_with_it(window, panel, sphere):
    kept = tracks_of(window)
    window.press(panel.keep)
    window.dims.set_current_step(1, window.dims.current_step[1] + 4)
    window.press(panel.sphere)
    (ball,) = tracks_of(window, "seed sphere [1]")
    expected = nd.track(window.workspace.scan, nd.TrackOptions(method="fod", seeds=60), seed=ball)
    np.testing.assert_array_equal(tracks_of(window, f"{LINES} [1]").points, expected.points)
    assert tracks_of(window) is kept


def test_the_paths_may_go_without_their_bundle(window, sphere):
    window.paths()
    window.look("3d")
    assert not len(window.layers[LINES].vertices)
    window.layers.remove(PATHS)
    window.settle()
    assert len(window.layers[LINES].vertices) > len(tracks_of(window)) > 0
    assert not window.panel("Tracks").details.edit.native.isChecked()


def test_only_the_label_that_is_shown_is_seeded(window, panel, phantom):
    grid = phantom.scan.grid
    points = grid.to_world(np.moveaxis(np.indices(grid.shape), 0, -1))
    near = [np.linalg.norm(points - centre, axis=3) < 7 for centre in (CALLOSUM, BESIDE_IT)]
    atlas = window.open(nd.Scan.from_array(3 * near[0] + 7 * near[1], grid.affine, name="atlas"))
    window.choose(panel.regions.rows[atlas].role, "seed")
    window.set("Tracks", "seeds", 30)
    window.press(panel.run)
    atlas.selected_label, atlas.show_selected_label = 7, True
    window.settle()
    expected = nd.track(
        window.workspace.scan, nd.TrackOptions(method="fod", seeds=30), seed=near[1]
    )
    np.testing.assert_allclose(tracks_of(window).points, expected.points, atol=1e-3)


def test_the_panel_measures_as_stats_does(window, panel, phantom, phantom_file, tmp_path):
    """With tracks that leave the automatic mask, and also after denoising."""
    across = np.linspace([-60, 0, 18], [85, 0, 18], 9)
    path = nd.save(nd.Tractogram.from_streamlines([across]), tmp_path / "out.tck")[-1]
    window.open(path)
    for denoise in ("none", "wiener"):
        window.set("Scan", "denoise", denoise)
        words = ["stats", str(path), "--scan", str(phantom_file), "--denoise", denoise, "--json"]
        stats = json.loads(CliRunner().invoke(app, words).stdout)
        assert window.measures()["Mean FA"] == f"{stats['mean_fa']:.3f}"
        assert window.measures()["Volume"] == f"{stats['volume_mm3']:,.0f} mm³"


def test_colour_profile_density_and_files(window, panel, sphere, tmp_path, monkeypatch):
    details, paths, count = panel.details, window.paths(), len(tracks_of(window))
    before = paths.edge_color.copy()
    window.choose(details.look.colour, "FA")
    window.press(details.profile.title_button)
    assert not np.allclose(paths.edge_color, before)
    assert not details.plot.native.pixmap().isNull()
    window.press(details.density)
    assert drawn(window.layers[f"density snapshot · {count} of {LINES}"]).max() > 5
    window.layers[LINES].name = "=cc"
    window.settle()
    for button, name in ((details.save, "a.tck"), (details.export, "a.csv")):
        monkeypatch.setattr(
            QFileDialog, "getSaveFileName", lambda *_, n=name: (str(tmp_path / n), "")
        )
        window.press(button)
    assert len(nd.read_tracks(tmp_path / "a.tck")) == count
    assert (tmp_path / "a.csv").read_text().count("\n") == count + 1
    (row,) = csv.DictReader((tmp_path / "a_bundle.csv").read_text().splitlines())
    assert (row["name"], int(row["streamlines"])) == ("'=cc", count)
    assert (tmp_path / "a_profile.csv").read_text().startswith("position,mean,sd")


def test_the_copied_command_makes_the_same_bundle(window, panel, sphere, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert CliRunner().invoke(app, shlex.split(panel.command())[1:]).exit_code == 0
    expected = tracks_of(window).points
    np.testing.assert_allclose(nd.read_tracks("tracks.tck").points, expected, atol=1e-3)


def test_a_large_tractogram_is_thinned_for_display_only(window, panel, tmp_path):
    window.set("Tracks", "seeds", 40_000)
    window.press(panel.run)
    window.look("3d")
    count = len(tracks_of(window))
    assert not panel.details.edit.enabled
    assert f"of {count:,} streamlines drawn" in window.text("bottom_left")
    window.layers[LINES].save(str(tmp_path / "a.tck"), plugin="napari-dwi")
    assert len(nd.read_tracks(tmp_path / "a.tck")) == count > 10_000
    assert window.measures()["Streamlines"] == f"{count:,}"


@pytest.mark.parametrize("with_scan", [True, False])
def test_a_loaded_tractogram_is_dissected(window, phantom, tmp_path, with_scan):
    tracks = nd.track(phantom.scan.with_mask(phantom.brain), nd.TrackOptions(seeds=1500))
    if with_scan:
        window.open(write_scan(tmp_path / "dwi.nii", phantom.scan))
    window.open(nd.save(tracks, tmp_path / "all.trk")[-1])
    panel = window.panel("Tracks")
    window.choose(panel.source, "1: all")
    window.look("axial", through=CALLOSUM)
    window.press(panel.sphere)
    expected = nd.dissect(tracks, include=tracks_of(window, "seed sphere"))
    assert 0 < len(expected) == len(tracks_of(window, "all part"))
    assert not window.layers["all"].visible


def test_the_threshold_of_a_mask_is_in_the_command(window, panel, phantom):
    grid = phantom.scan.grid
    shares = np.broadcast_to(np.linspace(0, 1, grid.shape[2]), grid.shape)
    layer = window.workspace.add(nd.Scan.from_array(shares, grid.affine), role="exclude")
    window.workspace.prepare(mask=layer)
    window.settle()
    panel.regions.rows[layer].threshold.box.value = 0.8
    window.settle()
    np.testing.assert_array_equal(window.workspace.scan.mask, np.float32(shares) > 0.8)
    window.show("Maps", "md")
    assert "--mask MASK.nii.gz:0.8" in window.panel("Maps").command()


def test_paths_come_even_if_the_lines_are_slow_to_draw(window, monkeypatch):
    draw = BundleDrawing.draw

    def slowly(*arguments):
        time.sleep(1)
        return draw(*arguments)

    def ask_for_paths():
        for bundle in window.controller.model.bundles:
            bundle.has_paths = True

    tracks = nd.Tractogram.from_streamlines([[CALLOSUM, BESIDE_IT]])
    window.workspace.add(tracks, name="few")
    window.paths()
    monkeypatch.setattr(BundleDrawing, "draw", slowly)
    window.workspace.add(nd.Sphere(tuple(CALLOSUM), 5), role="include")
    window.controller.model.changed.connect(ask_for_paths)
    window.workspace.show("tracks")
    window.settle()
    assert [layer.nshapes for layer in window.layers if isinstance(layer, Shapes)] == [1, 1]
