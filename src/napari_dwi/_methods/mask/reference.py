"""The few volumes that masks look at, and the mask that is a threshold on them."""

from functools import partial
from numbers import Real

import numpy as np

from napari_dwi._core.errors import InputError, require_range
from napari_dwi._core.gradients import spread_out
from napari_dwi._core.lazy import (
    Volume,
    bright_level,
    channel_count,
    finite_mean,
    pick_channels,
    sample_planes,
    voxelwise,
)
from napari_dwi._core.scan import Scan

_UNWEIGHTED_VOLUMES = 2
_WEIGHTED_VOLUMES = 8
# This much weighting darkens the scalp and fluid, but not the brain.
_BEST_B = 1200
_TENSOR_DIAGONAL = [0, 1, 2]


def threshold_mask(scan: Scan, level: float = 0.05) -> Volume:
    """Mark the voxels that are bright enough at b=0.

    Parameters
    ----------
    scan : Scan
        Its first two b=0 volumes are averaged. Without any, a few weighted volumes serve; of an
        image, the first volume; of a tensor, the mean diffusivity.
    level : float
        The least signal, from 0 to 1, as a share of the 99.5th percentile in five axial slices.

    Returns
    -------
    Volume
        Lazy and boolean, (X, Y, Z), on the scan's grid.

    Raises
    ------
    InputError
        If ``level`` is no number from 0 to 1.

    See Also
    --------
    brain_mask : Leaves out the scalp and the eyes as well.

    Examples
    --------
    >>> import napari_dwi as nd
    >>> scan = nd.simulate_phantom(voxel_size=5).scan
    >>> scan = scan.with_mask(nd.threshold_mask(scan, 0.1))
    """
    if not isinstance(level, Real):
        raise InputError(f"The mask threshold is {level!r}; give a number between 0 and 1.")
    require_range("mask threshold", level, 0, 1)
    image = reference_image(scan)
    limit = level * bright_level(sample_planes(image))
    return voxelwise(partial(_above, limit), image, dtype=bool)


def reference_image(scan: Scan) -> Volume:
    """The mean b=0 image, or what comes nearest to one."""
    unweighted, weighted = telling_volumes(scan)
    return voxelwise(finite_mean, pick_volumes(scan, unweighted or weighted))


def telling_volumes(scan: Scan) -> tuple[list[int], list[int]]:
    """A few unweighted volumes, and a few of the shell that best shows the brain."""
    if scan.is_tensor:
        return list(_TENSOR_DIAGONAL), []
    if scan.gradients is None:
        return [0], []
    unweighted = np.flatnonzero(scan.gradients.is_b0)[:_UNWEIGHTED_VOLUMES].tolist()
    shell = min(scan.gradients.shells, key=lambda shell: abs(shell.b - _BEST_B), default=None)
    if shell is None:
        return unweighted, []
    # Directions far apart, so that no bundle is dark in all of them.
    picked = spread_out(scan.gradients.bvecs[shell.volumes], _WEIGHTED_VOLUMES)
    return unweighted, shell.volumes[picked].tolist()


def pick_volumes(scan: Scan, volumes: list[int]) -> Volume:
    """These volumes of the scan; a 3D image as it is."""
    return pick_channels(scan.data, volumes) if channel_count(scan.data) else scan.data


def _above(limit: float, values: np.ndarray) -> np.ndarray:
    return values > limit
