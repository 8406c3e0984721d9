"""The phantom's white matter. Lengths are mm in RAS, from its centre."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .anatomy import share_inside

# The share of white matter that fibres fill: in a bundle, and between the bundles.
_IN_BUNDLE, _BETWEEN_BUNDLES = 0.85, 0.4

# A bundle is a sheet of curves: t runs along each from 0 to 1, and s across them from -1 to 1.
_Sheet = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]]


def _callosum(t: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, ...]:
    x, angle = 116 * (t - 0.5), 1.5 * s
    flare = x**2 / 130
    return x, (33 + flare) * np.sin(angle), (19 + flare) * np.cos(angle)


def _corticospinal(side: int) -> _Sheet:
    return lambda t, s: (side * (8 + 26 * t - 8 * t**2), s * (3 + 22 * t**2) - 5, 108 * t - 56)


def _cingulum(side: int) -> _Sheet:
    def sheet(t: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, ...]:
        angle = 3.6 * (t - 0.5)
        return side * (9 + s), 43 * np.sin(angle), 29 * np.cos(angle)

    return sheet


def _longitudinal(side: int) -> _Sheet:
    return lambda t, s: (
        side * (26 + 16 * np.sin(np.pi * t)),
        136 * t - 72,
        3 * s - 19 + 12 * (1 - t) ** 2,
    )


def _arcuate(t: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, ...]:
    angle = np.pi * np.maximum(2 * t - 1, 0)
    y = np.where(t < 0.5, 42 - 124 * t, -20 - 17 * np.sin(angle))
    return -40 + 2 * s - 7 * t**3, y, 15 * np.cos(angle) + 2


class Bundle(NamedTuple):
    """The sheet of curves at the middle of a bundle, and how far from it the bundle reaches."""

    sheet: _Sheet
    half_thickness: float


BUNDLES = {
    "corpus callosum": Bundle(_callosum, 4.5),
    "left corticospinal tract": Bundle(_corticospinal(-1), 5.5),
    "right corticospinal tract": Bundle(_corticospinal(1), 5.5),
    "left cingulum": Bundle(_cingulum(-1), 3.5),
    "right cingulum": Bundle(_cingulum(1), 3.5),
    "left longitudinal bundle": Bundle(_longitudinal(-1), 5),
    "right longitudinal bundle": Bundle(_longitudinal(1), 5),
    "left arcuate bundle": Bundle(_arcuate, 5),
}


def fibre_shares(points: np.ndarray, voxel: float) -> tuple[np.ndarray, np.ndarray]:
    """Shares (V, K) of white matter, and directions (V, K, 3)."""
    from scipy.spatial import KDTree

    t, s = np.meshgrid(np.linspace(0, 1, 120), np.linspace(-1, 1, 60), indexing="ij")
    shares, axes = [], []
    for sheet, half_thickness in BUNDLES.values():
        curves = np.stack(sheet(t, s), axis=-1)
        tangents = np.gradient(curves, axis=0).reshape(-1, 3)
        tree = KDTree(curves.reshape(-1, 3))
        distance, nearest = tree.query(points, distance_upper_bound=half_thickness + voxel)
        shares.append(share_inside(half_thickness - distance, voxel))
        axes.append(tangents[nearest % len(tangents)])
    bundles = np.stack(shares, axis=1)
    filled = bundles.sum(axis=1, keepdims=True)
    # Between the bundles, thinner fibres fan out towards the cortex.
    radiating = _BETWEEN_BUNDLES * (1 - filled.clip(0, 1))
    weights = np.hstack([_IN_BUNDLE * bundles / np.maximum(filled, 1), radiating])
    directions = np.stack([*axes, points + np.array([0, 0.1, 15])], axis=1)
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    return weights, directions * (weights > 0)[..., None]
