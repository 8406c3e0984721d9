"""Colour bars and swatches, painted with Qt for the canvas and for figures alike."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QFont, QFontMetricsF, QImage, QPainter, QPen

from .colours import ColourBar, LegendEntry, Swatch

Rgb = tuple[float, ...]

# Sizes are in ems, the height of the text.
_BAR_WIDTH, _BAR_HEIGHT, _LINE, _GAP = 1.1, 9.0, 1.35, 0.9
_LETTERS_A_LINE, _MOST_LINES = 28, 4
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter


def font_of(em: float) -> QFont:
    font = QFont()
    font.setPixelSize(max(round(em), 1))
    return font


def as_qimage(pixels: np.ndarray) -> QImage:
    """From RGBA bytes whose colours are multiplied by alpha."""
    height, width = pixels.shape[:2]
    kind = QImage.Format.Format_RGBA8888_Premultiplied
    return QImage(pixels.tobytes(), width, height, 4 * width, kind).copy()


def as_pixels(image: QImage) -> np.ndarray:
    """To plain RGBA bytes."""
    plain = image.convertToFormat(QImage.Format.Format_RGBA8888)
    bits = plain.constBits()
    if hasattr(bits, "setsize"):  # PyQt's pointer has no length of its own
        bits.setsize(plain.sizeInBytes())
    return np.frombuffer(bits, np.uint8).reshape(plain.height(), plain.width(), 4).copy()


def ticks_of(limits: tuple[float, float]) -> tuple[list[float], int]:
    """Round values between the limits, and the power of ten in which they are best written."""
    low, high = sorted(limits)
    if not math.isfinite(high - low) or high == low:
        return [low], 0
    magnitude = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(n * magnitude for n in (1, 2, 5, 10) if (high - low) / (n * magnitude) < 5.01)
    counts = range(math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6) + 1)
    largest = max(abs(low), abs(high))
    power = 0 if 0.05 <= largest < 1e5 else 3 * math.floor(math.log10(largest * 2) / 3)
    return [count * step for count in counts], power


def unit_text(bar: ColourBar) -> str:
    """Such as "10⁻³ mm²/s"."""
    _, power = ticks_of(bar.scale.limits)
    factor = f"10{str(power).translate(_SUPERSCRIPTS)}" if power else ""
    return f"{factor} {bar.unit}".strip()


def lines_of(name: str) -> list[str]:
    """A long name is broken into lines, since names may differ in any one word."""
    return textwrap.wrap(name, _LETTERS_A_LINE, max_lines=_MOST_LINES, placeholder="…") or [""]


class Legend:
    """Entries one below the other, at one size of text, and the room that they take."""

    def __init__(self, entries: Sequence[LegendEntry], em: float, ground: Rgb = (0, 0, 0)) -> None:
        """``ground`` is what shines through a layer that is not opaque."""
        self._ground = ground
        self._entries, self._em, self._metrics = entries, em, QFontMetricsF(font_of(em))
        self.width = max((self._width_of(entry) for entry in entries), default=0.0)
        self.height = sum(self._height_of(entry) for entry in entries)

    def paint(self, painter: QPainter, left: float, top: float, ink: QColor) -> None:
        painter.setFont(font_of(self._em))
        painter.setPen(QPen(ink, self._em / 14))
        for entry in self._entries:
            if isinstance(entry, Swatch):
                self._paint_swatch(painter, entry, left, top)
            else:
                self._paint_bar(painter, entry, left, top)
            top += self._height_of(entry)

    def _width_of(self, entry: LegendEntry) -> float:
        if isinstance(entry, Swatch):
            lines, beside = [], lines_of(entry.name)
        else:
            lines, beside = _heading(entry), list(_labels(entry).values())
        widths = [self._metrics.horizontalAdvance(text) for text in lines]
        indent = (_BAR_WIDTH + 0.6) * self._em
        return max(widths + [indent + self._metrics.horizontalAdvance(text) for text in beside])

    def _height_of(self, entry: LegendEntry) -> float:
        if isinstance(entry, Swatch):
            return _LINE * len(lines_of(entry.name)) * self._em
        return (_LINE * len(_heading(entry)) + _BAR_HEIGHT + 2 * _GAP) * self._em

    def _write(self, painter: QPainter, text: str, left: float, middle: float) -> None:
        box = QRectF(left, middle - self._em, 2 * _LETTERS_A_LINE * self._em, 2 * self._em)
        painter.drawText(box, _LEFT, text)

    def _paint_swatch(self, painter: QPainter, swatch: Swatch, left: float, top: float) -> None:
        em = self._em
        painter.fillRect(
            QRectF(left, top + 0.3 * em, _BAR_WIDTH * em, 0.75 * em), QColor(swatch.colour)
        )
        for line in lines_of(swatch.name):
            self._write(painter, line, left + (_BAR_WIDTH + 0.6) * em, top + _LINE * em / 2)
            top += _LINE * em

    def _paint_bar(self, painter: QPainter, bar: ColourBar, left: float, top: float) -> None:
        em = self._em
        for line in _heading(bar):
            self._write(painter, line, left, top + _LINE * em / 2)
            top += _LINE * em
        box = QRectF(left, top + _GAP * em * 0.7, _BAR_WIDTH * em, _BAR_HEIGHT * em)
        rows = bar.scale.rows[::-1, None]
        cover = bar.brightness * rows[..., 3:]
        rows[..., :3] = cover * rows[..., :3] + (1 - cover) * self._ground
        rows[..., 3] = 1
        painter.drawImage(box, as_qimage(np.rint(255 * rows).astype(np.uint8)))
        painter.drawRect(box)
        for value, label in _labels(bar).items():
            y = box.bottom() - box.height() * float(bar.scale.shares(np.array(value)))
            painter.drawLine(QPointF(box.right(), y), QPointF(box.right() + 0.3 * em, y))
            self._write(painter, label, box.right() + 0.6 * em, y)


def legend_image(entries: Sequence[LegendEntry], em: float, ground: Rgb) -> np.ndarray:
    """Plain RGBA: white on a dark, translucent ground, which suits any canvas."""
    legend, margin = Legend(entries, em, ground), 0.5 * em
    size = math.ceil(legend.width + 2 * margin), math.ceil(legend.height + 2 * margin)
    image = QImage(*size, QImage.Format.Format_ARGB32_Premultiplied)
    image.fill(QColor(0, 0, 0, 160))
    painter = QPainter(image)
    painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
    legend.paint(painter, margin, margin, QColor("white"))
    painter.end()
    return as_pixels(image)


def _heading(bar: ColourBar) -> list[str]:
    return [line for text in (bar.title, unit_text(bar)) if text for line in lines_of(text)]


def _labels(bar: ColourBar) -> dict[float, str]:
    ticks, power = ticks_of(bar.scale.limits)
    return {tick: f"{round(tick / 10**power, 9) + 0.0:g}".replace("-", "−") for tick in ticks}
