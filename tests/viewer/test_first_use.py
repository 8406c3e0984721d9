import threading

import numpy as np

import napari_dwi as nd
from napari_dwi._core.warm_up import WarmUp

from viewing import drawn, until


def test_a_draft_is_drawn_until_the_kernels_are_ready(window, phantom_file, monkeypatch):
    ready = threading.Event()
    slow = WarmUp(list, ready.wait)
    monkeypatch.setattr("napari_dwi._viewer.slices.FIT_WARM_UP", slow)
    with nd.using(threads=2):
        slow.start()
    try:
        window.open(phantom_file)
        window.panel("Maps").buttons["fa"].native.click()
        until(lambda: window.result("fa") is not None and drawn(window.result("fa")).any())
        layer, axis = window.result("fa"), window.dims.order[1]
        first = drawn(layer).copy()
        window.dims.set_current_step(axis, window.dims.current_step[axis] + 3)
        until(lambda: drawn(layer).any() and not np.array_equal(drawn(layer), first))
        draft = drawn(layer).copy()
        assert layer.data.loader.is_draft
    finally:
        ready.set()
    window.settle()
    true = np.asarray(layer.data[window.dims.current_step[axis]])
    assert not layer.data.loader.is_placeholder and not np.array_equal(draft, true)
    np.testing.assert_array_equal(drawn(layer), true)
    np.testing.assert_allclose(draft, true, atol=1e-3)
