"""The plane between the hemispheres, and a brain's mirror image in it."""

from itertools import product

import numpy as np

from napari_dwi._core.grid import Grid

_SAMPLES = 1000
# A plane is its turn and its tilt from the scanner's sagittal plane, as tangents, and its distance
# from the brain's centre in mm. The search starts with these steps, and halves them each round.
_FIRST_STEPS = np.array([0.12, 0.12, 6.0])
_ROUNDS = 4
_MOVES = np.array(list(product((0, -1, 1), repeat=3)))


def mirror_image(brain: np.ndarray, grid: Grid, where: np.ndarray) -> np.ndarray:
    """True at those voxels of ``where`` whose place in the other hemisphere is brain.

    Only a place inside the image counts.
    """
    inside = np.flatnonzero(brain)
    sample = np.random.default_rng(0).choice(inside, _SAMPLES)
    voxels = np.column_stack(np.unravel_index(sample, brain.shape))
    centre = voxels.mean(axis=0)

    plane = np.zeros(3)
    for halvings in range(_ROUNDS):
        candidates = plane + _MOVES * _FIRST_STEPS / 2**halvings
        # Beyond the image, its edge is the best guess.
        places = _reflected(voxels, candidates, centre, grid)
        overlaps = brain.take(np.ravel_multi_index(tuple(places), brain.shape, "clip")).sum(axis=1)
        plane = candidates[overlaps.argmax()]

    places = _reflected(np.argwhere(where), plane[None], centre, grid)[:, 0]
    in_image = ((places >= 0) & (places < np.array(brain.shape)[:, None])).all(axis=0)
    image = np.zeros_like(brain)
    image[where] = in_image & brain.take(np.ravel_multi_index(tuple(places), brain.shape, "clip"))
    return image


def _reflected(
    voxels: np.ndarray, planes: np.ndarray, centre: np.ndarray, grid: Grid
) -> np.ndarray:
    """The indices (3, planes, voxels) of the reflections of ``voxels`` (N, 3) in each plane."""
    to_mm = grid.affine[:3, :3]
    normals = np.column_stack([np.ones(len(planes)), planes[:, :2]])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    distances = normals @ to_mm @ (voxels - centre).T - planes[:, 2:]
    across = np.linalg.solve(to_mm, normals.T)
    return np.rint(voxels.T[:, None] - 2 * across[..., None] * distances).astype(np.intp)
