"""The compiled least-squares fit.

Voxels are taken a tile at a time, and every innermost loop runs across the tile, so that it
vectorises. For the same reason the logarithm and exponential are polynomials, not library calls.
A weighted pass solves for a correction to the estimate before it, which keeps float32 accurate.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from napari_dwi._core.jit import kernel

f32 = np.float32
_TILE = 128
# Samples are raised to this, as in DIPY, or to this share of the voxel's brightest if that is less.
_FLOOR = f32(1e-4)
_LARGEST = f32(1e30)
_LN2 = f32(0.6931471805599453)


def _cast(source: Any, target: Any, llvm_type: Any) -> Any:
    def typer(_context: Any, _value: Any) -> Any:
        return target(source), lambda _, builder, __, args: builder.bitcast(args[0], llvm_type)

    return intrinsic(typer)


_bits = _cast(types.float32, types.int32, ir.IntType(32))
_float = _cast(types.int32, types.float32, ir.FloatType())


@kernel
def _log(x: np.float32) -> np.float32:
    """ln x for normal positive x: split off a power of two, then the series of 2 artanh."""
    power = np.int32(np.int32(_bits(x) - np.int32(0x3F3504F3)) >> np.int32(23))
    m = _float(np.int32(_bits(x) - np.int32(power << np.int32(23))))
    s = (m - f32(1)) / (m + f32(1))
    q = s * s
    series = f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * (f32(2 / 7) + q * f32(2 / 9))))
    return f32(power) * _LN2 + s * series


@kernel
def _exp(x: np.float32) -> np.float32:
    """exp x, with x held to ±40."""
    x = min(max(x, f32(-40)), f32(40))
    biased = np.int32(x * f32(1 / _LN2) + f32(127.5))
    r = x - (f32(biased) - f32(127)) * _LN2
    tail = f32(1 / 6) + r * (f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720)))
    series = f32(1) + r * (f32(1) + r * (f32(0.5) + r * tail))
    return series * _float(np.int32(biased << np.int32(23)))


@kernel
def _multiply(matrix: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """out = matrix @ rows, for an even number of outputs and a multiple of eight inputs."""
    for k in range(0, matrix.shape[0], 2):
        first, second = out[k], out[k + 1]
        for v in range(rows.shape[1]):
            first[v] = second[v] = 0
        for n in range(0, matrix.shape[1], 4):
            a0, a1, a2, a3 = matrix[k, n], matrix[k, n + 1], matrix[k, n + 2], matrix[k, n + 3]
            j = k + 1
            b0, b1, b2, b3 = matrix[j, n], matrix[j, n + 1], matrix[j, n + 2], matrix[j, n + 3]
            for v in range(rows.shape[1]):
                x0, x1, x2, x3 = rows[n, v], rows[n + 1, v], rows[n + 2, v], rows[n + 3, v]
                first[v] += a0 * x0 + a1 * x1 + a2 * x2 + a3 * x3
                second[v] += b0 * x0 + b1 * x1 + b2 * x2 + b3 * x3


@kernel
def _take_logs(
    signal: np.ndarray, start: int, peak: np.ndarray, logs: np.ndarray, valid: np.ndarray
) -> bool:
    """Fill ``logs`` with ln(S / peak) for one tile. Returns whether any sample is not finite."""
    count = min(len(peak), signal.shape[1] - start)
    missing = f32(0)
    for v in range(len(peak)):
        peak[v] = 0
    for n in range(signal.shape[0]):
        row = signal[n, start : start + count]
        for v in range(count):
            finite = abs(row[v]) < _LARGEST
            sample = row[v] if finite else f32(0)
            logs[n, v] = sample
            valid[n, v] = f32(1) if finite else f32(0)
            missing += f32(0) if finite else f32(1)
            peak[v] = max(peak[v], sample)
    for n in range(signal.shape[0]):
        for v in range(len(peak)):
            top = max(peak[v], f32(1 / _LARGEST))
            share = max(logs[n, v], min(_FLOOR, _FLOOR * top)) / top
            logs[n, v] = _log(min(share, f32(1)))
    return bool(missing > 0)


@kernel
def _weigh(
    design: np.ndarray,
    beta: np.ndarray,
    logs: np.ndarray,
    valid: np.ndarray,
    power: np.float32,
    weights: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """Weights, ``valid`` times the predicted signal to ``power``; and weighted residuals."""
    for n in range(design.shape[0]):
        a, b, c = design[n, 0], design[n, 1], design[n, 2]
        d, e, f = design[n, 3], design[n, 4], design[n, 5]
        for v in range(logs.shape[1]):
            predicted = beta[6, v] + a * beta[0, v] + b * beta[1, v] + c * beta[2, v]
            weights[n, v] = predicted + d * beta[3, v] + e * beta[4, v] + f * beta[5, v]
        for v in range(logs.shape[1]):
            predicted = weights[n, v]
            weight = valid[n, v] * _exp(power * predicted)
            weights[n, v] = weight
            residuals[n, v] = weight * (logs[n, v] - predicted)


@kernel
def _subtract_product(target: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    for v in range(len(target)):
        target[v] -= a[v] * b[v]


@kernel
def _scale(target: np.ndarray, factor: np.ndarray) -> None:
    for v in range(len(target)):
        target[v] *= factor[v]


@kernel
def _factorise(normal: np.ndarray, diagonal: np.ndarray) -> bool:
    """Cholesky factors of packed 7 x 7 systems, in place, with the diagonal inverted.

    An unknown that the weights leave undetermined gets a zero there. Returns whether any system
    is so ill-conditioned that float32 loses most of its digits.
    """
    poor = f32(0)
    for i in range(7):
        row = i * (i + 1) // 2
        pivots = normal[row + i]
        for v in range(len(diagonal)):
            diagonal[v] = pivots[v]
        for j in range(i + 1):
            other = j * (j + 1) // 2
            for k in range(j):
                _subtract_product(normal[row + j], normal[row + k], normal[other + k])
            if j < i:
                _scale(normal[row + j], normal[other + j])
        for v in range(len(diagonal)):
            poor += f32(1) if pivots[v] < diagonal[v] * f32(2e-3) else f32(0)
            usable = pivots[v] > diagonal[v] * f32(2e-7)
            pivots[v] = f32(1) / np.sqrt(pivots[v]) if usable else f32(0)
    return bool(poor > 0)


@kernel
def _correct(factor: np.ndarray, step: np.ndarray, beta: np.ndarray) -> None:
    """Solve the factorised systems for the right-hand sides ``step``, and add to ``beta``."""
    for i in range(7):
        row = i * (i + 1) // 2
        for j in range(i):
            _subtract_product(step[i], factor[row + j], step[j])
        _scale(step[i], factor[row + i])
    for i in range(6, -1, -1):
        for j in range(i + 1, 7):
            _subtract_product(step[i], factor[j * (j + 1) // 2 + i], step[j])
        _scale(step[i], factor[i * (i + 1) // 2 + i])
        for v in range(step.shape[1]):
            beta[i, v] += step[i, v] if abs(step[i, v]) < f32(1e4) else f32(0)


@kernel
def fit_all(
    signal: np.ndarray,
    design: np.ndarray,
    inverse: np.ndarray,
    transposed: np.ndarray,
    products: np.ndarray,
    passes: int,
    unit: np.float32,
    out: np.ndarray,
) -> None:
    """Fit ``signal`` (N, V) into ``out`` (7, V). Samples that are not finite are left out."""
    samples = np.zeros((5, inverse.shape[1], _TILE), np.float32)
    logs, valid, weights, residuals = samples[0], samples[1], samples[2], samples[3]
    again = samples[4]
    unknowns = np.zeros((3, 28, _TILE), np.float32)
    beta, step, normal = unknowns[0], unknowns[1], unknowns[2]
    peak, spare = beta[27], step[27]
    for start in range(0, signal.shape[1], _TILE):
        missing = _take_logs(signal, start, peak, logs, valid)
        _multiply(inverse, logs, beta)
        # Pass -1 is the unweighted fit again, without the missing samples.
        for number in range(-1 if missing else 0, passes):
            _weigh(design, beta, logs, valid, f32(0 if number < 0 else 2), weights, residuals)
            _multiply(products, weights, normal)
            _multiply(transposed, residuals, step)
            poor = _factorise(normal, spare)
            _correct(normal, step, beta)
            if poor:
                # The same weights once more: iterative refinement wins the digits back.
                _weigh(design, beta, logs, weights, f32(0), again, residuals)
                _multiply(transposed, residuals, step)
                _correct(normal, step, beta)
        count = min(_TILE, signal.shape[1] - start)
        for k in range(6):
            for v in range(count):
                out[k, start + v] = beta[k, v] * unit if peak[v] > 0 else f32(0)
        for v in range(count):
            out[6, start + v] = min(peak[v] * _exp(beta[6, v]), _LARGEST)
