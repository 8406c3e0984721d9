"""Find a rigid or affine matrix by Mattes's mutual information."""

from typing import Literal

import numpy as np

from .itk import as_itk, simple_itk
from .picture import Picture

_BINS = 32
_SEED = 1
_MOST_STEPS = 100
# The first step of a search in voxels, and how much it shrinks on turning back.
_FIRST_STEP = 0.5
_RELAXATION = 0.6
# The most samples, and the last step in voxels.
_QUICK = 5_000, 0.05
_THOROUGH = 30_000, 0.01


def refine(
    image: Picture,
    scan: Picture,
    region: np.ndarray,
    start: np.ndarray,
    *,
    rigid: bool,
    search: Literal["thorough", "quick", "alike"] = "thorough",
) -> np.ndarray:
    """The matrix near ``start`` that best lays ``image`` on the voxels ``region`` of ``scan``.

    The search "alike" is a quick one by squared differences, for pictures of one contrast.
    """
    if not region.any():
        return start
    sitk = simple_itk()
    samples, last_step = _THOROUGH if search == "thorough" else _QUICK
    # About the scan's centre and in units of its radius, turns and shifts are of one size.
    to_unit = np.diag([*[1 / scan.radius] * 3, 1]) @ shift(-scan.centre)
    voxel = scan.grid.voxel_size[0] / scan.radius

    method = sitk.ImageRegistrationMethod()
    # Sums over several threads depend on their number, and so would the result.
    method.SetNumberOfThreads(1)
    method.SetNumberOfWorkUnits(1)
    if search == "alike":
        method.SetMetricAsMeanSquares()
    else:
        method.SetMetricAsMattesMutualInformation(_BINS)
    method.SetMetricFixedMask(as_itk(region.view(np.uint8), to_unit @ scan.grid.affine))
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentage(min(1.0, samples / int(region.sum())), _SEED)
    method.MetricUseFixedImageGradientFilterOff()
    method.MetricUseMovingImageGradientFilterOff()
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(
        _FIRST_STEP * voxel, last_step * voxel, _MOST_STEPS, _RELAXATION, 0
    )
    change = sitk.Euler3DTransform() if rigid else sitk.AffineTransform(3)
    method.SetInitialTransform(change, inPlace=True)
    try:
        method.Execute(
            as_itk(scan.values, to_unit @ scan.grid.affine),
            as_itk(image.values, to_unit @ start @ image.grid.affine),
        )
    except RuntimeError:
        # ITK gives up if too little overlaps. The fit that is measured next tells of it.
        return start

    # ITK's transforms lead from the scan to the image.
    backward = shift(np.array(change.GetTranslation()))
    backward[:3, :3] = np.reshape(change.GetMatrix(), (3, 3))
    if not np.linalg.det(backward) > 0:
        return start
    return np.linalg.inv(backward @ to_unit) @ to_unit @ start


def shift(offset: np.ndarray) -> np.ndarray:
    """The matrix that adds ``offset``."""
    matrix = np.eye(4)
    matrix[:3, 3] = offset
    return matrix
