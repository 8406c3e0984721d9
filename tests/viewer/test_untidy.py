"""What users do when they are not following a tutorial."""

import gc
import threading

import numpy as np
import pytest
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractButton, QAbstractSpinBox, QComboBox, QLineEdit, QScrollArea

import napari_dwi as nd
from napari_dwi._core.lazy import resample
from napari_dwi._core.lazy.cache import cached_bytes
from napari_dwi._core.progress import report
from napari_dwi._widgets.docks import panel_titles

from oracles import OBLIQUE, write_scan
from synthetic import Counted, angles, fibre_signal, random_scan, table
from viewing import draw, drawn, until

both_ways_of_slicing = pytest.mark.parametrize("window", [False, True], indirect=True)


class Gated(Counted):
    """A disk that answers only while the gate is open, and notes who reads it."""

    def __init__(self, array):
        super().__init__(array)
        self.gate, self.readers = threading.Event(), set()
        self.gate.set()

    def _read(self, region):
        self.readers.add(threading.current_thread())
        while threading.current_thread() is not threading.main_thread() and not self.gate.wait(
            0.01
        ):
            report("Waiting")
        return super()._read(region)


@pytest.fixture
def disk(window):
    source = random_scan((12, 13, 14))
    gated = Gated(np.asarray(source.data))
    window.open(nd.Scan(gated, source.gradients))
    gated.readers.clear()
    yield gated
    gated.gate.set()


def start_everything(window, disk):
    panels = {name: window.panel(name) for name in panel_titles()}
    disk.gate.clear()
    for panel, name in (("Maps", "fa"), ("Maps", "lines"), ("ODF", "odf"), ("Texture", "texture")):
        panels[panel].buttons[name].native.click()
    panels["Tracks"].run.native.click()
    until(lambda: window.result("fa") is not None and window.result("texture") is not None)
    return panels


def test_the_plugins_menu_and_a_scan_open_the_same_tabs(window, tmp_path):
    def choose(name):
        menus = [action.menu() for action in window.viewer.window.plugins_menu.actions()]
        actions = [action for menu in menus if menu for action in menu.actions()]
        next(one for one in actions if one.text() == f"{name} (Diffusion MRI)").trigger()
        window.settle()

    choose("ODF")
    choose("Tracks")
    window.open(write_scan(tmp_path / "dwi.nii", random_scan()))
    choose("Maps")
    choose("Maps")
    docks = [panel.native.parentWidget() for panel in window.panels.values()]
    assert sorted(dock.windowTitle() for dock in docks) == sorted(panel_titles())
    assert set(docks[0].parentWidget().tabifiedDockWidgets(docks[0])) == set(docks[1:])


def test_panels_may_be_opened_before_any_scan(window):
    panels = [window.panel(name) for name in panel_titles()]
    assert not any(panel.body.native.isVisibleTo(panel.native) for panel in panels)
    window.open(random_scan())
    assert all(panel.body.native.isVisibleTo(panel.native) for panel in panels)
    window.layers.clear()
    window.settle()
    assert not any(panel.body.native.isVisibleTo(panel.native) for panel in panels)


def test_nothing_is_read_on_the_gui_thread(window, disk):
    start_everything(window, disk)
    disk.gate.set()
    for plane in ("coronal", "3d", "sagittal"):
        window.look(plane)
    assert disk.readers
    assert threading.main_thread() not in disk.readers


def test_long_work_shows_progress_and_is_cancelled(window, disk):
    panel = start_everything(window, disk)["Tracks"]
    until(lambda: panel.status.cancel.visible)
    running = list(window.controller.jobs.active)
    panel.status.cancel.native.click()
    # Only cancelling can end these, as the disk is silent. A late move of the camera may add more.
    until(lambda: not any(job in window.controller.jobs.active for job in running))
    disk.gate.set()
    window.settle()
    assert not panel.status.cancel.visible
    assert not any("tracks" in layer.name for layer in window.layers)
    assert drawn(window.show("Maps", "md")).all()


def test_layers_may_be_renamed_and_deleted_in_mid_run(window, disk):
    start_everything(window, disk)
    fa = window.result("fa")
    fa.name = "mine"
    window.layers.remove(window.layers[0])
    window.layers.remove(window.result("texture"))
    disk.gate.set()
    window.show("Maps", "fa")
    window.set("Maps", "fit", "ols")
    assert fa.name == "mine"
    assert drawn(fa).all()
    assert not any("Texture" in layer.name for layer in window.layers)


def test_everything_may_be_deleted_in_mid_run(window, disk):
    start_everything(window, disk)
    window.layers.clear()
    disk.gate.set()
    window.settle()
    assert not len(window.layers)
    assert window.text("top_center") == ""


def test_panels_and_the_window_may_be_closed_in_mid_run(window, disk):
    start_everything(window, disk)
    window.viewer.window.remove_dock_widget("all")
    QTest.qWait(100)
    threads = [job.thread for job in window.controller.jobs.active]
    window.viewer.close()
    QTest.qWait(300)
    assert threads
    for thread in threads:
        thread.join(60)
    assert not any(thread.is_alive() for thread in threads)


@both_ways_of_slicing
def test_quick_changes_end_with_the_last_one(window, phantom):
    window.open(phantom.scan)
    layer, lines = window.show("Maps", "3dac"), window.show("Maps", "lines")
    gamma, panel = window.control("Maps", "gamma"), window.panel("Maps")
    for step in range(12):
        gamma.value = 0.5 + step / 4
        window.dims.set_current_step(1, 8 + step)
        if step % 4 == 1:
            window.dims.ndisplay = 5 - window.dims.ndisplay
        if step == 3:
            window.dims.roll()
        QTest.qWait(step % 3 * 10)
        draw(window.viewer)
    window.press(panel.views["axial"])
    expected = nd.compute_map(window.workspace.scan, "3dac", nd.MapOptions(gamma=3.25))
    expected = resample(expected, window.controller.frame.grid_for(expected.grid))
    np.testing.assert_allclose(drawn(layer), expected[19], atol=1e-5)
    assert len(lines._view_data) == len(lines.data) > 100
    assert len(window.layers) == 3


@both_ways_of_slicing
def test_rolling_goes_through_the_three_planes(window):
    window.open(random_scan())
    layer, lines = window.show("Maps", "fa"), window.show("Maps", "lines")
    sizes = []
    for _ in range(3):
        window.dims.roll()
        window.settle()
        sizes.append(drawn(layer).size)
        assert len(lines._view_data) == sizes[-1]
    assert sorted(sizes) == [42, 48, 56]


def test_two_scans_of_different_obliquity(window):
    gradients, fibre = table(), np.array([0.6, 0.8, 0])
    signal = fibre_signal(gradients, np.broadcast_to(fibre, (12, 12, 12, 3)))
    straight = np.diag([2.0, 2, 2, 1])
    straight[:3, 3] = nd.Grid((12,) * 3, OBLIQUE).to_world([5.5] * 3) - 11
    for affine in (OBLIQUE, straight):
        window.open(nd.Scan.from_array(signal, affine, gradients))
        window.show("Maps", "fa")
    fa = window.result("fa")
    centre = window.to_world(fa, np.argwhere(np.asarray(fa.data) > 0).mean(axis=0))
    np.testing.assert_allclose(centre, straight[:3, 3] + 11, atol=0.2)
    window.look("3d")
    lines = window.show("Maps", "lines")
    assert angles(lines.data[:, 1], window.to_display(fibre)).max() < 0.1
    window.layers.selection.active = window.layers[0]
    window.settle()
    assert window.workspace.scan.grid.matches(nd.Grid((12,) * 3, OBLIQUE))


@pytest.mark.parametrize("glyphs", ["lines", "ellipsoids"])
def test_a_second_scan_is_shown_alone_and_under_the_glyphs(window, glyphs):
    window.open(random_scan(affine=OBLIQUE))
    lines = window.show("Maps", glyphs)
    second = window.open(random_scan(affine=OBLIQUE))
    assert [one for one in window.layers if one.visible] == [second, lines]
    window.look("3d")
    assert window.text("top_center").startswith("S")


def test_removing_layers_frees_their_memory(window, phantom):
    gc.collect()
    before = cached_bytes()
    window.open(nd.Scan.from_array(phantom.scan.data[...], np.eye(4), phantom.scan.gradients))
    for panel, name in (("Maps", "fa"), ("ODF", "odf"), ("Texture", "texture")):
        window.show(panel, name)
    assert cached_bytes() > before
    window.layers.clear()
    window.settle()
    gc.collect()
    assert cached_bytes() <= before


def test_panels_fit_a_small_screen_and_explain_their_controls(window):
    window.open(random_scan())
    for name in panel_titles():
        panel = window.panel(name).native
        size = window.viewer.window._qt_window.size()
        assert (size.width(), size.height()) == (1366, 768)
        area = panel.findChild(QScrollArea)
        assert area.widget().minimumSizeHint().width() <= area.viewport().width()
        assert area.verticalScrollBar().maximum() == 0
        for kind in (QAbstractButton, QAbstractSpinBox, QComboBox, QLineEdit):
            for control in panel.findChildren(kind):
                explained = control
                while not explained.toolTip():
                    explained = explained.parentWidget()
                    assert explained is not panel, f"{name}: {control}"
