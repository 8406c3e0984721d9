"""The texture's scheme for w = (1, 0, 0) in plain NumPy, vectorised over the voxels of the mask."""

from itertools import combinations

import numpy as np

from napari_dwi._methods.texture.field import FLOOR
from napari_dwi._methods.texture.simulate import REFERENCE_DIFFUSIVITY

_PAIRS = np.array(list(combinations(range(4), 2)))
_OTHERS = _PAIRS[::-1]
_SUBSTEPS = 3


def plain_texture(tensors, noise, min_fa, iterations):
    """From tensors (X, Y, Z, 6) on a grid of cubes along R, A and S, and the first noise."""
    trace = tensors[..., :3].sum(axis=3)
    square = (tensors**2) @ np.float32([1, 1, 1, 2, 2, 2])
    inside = (trace > 0) & (trace**2 <= 2 * square * (1.5 - min_fa**2))
    values, vectors = np.linalg.eigh(tensors[inside][:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]])
    rate, first = np.minimum(values[:, 2] / REFERENCE_DIFFUSIVITY, 1), vectors[..., 2]
    local = rate[:, None, None] * (first[:, :, None] * first[:, None] + FLOOR * np.eye(3))
    one, other, rates = _edges(inside, *_selling(local))
    state = noise[inside]
    for _ in range(iterations * _SUBSTEPS):
        flow = rates * (state[other] - state[one])
        state = state + np.bincount(one, flow, len(state)) - np.bincount(other, flow, len(state))
    texture = np.zeros(inside.shape, np.float32)
    texture[inside] = state
    return texture


def _selling(local):
    """Offsets (N, 6, 3) and weights (N, 6), from an obtuse superbase of each tensor."""
    bases = np.tile(np.vstack([np.eye(3), -np.ones(3)]), (len(local), 1, 1))
    weights, active = np.empty((len(local), 6)), np.arange(len(local))
    while len(active):
        products = (bases[active] @ local[active] @ bases[active].mT)[:, *_PAIRS.T]
        weights[active] = -products
        acute = products.max(axis=1) > 1e-9
        active, worst = active[acute], products[acute].argmax(axis=1)
        flipped = bases[active, _PAIRS[worst, 0]]
        bases[active[:, None], _OTHERS[worst]] += flipped[:, None]
        bases[active, _PAIRS[worst, 0]] = -flipped
    offsets = np.cross(bases[:, _OTHERS[:, 0]], bases[:, _OTHERS[:, 1]])
    return offsets.astype(int), weights.clip(0)


def _edges(inside, offsets, weights):
    """Both ends and the rate of each exchange whose straight way stays inside the mask."""
    margin = np.abs(offsets).max()
    index = np.full(np.add(inside.shape, 2 * margin), -1)
    voxels = np.argwhere(inside) + margin
    index[tuple(voxels.T)] = np.arange(len(voxels))
    one = np.repeat(np.arange(len(voxels)), 12)
    offsets = np.hstack([offsets, -offsets]).reshape(-1, 3)
    other = index[tuple((voxels[one] + offsets).T)]
    lengths = np.abs(offsets).max(axis=1)
    for step in range(1, margin):
        long = np.flatnonzero((lengths > step) & (other >= 0))
        way = voxels[one[long]] + offsets[long] * step / lengths[long, None] + 0.501
        other[long[index[tuple(way.astype(int).T)] < 0]] = -1
    rates = np.tile(weights, 2).ravel() / (2 * _SUBSTEPS)
    one, other, rates = (part[other >= 0] for part in (one, other, rates))
    load = np.bincount(one, rates, len(voxels)) + np.bincount(other, rates, len(voxels))
    return one, other, rates * np.minimum(1, 0.9 / np.maximum(load[one], load[other]))
