"""Every use of napari's private parts. No other file touches one.

`tests/viewer/test_compat.py` has a test for each, which fails when a napari release changes it.
"""

import sys
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache, wraps
from types import FrameType
from typing import Any

import numpy as np

# An OpenGL format. With vispy's 16 bits, the back of a tube would show through its front.
_DEPTH_IN_24_BITS = 0x81A6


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


def is_sliced_in_3d(layer: Any) -> bool:
    return bool(layer._slice_input.ndisplay == 3)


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


def set_drawn(viewer: Any, layer: Any, is_drawn: bool) -> None:
    """Draw a layer as it was last sliced, or leave it out, whatever its `visible` says."""
    node = viewer.window._qt_viewer.canvas.layer_to_visual[layer].node
    if node.visible != is_drawn:
        node.visible = is_drawn


def render(
    viewer: Any,
    region: tuple[float, float, float, float],
    size: tuple[int, int],
    background: str,
    without: Collection[Any],
) -> np.ndarray:
    """RGB of a region (x, y, width, height) of the canvas, at a size (width, height) of its own.

    It has neither the canvas's overlays nor the layers in ``without``.
    """
    canvas = viewer.window._qt_viewer.canvas
    nodes = [canvas.layer_to_visual[layer].node for layer in without]
    visuals = [one for some in canvas._viewer_overlay_to_visual.values() for one in some]
    visuals += [one for some in canvas._layer_overlay_to_visual.values() for one in some.values()]
    nodes += [part for one in visuals if hasattr(one, "box") for part in (one.node, one.box)]
    shown = [node for node in nodes if node.visible]
    try:
        for node in shown:
            node.visible = False
        canvas.on_draw(None)
        return _render_region(canvas._scene_canvas, region, size, background)
    finally:
        for node in shown:
            node.visible = True


def _render_region(
    scene: Any, region: tuple[float, ...], size: tuple[int, int], background: str
) -> np.ndarray:
    """vispy's own ``render`` takes a size, but does not scale the scene to it."""
    from vispy import gloo

    x, y, width, height = (scene.pixel_scale * side for side in region)
    from_the_bottom = x, scene.physical_size[1] - y - height, width, height
    scene.set_current()
    depth = gloo.RenderBuffer(size[::-1], _DEPTH_IN_24_BITS)
    target = gloo.FrameBuffer(gloo.RenderBuffer(size[::-1]), depth)
    scene.push_fbo(target, (0, 0), size)
    try:
        scene.transforms.configure((0, 0, *size), size, from_the_bottom)
        scene._draw_scene(bgcolor=background)
        return target.read(alpha=False)
    finally:
        scene.pop_fbo()


@dataclass(eq=False)
class Picture:
    """Plain RGBA bytes, and how many of those pixels make one of the screen's."""

    pixels: np.ndarray
    density: float


def picture_overlay(position: str) -> Any:
    """A canvas overlay that shows its ``picture``. napari has no public way to add a kind."""
    return _overlay_classes()[0](position=position, box=False)


def lines_overlay(colour: str) -> Any:
    """A scene overlay that joins pairs of its ``ends``, each (x, y) in the world of a 2D view."""
    return _overlay_classes()[1](colour=colour, blending="translucent_no_depth")


@cache
def _overlay_classes() -> tuple[type, type]:
    from napari._vispy.overlays.base import VispyCanvasOverlay, VispySceneOverlay
    from napari._vispy.utils.visual import overlay_to_visual
    from napari.components.overlays import CanvasOverlay, SceneOverlay
    from vispy.scene.visuals import Image, Line

    class PictureOverlay(CanvasOverlay):
        """A `Picture` in a corner of the canvas."""

        picture: Any = None

    class LinesOverlay(SceneOverlay):
        """Thin lines of one colour."""

        colour: str
        ends: tuple[tuple[float, float], ...] = ()

    class PictureVisual(VispyCanvasOverlay):
        """Draws a `PictureOverlay`."""

        def __init__(self, **parts: Any) -> None:
            super().__init__(node=Image(np.zeros((1, 1, 4), np.uint8)), **parts)
            self.overlay.events.picture.connect(self._on_picture)
            self.reset()
            self._on_picture()

        def _on_picture(self) -> None:
            picture = self.overlay.picture
            self.node.set_data(picture.pixels)
            self.node.transform.scale = 1 / picture.density, 1 / picture.density
            self.y_size, self.x_size = np.divide(picture.pixels.shape[:2], picture.density)
            self._on_position_change()

    class LinesVisual(VispySceneOverlay):
        """Draws a `LinesOverlay`."""

        def __init__(self, **parts: Any) -> None:
            super().__init__(node=Line(connect="segments"), **parts)
            self.overlay.events.ends.connect(self._on_ends)
            self.reset()
            self._on_ends()

        def _on_ends(self) -> None:
            self.node.set_data(np.array(self.overlay.ends, np.float32), self.overlay.colour)

    overlay_to_visual.update({PictureOverlay: PictureVisual, LinesOverlay: LinesVisual})
    return PictureOverlay, LinesOverlay
