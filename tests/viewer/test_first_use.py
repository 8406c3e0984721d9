import threading

import numpy as np

import napari_dwi as nd
from napari_dwi._core.warm_up import WarmUp
from napari_dwi._viewer.legend import as_pixels
from napari_dwi._viewer.slices import SliceLoader

from viewing import PATIENCE, drawn, until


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


def test_the_last_image_stays_until_the_next_has_a_picture(window, phantom, monkeypatch):
    def held_back(*arguments):
        may_go_on.wait(PATIENCE)
        return compute(*arguments)

    def middle():
        image = as_pixels(window.native_canvas.grabFramebuffer())[..., :3]
        return image[len(image) // 3 : -len(image) // 3, image.shape[1] // 2]

    window.open(phantom.scan)
    fa = window.show("Maps", "fa")
    before, may_go_on, compute = middle(), threading.Event(), SliceLoader._compute
    monkeypatch.setattr(SliceLoader, "_compute", held_back)
    try:
        window.panel("Maps").buttons["md"].native.click()
        until(lambda: "Meanwhile" in window.text("bottom_left"))
        assert before.any() and not fa.visible and not window.controller.legend()
        np.testing.assert_array_equal(middle(), before)
    finally:
        may_go_on.set()
    window.settle()
    assert (middle() != before).any() and window.text("bottom_left") == ""
