"""Find a smooth warp by symmetric demons, on the detail of two pictures."""

from collections.abc import Sequence

import numpy as np

from napari_dwi._core.grid import Grid, as_shape
from napari_dwi._core.lazy import thread_count
from napari_dwi._core.progress import report
from napari_dwi._core.registration import Transform, Warp, sample_field

from .itk import as_itk, from_itk, simple_itk
from .picture import FLAT, Picture, Scale, detail, voxel_centres

# At each scale the image is warped afresh so many times, with so many steps after each.
_ROUNDS, _STEPS = 3, 10
# Detail that correlates less than this, either way, would lead the warp astray.
_LEAST_CORRELATION = 0.15
# These are in voxels of the scale at hand.
_MARGIN = 3
_FIELD_WIDTH = 1.0
_UPDATE_WIDTH, _CAUTIOUS_UPDATE_WIDTH = 1.5, 3.0
# A warp that squeezes any voxel to less than this share is smoothed until it does not.
_LEAST_VOLUME = 0.15
_MOST_INVERSION_STEPS = 50
_INVERSION_TOLERANCE = 0.002
_DAMPING = 0.6

_TOO_UNLIKE = "The images look too unlike for a warp, so only the affine part is applied."
_OPPOSED = (
    "The contrasts are opposed, so the warp is only rough; a template of the same contrast does "
    "far better."
)


def find_warp(scales: Sequence[Scale], matrix: np.ndarray) -> tuple[Warp, str | None]:
    """The warp that follows ``matrix``, and any doubt. ``scales`` are coarse, medium and fine."""
    grid = scales[0][1].grid
    field = np.zeros((*grid.shape, 3))
    correlation = _correlation(*detail(scales[1]), matrix)
    if abs(correlation) < _LEAST_CORRELATION:
        return Warp(grid, field, field), _TOO_UNLIKE
    is_opposed = correlation < 0
    if is_opposed:
        # The coarse scale shows little but the outline, which is not opposed.
        scales = scales[1:]
    for number, (image, whole_scan) in enumerate(scales):
        scan = _cropped(whole_scan.detail())
        field = sample_field(field, grid, voxel_centres(scan.grid))
        grid = scan.grid
        for done in range(_ROUNDS):
            report("Warping", number * _ROUNDS + done, len(scales) * _ROUNDS)
            field = _improved(field, image, scan, matrix, is_opposed)
    field, grid = _padded(_unfolded(field, grid), grid)
    return Warp(grid, _inverted(field, grid), field), _OPPOSED if is_opposed else None


def _correlation(image: Picture, scan: Picture, matrix: np.ndarray) -> float:
    values, is_seen = image.sample(Transform(matrix).to_image(voxel_centres(scan.grid)))
    first, second = (one[scan.core & is_seen] - FLAT for one in (values, scan.values))
    norms = np.linalg.norm(first) * np.linalg.norm(second)
    return float(first @ second / norms) if norms else 0.0


def _cropped(scan: Picture) -> Picture:
    voxels = np.argwhere(scan.around(_MARGIN + 1))
    start, stop = voxels.min(axis=0), voxels.max(axis=0) + 1
    region = tuple(map(slice, start, stop))
    return Picture(scan.values[region], scan.inside[region], _part_of(scan.grid, start, stop))


def _part_of(grid: Grid, start: np.ndarray, stop: np.ndarray) -> Grid:
    affine = grid.affine.copy()
    affine[:3, 3] = grid.to_world(start)
    return Grid(as_shape(stop - start), affine)


def _improved(
    field: np.ndarray, image: Picture, scan: Picture, matrix: np.ndarray, is_opposed: bool
) -> np.ndarray:
    """``field``, from the scan to the moved image, after one round. ``scan`` is detail already."""
    from scipy.ndimage import gaussian_filter

    points = voxel_centres(scan.grid)
    values, is_seen = image.sample(Transform(matrix).to_image(points + field))
    warped = Picture(values, scan.inside, scan.grid).detail().values - FLAT
    if is_opposed:
        warped, region, width = -warped, scan.core, _CAUTIOUS_UPDATE_WIDTH
    else:
        region, width = scan.around(_MARGIN), _UPDATE_WIDTH
    # Fading out keeps the edge of the region, or of a field of view, from being matched.
    share = gaussian_filter((region & is_seen).astype(np.float32), 1, mode="nearest")
    fade = (2 * share - 1).clip(0)
    fixed, moving = (as_itk(one * fade, scan.grid.affine) for one in (scan.values - FLAT, warped))

    demons = simple_itk().FastSymmetricForcesDemonsRegistrationFilter()
    demons.SetNumberOfThreads(thread_count())
    demons.SetNumberOfIterations(_STEPS)
    demons.SetMaximumRMSError(0)
    demons.SetStandardDeviations(_FIELD_WIDTH)
    demons.SmoothUpdateFieldOn()
    demons.SetUpdateFieldStandardDeviations(width)
    change = from_itk(demons.Execute(fixed, moving))
    return change + sample_field(field, scan.grid, points + change)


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
