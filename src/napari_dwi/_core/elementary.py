"""The logarithm and the exponential as polynomials, so that kernels' loops over them vectorise."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .jit import kernel

f32 = np.float32
_LN2 = f32(0.6931471805599453)
_LARGEST_EXPONENT = f32(40)

# The layout of a float32, and the bits of √½.
_MANTISSA_BITS = np.int32(23)
_EXPONENT_BIAS = 127
_BITS_OF_ROOT_HALF = np.int32(0x3F3504F3)


def _bit_cast(source: Any, target: Any, llvm_type: Any) -> Any:
    """A compiled function that reads the bits of a ``source`` number as a ``target``."""

    def typer(_context: Any, _value: Any) -> Any:
        return target(source), lambda _, builder, __, args: builder.bitcast(args[0], llvm_type)

    return intrinsic(typer)


_bits_of = _bit_cast(types.float32, types.int32, ir.IntType(32))
_float_from_bits = _bit_cast(types.int32, types.float32, ir.FloatType())


@kernel
def log(x: np.float32) -> np.float32:
    """ln x for normal positive x: split off a power of two, then the series of 2 artanh."""
    power = np.int32(np.int32(_bits_of(x) - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS)
    mantissa = _float_from_bits(np.int32(_bits_of(x) - np.int32(power << _MANTISSA_BITS)))
    ratio = (mantissa - f32(1)) / (mantissa + f32(1))
    r2 = ratio * ratio
    series = f32(2) + r2 * (f32(2 / 3) + r2 * (f32(2 / 5) + r2 * (f32(2 / 7) + r2 * f32(2 / 9))))
    return f32(power) * _LN2 + ratio * series


@kernel
def exp(x: np.float32) -> np.float32:
    """exp x, with x held to ±40: a power of two, times the series of the rest."""
    x = min(max(x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
    biased_power = np.int32(x * f32(1 / _LN2) + f32(_EXPONENT_BIAS + 0.5))
    rest = x - (f32(biased_power) - f32(_EXPONENT_BIAS)) * _LN2
    tail = f32(1 / 6) + rest * (f32(1 / 24) + rest * (f32(1 / 120) + rest * f32(1 / 720)))
    series = f32(1) + rest * (f32(1) + rest * (f32(0.5) + rest * tail))
    return series * _float_from_bits(np.int32(biased_power << _MANTISSA_BITS))
