"""The sizes of the boxes in which whole volumes are computed."""

import math

import numpy as np

from napari_dwi._core.grid import Shape, as_shape

_CHUNK_BYTES = 16 * 2**20
_MOST_SLAB_VOXELS = 2**16
_SHORTEST_CUBE, _LONGEST_CUBE = 24, 64
_MOST_ALIGNED_BYTES = 128 * 2**20
_FLOAT_BYTES = 4


def slab_chunks(shape: Shape, bytes_per_voxel: int) -> Shape:
    """Chunks of whole rows, which files store contiguously, of a size that suits the CPU cache."""
    voxels = min(_CHUNK_BYTES // bytes_per_voxel, _MOST_SLAB_VOXELS)
    rows = max(1, voxels // shape[0])
    if rows >= shape[1]:
        return as_shape([shape[0], shape[1], min(rows // shape[1], shape[2])])
    return as_shape([shape[0], _even_part(shape[1], rows), 1])


def cube_chunks(shape: Shape, channels: int, side: int | None = None) -> Shape:
    """Chunks of even size for work with a halo, which would outweigh a thin slab."""
    if not side:
        voxels = 2 * _CHUNK_BYTES / _FLOAT_BYTES / max(channels, 1)
        side = int(np.clip(voxels ** (1 / 3), _SHORTEST_CUBE, _LONGEST_CUBE))
    return as_shape([_even_part(size, side) for size in shape])


def aligned_chunks(shape: Shape, channels: int, given: Shape) -> Shape:
    """Slabs grown to whole ``given`` chunks, so that none is computed twice, if memory allows."""
    bytes_per_voxel = _FLOAT_BYTES * max(channels, 1)
    slab = slab_chunks(shape, bytes_per_voxel)
    grown = as_shape(np.minimum(np.ceil(np.divide(slab, given)) * given, shape))
    return grown if math.prod(grown) * bytes_per_voxel <= _MOST_ALIGNED_BYTES else slab


def _even_part(size: int, longest: int) -> int:
    """The length of the fewest equal parts of ``size`` that are at most ``longest``."""
    return math.ceil(size / math.ceil(size / longest))
