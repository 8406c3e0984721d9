"""A picture in the making, on which rasters and lines are laid as napari would blend them."""

import numpy as np

from .pane import Pane


class Paper:
    """RGBA in 0..1, with the colours multiplied by alpha. It starts transparent."""

    def __init__(self, pane: Pane) -> None:
        self.pane = pane
        self.pixels = np.zeros((*pane.shape, 4), np.float32)

    def spread(
        self, plane: np.ndarray, origin: np.ndarray, spacing: np.ndarray, *, smooth: bool
    ) -> np.ndarray:
        """A raster (rows, columns, C) at the pane's pixels; zero where it does not reach.

        ``origin`` and ``spacing`` place it along the three display axes.
        """
        axes = self.pane.view.order[1:]
        for side, (axis, places) in enumerate(zip(axes, self.pane.places(), strict=True)):
            plane = _resampled(plane, side, (places - origin[axis]) / spacing[axis], smooth)
        return plane

    def back_with_black(self, coverage: np.ndarray) -> None:
        """Tissue is seen against black, as on the canvas, whatever lies round the head."""
        np.maximum(self.pixels[..., 3], coverage, out=self.pixels[..., 3])

    def blend(self, layer: np.ndarray, blending: str = "translucent") -> None:
        """``layer`` is RGBA with the colours multiplied by alpha."""
        colours, alpha = self.pixels[..., :3], layer[..., 3:]
        if blending == "additive":
            np.minimum(colours + layer[..., :3], 1, out=colours)
            np.maximum(self.pixels[..., 3], colours.max(axis=2), out=self.pixels[..., 3])
        elif blending == "minimum":
            np.minimum(colours, layer[..., :3] + 1 - alpha, out=colours)
        elif blending == "multiplicative":
            colours *= layer[..., :3] + 1 - alpha
        else:
            self.pixels *= 1 - alpha
            self.pixels += layer

    def draw_lines(
        self, starts: np.ndarray, ends: np.ndarray, colours: np.ndarray, width: float
    ) -> None:
        """Segments (N, 3) in display mm, with plain RGBA colours, and a width in mm."""
        from ..raster import draw_segments

        if len(starts):
            arrays = self.pane.to_pixels(starts), self.pane.to_pixels(ends), colours
            pixels = float(width * self.pane.view.zoom)
            draw_segments(
                *(np.array(one, np.float32, order="C") for one in arrays), pixels, self.pixels
            )

    def finished(self) -> np.ndarray:
        return np.rint(255 * self.pixels.clip(0, 1)).astype(np.uint8)


def _resampled(plane: np.ndarray, side: int, indices: np.ndarray, smooth: bool) -> np.ndarray:
    count = plane.shape[side]
    shape = (-1, 1, 1) if side == 0 else (1, -1, 1)
    is_inside = (np.abs(indices - (count - 1) / 2) <= count / 2).astype(np.float32).reshape(shape)
    indices = indices.clip(0, count - 1)
    if not smooth:
        return plane.take(np.rint(indices).astype(int), side) * is_inside
    before = indices.astype(int)
    weights = (indices - before).astype(np.float32).reshape(shape)
    values = plane.take(before, side) * ((1 - weights) * is_inside)
    values += plane.take(np.minimum(before + 1, count - 1), side) * (weights * is_inside)
    return values
