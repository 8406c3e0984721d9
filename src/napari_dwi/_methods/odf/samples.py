"""A scan's volumes in groups by b value, and samples (N, V) whose rows are in such groups."""

from collections.abc import Iterable

import numpy as np

from napari_dwi._core.gradients import Gradients
from napari_dwi._core.lazy import finite_mean

# In air, one noise sample over another can be any size. The ratio is held to this.
_BRIGHTEST = 20


def volume_groups(gradients: Gradients) -> dict[float, np.ndarray]:
    """The volumes at each b value, rising: any b=0 images under 0, and then the shells."""
    groups = {0.0: np.flatnonzero(gradients.is_b0)} if gradients.is_b0.any() else {}
    return groups | {shell.b: shell.volumes for shell in gradients.shells}


def listed(bvals: Iterable[float]) -> str:
    return ", ".join(f"{b:.0f}" for b in bvals)


def sizes_of(groups: dict[float, np.ndarray]) -> list[int]:
    return [len(volumes) for volumes in groups.values()]


def in_groups(sizes: list[int], samples: np.ndarray) -> list[np.ndarray]:
    """The rows of ``samples``, cut into groups of these sizes."""
    return np.split(samples, np.cumsum(sizes)[:-1])


def filled(sizes: list[int], raw: np.ndarray) -> np.ndarray:
    """Samples in groups of these sizes. One that is not finite becomes its group's mean."""
    if np.isfinite(raw).all():
        return raw
    groups = in_groups(sizes, raw)
    return np.vstack([np.where(np.isfinite(part), part, finite_mean(part)) for part in groups])


def relative_to(levels: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """``samples`` over each voxel's level (V,); zero where that is not positive."""
    signal = samples * np.divide(1, levels, out=np.zeros_like(levels), where=levels > 1e-30)
    return signal.clip(0, _BRIGHTEST, out=signal)
