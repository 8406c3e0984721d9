"""The phantom's outline, cortex, nuclei and fluid. Lengths are mm in RAS, from its centre."""

import numpy as np

_RADII = np.array([66.0, 83.0, 56.0])


def share_inside(depth: np.ndarray, voxel: float) -> np.ndarray:
    """The share of a voxel that is inside, if its centre lies ``depth`` mm inside."""
    return np.clip(depth / voxel + 0.5, 0, 1)


def _depth_in_ellipsoid(
    points: np.ndarray, centre: tuple[float, ...], radii: np.ndarray | tuple
) -> np.ndarray:
    """Roughly how many mm inside an ellipsoid the points are."""
    return (1 - np.linalg.norm((points - centre) / radii, axis=-1)) * min(radii)


def tissue_shares(points: np.ndarray, voxel: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Shares of each voxel: the head; of the rest, grey matter; of the head, fluid."""
    x, y, z = np.moveaxis(points, -1, 0)
    # Narrower at the front, like a skull.
    depth = _depth_in_ellipsoid(np.stack([x * (1 + y / 650), y, z], -1), (0, 0, 0), _RADII)
    u, v, w = np.moveaxis(points / np.linalg.norm(points, axis=-1, keepdims=True).clip(1), -1, 0)
    waves = np.sin(9 * np.abs(u) + 2 * np.sin(4 * v)) + np.sin(10 * v + 2 * np.sin(5 * w))
    waves += 0.8 * np.sin(9 * w + 3 * v)
    slope = np.linalg.norm(np.gradient(waves, voxel), axis=0)
    # Sulci are the sheets on which the waves cancel, down to a finger's depth.
    sulcus = np.hypot(waves / np.maximum(slope, 1e-3), np.maximum(depth - 11, 0))
    # Above the corpus callosum and beyond its ends, a fissure parts the hemispheres.
    fissure = np.maximum(
        np.abs(x), 1.5 * _depth_in_ellipsoid(points, (0, 0, -12), (200, 46, 40)) + 4
    )
    cortex = share_inside(np.maximum.reduce([5.5 - depth, 3.6 - sulcus, 3.5 - fissure]), voxel)
    # The thalamus and the putamen, on both sides.
    folded = np.stack([np.abs(x), y, z], -1)
    nuclei = np.maximum(
        _depth_in_ellipsoid(folded, (9, -12, -9), (8, 13, 8)),
        _depth_in_ellipsoid(folded, (31, 4, -7), (6, 14, 9)),
    )
    arch = np.stack([x, y, z + (y / 14) ** 2], -1)
    ventricles = np.maximum(
        _depth_in_ellipsoid(arch, (-9, 0, 7), (7, 27, 6)),
        _depth_in_ellipsoid(arch, (8, 0, 7), (4, 22, 4)),
    )
    fluid = np.maximum.reduce([1.5 - depth, 0.5 - sulcus, 0.3 - fissure, ventricles])
    return (
        share_inside(depth, voxel),
        np.maximum(cortex, 0.9 * share_inside(nuclei, voxel)),
        share_inside(fluid, voxel),
    )
