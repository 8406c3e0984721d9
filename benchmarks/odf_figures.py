"""The figures of Umezawa et al., drawn again with our code into docs/images."""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

import napari_dwi as nd
from napari_dwi._methods.odf import basis, degree_of

from synthetic import (
    PAPER_FIBRE,
    angles,
    crossings,
    fibre_signal,
    ideal_angle,
    ideal_profile,
    scan_of,
    table,
)

_IMAGES = Path(__file__).parents[1] / "docs" / "images"
# Shells that all but coincide give the exact derivative.
_IDEAL = {
    "order 0": (0, (4000,)),
    "order 2": (2, (4000, 4002)),
    "order 4": (4, (4000, 4002, 4004)),
    "order 2 from b = 4000, 4800": (2, (4000, 4800)),
}
_PAPERS = {"estimator": "rbf", "peak_threshold": 0.4}
_SAMPLED = {
    "order 0, the paper's estimator": ((4000,), {"order": 0, **_PAPERS}),
    "order 2, the paper's estimator": ((4000, 4800), _PAPERS),
    "order 2, our default": ((4000, 4800), {}),
}


def _profiles(figure):
    panels = figure.subplots(1, 4, subplot_kw={"projection": "polar"})
    for axes, (title, model) in zip(panels, _IDEAL.items(), strict=True):
        degrees, odf = ideal_profile(45, *model)
        axes.plot(
            np.radians(np.append(degrees, degrees + 180)), np.tile(odf / odf.max(), 2).clip(0)
        )
        for fibre in np.radians([22.5, -22.5]):
            axes.plot([fibre, fibre + np.pi], [1.1, 1.1], ":", color="grey")
        axes.set(title=title, theta_offset=np.pi / 2, xticks=[], yticks=[], ylim=(0, 1.1))


def _deviation(shells, options, directions, angle):
    """The mean error of the angle between the two largest peaks; a lone peak spans 0°."""
    scan, _ = crossings(table(shells, directions), angle, count=100)
    peaks = np.reshape(nd.compute_odf(scan, nd.OdfOptions(**options)).peaks, (100, -1, 3))
    return np.abs(angles(peaks[:, 0], peaks[:, 1]) * peaks[:, 1].any(axis=1) - angle).mean()


def _deviations(figure):
    ideal, *sampled = figure.subplots(1, 4, sharex=True, sharey=True)
    fine, coarse = np.arange(20, 90.1, 0.5), np.arange(20, 91, 2.5)
    for label, model in _IDEAL.items():
        errors = [abs(ideal_angle(angle, *model) - angle) for angle in fine]
        ideal.plot(fine, errors, label=label.replace("from b = 4000, 4800", "from two shells"))
    ideal.set(title="no sampling error", ylabel="angular deviation, °", ylim=(0, 75))
    for axes, (title, model) in zip(sampled, _SAMPLED.items(), strict=True):
        for count in (42, 92, 252):
            errors = [_deviation(*model, count, angle) for angle in coarse]
            axes.plot(coarse, errors, ".-", label=f"{count} directions a shell")
        axes.set(title=title)
    for axes in figure.axes:
        axes.set(xlabel="crossing angle, °")
        axes.legend(fontsize=8, frameon=False, loc="upper right")


def _cylinders(gradients):
    """Two pairs of cylinders half a voxel wide, which cross at 60° round the central voxel."""
    ways = np.array([[np.cos(turn), np.sin(turn), 0] for turn in np.radians([30, -30])])
    across = np.cross(ways, [0, 0, 1])
    points = (np.moveaxis(np.indices((108, 108, 12)), 0, -1) + 0.5) / 12 - [4.5, 4.5, 0.5]
    inside = np.hypot(np.abs(points @ across.T) - 0.25, points[..., 2:]) < 0.25
    shares = inside / np.maximum(inside.sum(axis=3, keepdims=True), 1)
    shares = shares.reshape(9, 12, 9, 12, 1, 12, 2).mean(axis=(1, 3, 5))
    background = (1 - shares.sum(axis=3, keepdims=True)) * np.exp(-gradients.bvals * 0.5e-3)
    return scan_of(shares @ fibre_signal(gradients, ways, *PAPER_FIBRE) + background, gradients)


def _phantom(figure):
    turn = np.linspace(0, 2 * np.pi, 180)
    circle = np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    centres = np.argwhere(np.ones((9, 9)))[:, None]
    for axes, (title, (shells, options)) in zip(
        figure.subplots(1, 3), _SAMPLED.items(), strict=True
    ):
        count = 252 if len(shells) == 1 else 92
        odf = nd.compute_odf(_cylinders(table(shells, count)), nd.OdfOptions(**options))
        sh, gfa = np.reshape(odf.sh, (81, -1)), np.ravel(odf.gfa) / np.max(odf.gfa)
        radii = (sh @ basis(circle, degree_of(sh.shape[1])).T).clip(0)
        outlines = centres + 0.48 * (radii / radii.max())[..., None] * circle[:, :2]
        axes.add_collection(PolyCollection(outlines, facecolors="C0", alpha=0.35))
        for peaks in np.reshape(odf.peaks, (81, -1, 3)).swapaxes(0, 1):
            half = 0.48 * peaks / np.linalg.norm(peaks, axis=1, keepdims=True).clip(1e-9)
            lines = centres + half[:, None, :2] * [[-1], [1]]
            axes.add_collection(LineCollection(lines, colors="black", alpha=gfa))
        title = f"{title}\n{len(shells)} x {count} directions"
        axes.set(title=title, aspect=1, xlim=(-0.5, 8.5), ylim=(-0.5, 8.5), xticks=[], yticks=[])


def draw_all():
    _IMAGES.mkdir(parents=True, exist_ok=True)
    for draw, height in ((_profiles, 3.3), (_deviations, 3.2), (_phantom, 4.6)):
        figure = Figure((11.5, height), layout="constrained")
        draw(figure)
        figure.savefig(_IMAGES / f"odf{draw.__name__.replace('_', '-')}.png", dpi=90)
