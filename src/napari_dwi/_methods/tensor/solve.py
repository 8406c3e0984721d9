"""The compiled least-squares fit.

Voxels are taken a tile at a time, and every innermost loop runs across the tile, so that it
vectorises. A weighted pass solves for a correction to the estimate before it, which keeps float32
accurate.
"""

import numpy as np

from napari_dwi._core.elementary import exp, log
from napari_dwi._core.jit import kernel

f32 = np.float32
_TILE = 128
# Samples are raised to this, as in DIPY, or to this share of the voxel's brightest if that is less.
_FLOOR = f32(1e-4)
_LARGEST = f32(1e30)

# The unknowns are the six elements of the tensor, then ln S0. A symmetric matrix over them is
# packed as its lower triangle, row by row.
_UNKNOWNS = 7
_LOG_S0 = 6
_PACKED = _UNKNOWNS * (_UNKNOWNS + 1) // 2
# Shares of its diagonal element under which a pivot has lost most of its digits, and all of them.
_POOR_PIVOT, _LOST_PIVOT = f32(2e-3), f32(2e-7)
# A larger correction to an unknown is a failure of the solver, and is not applied.
_LARGEST_STEP = f32(1e4)
# The number of the pass that repeats the unweighted fit without the missing samples.
_UNWEIGHTED_PASS = -1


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
            logs[n, v] = log(min(share, f32(1)))
    return bool(missing > 0)


@kernel
def _weigh(
    design: np.ndarray,
    estimate: np.ndarray,
    logs: np.ndarray,
    valid: np.ndarray,
    power: np.float32,
    weights: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """Weights, ``valid`` times the predicted signal to ``power``; and weighted residuals."""
    for n in range(design.shape[0]):
        xx, yy, zz = design[n, 0], design[n, 1], design[n, 2]
        xy, xz, yz = design[n, 3], design[n, 4], design[n, 5]
        for v in range(logs.shape[1]):
            predicted = (
                estimate[_LOG_S0, v]
                + xx * estimate[0, v]
                + yy * estimate[1, v]
                + zz * estimate[2, v]
            )
            weights[n, v] = (
                predicted + xy * estimate[3, v] + xz * estimate[4, v] + yz * estimate[5, v]
            )
        for v in range(logs.shape[1]):
            predicted = weights[n, v]
            weight = valid[n, v] * exp(power * predicted)
            weights[n, v] = weight
            residuals[n, v] = weight * (logs[n, v] - predicted)


@kernel
def _row_start(row: int) -> int:
    """Where a row begins in a packed lower triangle."""
    return row * (row + 1) // 2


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
    for i in range(_UNKNOWNS):
        row = _row_start(i)
        pivots = normal[row + i]
        for v in range(len(diagonal)):
            diagonal[v] = pivots[v]
        for j in range(i + 1):
            other = _row_start(j)
            for k in range(j):
                _subtract_product(normal[row + j], normal[row + k], normal[other + k])
            if j < i:
                _scale(normal[row + j], normal[other + j])
        for v in range(len(diagonal)):
            poor += f32(1) if pivots[v] < diagonal[v] * _POOR_PIVOT else f32(0)
            usable = pivots[v] > diagonal[v] * _LOST_PIVOT
            pivots[v] = f32(1) / np.sqrt(pivots[v]) if usable else f32(0)
    return bool(poor > 0)


@kernel
def _correct(factor: np.ndarray, step: np.ndarray, estimate: np.ndarray) -> None:
    """Solve the factorised systems for the right-hand sides ``step``, and add to ``estimate``."""
    for i in range(_UNKNOWNS):
        row = _row_start(i)
        for j in range(i):
            _subtract_product(step[i], factor[row + j], step[j])
        _scale(step[i], factor[row + i])
    for i in range(_UNKNOWNS - 1, -1, -1):
        for j in range(i + 1, _UNKNOWNS):
            _subtract_product(step[i], factor[_row_start(j) + i], step[j])
        _scale(step[i], factor[_row_start(i) + i])
        for v in range(step.shape[1]):
            estimate[i, v] += step[i, v] if abs(step[i, v]) < _LARGEST_STEP else f32(0)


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
    """Fit ``signal`` (N, V) into ``out`` (7, V). Samples that are not finite are left out.

    ``design`` is (N, 7). Its pseudo-inverse, its transpose and the products of its columns are
    padded for `_multiply`. ``passes`` counts the weighted fits, and ``unit`` scales the tensor.
    """
    samples = np.zeros((5, inverse.shape[1], _TILE), np.float32)
    logs, valid, weights, residuals = samples[0], samples[1], samples[2], samples[3]
    refinement_weights = samples[4]
    unknowns = np.zeros((3, _PACKED, _TILE), np.float32)
    estimate, step, normal = unknowns[0], unknowns[1], unknowns[2]
    # These two need fewer rows than they have, so their last rows serve as scratch space.
    peak, spare = estimate[-1], step[-1]
    for start in range(0, signal.shape[1], _TILE):
        missing = _take_logs(signal, start, peak, logs, valid)
        _multiply(inverse, logs, estimate)
        first_pass = _UNWEIGHTED_PASS if missing else 0
        for number in range(first_pass, passes):
            power = f32(0) if number == _UNWEIGHTED_PASS else f32(2)
            _weigh(design, estimate, logs, valid, power, weights, residuals)
            _multiply(products, weights, normal)
            _multiply(transposed, residuals, step)
            poor = _factorise(normal, spare)
            _correct(normal, step, estimate)
            if poor:
                # The same weights once more: iterative refinement wins the digits back.
                _weigh(design, estimate, logs, weights, f32(0), refinement_weights, residuals)
                _multiply(transposed, residuals, step)
                _correct(normal, step, estimate)
        count = min(_TILE, signal.shape[1] - start)
        for k in range(6):
            for v in range(count):
                out[k, start + v] = estimate[k, v] * unit if peak[v] > 0 else f32(0)
        for v in range(count):
            out[_LOG_S0, start + v] = min(peak[v] * exp(estimate[_LOG_S0, v]), _LARGEST)
