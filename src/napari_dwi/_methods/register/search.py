"""Find a matrix from several starts: first by the shapes of two pictures, then by their detail."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from napari_dwi._core.progress import report, steps

from .fit import LEAST_AGREEMENT, LEAST_OVERLAP, measure_fit
from .linear import refine, shift
from .picture import Picture, Scale, detail

# The coarse voxels around the scan's object that count too, so that its outline does.
_MARGIN = 2
_TOP_PERCENTILE = 99
# The thickness of skull and scalp, as a share of the brain's radius.
_SCALP = 0.25
_TURNS_DEGREES = 45, -45, 90, -90, 180
# So many of the best coarse matches are followed up.
_FINALISTS = 2


def rough_match(coarse: Scale, medium: Scale, *, rigid: bool) -> np.ndarray:
    """The matrix from the image to the scan. Turned starts are tried if the plain ones fail."""
    fine_grain = detail(medium)
    # The outline draws a match from afar, but may draw a scalp onto the surface of a brain.
    with_outline, without = coarse[1].around(_MARGIN), coarse[1].inside
    starts = list(product(_plain_starts(*medium), [with_outline, without]))
    found = _search(starts, coarse, medium, rigid)
    if max(_score(fine_grain, matrix) for matrix in found) < LEAST_AGREEMENT:
        starts = list(product(_turned_starts(*medium), [with_outline]))
        found += _search(starts, coarse, medium, rigid)
    return _best_polarity(fine_grain, max(found, key=partial(_score, fine_grain)))


def fine_match(fine: Scale, start: np.ndarray, *, rigid: bool) -> np.ndarray:
    """The matrix near ``start`` that best matches the structure inside the scan's object."""
    image, scan = detail(fine)
    start = _best_polarity((image, scan), start)
    report("Aligning finely")
    return refine(image, scan, scan.core, start, rigid=rigid)


def _best_polarity(details: Scale, start: np.ndarray) -> np.ndarray:
    """``start``, or a better match of the image's detail or of its negative.

    Mutual information may settle half a fold off, where dark lies on dark instead of on bright.
    """
    image, scan = details
    candidates = [start]
    for one in steps([image, replace(image, values=1 - image.values)], "Comparing contrasts"):
        candidates.append(refine(one, scan, scan.core, start, rigid=True, search="alike"))
    return max(candidates, key=partial(_score, details))


def _search(
    starts: Sequence[tuple[np.ndarray, np.ndarray]], coarse: Scale, medium: Scale, rigid: bool
) -> list[np.ndarray]:
    """The best few matrices. Each start is a matrix, and the coarse voxels to match from it."""
    found = [
        (refine(*coarse, region, start, rigid=True, search="quick"), region)
        for start, region in steps(starts, "Finding a start")
    ]
    # These are some millimetres off, too far to be told apart by their detail.
    found.sort(key=lambda one: -_score(medium, one[0]))
    image, scan = detail(medium)
    finalists = []
    for matrix, region in steps(found[:_FINALISTS], "Aligning"):
        if not rigid:
            matrix = refine(*coarse, region, matrix, rigid=False)
        finalists.append(refine(image, scan, scan.core, matrix, rigid=rigid))
    return finalists


def _score(scale: Scale, matrix: np.ndarray) -> float:
    fit = measure_fit(*scale, matrix)
    return fit.agreement * min(fit.overlap / LEAST_OVERLAP, 1)


def _plain_starts(image: Picture, scan: Picture) -> list[np.ndarray]:
    """The headers as they are; centre on centre; and top on top, in case of a neck and a scalp."""
    x, y, z = scan.centre - image.centre
    own_top, top = (np.percentile(one.points[:, 2], _TOP_PERCENTILE) for one in (image, scan))
    scalp = _SCALP * min(image.radius, scan.radius)
    rises = z, top - own_top, top - own_top + scalp
    return [np.eye(4), *(shift(np.array([x, y, rise])) for rise in rises)]


def _turned_starts(image: Picture, scan: Picture) -> list[np.ndarray]:
    """Centre on centre, with the image turned about each axis."""
    from scipy.spatial.transform import Rotation

    starts = []
    for axis in "xyz":
        for degrees in _TURNS_DEGREES:
            turn = np.eye(4)
            turn[:3, :3] = Rotation.from_euler(axis, degrees, degrees=True).as_matrix()
            starts.append(shift(scan.centre) @ turn @ shift(-image.centre))
    return starts
