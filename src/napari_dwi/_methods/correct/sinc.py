"""The kernel that interpolates an image with a windowed sinc of six taps along each axis."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from napari_dwi._core.jit import kernel

_TAPS = 6
# The tap at or just below the place that is sampled.
_BELOW = 2
# The taps along x are loaded as one vector of this many numbers. The last two are ignored.
LANES = 8


@intrinsic  # type: ignore[untyped-decorator]
def _weighted_sum(_: Any, image: Any, corner: Any, strides: Any, weights: Any, rows: Any) -> Any:
    """The sum over the 6 x 6 x 6 voxels from ``corner``, weighted by three ``rows`` of ``weights``.

    ``strides`` lead to the next voxel along y and z. Numba does not vectorise loops of six, so
    this writes them out, with the taps along x as one vector. That halves the time.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        voxels, table = (
            context.make_array(signature.args[n])(context, builder, arguments[n]).data
            for n in (0, 3)
        )
        y_stride, z_stride = (builder.extract_value(arguments[2], n) for n in range(2))
        vector, index = ir.VectorType(ir.FloatType(), LANES), ir.IntType(64)

        def load(array: Any, start: Any) -> Any:
            first = builder.bitcast(builder.gep(array, [start]), vector.as_pointer())
            return builder.load(first, align=4)

        def blend(parts: list[Any], shares: Any) -> Any:
            total = vector(None)
            for tap, part in enumerate(parts):
                share = builder.shuffle_vector(
                    shares, shares, ir.VectorType(ir.IntType(32), LANES)([tap] * LANES)
                )
                product = builder.fmul(part, share, flags=["contract"])
                total = builder.fadd(total, product, flags=["contract"])
            return total

        def along(start: Any, stride: Any) -> list[Any]:
            return [builder.add(start, builder.mul(stride, index(tap))) for tap in range(_TAPS)]

        x_shares, y_shares, z_shares = (
            load(table, builder.mul(builder.extract_value(arguments[4], n), index(LANES)))
            for n in range(3)
        )
        sheets = [
            blend([load(voxels, start) for start in along(sheet, y_stride)], y_shares)
            for sheet in along(arguments[1], z_stride)
        ]
        products = builder.fmul(blend(sheets, z_shares), x_shares)
        total = ir.FloatType()(0)
        for tap in range(_TAPS):
            total = builder.fadd(total, builder.extract_element(products, index(tap)))
        return total

    return types.float32(image, corner, strides, weights, rows), generate


@kernel
def sample(
    image: np.ndarray,
    sides: np.ndarray,
    origin: np.ndarray,
    places: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill ``out`` (P,) with the image's values at ``places`` (3, P), in voxels of the whole grid.

    ``image`` is a flat box in Fortran order, of ``sides`` voxels, whose first is at ``origin``. It
    holds every tap, and ends with eight spare numbers. Row k of ``weights`` (K + 1, 8) is for a
    place k / K above a voxel.
    Between eight voxels that are not negative, a value is at least half of the least of them.
    """
    steps = weights.shape[0] - 1
    row, sheet = sides[0], sides[0] * sides[1]
    for point in range(len(out)):
        x, y, z = places[0, point], places[1, point], places[2, point]
        i, j, k = math.floor(x), math.floor(y), math.floor(z)
        rows = int((x - i) * steps + 0.5), int((y - j) * steps + 0.5), int((z - k) * steps + 0.5)
        below = i - origin[0] + row * (j - origin[1]) + sheet * (k - origin[2])
        total = _weighted_sum(
            image, below - _BELOW * (1 + row + sheet), (row, sheet), weights, rows
        )
        least = np.float32(np.inf)
        for at in (below, below + row, below + sheet, below + row + sheet):
            # Unsigned, so that numba does not test for a negative index.
            least = min(least, min(image[np.uint64(at)], image[np.uint64(at + 1)]))
        out[point] = total if least < 0 else max(total, np.float32(0.5) * least)
