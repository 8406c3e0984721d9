"""Every use of napari's private parts. No other file touches one.

`tests/viewer/test_compat.py` has a test for each, which fails when a napari release changes it.
"""

import sys
from collections.abc import Callable
from functools import cache, wraps
from types import FrameType
from typing import Any


def unwrapped(thing: Any) -> Any:
    """The viewer or layer behind the proxy that napari hands to plugins."""
    return getattr(thing, "__wrapped__", thing)


def main_window(viewer: Any) -> Any:
    """The viewer's QMainWindow; None if it has none, or has been closed."""
    return getattr(getattr(viewer, "window", None), "_qt_window", None)


def caller(depth: int = 1) -> FrameType:
    """The frame that called the function which asks."""
    return sys._getframe(depth + 1)


def is_napari_slicing(frame: FrameType) -> bool:
    """Whether this frame is napari, fetching the slice of an image that it is about to draw."""
    return frame.f_globals.get("__name__") == "napari.layers._scalar_field._slice"


def is_napari_itself(frame: FrameType) -> bool:
    """Whether this frame is napari's own code, and not a script's or a plugin's."""
    module = frame.f_globals.get("__name__", "")
    return module.startswith("napari.") and module != "napari.utils._proxies"


def opening_viewer() -> Any:
    """The viewer that is calling a reader. napari tells a reader only the path."""
    frame: FrameType | None = caller()
    while frame is not None:
        if frame.f_globals.get("__name__") == "napari.components.viewer_model":
            return frame.f_locals.get("self")
        frame = frame.f_back
    return None


def remove_brush_backdrop(viewer: Any) -> None:
    """The brush outline's empty backdrop would stay as a black square after painting."""
    viewer.canvas.overlays["_brush_circle"].box = False


@cache
def free_layers_in_their_own_context() -> None:
    """napari frees a layer's OpenGL objects in the context of whichever window was drawn last.

    With two windows, that can delete the other's objects of the same numbers, and crash it.
    """
    from napari._vispy.canvas import VispyCanvas

    clean = VispyCanvas._clean_and_update_scenegraph

    @wraps(clean)
    def clean_own(canvas: Any) -> None:
        canvas.native.makeCurrent()
        clean(canvas)

    VispyCanvas._clean_and_update_scenegraph = clean_own


def before_screenshots(viewer: Any, prepare: Callable[[], None]) -> None:
    """Call ``prepare`` before any picture is taken, and again once the canvas is set up for it."""
    window, qt_viewer = viewer.window, viewer.window._qt_viewer
    window._screenshot = _after(prepare, window._screenshot)
    qt_viewer._screenshot = _after(prepare, qt_viewer._screenshot)
    qt_viewer.canvas.screenshot = _after(prepare, qt_viewer.canvas.screenshot)


def _after(prepare: Callable[[], None], function: Callable[..., Any]) -> Callable[..., Any]:
    def prepared(*args: Any, **keywords: Any) -> Any:
        prepare()
        return function(*args, **keywords)

    return prepared
