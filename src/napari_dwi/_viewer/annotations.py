"""Text on the canvas: the orientation letters, the volume's caption, and remarks."""

from collections.abc import Iterable
from typing import Any

from napari.components.overlays import TextOverlay

from .frame import Frame
from .view import screen_axes

# Where each letter stands, and how far that is to the right and up.
_LETTERS = {
    "middle_right": (1, 0),
    "middle_left": (-1, 0),
    "top_center": (0, 1),
    "bottom_center": (0, -1),
}
_CAPTION, _REMARKS = "top_left", "bottom_left"


class Annotations:
    """The text overlays that we add to one viewer."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._overlays: dict[str, Any] = {}
        for position in _LETTERS:
            self._add(position, font_size=15, color="#f2c744")
        for position in (_CAPTION, _REMARKS):
            self._add(position, font_size=9, color="white")

    def show(self, frame: Frame | None, caption: str, remarks: Iterable[str]) -> None:
        texts = dict.fromkeys(self._overlays, "")
        screen = screen_axes(self._viewer)
        if frame is not None and screen is not None:
            for position, (right, up) in _LETTERS.items():
                texts[position] = frame.letter(right * screen[0] + up * screen[1])
        texts[_CAPTION] = caption
        texts[_REMARKS] = "\n".join(dict.fromkeys(filter(None, remarks)))
        for position, text in texts.items():
            self._overlays[position].text = text
            self._overlays[position].visible = bool(text)

    def _add(self, position: str, **style: Any) -> None:
        overlay = TextOverlay(position=position, box=True, box_color="#000000a0", **style)
        self._overlays[position] = self._viewer.canvas.overlays[f"dwi_{position}"] = overlay
