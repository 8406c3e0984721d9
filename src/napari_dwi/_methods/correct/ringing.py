"""Remove the Gibbs ringing of one slice.

After Kellner, Dhital, Kiselev and Reisert, "Gibbs-ringing artifact removal based on local
subvoxel-shifts".
"""

from functools import cache

import numpy as np

from napari_dwi._core.lazy import frozen

_SHIFTS_EACH_WAY = 20
# A line is a smooth function of its shift. So Fourier transforms are needed only at six Chebyshev
# nodes, and the polynomial through them errs by under 0.1% at the highest frequency.
_NODES = 0.5 * np.cos(np.pi * (np.arange(6) + 0.5) / 6)


def unring_slice(image: np.ndarray) -> np.ndarray:
    """A slice (n, m) without its ringing. Zeros, and voxels that are not finite, are kept."""
    from scipy import fft

    known = np.isfinite(image)
    measured = known & (image != 0)
    if not measured.any():
        return np.array(image, np.float32)
    values = np.ascontiguousarray(image if known.all() else _filled(image, known), np.float32)
    # Each part holds the edges that ring along one axis.
    part = fft.irfft2(fft.rfft2(values) * _share_along_rows(*values.shape), values.shape)
    result = _unring_rows(part) + _unring_rows((values - part).T).T
    return np.where(measured, np.maximum(result, _floor(values)), image)


def _unring_rows(rows: np.ndarray) -> np.ndarray:
    from scipy import fft

    from .subvoxel import unring_lines

    size = rows.shape[1]
    nodes = fft.irfft(fft.rfft(rows)[:, None] * _phase_ramps(size), size)
    out = np.zeros(rows.shape, np.float32)
    unring_lines(frozen(nodes), *_blends_and_shifts(), out)
    return out


@cache
def _share_along_rows(rows: int, columns: int) -> np.ndarray:
    """For each frequency of a real 2D transform, the share that is unrung along the last axis."""
    across = 1 + np.cos(2 * np.pi * np.fft.fftfreq(rows))[:, None]
    along = 1 + np.cos(2 * np.pi * np.fft.rfftfreq(columns))
    total = across + along
    return frozen(np.divide(across, total, out=np.full(total.shape, 0.5), where=total > 0))


@cache
def _phase_ramps(size: int) -> np.ndarray:
    ramps = np.exp(2j * np.pi * _NODES[:, None] * np.fft.rfftfreq(size))
    return frozen(ramps, np.complex64)


@cache
def _blends_and_shifts() -> tuple[np.ndarray, np.ndarray]:
    """The weights (S, 6) of the nodes for each shift, and the shifts (S,), the smallest first."""
    shifts = np.linspace(-0.5, 0.5, 2 * _SHIFTS_EACH_WAY + 1)
    shifts = shifts[np.argsort(np.abs(shifts).round(6), kind="stable")]
    blends = np.vander(shifts, len(_NODES)) @ np.linalg.inv(np.vander(_NODES))
    return frozen(blends), frozen(shifts)


def _floor(values: np.ndarray) -> np.ndarray:
    """Half of the least neighbour but zero, so that magnitudes stay positive. Negatives lift it."""
    padded = np.pad(np.where(values == 0, np.float32(np.inf), values), 1, "edge")
    least = np.minimum(np.minimum(padded[:-2], padded[1:-1]), padded[2:])
    least = np.minimum(np.minimum(least[:, :-2], least[:, 1:-1]), least[:, 2:])
    return np.where(least < 0, np.float32(-np.inf), least / 2)


def _filled(image: np.ndarray, known: np.ndarray) -> np.ndarray:
    from scipy import ndimage

    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return image[tuple(nearest)]
