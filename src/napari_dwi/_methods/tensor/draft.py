"""The fit and the eigensystem in plain NumPy, for a picture while the kernels are not ready.

They match the kernels in tissue. They are slower, take no care of missing samples, and give
eigenvectors of either sign, so their results are drawn but never kept.
"""

import numpy as np

_FLOOR = np.float32(1e-4)
# This share of the trace, added to the diagonal, keeps every system solvable.
_RIDGE = 1e-9
_LARGEST_LOG = 20
# The places of xx yy zz xy xz yz in a 3 x 3 matrix.
_MATRIX = [[0, 3, 4], [3, 1, 5], [4, 5, 2]]


def draft_fit(design: np.ndarray, passes: int, unit: float, signal: np.ndarray) -> np.ndarray:
    """From ``design`` (N, 7) and ``signal`` (N, V) to the tensor times ``unit``, and S0 (7, V)."""
    if not np.isfinite(signal).all():
        signal = np.nan_to_num(signal, posinf=0, neginf=0)
    peak = signal.max(axis=0)
    present = np.flatnonzero(peak > 0)
    logs, peak = signal.take(present, axis=1), peak[present]
    np.maximum(logs, _FLOOR * np.minimum(peak, 1), out=logs)
    logs = np.log(logs / peak)
    estimate = np.linalg.pinv(design) @ logs
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    for _ in range(passes):
        predicted = design @ estimate
        weights = np.exp(2 * predicted.clip(-_LARGEST_LOG, _LARGEST_LOG))
        normal = (weights.T @ products).reshape(-1, 7, 7).astype(float)
        normal += _RIDGE * np.trace(normal, axis1=1, axis2=2)[:, None, None] * np.eye(7)
        misfit = (weights * (logs - predicted)).T @ design
        estimate += np.linalg.solve(normal, misfit[..., None])[..., 0].T
    result = np.zeros((7, signal.shape[1]), np.float32)
    result[:6, present] = estimate[:6] * unit
    result[6, present] = peak * np.exp(np.minimum(estimate[6], _LARGEST_LOG))
    return result


def draft_eigensystem(tensor: np.ndarray) -> np.ndarray:
    """From tensors (6 or more, V) to eigenvalues, none negative, and eigenvectors (12, V)."""
    present = np.flatnonzero(tensor[:6].any(axis=0) & np.isfinite(tensor[:6]).all(axis=0))
    values, vectors = np.linalg.eigh(tensor.T[present][:, _MATRIX])
    system = np.zeros((12, tensor.shape[1]), np.float32)
    system[:3, present] = values[:, ::-1].T.clip(0)
    system[3:, present] = vectors.mT[:, ::-1].reshape(-1, 9).T
    return system
