"""Small plots as RGBA images. They are drawn off the GUI thread, and suit dark and light themes."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_dwi._core.gradients import Gradients
from napari_dwi._core.response import Response
from napari_dwi._methods.quality import Residuals

INK = "#8b9099"
_TISSUE_COLOURS = {"wm": "#e5484d", "gm": "#30a46c", "csf": "#3e8bff"}
_WIDTH = 300
_DENSITY = 2  # image pixels to a screen pixel
_lock = threading.Lock()


@dataclass
class Plot:
    """An RGBA image of a plot, and where its axes lie in it."""

    image: np.ndarray = field(default_factory=lambda: np.zeros((1, 1, 4), np.uint8))
    # The values of x at the left and right edge of the image.
    span: tuple[float, float] = (0, 1)
    # Those of y at its top and bottom edge.
    drop: tuple[float, float] = (0, 1)


@contextmanager
def new_axes(plot: Plot, height: int, columns: int = 1) -> Iterator[Any]:
    """The axes of the first of so many columns."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    with _lock:
        figure = Figure(
            (_WIDTH / 100, height / 100), 100 * _DENSITY, facecolor="none", layout="constrained"
        )
        axes = figure.add_subplot(1, columns, 1, facecolor="none")
        yield axes
        for one in figure.axes:
            one.tick_params(colors=INK, labelsize=7, length=2)
            for label in (
                one.xaxis.label,
                one.yaxis.label,
                one.xaxis.get_offset_text(),
                one.yaxis.get_offset_text(),
            ):
                label.set(color=INK, size=7.5)
            for spine in one.spines.values():
                spine.set_color(INK)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        plot.image = np.array(canvas.buffer_rgba())
        high, wide = plot.image.shape[:2]
        (left, top), (right, bottom) = axes.transData.inverted().transform([(0, high), (wide, 0)])
        plot.span, plot.drop = (left, right), (top, bottom)


def directions_plot(gradients: Gradients) -> Plot:
    """Each axis where it meets the upper half of the sphere, seen from above, at equal area."""
    plot = Plot()
    with new_axes(plot, 190) as axes:
        turn = np.linspace(0, 2 * np.pi, 100)
        axes.plot(np.cos(turn), np.sin(turn), color=INK, linewidth=0.6)
        for shell in gradients.shells:
            ways = gradients.bvecs[shell.volumes]
            x, y, z = (ways * np.where(ways[:, 2:] < 0, -1, 1)).T
            label = f"b={shell.b:.0f}" if len(gradients.shells) <= 10 else None
            axes.scatter(x / np.sqrt(1 + z), y / np.sqrt(1 + z), 9, label=label)
        for letter, x, y in (("L", -1, 0), ("R", 1, 0), ("A", 0, 1), ("P", 0, -1)):
            axes.text(1.13 * x, 1.13 * y, letter, color=INK, size=8, ha="center", va="center")
        axes.set(aspect="equal", xlim=(-1.2, 1.2), ylim=(-1.2, 1.2))
        axes.set_axis_off()
        if 0 < len(gradients.shells) <= 10:
            style = {"frameon": False, "labelcolor": INK, "fontsize": 7, "handletextpad": 0}
            axes.legend(loc="center left", bbox_to_anchor=(0.97, 0.5), **style)
    return plot


def residuals_plot(residuals: Residuals, left_out: list[int]) -> Plot:
    plot = Plot()
    with new_axes(plot, 170) as axes:
        style = {"cmap": "RdBu", "vmin": -30, "vmax": 30, "interpolation": "nearest"}
        image = axes.imshow(100 * residuals.shares, origin="lower", aspect="auto", **style)
        for volume in left_out:
            axes.axvspan(volume - 0.5, volume + 0.5, color="black", alpha=0.6, linewidth=0)
        axes.set(xlabel="volume", ylabel="slice")
        axes.locator_params(integer=True)
        axes.figure.colorbar(image, label="signal − fit, %", aspect=14, pad=0.03)
    return plot


def motion_plot(table: Mapping[str, np.ndarray], volumes: np.ndarray, current: int) -> Plot:
    """From `motion_table`, whose rows are these ``volumes`` of the scan as it was read."""
    plot = Plot()
    with new_axes(plot, 150) as axes:
        axes.axvline(current, color=INK, linewidth=0.8, linestyle=":")
        axes.plot(volumes, table["rms_from_b0_mm"], linewidth=1, label="from b=0")
        axes.plot(volumes, table["rms_from_previous_mm"], linewidth=1, label="from the last")
        if (has_lost := table["slices_replaced"] > 0).any():
            heights = table["rms_from_b0_mm"][has_lost]
            axes.plot(volumes[has_lost], heights, "rv", markersize=4, label="dropout")
        axes.set(xlabel="volume", ylabel="motion, mm", ylim=(0, max(1.0, axes.get_ylim()[1])))
        axes.locator_params("x", integer=True)
        style = {"frameon": False, "labelcolor": INK, "fontsize": 7, "handlelength": 1}
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 0.95), ncols=3, **style)
        axes.spines[["top", "right"]].set_visible(False)
    return plot


def response_plot(response: Response) -> Plot:
    """A fibre's signal against the angle to it on each shell, and each tissue's mean against b."""
    plot = Plot()
    b = np.arange(len(response.wm)) if response.bvals is None else response.bvals
    angles = np.linspace(0, 90, 46)
    n = 2 * np.arange(response.wm.shape[1])
    zonal = np.polynomial.legendre.legvander(np.cos(np.radians(angles)), n[-1])[:, n]
    signals = response.wm @ (zonal * np.sqrt((2 * n + 1) / (4 * np.pi))).T
    with new_axes(plot, 140, columns=2) as axes:
        for row, signal in zip(response.wm, signals, strict=True):
            if row[1:].any():
                axes.plot(angles, signal, color=_TISSUE_COLOURS["wm"], linewidth=1)
        axes.set(
            xlabel="angle to the fibre, °", ylabel="signal", xticks=(0, 45, 90), ylim=(0, None)
        )
        decay = axes.figure.add_subplot(1, 2, 2, facecolor="none", yscale="log")
        for name in response.tissues:
            means = getattr(response, name).reshape(len(b), -1)[:, 0] / np.sqrt(4 * np.pi)
            decay.plot(b, means, ".-", color=_TISSUE_COLOURS[name], linewidth=1, label=name.upper())
        decay.set(xlabel="row" if response.bvals is None else "b, s/mm²")
        decay.minorticks_off()
        decay.legend(frameon=False, labelcolor=INK, fontsize=6.5, handlelength=1, borderpad=0)
        for one in (axes, decay):
            one.spines[["top", "right"]].set_visible(False)
    return plot
