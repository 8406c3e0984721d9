"""One box of a texture: its voxels as a graph, the diffusion on it, and the shading.

Time is counted in iterations of the paper's step d = 1/(λ ‖w‖), where λ is a fixed reference at
which eigenvalues are capped. Each is cut into as many steps as keep every update a weighted mean.
"""

import math

import numpy as np

from napari_dwi._core.grid import Region, Shape, sizes
from napari_dwi._core.progress import steps

from .options import TextureOptions

REFERENCE_DIFFUSIVITY = 1.7e-3
# The spread of the grey values, which leaves one in a hundred black or white.
_CONTRAST = 0.2
_FIBRE, _SHEET = np.array([0.25, 0.65, 1.0]), np.array([1.0, 0.55, 0.1])
# A voxel gives away up to twice the trace in an iteration; the margin damps checkerboards.
_STEPS_PER_TRACE = 2.6
# Sparse strands are fully bright at this FA. A lone impulse peaks at about √2 times the share of
# the variance that is kept, which the gain undoes.
_BRIGHT_FA, _IMPULSE_GAIN = np.float32(0.6), np.float32(0.7)
# In direction colours: the least of each primary, and the gain that makes up for their darkness.
_PALEST, _COLOUR_GAIN = 0.15, 1.25


def unit_weights(options: TextureOptions) -> np.ndarray:
    """The weights of the three eigenvalues, scaled to length one."""
    return np.divide(options.weights, math.hypot(*options.weights))


def spread(options: TextureOptions) -> float:
    """The largest standard deviation that an impulse reaches, in voxels."""
    widest = 1 if options.method == "lic" else unit_weights(options).max()
    return math.sqrt(2 * options.iterations * widest)


def substeps(options: TextureOptions) -> int:
    """Into how many explicit steps an iteration is cut."""
    return math.ceil(_STEPS_PER_TRACE * unit_weights(options).sum())


def simulate(
    tensors: np.ndarray,
    factor: int,
    origin: Shape,
    offset: Shape,
    shape: Shape,
    to_voxels: np.ndarray,
    options: TextureOptions,
    wanted: Region,
) -> np.ndarray:
    """The part ``wanted`` of a box of ``shape`` fine voxels, at ``origin`` on the whole grid.

    ``tensors`` (x, y, z, 6) are ``factor`` times coarser, and begin ``offset`` fine voxels earlier.
    """
    from . import field, stencil

    index, voxels = field.find_nodes(tensors, factor, offset, shape, options.min_fa)
    weights = np.array([1.0, 0, 0]) if options.method == "lic" else unit_weights(options)
    model = to_voxels, weights, options.by_shape, REFERENCE_DIFFUSIVITY
    local, looks = field.describe_nodes(tensors, factor, offset, voxels, *model)
    values = field.noise(voxels, origin, options.random_seed, options.density)
    inner = index[wanted]
    nodes = inner[inner >= 0]
    if options.method == "lic":
        from .lic import convolve

        values, kept = convolve(index, voxels, looks, to_voxels, values, spread(options))
        looks, kept = looks[nodes], kept[nodes]
    else:
        count, looks = substeps(options), looks[nodes]
        offsets, rates = stencil.decompose(local)
        del local
        kept = field.variance_kept(looks, rates[nodes], float(options.iterations))
        graph = stencil.build_graph(index, voxels, offsets, rates, 1 / count)
        del offsets, rates
        spare = np.empty_like(values)
        for _ in steps(range(options.iterations), "Simulating diffusion"):
            for _ in range(count):
                stencil.exchange(*graph, values, spare)
                values, spare = spare, values
    shaded = _shade(values[nodes], kept, looks, options)
    picture = np.zeros((*sizes(wanted), *shaded.shape[1:]), np.float32, order="F")
    picture[inner >= 0] = shaded
    return picture


def _shade(
    values: np.ndarray, kept: np.ndarray, looks: np.ndarray, options: TextureOptions
) -> np.ndarray:
    """From the simulated values, and the share of their variance that smearing has kept."""
    from .field import FA, FLATNESS

    fa, flatness = looks[:, FA], looks[:, FLATNESS, None]
    if options.even_contrast and options.density < 1:
        values = np.tanh(values / kept * (fa / _BRIGHT_FA) ** 2 * _IMPULSE_GAIN)
    elif options.even_contrast:
        values = 0.5 + (values - 0.5) * np.float32(_CONTRAST * 12**0.5) / np.sqrt(kept)
    values = values.clip(0, 1)
    if options.colour == "grey":
        return values
    if options.colour == "shape":
        return values[:, None] * (_FIBRE + flatness * (_SHEET - _FIBRE))
    hue = np.abs(looks[:, :3])
    hue = _PALEST + (1 - _PALEST) * hue / hue.max(axis=1, keepdims=True, initial=1e-6)
    return np.minimum(values[:, None] * _COLOUR_GAIN * hue, 1)
