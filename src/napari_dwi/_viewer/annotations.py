"""On the canvas: orientation letters, the volume's caption, remarks, the legend, the crosshair."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from napari.components.overlays import TextOverlay

from . import compat
from .colours import LegendEntry
from .frame import Frame
from .legend import legend_image
from .view import View, screen_axes

# Where each letter stands, and how far that is to the right and up.
LETTERS = {
    "middle_right": (1, 0),
    "middle_left": (-1, 0),
    "top_center": (0, 1),
    "bottom_center": (0, -1),
}
LETTER_COLOUR, CROSSHAIR_COLOUR = "#f2c744", "#3fd0ff"
CROSSHAIR_ALPHA = 176
_CAPTION, _REMARKS = "top_left", "bottom_left"
_LEGEND_EM, _MOST_ENTRIES = 12, 24
# In pixels, on each side of the point.
CROSSHAIR_GAP = 7


def letters_for(frame: Frame, right: np.ndarray, up: np.ndarray) -> dict[str, str]:
    """The letter at each edge of a picture with these display directions."""
    return {place: frame.letter(x * right + y * up) for place, (x, y) in LETTERS.items()}


class Annotations:
    """The overlays that we add to one viewer."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._overlays: dict[str, Any] = {}
        for position in LETTERS:
            self._add(position, font_size=15, color=LETTER_COLOUR)
        for position in (_CAPTION, _REMARKS):
            self._add(position, font_size=9, color="white")
        self.legend: list[LegendEntry] = []
        self._ground: tuple[float, ...] = ()
        self._legend = viewer.canvas.overlays["dwi_legend"] = compat.picture_overlay("top_right")
        self._crosshair = compat.lines_overlay(f"{CROSSHAIR_COLOUR}{CROSSHAIR_ALPHA:02x}")
        viewer.scene.overlays["dwi_crosshair"] = self._crosshair

    def show(self, frame: Frame | None, caption: str, remarks: Iterable[str]) -> None:
        texts = dict.fromkeys(self._overlays, "")
        screen = screen_axes(self._viewer)
        if frame is not None and screen is not None:
            texts |= letters_for(frame, *screen)
        texts[_CAPTION] = caption
        texts[_REMARKS] = "\n".join(dict.fromkeys(filter(None, remarks)))
        for position, text in texts.items():
            self._overlays[position].text = text
            self._overlays[position].visible = bool(text)

    def show_legend(self, entries: Sequence[LegendEntry]) -> None:
        ground = tuple(self._viewer.canvas.background_color[:3].tolist())
        if (entries, ground) == (self.legend, self._ground):
            return
        self.legend, self._ground = list(entries), ground
        if entries:
            density = compat.main_window(self._viewer).devicePixelRatioF()
            image = legend_image(entries[:_MOST_ENTRIES], _LEGEND_EM * density, ground)
            self._legend.picture = compat.Picture(image, density)
        self._legend.visible = bool(entries)

    def show_crosshair(self, view: View | None) -> None:
        """Through the view's point, with a gap so that it hides nothing there."""
        if view is not None:
            y, x = (view.point[axis] for axis in view.order[1:])
            gap, far = CROSSHAIR_GAP / view.zoom, 1e4 / view.zoom
            ends = -far, -gap, gap, far
            self._crosshair.ends = (*((x + by, y) for by in ends), *((x, y + by) for by in ends))
        self._crosshair.visible = view is not None

    def _add(self, position: str, **style: Any) -> None:
        overlay = TextOverlay(position=position, box=True, box_color="#000000a0", **style)
        self._overlays[position] = self._viewer.canvas.overlays[f"dwi_{position}"] = overlay
