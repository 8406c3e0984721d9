"""Colours for directions and for numbers, and what a legend says of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

# Ten colours that stay apart on black and on white.
PALETTE = (
    *("#ff9f1c", "#2ec4ff", "#ff4f79", "#7ddc4f", "#b388ff"),
    *("#ffe14d", "#2ee6c5", "#ff7ad9", "#5c7cff", "#c98a5e"),
)
NO_VALUE = 0.5, 0.5, 0.5
_STEPS = 256


def direction_colours(vectors: np.ndarray) -> np.ndarray:
    """Red for left-right, green for front-back, blue for up-down; blue is lifted to be seen."""
    size = np.abs(vectors)
    size /= np.maximum(size.max(axis=-1, keepdims=True), np.float32(1e-30))
    size[..., :2] = np.maximum(size[..., :2], size[..., 2:] * np.array([0.12, 0.3], np.float32))
    return size


def from_hex(colour: str) -> np.ndarray:
    return np.frombuffer(bytes.fromhex(colour[1:]), np.uint8) / np.float32(255)


@dataclass(frozen=True)
class Scale:
    """The colours of evenly spaced values between two limits."""

    limits: tuple[float, float]
    # RGBA rows, as bytes so that equal scales compare equal.
    table: bytes

    @classmethod
    def of_layer(cls, layer: Any) -> "Scale":
        """From a layer's colormap, contrast limits and gamma."""
        low, high = layer.contrast_limits
        return cls.of(layer.colormap, (float(low), float(high)), layer.gamma)

    @classmethod
    def of(cls, colormap: Any, limits: tuple[float, float], gamma: float = 1) -> "Scale":
        rows = colormap.map(np.linspace(0, 1, _STEPS) ** gamma)
        return cls(limits, np.rint(255 * rows).astype(np.uint8).tobytes())

    @property
    def rows(self) -> np.ndarray:
        """RGBA in 0..1, from the lower limit to the upper."""
        return np.frombuffer(self.table, np.uint8).reshape(-1, 4) / np.float32(255)

    def shares(self, values: np.ndarray) -> np.ndarray:
        """Where values lie between the limits, in 0..1."""
        low, high = self.limits
        return np.nan_to_num((values - np.float32(low)) / np.float32(high - low or 1)).clip(0, 1)

    def colours(self, values: np.ndarray) -> np.ndarray:
        """RGBA. What is not a number is grey, and transparent."""
        colours = self.rows[np.rint(self.shares(values) * (_STEPS - 1)).astype(np.uint8)]
        colours[np.isnan(values)] = *NO_VALUE, 0
        return colours


@dataclass(frozen=True)
class ColourBar:
    """A scale, with the name and the unit of what it colours."""

    title: str
    unit: str
    scale: Scale
    # Below 1 if the layer is dimmed, so that the bar is too.
    brightness: float = 1


@dataclass(frozen=True)
class Swatch:
    """The one colour of something, and its name."""

    name: str
    colour: str


LegendEntry = ColourBar | Swatch


def with_sides_joined(entries: list[LegendEntry]) -> list[LegendEntry]:
    """A "left X" and a "right X" of one colour need only one swatch, "X"."""

    def joined(entry: LegendEntry) -> LegendEntry:
        if not isinstance(entry, Swatch):
            return entry
        kind = entry.name.partition(" ")[2]
        pair = [Swatch(f"{side} {kind}", entry.colour) for side in ("left", "right")]
        is_paired = entry in pair and all(one in entries for one in pair)
        return Swatch(kind, entry.colour) if is_paired else entry

    return list(dict.fromkeys(map(joined, entries)))
