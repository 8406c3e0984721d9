"""Find a rigid or affine matrix by Mattes's mutual information."""

from collections.abc import Iterator

import numpy as np

from .itk import as_itk, simple_itk
from .picture import Picture

_BINS = 32
_MOST_SAMPLES = 30_000
_SEED = 1
# The voxels around the scan's object that count too, so that its outline does.
_MARGIN = 2
_MOST_STEPS = 100
# The first and the last step of a search, in voxels, and how much it shrinks on turning back.
_FIRST_STEP, _LAST_STEP = 0.25, 0.005
_RELAXATION = 0.6
_TOP_PERCENTILE = 99
_TURNS_DEGREES = 45, -45, 90, -90


def plain_starts(image: Picture, scan: Picture) -> Iterator[np.ndarray]:
    """The headers as they are; centre on centre; and top on top, in case one has a neck."""
    yield np.eye(4)
    shift = scan.centre - image.centre
    yield _shift(shift)
    tops = [np.percentile(one.points[:, 2], _TOP_PERCENTILE) for one in (scan, image)]
    yield _shift(np.array([shift[0], shift[1], tops[0] - tops[1]]))


def turned_starts(image: Picture, scan: Picture) -> Iterator[np.ndarray]:
    """Centre on centre, with the image turned about each axis."""
    from scipy.spatial.transform import Rotation

    for axis in "xyz":
        for degrees in _TURNS_DEGREES:
            turn = np.eye(4)
            turn[:3, :3] = Rotation.from_euler(axis, degrees, degrees=True).as_matrix()
            yield _shift(scan.centre) @ turn @ _shift(-image.centre)


def refine(image: Picture, scan: Picture, start: np.ndarray, *, rigid: bool) -> np.ndarray:
    """The best matrix from ``image`` to ``scan`` near ``start``; that itself, if they are apart."""
    sitk = simple_itk()
    # About the scan's centre and in units of its radius, turns and shifts are of one size.
    to_unit = np.diag([*[1 / scan.radius] * 3, 1]) @ _shift(-scan.centre)
    voxel = scan.grid.voxel_size[0] / scan.radius
    region = scan.around(_MARGIN)

    method = sitk.ImageRegistrationMethod()
    # Sums over several threads depend on their number, and so would the result.
    method.SetNumberOfThreads(1)
    method.SetNumberOfWorkUnits(1)
    method.SetMetricAsMattesMutualInformation(_BINS)
    method.SetMetricFixedMask(as_itk(region.view(np.uint8), to_unit @ scan.grid.affine))
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentage(min(1.0, _MOST_SAMPLES / int(region.sum())), _SEED)
    method.MetricUseFixedImageGradientFilterOff()
    method.MetricUseMovingImageGradientFilterOff()
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(
        _FIRST_STEP * voxel, _LAST_STEP * voxel, _MOST_STEPS, _RELAXATION, 0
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
    backward = _shift(np.array(change.GetTranslation()))
    backward[:3, :3] = np.reshape(change.GetMatrix(), (3, 3))
    if not np.linalg.det(backward) > 0:
        return start
    return np.linalg.inv(backward @ to_unit) @ to_unit @ start


def _shift(offset: np.ndarray) -> np.ndarray:
    matrix = np.eye(4)
    matrix[:3, 3] = offset
    return matrix
