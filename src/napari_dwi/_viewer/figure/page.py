"""The layout of a figure: pictures side by side, their letters, a scale bar and the legend."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter

from napari_dwi._core.notes import note
from napari_dwi._workspace.figure_options import FigureOptions

from ..annotations import LETTERS
from ..colours import LegendEntry
from ..legend import Legend, as_qimage, font_of

# A figure is so many times as wide as its text is high. Margins are in those ems.
_EMS_ACROSS, _GUTTER, _BARE_GUTTER, _FOOT = 52, 2.0, 0.5, 2.2
_MOST_ENTRIES = 30
_TALLEST = 2


@dataclass(frozen=True)
class Block:
    """One picture of a figure, with the letters at its edges and any labels within it."""

    # RGBA, with the colours multiplied by alpha.
    pixels: np.ndarray
    letters: Mapping[str, str]
    # Text by the (x, y) of its middle.
    labels: Mapping[tuple[float, float], str] = field(default_factory=dict)


class Page:
    """The room that a figure of a given width leaves for pictures of given sizes in mm."""

    def __init__(
        self,
        width: int,
        sizes: Sequence[Sequence[float]],
        options: FigureOptions,
        entries: Sequence[LegendEntry],
    ) -> None:
        """``sizes`` are the pictures' heights and widths. They all get one scale."""
        self.width, self.em, self._options = width, width / _EMS_ACROSS, options
        if options.legend and len(entries) > _MOST_ENTRIES:
            note(f"The legend has room for only {_MOST_ENTRIES} of its {len(entries)} entries.")
        self._legend = Legend(entries[:_MOST_ENTRIES] if options.legend else [], 0.85 * self.em)
        self._gutter = self.em * (_GUTTER if options.letters else _BARE_GUTTER)
        self._beside = self._legend.width + 2 * self.em if self._legend.width else 0
        heights, widths = np.transpose(sizes)
        room = width - self._beside - 2 * self._gutter * len(sizes)
        # Pixels to a mm.
        self.zoom = float(min(room / widths.sum(), _TALLEST * width / heights.max()))
        self._spare = room - self.zoom * widths.sum()
        self._body = self.zoom * heights.max() + 2 * self._gutter
        foot = _FOOT * self.em if options.scale_bar else 0
        # Even, as video needs.
        self.height = 2 * math.ceil(max(self._body + foot, self._legend.height + 2 * self.em) / 2)

    def paint(self, painter: QPainter, blocks: Sequence[Block], *, has_scale: bool = True) -> None:
        background = self._options.background
        ink = QColor("white" if background == "black" else "black")
        if background != "transparent":
            painter.fillRect(QRectF(0, 0, self.width, self.height), QColor(background))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setRenderHint(QPainter.RenderHint.LosslessImageRendering)
        painter.setPen(ink)
        left = self._spare / 2
        for block in blocks:
            rows, columns = block.pixels.shape[:2]
            box = QRectF(round(left + self._gutter), round((self._body - rows) / 2), columns, rows)
            painter.drawImage(box.topLeft(), as_qimage(block.pixels))
            self._label(painter, block, box)
            left += columns + 2 * self._gutter
        if self._options.scale_bar and has_scale:
            self._paint_scale_bar(painter, ink)
        # At the top, or the letter in the middle of that side would read as part of it.
        self._legend.paint(painter, self.width - self._beside + self.em, self.em, ink)

    def _label(self, painter: QPainter, block: Block, box: QRectF) -> None:
        painter.setFont(font_of(0.75 * self.em))
        for (x, y), text in block.labels.items():
            self._write(painter, box.topLeft() + QPointF(x, y), text)
        if self._options.letters:
            painter.setFont(font_of(1.1 * self.em))
            for place, (right, up) in LETTERS.items():
                reach = (box.width() + self._gutter) / 2, (box.height() + self._gutter) / 2
                middle = box.center() + QPointF(right * reach[0], -up * reach[1])
                self._write(painter, middle, block.letters[place])

    def _paint_scale_bar(self, painter: QPainter, ink: QColor) -> None:
        length = round_length(self.width / 7 / self.zoom)
        bar = QRectF(self._gutter, self._body + 1.4 * self.em, length * self.zoom, 0.18 * self.em)
        painter.fillRect(bar, ink)
        painter.setFont(font_of(0.85 * self.em))
        self._write(painter, bar.center() - QPointF(0, 0.8 * self.em), f"{length:g} mm")

    def _write(self, painter: QPainter, middle: QPointF, text: str) -> None:
        box = QRectF(middle.x() - 10 * self.em, middle.y() - self.em, 20 * self.em, 2 * self.em)
        painter.drawText(box, Qt.AlignmentFlag.AlignCenter, text)


def round_length(most: float) -> float:
    """1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(most))
    return next(digit * power for digit in (5, 2, 1) if digit * power <= most * 1.0001)
