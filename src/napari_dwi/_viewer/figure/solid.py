"""Figures of the 3D view. napari draws them, on the GUI thread, and a worker asks for each."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

from napari_dwi._core.errors import InputError
from napari_dwi._core.progress import Cancelled, report, steps

from .. import compat
from ..annotations import letters_for
from ..canvas import Printing
from ..controller import Controller
from ..lazy_array import loader_of
from ..view import screen_axes
from .page import Block, Page
from .planes import PageFor

T = TypeVar("T")
# x, y, width and height on the canvas.
Region = tuple[float, float, float, float]

_PIXELS_OF_A_GLANCE, _MARGIN = 300, 0.015
# Twice as many pixels are drawn, for smooth edges, unless graphics cards may not have them.
_MOST_PIXELS_ALONG = 8192
_GLANCES_IN_A_TURN = 6
_SECONDS_BETWEEN_LOOKS = 0.2


class SolidFigure:
    """A still or a movie of the 3D view. It turns the camera, and `close` turns it back."""

    def __init__(self, controller: Controller, page_for: PageFor, background: str) -> None:
        self._controller, self._page_for, self._background = controller, page_for, background
        self._camera = camera = controller.viewer.scene.camera
        self._angles, self._zoom = camera.angles, camera.zoom
        self._sight, self._up = np.array(camera.view_direction), np.array(camera.up_direction)
        self._height, self._width = controller.viewer.canvas.size
        self._is_open = True

    def still(self) -> tuple[Page, list[Block]]:
        page, region = self._framed([0])
        report("Drawing the figure")
        return page, [self._on_gui_thread(partial(self._draw, page, region, 0, is_still=True))]

    def turning(self, frames: int) -> tuple[Page, Iterator[Block]]:
        # Seen from behind, a head has the same outline, mirrored.
        page, region = self._framed(np.linspace(0, 180, _GLANCES_IN_A_TURN + 1).tolist())
        turns = steps(np.arange(frames) * 360 / frames, "Drawing the movie")
        draw = partial(self._draw, page, region, is_still=False)
        return page, (self._on_gui_thread(partial(draw, turn)) for turn in turns)

    def close(self) -> None:
        self._is_open = False
        self._controller.canvas.printing = None
        self._camera.angles = self._angles
        self._controller.canvas.sliced.emit()

    def _on_gui_thread(self, call: Callable[[], T]) -> T:
        if threading.current_thread() is threading.main_thread():
            return call()
        future: Future[T] = Future()

        def run() -> None:
            try:
                if not self._is_open:
                    raise Cancelled
                future.set_result(call())
            except Exception as error:
                future.set_exception(error)

        self._controller.loop.post(run)
        while not wait([future], _SECONDS_BETWEEN_LOOKS).done:
            if self._controller.loop.is_closed:
                raise Cancelled
        return future.result()

    def _framed(self, turns: list[float]) -> tuple[Page, Region]:
        """The part of the canvas that holds anything at any of these turns, and its page."""
        glances = [self._on_gui_thread(partial(self._glance, t)) for t in steps(turns, "Framing")]
        is_filled = np.any(glances, axis=0)
        if len(turns) > 1:
            is_filled |= is_filled[:, ::-1]
        if not is_filled.any():
            raise InputError("There is nothing in sight; show a layer, or move to the head.")
        size, found = np.array([self._height, self._width]), np.argwhere(is_filled)
        margin = _MARGIN * size.max()
        low = (found.min(axis=0) / is_filled.shape * size - margin).clip(0)
        sides = ((found.max(axis=0) + 1) / is_filled.shape * size + margin).clip(max=size) - low
        return self._page_for([sides / self._zoom]), (low[1], low[0], sides[1], sides[0])

    def _glance(self, turn: float) -> np.ndarray:
        self._turn(turn)
        share = _PIXELS_OF_A_GLANCE / max(self._height, self._width)
        size = max(round(self._width * share), 1), max(round(self._height * share), 1)
        return self._render((0, 0, self._width, self._height), size, "black").max(axis=2) > 2

    def _turn(self, degrees: float) -> None:
        if degrees or self._camera.angles != self._angles:
            sight = Rotation.from_rotvec(degrees * self._up, degrees=True).apply(self._sight)
            self._camera.set_view_direction(sight, self._up)

    def _draw(self, page: Page, region: Region, turn: float, *, is_still: bool) -> Block:
        controller, magnification = self._controller, page.zoom / self._zoom
        self._turn(turn)
        if is_still:
            controller.canvas.printing = Printing(magnification, tuple(self._sight))
            controller.canvas.sliced.emit()
        with controller.raising_failures():
            controller.wait()
        if not self._is_open or controller.frame is None:
            raise Cancelled
        size = np.rint(np.multiply(region[2:], magnification)).astype(int).clip(1)
        finer = 2 if 2 * size.max() <= _MOST_PIXELS_ALONG else 1
        render = partial(self._render, region, tuple((finer * size).tolist()))
        if self._background == "transparent":
            # Whatever differs between the two is the ground shining through.
            on_black, on_white = _shrunk(render("black"), finer), _shrunk(render("white"), finer)
            alpha = 255 - (on_white.astype(np.int16) - on_black).max(axis=2).clip(0)
            pixels = np.dstack([on_black, np.maximum(alpha, on_black.max(axis=2)).astype(np.uint8)])
        else:
            colours = _shrunk(render(self._background), finer)
            pixels = np.dstack([colours, np.full(colours.shape[:2], 255, np.uint8)])
        screen = screen_axes(controller.viewer)
        assert screen is not None
        return Block(pixels, letters_for(controller.frame, *screen))

    def _render(self, region: Region, size: Any, background: str) -> np.ndarray:
        viewer = self._controller.viewer
        loaders = {layer: loader_of(layer.data) for layer in viewer.layers}
        empty = [layer for layer, one in loaders.items() if one is not None and one.is_withheld]
        return compat.render(viewer, region, size, background, without=empty)


def _shrunk(pixels: np.ndarray, factor: int) -> np.ndarray:
    from PIL import Image

    return np.asarray(Image.fromarray(np.ascontiguousarray(pixels)).reduce(factor))
