"""A region's signal against b, and the curve that fits it."""

from dataclasses import dataclass

import numpy as np

from napari_dwi._core.scan import Scan, gradients_of

from .values import values_at

_MOST_VOXELS = 20_000
# Beyond this b, the series in b no longer describes brain tissue.
_HIGHEST_B = 3200


@dataclass(frozen=True, eq=False)
class Decay:
    """The mean of each volume, and ln S = ln S0 - b D + b² D² K / 6 through the shells' means."""

    bvals: np.ndarray
    signal: np.ndarray
    # The b values that were fitted, and the polynomial in b, highest power first; None with no fit.
    fitted: np.ndarray
    polynomial: np.ndarray | None

    @property
    def diffusivity(self) -> float | None:
        """In mm²/s."""
        return None if self.polynomial is None else float(-self.polynomial[-2])

    @property
    def kurtosis(self) -> float | None:
        if self.polynomial is None or len(self.polynomial) < 3 or not self.diffusivity:
            return None
        return float(6 * self.polynomial[0] / self.diffusivity**2)


def region_decay(scan: Scan, voxels: np.ndarray) -> Decay:
    """Of voxels (V, 3) on the scan's grid; of evenly chosen ones if there are very many."""
    table = gradients_of(scan)
    (values,) = values_at([scan.data], voxels[:: len(voxels) // _MOST_VOXELS + 1])
    values = values[np.isfinite(values).all(axis=1)]
    signal = values.mean(axis=0, dtype=np.float64) if len(values) else np.full(len(table), np.nan)
    groups = [np.flatnonzero(table.is_b0), *(shell.volumes for shell in table.shells)]
    means = np.array([(table.bvals[one].mean(), signal[one].mean()) for one in groups if len(one)])
    is_low = means[:, 0] <= _HIGHEST_B
    is_low[:2] = True  # a slope needs two b values, however high
    b, level = means[is_low & (means[:, 1] > 0)].T
    polynomial = np.polyfit(b, np.log(level), min(len(b) - 1, 2)) if len(b) > 1 else None
    return Decay(table.bvals, signal, b, polynomial)
