"""Find a smooth warp by symmetric demons, between images that are first made to look alike."""

from collections.abc import Sequence

import numpy as np

from napari_dwi._core.grid import Grid, as_shape
from napari_dwi._core.lazy import thread_count
from napari_dwi._core.progress import report
from napari_dwi._core.registration import Transform, Warp, sample_field

from .itk import as_itk, from_itk, simple_itk
from .picture import Picture, Scale, voxel_centres

# At each scale the contrasts are matched so many times, with so many steps after each.
_ROUNDS, _STEPS = 3, 10
_BINS = 32
# All widths are in voxels of the scale at hand.
_MARGIN = 3
_FIELD_WIDTH, _UPDATE_WIDTH = 1.0, 1.5
_NEIGHBOURHOOD_WIDTH = 4.0
# Flat parts are not raised to full contrast: this share of the mean variance is added to theirs.
_VARIANCE_FLOOR = 0.2
# A warp that squeezes any voxel to less than this share is smoothed until it does not.
_LEAST_VOLUME = 0.15
_MOST_INVERSION_STEPS = 50
_INVERSION_TOLERANCE = 0.002
_DAMPING = 0.6


def find_warp(scales: Sequence[Scale], matrix: np.ndarray) -> Warp:
    """The warp that follows ``matrix``. ``scales`` are the image and the scan, coarsest first."""
    grid = scales[0][1].grid
    field = np.zeros((*grid.shape, 3))
    for number, (image, whole_scan) in enumerate(scales):
        scan = _cropped(whole_scan)
        field = sample_field(field, grid, voxel_centres(scan.grid))
        grid = scan.grid
        for done in range(_ROUNDS):
            report("Warping", number * _ROUNDS + done, len(scales) * _ROUNDS)
            field = _improved(field, image, scan, matrix)
    field, grid = _padded(_unfolded(field, grid), grid)
    return Warp(grid, _inverted(field, grid), field)


def _cropped(scan: Picture) -> Picture:
    voxels = np.argwhere(scan.around(_MARGIN + 1))
    start, stop = voxels.min(axis=0), voxels.max(axis=0) + 1
    region = tuple(map(slice, start, stop))
    return Picture(scan.values[region], scan.inside[region], _part_of(scan.grid, start, stop))


def _part_of(grid: Grid, start: np.ndarray, stop: np.ndarray) -> Grid:
    affine = grid.affine.copy()
    affine[:3, 3] = grid.to_world(start)
    return Grid(as_shape(stop - start), affine)


def _improved(field: np.ndarray, image: Picture, scan: Picture, matrix: np.ndarray) -> np.ndarray:
    """``field``, from the scan to the moved image, after one round."""
    from scipy.ndimage import gaussian_filter

    points, linear = voxel_centres(scan.grid), Transform(matrix)
    warped, is_seen = image.sample(linear.to_image(points + field))
    region = scan.around(_MARGIN) & is_seen
    if not region.any():
        return field
    alike = _in_contrast_of(scan.values, warped, region)
    # Fading out keeps the edge of the region, or of a field of view, from being matched.
    fade = (2 * gaussian_filter(region.astype(np.float32), 1, mode="nearest") - 1).clip(0)
    fixed, moving = (
        as_itk(_standardised(values, region) * fade, scan.grid.affine)
        for values in (scan.values, alike)
    )

    demons = simple_itk().FastSymmetricForcesDemonsRegistrationFilter()
    demons.SetNumberOfThreads(thread_count())
    demons.SetNumberOfIterations(_STEPS)
    demons.SetMaximumRMSError(0)
    demons.SetStandardDeviations(_FIELD_WIDTH)
    demons.SmoothUpdateFieldOn()
    demons.SetUpdateFieldStandardDeviations(_UPDATE_WIDTH)
    change = from_itk(demons.Execute(fixed, moving))
    return change + sample_field(field, scan.grid, points + change)


def _in_contrast_of(target: np.ndarray, values: np.ndarray, region: np.ndarray) -> np.ndarray:
    """Each of ``values`` replaced by the mean that ``target`` has where such values are."""
    bins = np.minimum(values[region] * _BINS, _BINS - 1).astype(np.intp)
    counts = np.bincount(bins)
    used = counts > 0
    own, wanted = (np.bincount(bins, one[region])[used] / counts[used] for one in (values, target))
    return np.interp(values, own, wanted).astype(np.float32)


def _standardised(values: np.ndarray, region: np.ndarray) -> np.ndarray:
    """``values`` with local mean 0 and spread near 1, which takes out a coil's uneven gain."""
    from scipy.ndimage import gaussian_filter

    tiny = np.finfo(np.float32).eps
    weight = gaussian_filter(region.astype(np.float32), _NEIGHBOURHOOD_WIDTH) + tiny
    detail = values - gaussian_filter(values * region, _NEIGHBOURHOOD_WIDTH) / weight
    variance = gaussian_filter(detail**2 * region, _NEIGHBOURHOOD_WIDTH) / weight
    return detail / np.sqrt(variance + _VARIANCE_FLOOR * variance[region].mean() + tiny)


def _unfolded(field: np.ndarray, grid: Grid) -> np.ndarray:
    """``field``, smoothed as much as is needed for it to mirror no voxel."""
    from scipy.ndimage import gaussian_filter

    while True:
        in_voxels = field @ np.linalg.inv(grid.affine[:3, :3]).T
        jacobians = np.stack(np.gradient(in_voxels, axis=(0, 1, 2)), axis=-1) + np.eye(3)
        if not np.linalg.det(jacobians).min() < _LEAST_VOLUME:
            return field
        report("Smoothing the warp")
        field = gaussian_filter(field, (1, 1, 1, 0), mode="nearest")


def _padded(field: np.ndarray, grid: Grid) -> tuple[np.ndarray, Grid]:
    """With room for the inverse, which lies wherever the field leads."""
    faces = [field.take([0, -1], axis) for axis in range(3)]
    farthest = max(np.linalg.norm(face, axis=-1).max() for face in faces)
    room = np.full(3, int(np.ceil(farthest / grid.voxel_size[0])))
    padded = np.pad(field, [*zip(room, room, strict=True), (0, 0)], mode="edge")
    return padded, _part_of(grid, -room, grid.shape + room)


def _inverted(field: np.ndarray, grid: Grid) -> np.ndarray:
    """The displacements that undo ``field``, by damped fixed-point steps."""
    points = voxel_centres(grid).reshape(-1, 3)
    inverse = -field.reshape(-1, 3)
    unsettled = np.arange(len(points))
    for done in range(_MOST_INVERSION_STEPS):
        report("Inverting the warp", done, _MOST_INVERSION_STEPS)
        guess = inverse[unsettled]
        error = guess + sample_field(field, grid, points[unsettled] + guess)
        inverse[unsettled] = guess - _DAMPING * error
        is_off = np.abs(error).max(axis=1) > _INVERSION_TOLERANCE * grid.voxel_size[0]
        unsettled = unsettled[is_off]
    return inverse.reshape(field.shape)
