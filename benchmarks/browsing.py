"""The HCP-size scan in a real window: the first slice, scrolling, and stalls."""

import gc
import time
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from operator import getitem

import numpy as np

import napari_dwi as nd

from measuring import Row, best, seconds


@contextmanager
def _window(path):
    import napari

    from viewing import Window

    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    window = Window(viewer, hold_repaints=False)
    window.open(path)
    try:
        yield window
    finally:
        viewer.close()


def _draw(window):
    from qtpy.QtWidgets import QApplication

    QApplication.processEvents()
    window.viewer.window._qt_viewer.canvas.native.repaint()


def _until_drawn(window, name):
    """Press a map's button, and return once the canvas shows its true values."""
    from viewing import drawn

    window.panels["Maps"].buttons[name].native.click()
    while True:
        _draw(window)
        layer = window.result(name)
        if layer is not None and drawn(layer).any():
            return _draw(window)
        time.sleep(0.001)


def _add_array(window, values, like):
    place = {name: getattr(like, name)[-3:] for name in ("scale", "translate", "units")}
    layer = window.viewer.add_image(values, contrast_limits=(0, 1), **place)
    _draw(window)
    return layer


def _forget(window, layer):
    window.layers.remove(layer)
    window.settle()
    gc.collect()


def slices(scans, work):
    with _window(scans["HCP"]) as window:
        scan = window.workspace.scan
        whole = best(lambda: np.asarray(nd.compute_map(scan, "fa")))
        values = np.array(window.show("Maps", "fa").data)
        _forget(window, window.layers[-1])
        for axis, plane, least in ((2, "axial", 20), (1, "coronal", 10), (0, "sagittal", 10)):
            window.look(plane)
            window.panel("Maps")
            # Slices that have not been shown, so that none comes from the cache.
            keys = [(slice(None),) * axis + (place,) for place in (95, 96, 97)]
            computing = min(seconds(partial(getitem, nd.compute_map(scan, "fa"), k)) for k in keys)
            clicks, arrays = [], []
            for _ in range(3):
                clicks.append(seconds(partial(_until_drawn, window, "fa")))
                window.settle()
                _forget(window, window.layers[-1])
                arrays.append(seconds(partial(_add_array, window, values, window.layers[0])))
                _forget(window, window.layers[-1])
            measure = f"HCP, first {plane} FA slice"
            yield Row(f"{measure}, computing", computing, "the volume", whole, least)
            peer = "adding an array in memory"
            yield Row(f"{measure}, click to picture", min(clicks), peer, min(arrays), 1 / 1.3)
            yield _scrolling(window, plane, values)


def _scrolling(window, plane, values):
    from viewing import drawn

    def scroll(layer):
        """Seconds a step, each waited for until its true values are drawn."""
        start = time.perf_counter()
        for step in range(50, 90):
            window.dims.set_current_step(window.dims.order[1], step)
            _draw(window)
            while not drawn(layer).any():
                _draw(window)
        taken = (time.perf_counter() - start) / 40
        _forget(window, layer)
        return 1000 * taken

    lazy = scroll(window.show("Maps", "fa"))
    plain = scroll(_add_array(window, values, window.layers[0]))
    return Row(f"HCP, scrolling {plane}, a step", lazy, "an array in memory", plain, 0.5, "ms")


def _longest_stall(window, action):
    """The longest time for which the event loop does not run, until all is drawn."""
    from qtpy.QtCore import QTimer

    beats = [time.perf_counter()]
    timer = QTimer(interval=5, timeout=lambda: beats.append(time.perf_counter()))
    timer.start()
    action()
    window.settle()
    timer.stop()
    return max(later - earlier for earlier, later in pairwise(beats)), beats[-1] - beats[0]


def stalls(scans, work):
    with _window(scans["HCP"]) as window:

        def row(name, action):
            stall, total = _longest_stall(window, action)
            return Row(f"HCP, longest stall: {name}", stall, "the whole action", total)

        def reset():
            for layer in window.layers[:0:-1]:
                if layer in window.layers:
                    _forget(window, layer)

        yield row("Scan, dropouts", window.panel("Scan").gradients.dropouts.title_button.click)
        yield row("Maps, FA", window.panel("Maps").buttons["fa"].native.click)
        yield row("Maps, FA in 3D", window.panel("Maps").views["3d"].native.click)
        window.look("axial")
        for panel, name in (("Maps", "lines"), ("ODF", "odf"), ("Texture", "texture")):
            yield row(f"{panel}, {name}", window.panel(panel).buttons[name].native.click)
            reset()
        yield row("Tracks, whole brain", window.panel("Tracks").run.native.click)
        reset()
        yield row("Tracks, from a sphere", window.panel("Tracks").sphere.native.click)


def million(scans, work):
    """Copies of the phantom's whole brain, each moved a little."""
    from viewing import as_a_user

    phantom = nd.simulate_phantom(voxel_size=4)
    some = nd.track(phantom.scan.with_mask(phantom.brain), nd.TrackOptions(streamlines=10_000))
    shifts = np.random.default_rng(0).normal(0, 1, (100, 1, 3)).astype(np.float32)
    offsets = np.append(0, np.cumsum(np.tile(np.diff(some.offsets), len(shifts))))
    nd.save(nd.Tractogram((some.points + shifts).reshape(-1, 3), offsets), work / "a.tck")
    with _window(phantom.scan) as window:
        panel = window.panel("Tracks")

        def drop():
            window.viewer.open(work / "a.tck", plugin="napari-dwi")

        def dissect():
            window.choose(panel.source, "1: a")
            panel.sphere.native.click()

        for name, action in (
            ("opening", partial(as_a_user, drop)),
            ("turning to 3D", panel.views["3d"].native.click),
            ("dissecting", dissect),
        ):
            stall, total = _longest_stall(window, action)
            measure = f"a million streamlines, longest stall: {name}"
            yield Row(measure, stall, "the whole action", total)


MEASURES = slices, stalls, million
