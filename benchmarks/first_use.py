"""The first run after installing, with no kernels compiled, against a later one.

As a script, this opens a scan in a window and prints the seconds that its FA takes.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np

from measuring import Row, ours, process

_REPEATS = 3


def _first_and_later(run, work):
    """The least times that ``run(env)`` gives with an empty cache of kernels, and then again."""
    pairs = []
    for repeat in range(_REPEATS):
        env = {**os.environ, "NUMBA_CACHE_DIR": str(work / f"kernels{repeat}")}
        pairs.append([run(env), run(env)])
    return np.min(pairs, axis=0)


def first_track(scans, work):
    path, name = scans.head("sherbrooke")
    first, later = _first_and_later(
        lambda env: ours("track", path, "-o", work / "a.tck", env=env).seconds, work
    )
    yield Row(f"first `track`, no kernels compiled, {name}", first, "a later run", later, 1 / 6)


def first_picture(scans, work):
    path, name = scans.head("sherbrooke")

    def run(env):
        env = {**env, "PYTHONPATH": os.pathsep.join(sys.path)}
        return [float(x) for x in process(sys.executable, __file__, path, env=env).output.split()]

    measures = (
        (f"first FA, no kernels compiled, click to picture, {name}", 1 / 1.3),
        ("the same, until true values replace the draft", None),
        ("the same, from opening the file to the picture", 1 / 1.3),
    )
    for (measure, least), first, later in zip(measures, *_first_and_later(run, work), strict=True):
        yield Row(measure, first, "a later window", later, least)


def _click_fa(path):
    """Seconds from the earliest possible click to a picture and to true values; then in all."""
    import napari
    from qtpy.QtWidgets import QApplication

    from viewing import Window, drawn

    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    window = Window(viewer, hold_repaints=False)
    # Nothing here waits for the window to settle: the kernels would be compiled by then.
    opening = time.perf_counter()
    viewer.open(path, plugin="napari-dwi")
    while "Maps" not in window.panels:
        QApplication.processEvents()
        time.sleep(0.001)
    button = window.panels["Maps"].buttons["fa"].native

    def until(condition):
        while True:
            QApplication.processEvents()
            if (layer := window.result("fa")) is not None and condition(layer):
                viewer.window._qt_viewer.canvas.native.repaint()
                return time.perf_counter()
            time.sleep(0.001)

    start = time.perf_counter()
    button.click()
    picture = true = until(lambda layer: drawn(layer).any())
    if window.result("fa").data.loader.is_placeholder:
        true = until(lambda layer: not layer.data.loader.is_placeholder)
    viewer.close()
    return picture - start, true - start, picture - opening


MEASURES = first_track, first_picture

if __name__ == "__main__":
    print(*_click_fa(Path(sys.argv[1])))
