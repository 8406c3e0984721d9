"""A saved workspace gives the same picture and the same numbers."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QApplication, QFileDialog, QMessageBox

import napari_dwi as nd

from oracles import OBLIQUE, write_scan
from synthetic import random_scan
from viewing import as_a_user

CALLOSUM = np.array([0, 0, 18])


def state(window):
    """All that the user sees of the layers and the view, apart from the pixels."""
    looks = [
        (one.name, type(one), one.visible, one.opacity, one.blending, getattr(one, "gamma", None))
        for one in window.layers
    ]
    camera = window.viewer.scene.camera
    point = *window.dims.point[:-3], *window.controller.canvas.view().point
    view = np.round([*point, *camera.center, camera.zoom, *camera.angles], 3).tolist()
    selected = sorted(one.name for one in window.layers.selection)
    return looks, selected, view, window.dims.order, window.controller.canvas.plane


@pytest.mark.parametrize("plane", ["all", "3d"])
def test_a_day_of_work_comes_back(window, phantom, phantom_file, tmp_path, plane):
    workspace = window.workspace
    window.open(phantom_file)
    workspace.prepare(denoise="median", leave_out=(5,))
    window.press(window.panel("Scan").edit)
    window.paint(window.layers[-1], CALLOSUM + 20, label=0, size=4)
    window.layers[-1].visible = False
    workspace.show("peaks").visible = False
    workspace.show("md", nd.MapOptions(max_b=1000))
    fa = workspace.show("fa")
    fa.colormap, fa.contrast_limits, fa.gamma, fa.name = "magma", (0.1, 0.8), 0.7, "my <FA>"
    panel = window.panel("Tracks")
    window.set("Tracks", "seeds", 30)
    window.press(panel.paint)
    window.paint(window.layers["seed"], CALLOSUM, size=2)
    paths = window.paths()
    paths.selected_data = {1, 2}
    paths.remove_selected()
    window.press(panel.keep)
    workspace.add(nd.Sphere((20, 0, 18), 7), role="seed")
    workspace.show("tracks")
    window.choose(panel.details.look.colour, "FA")
    window.layers["head tracks [1]"].contrast_limits = 0.3, 0.6
    workspace.draw("head tracks [1]", drawn=20, width=2, projection=True)
    window.press(panel.details.density)
    window.viewer.add_labels(np.eye(9, dtype=np.uint8)[None], name="own", translate=(1, 2, 3))
    window.layers["own"].visible = window.layers["seed"].visible = plane != "3d"
    window.look(plane, through=CALLOSUM)
    if plane == "3d":
        workspace.look(at=(4, -20, 10), slices="coronal", glass="on")
    window.viewer.scene.camera.zoom *= 1.3
    window.layers.move(window.layers.index("seed"), len(window.layers))
    window.settle()

    def numbers():
        layers = [one for one in window.layers if one.name not in ("glass brain", "slices")]
        return {one.name: workspace.get(one) for one in layers}, window.measures()

    (things, measures), before, picture = numbers(), state(window), window.screenshot()
    workspace.save(tmp_path / "day.dwiws")
    window.layers.clear()
    window.open(random_scan(affine=OBLIQUE))
    workspace.load(tmp_path / "day.dwiws")
    assert state(window) == before
    assert (window.screenshot() != picture).any(axis=2).mean() < 1e-4
    again, measured = numbers()
    assert measured == measures
    for name, thing in things.items():
        if isinstance(thing, nd.Tractogram):
            np.testing.assert_array_equal(again[name].points, thing.points, name)
        elif isinstance(thing, tuple):
            assert again[name] == thing
        else:
            assert again[name].grid.matches(thing.grid)
            np.testing.assert_array_equal(
                *(getattr(x, "data", x) for x in (again[name], thing)), name
            )
    # The work goes on where it stopped.
    window.choose(panel.details.bundles, "1: head tracks")
    window.press(panel.details.undo)
    assert len(workspace.get("head tracks")) == len(things["head tracks"]) + 2
    window.layers["seed sphere"].size = 5
    assert len(workspace.get("head tracks [1]").points) != len(things["head tracks [1]"].points)


def answering(*answers):
    """Press these buttons of the next questions, in order."""
    waiting = list(answers)

    def answer():
        if isinstance(box := QApplication.activeModalWidget(), QMessageBox):
            wanted = waiting.pop(0)
            next(one for one in box.buttons() if one.text().replace("&", "") == wanted).click()

    timer = QTimer(interval=20, timeout=answer)
    timer.start()
    return timer, waiting


def test_the_buttons_save_it_and_ask_for_a_scan_that_has_moved(window, tmp_path, monkeypatch):
    saved = tmp_path / "day.dwiws"
    window.open(write_scan(tmp_path / "old/dwi.nii", random_scan()))
    fa = window.workspace.get(window.show("Maps", "fa"))[...]
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(saved), ""))
    window.press(window.panel("Scan").save_workspace)
    shutil.move(tmp_path / "old", tmp_path / "new")
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(saved), ""))
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path / "new"))
    for answers, is_replaced in (
        (["Open it", "Cancel"], False),
        (["Open it", "Find its folder…"], True),
    ):
        first = window.layers[0]
        timer, waiting = answering(*answers)
        as_a_user(window.panel("Scan").load_workspace.native.click)
        timer.stop()
        window.settle()
        assert not waiting
        assert (window.layers[0] is not first) == is_replaced
    np.testing.assert_array_equal(window.workspace.get("FA · dwi"), fa)


def test_it_opens_by_a_drop_and_with_view(window, tmp_path):
    from matplotlib.image import imread

    window.open(write_scan(tmp_path / "dwi.nii", random_scan()))
    window.show("Maps", "fa").colormap = "red"
    window.workspace.save(tmp_path / "day.dwiws")
    window.layers.clear()
    window.viewer.open(tmp_path / "day.dwiws", plugin="napari-dwi")
    window.settle()
    assert [one.name for one in window.layers] == ["dwi", "FA · dwi"]
    words = "view", tmp_path / "day.dwiws", "--screenshot", tmp_path / "a.png"
    subprocess.run([sys.executable, "-m", "napari_dwi", *words], check=True)
    red, green, _ = imread(tmp_path / "a.png")[300:400, 600:700, :3].mean(axis=(0, 1))
    assert red > 0.2 > 10 * green


def test_nothing_is_lost_in_silence(window, tmp_path, caplog):
    window.open(random_scan())
    window.viewer.add_shapes(name="sketch", ndim=3)
    (tmp_path / "other.dwiws").write_text("not ours")
    with pytest.raises(nd.InputError, match="exists already"):
        window.workspace.save(tmp_path / "other.dwiws")
    with pytest.raises(nd.InputError, match="not a workspace"):
        window.workspace.load(tmp_path / "other.dwiws")
    assert len(window.layers) == 2
    for _ in range(2):
        window.workspace.save(tmp_path / "day.dwiws")
    assert "save them apart: sketch" in caplog.text
