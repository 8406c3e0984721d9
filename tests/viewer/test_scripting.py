"""`attach`: what goes in comes out, and a script never sees a placeholder."""

import re
import threading
from pathlib import Path

import dask.array as da
import napari
import numpy as np
import pytest
from napari.layers import Image, Labels, Layer
from napari.layers._layer_actions import _duplicate_layer, _project, _split_stack

import napari_dwi as nd
from napari_dwi._widgets.files import get_reader

from oracles import OBLIQUE, load_on, values, write_scan
from synthetic import Counted, random_scan, restored, table
from viewing import Window, drawn

SCAN = restored(random_scan((10, 11, 9), affine=OBLIQUE), (1, 2, 0), (1, 0, 0))
MIDDLE = SCAN.grid.to_world(np.subtract(SCAN.grid.shape, 1) / 2)


def straight_atlas():
    """Labels 1 to 40 in no order, on a grid that is tilted against the scan's."""
    affine = np.diag([1.5, 1.5, 1.5, 1])
    affine[:3, 3] = MIDDLE - 9
    labels = np.random.default_rng(0).integers(1, 41, (13, 13, 13))
    return nd.Scan.from_array(labels, affine, name="atlas")


def test_each_thing_comes_back_as_it_was_added(window):
    workspace = window.workspace
    assert nd.attach(window.viewer) is workspace
    line = nd.Tractogram.from_streamlines([[MIDDLE, MIDDLE + 3]])
    fa, colour = nd.compute_map(SCAN, "fa"), nd.compute_map(SCAN, "colour-fa")
    for number, thing in enumerate(
        (SCAN, fa, colour, nd.threshold_mask(SCAN), straight_atlas(), line)
    ):
        layer = workspace.add(thing, name=f"mask {number}" if number == 4 else f"mine {number}")
        workspace.wait()
        assert layer.name.endswith(f" {number}")
        assert workspace.get(layer) is workspace.get(layer.name) is thing
    assert window.layers["mine 2"].rgb
    assert isinstance(window.layers["mine 3"], Labels)
    added = window.layers["mine 1"]
    place = added.world_to_data(window.to_display(SCAN.grid.to_world([1, 2, 3])))
    assert added.data[tuple(np.rint(place).astype(int))].compute() == pytest.approx(fa[1, 2, 3])


def test_a_script_does_a_whole_job(window, phantom):
    workspace, ball = window.workspace, nd.Sphere((0, 0, 19), 6)
    workspace.add(phantom.scan)
    md = workspace.show("md", nd.MapOptions(max_b=1000))
    workspace.prepare(denoise="wiener", mask=workspace.add(nd.threshold_mask(phantom.scan, 0.2)))
    workspace.add(ball, role="seed")
    tracks = workspace.get(workspace.show("tracks", nd.TrackOptions(seeds=40)))
    scan = nd.denoise(phantom.scan.with_mask(nd.threshold_mask(phantom.scan, 0.2)), "wiener")
    expected = nd.track(scan, nd.TrackOptions(seeds=40), seed=ball)
    np.testing.assert_allclose(tracks.points, expected.points, atol=1e-3)
    np.testing.assert_array_equal(workspace.get(md), values(scan, "md", max_b=1000))


def test_what_cannot_be_done_raises_and_changes_nothing(window):
    workspace = window.workspace
    with pytest.raises(nd.InputError, match="No scan is open"):
        workspace.show("fa")
    workspace.add(SCAN)
    fa = workspace.show("fa")
    for call, message in (
        (lambda: workspace.show("fractional"), "choose one of fa"),
        (lambda: workspace.show("kurtosis"), "two shells"),
        (lambda: workspace.show("fa", nd.OdfOptions()), "give MapOptions"),
        (lambda: workspace.add(np.zeros((3, 3, 3))), "Cannot add a ndarray"),
        (lambda: workspace.add(SCAN, role="seed"), "Only a 3D image"),
        (lambda: workspace.set_role(fa, "seed"), "cannot be a region"),
        (lambda: workspace.get("nothing"), "no layer of this viewer"),
        (lambda: workspace.prepare(mask="nowhere.nii"), "does not exist"),
        (lambda: workspace.prepare(mask=None), "None; give text"),
        (lambda: workspace.prepare(smooth=2), "Unknown step"),
    ):
        with pytest.raises(nd.InputError, match=message):
            call()
    workspace.wait()
    assert len(window.layers) == 2
    np.testing.assert_array_equal(workspace.get(fa), values(workspace.scan, "fa"))


@pytest.mark.parametrize("axes", ["xyzt", "tzyx", "ytxz"])
def test_any_4d_layer_becomes_a_scan(window, axes):
    data = da.from_array(SCAN.data[...]).transpose(["xyzt".index(letter) for letter in axes])
    theirs = window.viewer.add_image(data, name="theirs", rgb=False)
    window.workspace.add_layer_as_scan(theirs, SCAN.gradients, SCAN.grid.affine, axes=axes)
    tensor = window.workspace.get(window.workspace.show("tensor"))
    assert tensor.grid.matches(SCAN.grid)
    np.testing.assert_allclose(tensor, values(SCAN, "tensor"), atol=1e-9)


class Slow(Counted):
    def _read(self, region):
        threading.Event().wait(0.3 * (threading.current_thread() is not threading.main_thread()))
        return super()._read(region)


def test_a_script_that_steps_the_slider_gets_true_values(window):
    source = random_scan()
    window.workspace.add(nd.Scan(Slow(np.asarray(source.data)), source.gradients))
    window.workspace.prepare(mask="none")
    fa = window.workspace.show("fa")
    window.workspace.wait()
    window.dims.set_current_step(1, 0)
    assert not drawn(fa).any()
    assert fa.get_value((0, 2, 3)) == pytest.approx(float(fa.data[0, 2, 3]))
    window.dims.set_current_step(1, 7)
    assert not drawn(fa).any()
    image = window.screenshot()
    assert image[image.shape[0] // 2, image.shape[1] // 2].min() > 10


def test_an_exported_figure_has_glyphs_beyond_the_window(window):
    window.open(random_scan((24, 24, 3), table((2000, 3000), 30)))
    window.viewer.scene.camera.zoom *= 8
    window.show("ODF", "odf")
    figure = window.viewer.export_figure()[..., :3]
    rows, columns = np.array(figure.shape[:2]) // 4
    is_coloured = np.ptp(figure, axis=2) > 60
    assert is_coloured[:rows, :columns].mean() > 0.03
    assert is_coloured[-rows:, -columns:].mean() > 0.03


def test_a_layer_with_other_data_is_saved_as_it_is(window, tmp_path):
    def saved(layer):
        layer.save(str(tmp_path / "out.nii"), plugin="napari-dwi")
        np.testing.assert_array_equal(
            nd.read_scan(tmp_path / "out.nii").data, window.workspace.get(layer)
        )
        return load_on(tmp_path / "out.nii", SCAN.grid)

    def made_from(layer, action):
        window.layers.selection = {layer}
        before = set(window.layers)
        action(window.layers)
        window.settle()
        return [one for one in window.layers if one not in before]

    scan = window.open(SCAN)
    fa, expected = window.show("Maps", "fa"), values(SCAN, "fa")
    (copy,) = made_from(fa, _duplicate_layer)
    window.set("Maps", "fit", "ols")
    np.testing.assert_allclose(saved(copy), expected, atol=1e-6)
    window.set("Maps", "fit", "wls")
    middle = np.median(expected)
    for layer in (copy, fa):
        layer.data = np.where(np.asarray(layer.data) > middle, layer.data, 0)
        np.testing.assert_allclose(saved(layer), expected * (expected > middle), atol=1e-6)
    window.set("Maps", "fit", "ols")
    assert (fa.data == 0).any()
    window.set("Maps", "fit", "wls")
    (projection,) = made_from(scan, _project)
    np.testing.assert_array_equal(saved(projection), SCAN.data[...].max(axis=3))
    green = made_from(window.show("Maps", "colour-fa"), _split_stack)[1]
    np.testing.assert_allclose(saved(green), values(SCAN, "colour-fa")[..., 1], atol=1e-6)
    md = window.show("Maps", "md")
    md.data[0] = 0
    assert np.count_nonzero(saved(md)) == np.count_nonzero(md.data.compute()) < md.data.size


def test_an_oblique_atlas_keeps_every_voxel_that_is_not_painted(window, tmp_path):
    window.open(SCAN)
    atlas = straight_atlas()
    layer = window.open(write_scan(tmp_path / "atlas.nii", atlas))
    layer.save(str(tmp_path / "same.nii"), plugin="napari-dwi")
    np.testing.assert_array_equal(load_on(tmp_path / "same.nii", atlas.grid), atlas.data)
    window.paint(layer, MIDDLE, label=99, size=3)
    layer.save(str(tmp_path / "edited.nii"), plugin="napari-dwi")
    edited = load_on(tmp_path / "edited.nii", atlas.grid)
    changed = np.argwhere(edited != atlas.data[...])
    assert set(edited[tuple(changed.T)]) == {99}
    assert np.linalg.norm(atlas.grid.to_world(changed) - MIDDLE, axis=1).max() < 4


def test_a_region_painted_on_a_resampled_scan_is_saved_voxel_for_voxel(window, tmp_path):
    window.open(SCAN)
    window.open(random_scan((12, 12, 12), affine=straight_atlas().grid.affine))
    window.press(window.panel("Tracks").paint)
    layer = window.layers["seed"]
    window.paint(layer, MIDDLE, size=5)
    layer.save(str(tmp_path / "seed.nii"), plugin="napari-dwi")
    saved = nd.read_scan(tmp_path / "seed.nii")
    written = saved.grid.to_world(np.argwhere(saved.data[...]))
    painted = window.to_world(layer, np.argwhere(layer.data))
    np.testing.assert_allclose(np.sort(written, axis=0), np.sort(painted, axis=0), atol=1e-3)


@pytest.mark.parametrize("moved", [False, True])
def test_a_mask_lies_right_in_the_window_that_is_not_current(window, tmp_path, moved):
    """Also if its layer was made for the other window, and is only then moved over."""
    inside = np.zeros(SCAN.grid.shape)
    inside[2, 3, 4] = 1
    path = write_scan(tmp_path / "mask.nii", nd.Scan.from_array(inside, SCAN.grid.affine))
    window.open(SCAN)
    other = Window(napari.Viewer())
    try:
        other.open(random_scan(affine=straight_atlas().grid.affine))
        assert napari.current_viewer() is other.viewer
        if moved:
            layer = window.viewer.add_layer(Layer.create(*get_reader(str(path))(str(path))[0]))
        else:
            layer = window.open(path)
        picture = window.screenshot()
    finally:
        other.viewer.close()
    np.testing.assert_array_equal(window.screenshot(), picture)
    centre = window.to_world(layer, np.argwhere(layer.data).mean(axis=0))
    np.testing.assert_allclose(centre, SCAN.grid.to_world([2, 3, 4]), atol=1e-3)


def test_the_readout_goes_with_its_scan(window):
    window.open(SCAN)
    window.look("axial", through=MIDDLE)
    panel = window.panel("Maps")
    window.hover(MIDDLE)
    assert "FA" in panel.readout.value
    window.layers.clear()
    window.open(random_scan())
    assert panel.readout.value.startswith("Point at a voxel")


def test_an_opened_image_is_not_dimmed_under_glyphs(window):
    window.open(SCAN)
    anatomy = window.open(nd.compute_map(SCAN, "s0"))
    window.show("Maps", "lines")
    assert isinstance(anatomy, Image)
    assert (anatomy.opacity, window.layers[0].opacity) == (1, 0.5)


def test_the_manuals_script_runs(window, phantom, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/workspaces.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(napari, "Viewer", lambda: window.viewer)
    nd.save(phantom.scan, "dwi.nii.gz")
    names = {}
    exec(re.search(r"^```py\n(.*?)^```", page, re.M | re.S)[1], names)
    assert len(window.workspace.get("dwi tracks")) == len(names["tracks"]) > 100


def test_the_reason_why_a_layer_is_not_saved_is_not_lost(window, tmp_path, caplog):
    path = write_scan(tmp_path / "a.nii", SCAN)
    window.open(path)
    with pytest.warns(UserWarning, match="not a valid writer"):
        window.workspace.show("fa").save(str(path), plugin="napari-dwi")
    assert "inputs are never replaced" in caplog.text


def test_saving_names_the_features_that_a_workspace_cannot_hold(window, tmp_path, caplog):
    window.open(SCAN)
    points = window.viewer.add_points([[1, 2, 3]], features={"kind": ["lesion"]}, name="marks")
    window.workspace.set_role(points, "exclude")
    window.workspace.save(tmp_path / "a.dwiws")
    assert "the features of marks" in caplog.text
