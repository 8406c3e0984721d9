"""The plots of the Measure panel: histograms, decay, profiles and connectomes."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from napari_dwi._methods.measure.decay import Decay

from .plots import INK, Plot, new_axes

_MOST_IN_A_LEGEND = 10


def histogram_plot(values: Mapping[str, np.ndarray], label: str) -> Plot:
    """The values of a map in each of some regions, on common bins."""
    plot = Plot()
    together = np.concatenate(list(values.values()))
    low, high = np.percentile(together, [0.2, 99.8]) if len(together) else (0, 1)
    count = int(np.clip(np.sqrt(len(together) / len(values)), 8, 50))
    edges = np.histogram_bin_edges([], count, (low, high))
    with new_axes(plot, 150) as axes:
        for one in values.values():
            counts, _ = np.histogram(np.clip(one, edges[0], edges[-1]), edges)
            axes.stairs(counts, edges, fill=len(values) == 1, linewidth=1.2)
        axes.set(xlabel=_as_text(label), ylabel="voxels")
        axes.ticklabel_format(axis="x", scilimits=(-2, 4))
        _finish(axes, axes.patches, values)
    return plot


def decay_plot(decay: Decay) -> Plot:
    plot = Plot()
    with new_axes(plot, 150) as axes:
        axes.plot(decay.bvals, decay.signal, ".", markersize=3, alpha=0.6)
        if decay.polynomial is not None:
            b = np.linspace(0, decay.fitted.max(), 50)
            axes.plot(b, np.exp(np.polyval(decay.polynomial, b)), linewidth=1.2)
        axes.set(xlabel="b, s/mm²", ylabel="mean signal", ylim=(0, None))
        axes.spines[["top", "right"]].set_visible(False)
    return plot


def profiles_plot(profiles: Mapping[str, Mapping[str, np.ndarray]], label: str) -> Plot:
    """One map along several bundles, each with a band of one standard deviation."""
    plot = Plot()
    with new_axes(plot, 170) as axes:
        for profile in profiles.values():
            place, mean, sd = 100 * profile["position"], profile["mean"], profile["sd"]
            (line,) = axes.plot(place, mean, linewidth=1.3)
            band = {"color": line.get_color(), "alpha": 0.3 / len(profiles) ** 0.7, "linewidth": 0}
            axes.fill_between(place, mean - sd, mean + sd, **band)
        axes.set(xlabel="along the bundle, %", ylabel=_as_text(label), xlim=(0, 100))
        axes.ticklabel_format(axis="y", scilimits=(-2, 4))
        _finish(axes, axes.lines, profiles)
    return plot


def matrix_plot(matrix: np.ndarray, labels: np.ndarray, label: str, *, is_count: bool) -> Plot:
    """A connectome. Cells with no streamline are left blank."""
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    plot = Plot()
    with new_axes(plot, 245) as axes:
        norm = LogNorm(1, max(matrix.max(), 10)) if is_count else None
        cells = np.ma.masked_equal(matrix, 0)
        image = axes.imshow(cells, cmap="viridis", norm=norm, interpolation="nearest")
        numbers = FuncFormatter(lambda x, _: str(labels[int(x)]) if 0 <= x < len(labels) else "")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set(major_locator=MaxNLocator(6, integer=True), major_formatter=numbers)
        axes.figure.colorbar(image, label=_as_text(label), aspect=25, pad=0.03, shrink=0.8)
    return plot


def _finish(axes: Any, drawn: Any, names: Collection[str]) -> None:
    """An open frame, and a legend if there are several things but not too many."""
    axes.spines[["top", "right"]].set_visible(False)
    if 1 < len(names) <= _MOST_IN_A_LEGEND:
        texts = [
            _as_text(name if len(name) < 24 else f"{name[:11]}…{name[-11:]}") for name in names
        ]
        style = {"frameon": False, "labelcolor": INK, "fontsize": 6.5, "handlelength": 1}
        # A leading space, since matplotlib would drop a name that begins with an underscore.
        texts = [f" {text}" for text in texts]
        axes.legend(drawn, texts, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, **style)


def _as_text(label: str) -> str:
    """A user's name must not be taken for a formula."""
    return label.replace("$", r"\$")
