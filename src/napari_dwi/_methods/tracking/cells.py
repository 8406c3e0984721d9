"""Where a point lies in the field, compiled: its eight voxels and their trilinear weights.

The field lies in blocks of 16³ voxels, of which only some are loaded. A streamline that needs
another block is given up and names it, to be run again once that is there.
"""

import numpy as np

from napari_dwi._core.jit import kernel

from .blocks import BLOCK_BITS, BLOCK_SIDE, Loaded

Vector = tuple[float, float, float]

GO, STOP, WAIT = range(3)
NO_DIRECTION = 0.0, 0.0, 0.0
CORNERS = 8
# After the corners' rows comes that of the voxel which holds the point.
NEAREST = CORNERS

# A streamline goes on only where the corners that it can follow hold this share of the weight.
LEAST_SUPPORT = 0.35

# The sine of the steepest angle to an edge that counts as grazing it, and the tangent of the most
# by which a step is then turned.
_GRAZING, _MOST_DEFLECTION = 0.7, 0.3
_PLACE_MASK = BLOCK_SIDE - 1
# The bits of a corner's number, 0 to 7, that are set if it is the upper one along each axis.
_UPPER_X, _UPPER_Y, _UPPER_Z = 4, 2, 1


@kernel
def locate(field: Loaded, at: Vector, rows: np.ndarray, weights: np.ndarray) -> int:
    """Fill ``rows`` with the field's rows round a point in RAS, and their ``weights``.

    STOP off the grid. On WAIT, ``rows[0]`` is the missing block instead.
    """
    m, shape, table = field.to_voxel, field.shape, field.table
    x = m[0][0] * at[0] + m[0][1] * at[1] + m[0][2] * at[2] + m[0][3]
    y = m[1][0] * at[0] + m[1][1] * at[1] + m[1][2] * at[2] + m[1][3]
    z = m[2][0] * at[0] + m[2][1] * at[1] + m[2][2] * at[2] + m[2][3]
    if not (-0.5 < x < shape[0] - 0.5 and -0.5 < y < shape[1] - 0.5 and -0.5 < z < shape[2] - 0.5):
        return STOP
    # This rounds down from -1 on, and is quicker than floor.
    low_i, low_j, low_k = int(x + 1) - 1, int(y + 1) - 1, int(z + 1) - 1
    u, v, w = x - low_i, y - low_j, z - low_k
    for corner in range(CORNERS):
        i = min(max(low_i + 1 if corner & _UPPER_X else low_i, 0), shape[0] - 1)
        j = min(max(low_j + 1 if corner & _UPPER_Y else low_j, 0), shape[1] - 1)
        k = min(max(low_k + 1 if corner & _UPPER_Z else low_k, 0), shape[2] - 1)
        block_i, block_j, block_k = i >> BLOCK_BITS, j >> BLOCK_BITS, k >> BLOCK_BITS
        slot = table[block_i, block_j, block_k]
        if slot < 0:
            rows[0] = (block_i * table.shape[1] + block_j) * table.shape[2] + block_k
            return WAIT
        rows[corner] = field.rows[slot, i & _PLACE_MASK, j & _PLACE_MASK, k & _PLACE_MASK]
        along_x = u if corner & _UPPER_X else 1 - u
        along_y = v if corner & _UPPER_Y else 1 - v
        along_z = w if corner & _UPPER_Z else 1 - w
        weights[corner] = along_x * along_y * along_z
    nearest = _UPPER_X if u >= 0.5 else 0
    nearest += _UPPER_Y if v >= 0.5 else 0
    nearest += _UPPER_Z if w >= 0.5 else 0
    rows[NEAREST] = rows[nearest]
    return GO


@kernel
def support(rows: np.ndarray, weights: np.ndarray) -> float:
    """The share of the weight that lies on voxels which are not empty."""
    total = 1.0
    for corner in range(CORNERS):
        total -= 0.0 if rows[corner] else weights[corner]
    return total


@kernel
def along_edge(field: Loaded, rows: np.ndarray, weights: np.ndarray, way: Vector) -> Vector:
    """``way``, turned a little inward where it grazes the edge of the field.

    A mask is a staircase, and a streamline that runs along it would leave at the next step. One
    that meets the edge more steeply is left alone, and ends there.
    """
    outside = 1 - support(rows, weights)
    if outside == 0:
        return way
    # The gradient of the support along the grid's axes, and then in RAS.
    i = j = k = 0.0
    for corner in range(CORNERS):
        if rows[corner]:
            i += (weights[corner] + weights[corner ^ _UPPER_X]) * (1 if corner & _UPPER_X else -1)
            j += (weights[corner] + weights[corner ^ _UPPER_Y]) * (1 if corner & _UPPER_Y else -1)
            k += (weights[corner] + weights[corner ^ _UPPER_Z]) * (1 if corner & _UPPER_Z else -1)
    m = field.to_voxel
    inward = (
        m[0][0] * i + m[1][0] * j + m[2][0] * k,
        m[0][1] * i + m[1][1] * j + m[2][1] * k,
        m[0][2] * i + m[1][2] * j + m[2][2] * k,
    )
    ahead = dot(way, inward)
    if ahead * ahead >= _GRAZING**2 * dot(inward, inward):
        return way
    return unit(moved(way, min(outside, _MOST_DEFLECTION), unit(moved(inward, -ahead, way))))


@kernel
def unit(way: Vector) -> Vector:
    return moved(NO_DIRECTION, 1 / np.sqrt(dot(way, way)), way)


@kernel
def dot(first: Vector, second: Vector) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@kernel
def moved(at: Vector, distance: float, way: Vector) -> Vector:
    return at[0] + distance * way[0], at[1] + distance * way[1], at[2] + distance * way[2]
