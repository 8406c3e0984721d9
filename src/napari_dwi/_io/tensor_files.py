"""Ready-made tensor volumes: their order, frame and unit."""

from functools import partial

import numpy as np

from napari_dwi._core.gradients import fsl_frame
from napari_dwi._core.lazy import Volume, pick_channels, sample_planes, voxelwise

# Where each convention stores xx, yy, zz, xy, xz and yz.
ORDERS = {"mrtrix": (0, 1, 2, 3, 4, 5), "fsl": (0, 3, 5, 1, 2, 4), "ants": (0, 2, 5, 1, 3, 4)}
_SQUARE = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])
_ROWS, _COLUMNS = (0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)


def infer_order(data: Volume) -> str | None:
    """The convention under which most of a six-volume image is positive definite, if any."""
    sample = _present(data)
    if not len(sample):
        return None
    shares = {
        name: (np.linalg.eigvalsh(sample[:, order][:, _SQUARE])[:, 0] > 0).mean()
        for name, order in ORDERS.items()
    }
    second, best = sorted(shares, key=shares.__getitem__)[-2:]
    # Magnitude images are never negative and far brighter than any diffusivity.
    magnitude = sample.min() >= 0 and np.median(sample) > 5
    return best if shares[best] > max(0.3, 3 * shares[second]) and not magnitude else None


def from_convention(data: Volume, convention: str, notes: list[str]) -> Volume:
    frames = {"mrtrix": np.eye(3), "fsl": fsl_frame(data.grid), "ants": data.grid.axes}
    return to_ras(data, ORDERS[convention], frames[convention], notes)


def to_ras(data: Volume, order: tuple[int, ...], frame: np.ndarray, notes: list[str]) -> Volume:
    """The channels ``order`` of ``data`` as tensors in RAS and mm²/s; ``frame`` turns to RAS."""
    data = pick_channels(data, order)
    sample = _present(data)
    typical = np.median(np.abs(sample[:, :3])) if len(sample) else 1e-3
    factor = 1.0
    for unit, low, high, scale in (
        ("m²/s", 1e-12, 1e-7, 1e6),
        ("µm²/ms", 0.03, 30, 1e-3),
        ("µm²/s", 30, 3e4, 1e-6),
    ):
        if low < typical <= high:
            notes.append(f"The tensors are taken as {unit} and converted to mm²/s.")
            factor = scale
    turned = frame @ np.eye(6)[:, _SQUARE] @ frame.T
    matrix = (factor * turned[:, _ROWS, _COLUMNS].T).astype(np.float32)
    return voxelwise(partial(_transform, matrix), data, channels=6)


def _transform(matrix: np.ndarray, tensors: np.ndarray) -> np.ndarray:
    return matrix @ np.where(np.isfinite(tensors).all(axis=0), tensors, 0)


def _present(data: Volume) -> np.ndarray:
    sample = sample_planes(data)
    sample = sample[np.isfinite(sample).all(axis=1) & sample.any(axis=1)]
    return sample[:: len(sample) // 5000 + 1].astype(np.float64)
