"""A simulated head with known truth, for trying the plugin and for testing methods."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_dwi._core.errors import require_range
from napari_dwi._core.gradients import Gradients
from napari_dwi._core.grid import Grid, as_shape
from napari_dwi._core.progress import steps
from napari_dwi._core.scan import Scan
from napari_dwi._core.sphere import spiral

# Diffusivities in mm²/s, and signals at b=0.
_ALONG, _ACROSS, _GREY, _FLUID = 1.7e-3, 0.2e-3, 0.85e-3, 3.0e-3
_S0_WHITE, _S0_GREY, _S0_FLUID = 1000.0, 1250.0, 2200.0
_FIELD_OF_VIEW = np.array([150.0, 185.0, 130.0])
_RADII = np.array([66.0, 83.0, 56.0])


@dataclass(frozen=True, eq=False)
class Phantom:
    """A simulated scan and its truth. Arrays are on the scan's grid, and directions in RAS."""

    scan: Scan
    brain: np.ndarray  # (X, Y, Z) boolean
    names: tuple[str, ...]  # of the K fibre populations
    fractions: np.ndarray  # (X, Y, Z, K): the share of each voxel that each one fills
    directions: np.ndarray  # (X, Y, Z, K, 3)


def simulate_phantom(
    *,
    voxel_size: float = 2.5,
    snr: float | None = 40,
    gradients: Gradients | None = None,
    seed: int = 0,
) -> Phantom:
    """A head with curved and crossing bundles, cortex and ventricles.

    Only the left hemisphere has an arcuate bundle, and the left ventricle is the larger.
    ``snr`` is that of white matter at b=0, with Rician noise; None gives no noise. The default
    gradients are four b=0 images and shells at b=1000, 2000 and 3000.
    """
    require_range("voxel size in mm", voxel_size, 1, 10)
    if snr is not None:
        require_range("signal-to-noise ratio", snr, 0.1)
    gradients = gradients or _default_gradients()
    shape = as_shape(np.round(_FIELD_OF_VIEW / voxel_size))
    affine = np.diag([voxel_size] * 3 + [1.0])
    affine[:3, 3] = -voxel_size * (np.array(shape) - 1) / 2
    points = Grid(shape, affine).to_world(np.moveaxis(np.indices(shape), 0, -1))

    head, grey, fluid = _tissues(points, voxel_size)
    brain = head > 0
    shares, axes = _fibres(points[brain], voxel_size)
    fractions = np.zeros((*shape, shares.shape[1]), np.float32)
    directions = np.zeros((*fractions.shape, 3), np.float32)
    white = head * (1 - fluid) * (1 - grey)
    fractions[brain], directions[brain] = shares * white[brain, None], axes
    fluid = head * fluid
    grey = head - fluid - fractions.sum(axis=3)

    b, vectors = gradients.bvals.astype(np.float32), gradients.bvecs.astype(np.float32)
    random = np.random.default_rng(seed)
    data = np.empty((*shape, len(b)), np.float32, order="F")
    for z in steps(range(shape[2]), "Simulating the phantom"):
        signal = (_S0_GREY * grey[:, :, z, None]).astype(np.float32) * np.exp(-b * _GREY)
        signal += (_S0_FLUID * fluid[:, :, z, None]).astype(np.float32) * np.exp(-b * _FLUID)
        for k in range(fractions.shape[3]):
            there = fractions[:, :, z, k] > 0
            cosines = directions[:, :, z, k][there] @ vectors.T
            decay = np.exp(-b * (_ACROSS + (_ALONG - _ACROSS) * cosines**2))
            signal[there] += _S0_WHITE * fractions[:, :, z, k][there][:, None] * decay
        if snr is not None:
            noise = random.standard_normal((2, *signal.shape), np.float32) * (_S0_WHITE / snr)
            signal = np.sqrt((signal + noise[0]) ** 2 + noise[1] ** 2)
        data[:, :, z] = signal
    scan = Scan.from_array(data, affine, gradients, name="phantom")
    return Phantom(scan, brain, (*_BUNDLES, "radiating fibres"), fractions, directions)


def _default_gradients() -> Gradients:
    shells = {1000: 30, 2000: 45, 3000: 60}
    bvals = np.repeat([0, *shells], [4, *shells.values()])
    return Gradients(
        bvals, np.vstack([np.zeros((4, 3)), *(spiral(n, b) for b, n in shells.items())])
    )


def _edge(depth: np.ndarray, voxel: float) -> np.ndarray:
    """The share of a voxel that is inside, if its centre lies ``depth`` mm inside."""
    return np.clip(depth / voxel + 0.5, 0, 1)


def _depth(points: np.ndarray, centre: tuple[float, ...], radii: np.ndarray | tuple) -> np.ndarray:
    """Roughly how many mm inside an ellipsoid the points are."""
    return (1 - np.linalg.norm((points - centre) / radii, axis=-1)) * min(radii)


def _tissues(points: np.ndarray, voxel: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Shares of each voxel: the head; of the rest, grey matter; of the head, fluid."""
    x, y, z = np.moveaxis(points, -1, 0)
    # Narrower at the front, like a skull.
    depth = _depth(np.stack([x * (1 + y / 650), y, z], -1), (0, 0, 0), _RADII)
    u, v, w = np.moveaxis(points / np.linalg.norm(points, axis=-1, keepdims=True).clip(1), -1, 0)
    waves = np.sin(9 * np.abs(u) + 2 * np.sin(4 * v)) + np.sin(10 * v + 2 * np.sin(5 * w))
    waves += 0.8 * np.sin(9 * w + 3 * v)
    slope = np.linalg.norm(np.gradient(waves, voxel), axis=0)
    # Sulci are the sheets on which the waves cancel, down to a finger's depth.
    sulcus = np.hypot(waves / np.maximum(slope, 1e-3), np.maximum(depth - 11, 0))
    # Above the corpus callosum and beyond its ends, a fissure parts the hemispheres.
    fissure = np.maximum(np.abs(x), 1.5 * _depth(points, (0, 0, -12), (200, 46, 40)) + 4)
    cortex = _edge(np.maximum.reduce([5.5 - depth, 3.6 - sulcus, 3.5 - fissure]), voxel)
    side = np.stack([np.abs(x), y, z], -1)
    nuclei = np.maximum(
        _depth(side, (9, -12, -9), (8, 13, 8)), _depth(side, (31, 4, -7), (6, 14, 9))
    )
    arch = np.stack([x, y, z + (y / 14) ** 2], -1)
    ventricles = np.maximum(
        _depth(arch, (-9, 0, 7), (7, 27, 6)), _depth(arch, (8, 0, 7), (4, 22, 4))
    )
    fluid = np.maximum.reduce([1.5 - depth, 0.5 - sulcus, 0.3 - fissure, ventricles])
    return _edge(depth, voxel), np.maximum(cortex, 0.9 * _edge(nuclei, voxel)), _edge(fluid, voxel)


# A bundle is a sheet of curves: t runs along each from 0 to 1, and s across them from -1 to 1.
_Sheet = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]]


def _callosum(t: np.ndarray, s: np.ndarray) -> tuple[np.ndarray, ...]:
    x, angle = 116 * (t - 0.5), 1.5 * s
    out = x**2 / 130
    return x, (33 + out) * np.sin(angle), (19 + out) * np.cos(angle)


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


# Each with its half-thickness in mm.
_BUNDLES: dict[str, tuple[_Sheet, float]] = {
    "corpus callosum": (_callosum, 4.5),
    "left corticospinal tract": (_corticospinal(-1), 5.5),
    "right corticospinal tract": (_corticospinal(1), 5.5),
    "left cingulum": (_cingulum(-1), 3.5),
    "right cingulum": (_cingulum(1), 3.5),
    "left longitudinal bundle": (_longitudinal(-1), 5),
    "right longitudinal bundle": (_longitudinal(1), 5),
    "left arcuate bundle": (_arcuate, 5),
}


def _fibres(points: np.ndarray, voxel: float) -> tuple[np.ndarray, np.ndarray]:
    """Shares (V, K) of white matter, and directions (V, K, 3)."""
    from scipy.spatial import KDTree

    t, s = np.meshgrid(np.linspace(0, 1, 120), np.linspace(-1, 1, 60), indexing="ij")
    shares, axes = [], []
    for sheet, radius in _BUNDLES.values():
        curves = np.stack(sheet(t, s), axis=-1)
        tangents = np.gradient(curves, axis=0).reshape(-1, 3)
        tree = KDTree(curves.reshape(-1, 3))
        distance, nearest = tree.query(points, distance_upper_bound=radius + voxel)
        shares.append(_edge(radius - distance, voxel))
        axes.append(tangents[nearest % len(tangents)])
    bundles = np.stack(shares, axis=1)
    filled = bundles.sum(axis=1, keepdims=True)
    # Between the bundles, thinner fibres fan out towards the cortex.
    weights = np.hstack([0.85 * bundles / np.maximum(filled, 1), 0.4 * (1 - filled.clip(0, 1))])
    directions = np.stack([*axes, points + np.array([0, 0.1, 15])], axis=1)
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    return weights, directions * (weights > 0)[..., None]
