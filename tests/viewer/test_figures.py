"""Exported figures: their size, scale, ground and files."""

import json
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
from PIL import Image
from qtpy.QtWidgets import QFileDialog

import napari_dwi as nd
from napari_dwi._core.progress import Cancelled
from napari_dwi._viewer import bundles
from napari_dwi._widgets.view_bar import view_bar

from oracles import write_scan
from synthetic import random_scan
from viewing import figure_of, until

# In mm: from left to right, from back to front, and upwards.
BLOCK = 60, 40, 20


@pytest.fixture
def workspace(window):
    """A red block, in voxels that are not cubes."""
    values = np.zeros((40, 60, 10), np.float32)
    values[5:35, 10:50, 2:7] = 0.9
    layer = window.open(nd.Scan.from_array(values, np.diag([2, 1, 4, 1]), name="block"))
    layer.colormap, layer.contrast_limits = "red", (0, 0.9)
    window.workspace.look("axial", at=(40, 30, 16))
    return window.workspace


def sidecar(folder):
    return json.loads((folder / "figure.json").read_text())


def extent(is_marked):
    return np.ptp(np.argwhere(is_marked), axis=0) + 1


def is_red(image):
    return image[..., 0].astype(int) - image[..., 1] > 127


@pytest.mark.parametrize("plane", ["coronal", "3d"])
def test_the_scale_bar_is_true(workspace, tmp_path, plane):
    workspace.look("coronal")
    if plane == "3d":
        workspace.look("3d", side="front", slices="coronal")
    image = figure_of(workspace, tmp_path, width=900, scale_bar=True)
    zoom = sidecar(tmp_path)["pixels_per_mm"]
    assert image.shape[1] == 900
    np.testing.assert_allclose(extent(is_red(image)) / zoom, BLOCK[::-2], atol=0.5)
    longest = (image[..., :3].min(axis=2) > 200).sum(axis=1).max()
    assert longest / zoom == pytest.approx(5, abs=0.15)


@pytest.mark.parametrize("plane", ["axial", "3d"])
def test_the_ground(workspace, tmp_path, plane):
    workspace.look(plane, **({"side": "above", "slices": "axial"} if plane == "3d" else {}))
    for background, corner in (("black", (0, 0, 0, 255)), ("white", (255,) * 4)):
        image = figure_of(workspace, tmp_path, background=background)
        assert tuple(image[0, 0]) == corner
    clear = figure_of(workspace, tmp_path, background="transparent")
    assert clear[0, 0, 3] == 0
    assert tuple(clear[len(clear) // 2, 200]) == (255, 0, 0, 255)
    area = (clear[..., 3] > 127).sum() / sidecar(tmp_path)["pixels_per_mm"] ** 2
    assert area == pytest.approx(BLOCK[0] * BLOCK[1], rel=0.02)


def test_every_format_and_the_view_stays(window, workspace, tmp_path):
    own = window.viewer.add_image(np.zeros((2, 2, 2)), name="R&D", contrast_limits=(0, 1))
    own.blending, own.colorbar.visible = "additive", True
    for ending in ("tif", "pdf", "svg"):
        workspace.export_figure(tmp_path / f"{ending}.{ending}", width=600)
    with Image.open(tmp_path / "tif.tif") as tiff:
        assert (tiff.width, tiff.info["dpi"]) == (600, (300, 300))
    assert (tmp_path / "pdf.pdf").read_bytes().startswith(b"%PDF")
    svg = (tmp_path / "svg.svg").read_text("utf-8")
    assert all(f">{text}</text>" in svg for text in ("L", "R", "A", "P", "block", "R&amp;D"))
    window.layers.remove(own)

    workspace.look("3d", side="front", slices="all")
    before = window.screenshot()
    workspace.export_figure(tmp_path / "gif.gif", width=300, frames=4, legend=False)
    widths = []
    with Image.open(tmp_path / "gif.gif") as movie:
        for frame in range(movie.n_frames):
            movie.seek(frame)
            widths.append(extent(is_red(np.asarray(movie.convert("RGB"))))[1])
    np.testing.assert_allclose(np.divide(widths, widths[0]), [1, 2 / 3, 1, 2 / 3], atol=0.03)
    workspace.export_figure(tmp_path / "mp4.mp4", width=300, frames=2)
    assert (tmp_path / "mp4.mp4").read_bytes()[4:8] == b"ftyp"
    np.testing.assert_array_equal(window.screenshot(), before)


def test_what_cannot_be_made_is_refused_and_nothing_is_lost(window, workspace, tmp_path):
    (tmp_path / "old.png").write_text("mine")
    for name, options, message in (
        ("old.png", {}, "exists"),
        ("a.jpg", {}, "unknown ending"),
        ("a.gif", {}, "choose the 3D view"),
        ("a.png", {"width": 10}, "200"),
        ("a.png", {"widht": 900}, "width"),
    ):
        with pytest.raises(nd.InputError, match=message):
            workspace.export_figure(tmp_path / name, **options)
    window.layers[0].visible = False
    with pytest.raises(nd.InputError, match="nothing in sight"):
        workspace.export_figure(tmp_path / "a.png")
    assert [file.name for file in tmp_path.iterdir()] == ["old.png"]
    assert (tmp_path / "old.png").read_text() == "mine"


def test_the_dialog_makes_a_mosaic(window, workspace, tmp_path, monkeypatch):
    from scipy.ndimage import label

    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "a.png"), ""))
    bar = view_bar(window.controller)
    window.press(bar.export)
    window.choose(bar.dialog.kind, "a mosaic of slices")
    bar.dialog.form.controls["mosaic"].value = 4
    window.press(bar.dialog.save)
    with Image.open(tmp_path / "a.png") as image:
        pieces, _ = label(is_red(np.asarray(image)))
    sizes = np.sort(np.bincount(pieces.ravel())[1:])[::-1]
    assert (sizes > 0.9 * sizes[0]).sum() == 4


def test_a_mosaic_does_not_depend_on_the_crosshair(window, tmp_path):
    radius = np.linalg.norm(np.indices((40, 40, 40)) - 19.5, axis=0)
    window.open(nd.Scan.from_array((radius < 18) * 0.9, np.eye(4), name="ball"))
    mosaics = []
    for point in ((20, 20, 20), (4, 4, 20)):
        window.workspace.look(at=point)
        mosaics.append(figure_of(window.workspace, tmp_path, mosaic=4))
    np.testing.assert_array_equal(*mosaics)


def test_a_drawing_that_was_stopped_is_marked_and_then_finished(window, workspace, tmp_path):
    tracks = nd.Tractogram.from_streamlines([np.linspace((10, 5, 16), (70, 5, 16), 20)])
    layer = workspace.add(tracks)
    workspace.draw(layer, colour="#0000ff")
    workspace.look("axial", at=(40, 30, 16))
    window.settle()
    controller = window.controller
    once = [Cancelled, mock.DEFAULT]
    with mock.patch.object(bundles, "Streamlines", wraps=bundles.Streamlines, side_effect=once):
        controller.model.bundles[0].colour = "#00ff00"
        controller.model.update()
        controller.loop.run_until(lambda: controller.loop.is_idle)
    until(lambda: "out of date" in window.text("bottom_left"))

    image = figure_of(workspace, tmp_path).astype(int)
    assert (image[..., 1] - image[..., 2] > 100).any()
    assert not (image[..., 2] - image[..., 1] > 100).any()
    assert "out of date" not in window.text("bottom_left")


def test_a_slice_shows_no_track_that_lies_outside_it(workspace, tmp_path):
    tracks = nd.Tractogram.from_streamlines([np.linspace((10, 5, 28), (70, 5, 28), 20)])
    layer = workspace.add(tracks)
    workspace.draw(layer, colour="#00ff00")
    workspace.look("axial", at=(40, 30, 16))
    assert not figure_of(workspace, tmp_path)[..., 1].any()
    workspace.draw(layer, projection=True)
    assert figure_of(workspace, tmp_path)[..., 1].any()
    assert "projected" in sidecar(tmp_path)["notes"][0]


def test_the_sidecar_names_tracks_and_has_no_scale_in_perspective(window, workspace, tmp_path):
    tracks = nd.Tractogram.from_streamlines([np.linspace((10, 5, 16), (70, 5, 16), 20)])
    window.open(nd.save(tracks, tmp_path / "one.tck")[-1])
    workspace.look("3d")
    window.viewer.scene.camera.perspective = 30
    figure_of(workspace, tmp_path)
    assert sidecar(tmp_path)["inputs"] == [str(tmp_path / "one.tck")]
    assert sidecar(tmp_path)["pixels_per_mm"] is None


def test_view_writes_a_figure(window, tmp_path):
    scan = write_scan(tmp_path / "dwi.nii", random_scan())
    line = random_scan().grid.to_world([(0, 3, 4), (5, 3, 4)])
    tracks = nd.save(nd.Tractogram.from_streamlines([line]), tmp_path / "one.tck")[-1]
    words = f"--show fa --plane all --colour #00ff00 --width 700 --background white --add {tracks}"
    command = [sys.executable, "-m", "napari_dwi", "view", scan, *words.split()]
    subprocess.run([*command, "--figure", tmp_path / "figure.png"], check=True)
    with Image.open(tmp_path / "figure.png") as image:
        pixels = np.asarray(image).astype(int)
    assert (pixels.shape[1], *pixels[0, 0]) == (700, 255, 255, 255)
    assert (pixels[:, :500, 1] - pixels[:, :500, 0] > 100).sum() > 50
    assert sidecar(tmp_path)["view"] == "all"
