"""Ready-made tensor volumes: their order, frame and unit."""

from functools import partial

import numpy as np

from napari_dwi._core.gradients import fsl_frame
from napari_dwi._core.lazy import Volume, pick_channels, sample_planes, voxelwise

# Where each convention stores xx, yy, zz, xy, xz and yz.
ORDERS = {
    "mrtrix": (0, 1, 2, 3, 4, 5),
    "fsl": (0, 3, 5, 1, 2, 4),
    "ants": (0, 2, 5, 1, 3, 4),
    "dipy": (0, 2, 5, 1, 3, 4),
}
# The values alone cannot tell DIPY's convention from that of ANTs.
_DISTINCT_ORDERS = ("mrtrix", "fsl", "ants")
_SQUARE = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])
_ROWS, _COLUMNS = (0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)
# A unit, the range in which tissue's diffusivity lies in it, and its size in mm²/s.
_UNITS = (("m²/s", 1e-12, 1e-7, 1e6), ("µm²/ms", 0.03, 30, 1e-3), ("µm²/s", 30, 3e4, 1e-6))
_LEAST_DEFINITE_SHARE = 0.3
_MOST_SAMPLES = 5000


def infer_order(data: Volume) -> str | None:
    """The convention under which most of a six-volume image is positive definite, if any."""
    sample = _present(data)
    if not len(sample):
        return None
    # Magnitude images are never negative and far brighter than any diffusivity.
    if sample.min() >= 0 and np.median(sample) > 5:
        return None
    shares = {}
    for name in _DISTINCT_ORDERS:
        smallest = np.linalg.eigvalsh(sample[:, ORDERS[name]][:, _SQUARE])[:, 0]
        shares[name] = (smallest > 0).mean()
    second, best = sorted(shares, key=shares.__getitem__)[-2:]
    return best if shares[best] > max(_LEAST_DEFINITE_SHARE, 3 * shares[second]) else None


def from_convention(data: Volume, convention: str, notes: list[str]) -> Volume:
    """Six volumes in one of the `ORDERS` as tensors in RAS and mm²/s."""
    # DIPY fits in the frame of the bvec file that it is given, which is FSL's.
    bvec_frame = fsl_frame(data.grid)
    frames = {"mrtrix": np.eye(3), "fsl": bvec_frame, "ants": data.grid.axes, "dipy": bvec_frame}
    if convention in ("ants", "dipy") and not np.allclose(frames["ants"], frames["dipy"]):
        notes.append(
            "ANTs and DIPY store tensors in the same order, but on this grid as mirror images: "
            "check that the right one of the tensor orders ants and dipy is in use."
        )
    return to_ras(data, ORDERS[convention], frames[convention], notes)


def to_ras(data: Volume, order: tuple[int, ...], frame: np.ndarray, notes: list[str]) -> Volume:
    """The channels ``order`` of ``data`` as tensors in RAS and mm²/s; ``frame`` turns to RAS."""
    data = pick_channels(data, order)
    sample = _present(data)
    typical = np.median(np.abs(sample[:, :3])) if len(sample) else 1e-3
    factor = 1.0
    for unit, low, high, scale in _UNITS:
        if low < typical <= high:
            notes.append(f"The tensors are taken as {unit} and converted to mm²/s.")
            factor = scale
    turned = frame @ np.eye(6)[:, _SQUARE] @ frame.T
    matrix = (factor * turned[:, _ROWS, _COLUMNS].T).astype(np.float32)
    return voxelwise(partial(_transform, matrix), data, channels=6)


def _transform(matrix: np.ndarray, tensors: np.ndarray) -> np.ndarray:
    # Values near float32's limit become infinite, which the methods treat as missing.
    with np.errstate(over="ignore", invalid="ignore"):
        return matrix @ np.where(np.isfinite(tensors).all(axis=0), tensors, 0)


def _present(data: Volume) -> np.ndarray:
    sample = sample_planes(data)
    sample = sample[np.isfinite(sample).all(axis=1) & sample.any(axis=1)]
    return sample[:: len(sample) // _MOST_SAMPLES + 1].astype(np.float64)
