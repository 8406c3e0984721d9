import gc
import os
import sys

import pytest


@pytest.fixture
def window(request, monkeypatch):
    """A shown window. The test fails on any error that reaches napari, and on Qt's warnings."""
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
        pytest.skip("There is no display; scripts/test provides one")
    log = request.getfixturevalue("qtlog")
    request.getfixturevalue("qtbot")
    import napari
    from napari.settings import get_settings
    from napari.utils.notifications import notification_manager
    from qtpy.QtCore import QCoreApplication, QEvent

    from viewing import Window

    errors = []
    monkeypatch.setattr(notification_manager, "receive_error", lambda *info: errors.append(info[1]))
    monkeypatch.setattr(get_settings().experimental, "async_", getattr(request, "param", False))
    # napari collects garbage whenever a layer goes, which is slow with all the modules in reach.
    gc.collect()
    gc.freeze()
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    window = Window(viewer)
    yield window
    if hasattr(viewer.window, "_qt_window"):
        window.repaints.repaint_once()
        viewer.close()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    if errors:
        raise errors[0]
    assert not [one.message for one in log.records if "XDG_RUNTIME_DIR" not in one.message]
