"""The lazy ODF of a scan."""

from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from napari_dwi._core.lazy import Volume, cached, frozen, pick_channels, voxelwise
from napari_dwi._core.scan import Scan, require
from napari_dwi._core.sphere import icosphere

from .estimators import features
from .harmonics import as_polynomials, basis, degree_of
from .noise import match_to_noise
from .options import OdfOptions
from .plan import make_plan, why_no_odf

_BATCH = 1024


@dataclass(frozen=True, eq=False)
class Odf:
    """Lazy volumes on the scan's grid, in scanner RAS and MRtrix's conventions."""

    sh: Volume  # (X, Y, Z, coefficients)
    peaks: Volume  # (X, Y, Z, 3k): direction times height, strongest first; zero where none
    gfa: Volume  # the ODF's standard deviation over its root mean square
    fibres: Volume  # the number of peaks
    description: str  # the order, shells, estimator and settings that were used
    # The standard deviation that noise gives the ODF.
    _noise: float = field(default=0.0, repr=False)


def compute_odf(scan: Scan, options: OdfOptions | None = None) -> Odf:
    """The moment ODF. Only a few slices are read at once, to measure the noise."""
    options = options or OdfOptions()
    require(scan, why_no_odf(scan, options))
    plan, matrix, noise = match_to_noise(scan, make_plan(scan, options))
    logarithm = plan.estimator == "single-shell"
    apply = partial(_transform, matrix.astype(np.float32), plan.references, logarithm)
    signal = pick_channels(scan.data, plan.volumes)
    sh = cached(voxelwise(apply, signal, channels=len(matrix), mask=scan.mask))
    floor = options.significance * noise if options.significance else -np.inf
    search = partial(find_peaks, options.peak_threshold, floor, options.max_peaks)
    peaks = cached(voxelwise(search, sh, channels=3 * options.max_peaks))
    return Odf(sh, peaks, voxelwise(gfa, sh), voxelwise(_count, peaks), plan.describe(), noise)


def gfa(sh: np.ndarray) -> np.ndarray:
    uneven = np.einsum("cv,cv->v", sh[1:], sh[1:])
    return np.sqrt(uneven / np.maximum(uneven + sh[0] ** 2, np.float32(1e-30)))


def find_peaks(threshold: float, floor: float, most: int, sh: np.ndarray) -> np.ndarray:
    """Peaks (3 most, V) of harmonics (C, V) that stand ``floor`` above their ODF's mean."""
    from .peaks import search_all

    sampling, polynomials, *mesh = _search_tables(degree_of(len(sh)))
    peaks = np.zeros((3 * most, sh.shape[1]), np.float32)
    present = np.flatnonzero(sh[0] != 0)
    for start in range(0, len(present), _BATCH):
        voxels = present[start : start + _BATCH]
        batch = sh.take(voxels, axis=1)
        found = np.zeros((len(voxels), most, 3), np.float32)
        least = batch[0] / np.float32(np.sqrt(4 * np.pi)) + np.float32(floor)
        search_all(sampling @ batch, batch.T @ polynomials, least, *mesh, threshold, found)
        peaks[:, voxels] = found.reshape(len(voxels), -1).T
    return peaks


@cache
def _search_tables(degree: int) -> tuple[np.ndarray, ...]:
    """The harmonics on half a mesh, the map to polynomials, the mesh's axes and neighbours."""
    vertices, _ = icosphere(7 if degree <= 8 else 10)
    axes = vertices[vertices @ [1e-4, 1e-2, 1] > 0]
    # A corner of the icosahedron has five neighbours; its sixth nearest does no harm.
    neighbours = np.argsort(-np.abs(axes @ axes.T), axis=1, kind="stable")[:, 1:7]
    powers = [(i, j, degree - i - j) for i in range(degree + 1) for j in range(degree + 1 - i)]
    # For each axis, the terms' order when that axis is the last of the three.
    orders = [[powers.index(tuple(np.roll(p, axis + 1))) for p in powers] for axis in range(3)]
    tables = (
        frozen(axes, np.float64),
        frozen(neighbours, np.intp),
        frozen(np.array(orders), np.intp),
    )
    return frozen(basis(axes, degree)), as_polynomials(degree).T.copy(), *tables


def _transform(matrix: np.ndarray, references: int, logarithm: bool, raw: np.ndarray) -> np.ndarray:
    return matrix @ features(references, logarithm, raw)


def _count(peaks: np.ndarray) -> np.ndarray:
    return peaks.reshape(-1, 3, peaks.shape[1]).any(axis=1).sum(axis=0)
