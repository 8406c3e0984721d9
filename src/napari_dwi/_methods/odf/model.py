"""The lazy ODF of a scan."""

from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import Volume, cached, frozen, pick_channels, voxelwise
from napari_dwi._core.scan import Scan, require
from napari_dwi._core.sphere import icosphere

from .estimators import features
from .harmonics import as_polynomials, basis, degree_of
from .noise import match_to_noise
from .options import OdfOptions
from .plan import make_plan, why_no_odf

_BATCH = 1024
# How often the icosahedron's edges are cut: for degrees up to the first number, and above it.
_LOW_DEGREE, _COARSE_MESH, _FINE_MESH = 8, 7, 10
# No vertex is at right angles to this, so it picks one of each opposite pair.
_NEARLY_UP = 1e-4, 1e-2, 1


@dataclass(frozen=True, eq=False)
class Odf:
    """The harmonics of a scan's ODFs, and their peaks and maps. Made by `compute_odf`.

    All are lazy volumes on the scan's grid, in scanner RAS, and zero outside the scan's mask.

    Attributes
    ----------
    sh : Volume
        (X, Y, Z, coefficients): real spherical harmonics of even degree, in MRtrix's convention.
    peaks : Volume
        (X, Y, Z, 3 × max_peaks): direction times height, strongest first; zero where there is none.
    gfa : Volume
        (X, Y, Z): the ODF's standard deviation over its root mean square, from 0 to 1.
    fibres : Volume
        (X, Y, Z): the number of peaks.
    description : str
        The order, shells, estimator and settings that were used.

    Examples
    --------
    >>> import napari_dwi as nd
    >>> odf = nd.compute_odf(nd.simulate_phantom(voxel_size=5).scan)
    >>> odf.peaks.shape
    (30, 37, 26, 9)
    """

    sh: Volume
    peaks: Volume
    gfa: Volume
    fibres: Volume
    description: str
    # The standard deviation that noise gives the ODF.
    _noise: float = field(default=0.0, repr=False)


def compute_odf(scan: Scan, options: OdfOptions | None = None) -> Odf:
    """Estimate the moment-based orientation distribution function (ODF) of every voxel.

    Only a few slices are read at once, to measure the noise. The rest is lazy.

    Parameters
    ----------
    scan : Scan
        Needs a shell of at least 12 directions; order 4 needs three such shells.
    options : OdfOptions, optional
        By default order 2, with shells, degree and regularisation chosen from the scan.

    Returns
    -------
    Odf
        Harmonics, peaks, GFA and fibre counts, on the scan's grid and in scanner RAS.

    Raises
    ------
    InputError
        If the scan has no gradients, or too few shells or directions for these options.

    References
    ----------
    Umezawa, Yoshikawa, Ohno, Yoshikawa and Yamaguchi, "Multi-Shelled Q-Ball Imaging: Moment-Based
    Orientation Distribution Function".

    Examples
    --------
    >>> import napari_dwi as nd
    >>> scan = nd.simulate_phantom(voxel_size=5).scan
    >>> odf = nd.compute_odf(scan, nd.OdfOptions(order=4))
    >>> fibres_in_a_slice = odf.fibres[:, :, 13]
    """
    if options is None:
        options = OdfOptions()
    elif not isinstance(options, OdfOptions):
        raise InputError(f"The options are {options!r}; give an OdfOptions.")
    require(scan, why_no_odf(scan, options))
    plan, matrix, noise = match_to_noise(scan, make_plan(scan, options))
    logarithm = plan.estimator == "single-shell"
    apply = partial(_transform, matrix.astype(np.float32), plan.references, logarithm)
    signal = pick_channels(scan.data, plan.volumes)
    sh = cached(voxelwise(apply, signal, channels=len(matrix), mask=scan.mask))
    floor = options.significance * noise if options.significance else -np.inf
    search = partial(find_peaks, options.peak_threshold, floor, options.max_peaks)
    peaks = cached(voxelwise(search, sh, channels=3 * options.max_peaks))
    return Odf(
        sh, peaks, voxelwise(gfa, sh), voxelwise(_count_peaks, peaks), plan.describe(), noise
    )


def gfa(sh: np.ndarray) -> np.ndarray:
    """The generalised fractional anisotropy of harmonics (C, V)."""
    uneven = np.einsum("cv,cv->v", sh[1:], sh[1:])
    return np.sqrt(uneven / np.maximum(uneven + sh[0] ** 2, np.float32(1e-30)))


def find_peaks(threshold: float, floor: float, most: int, sh: np.ndarray) -> np.ndarray:
    """Peaks (3 most, V) of harmonics (C, V) that stand ``floor`` above their ODF's mean."""
    from .peaks import search_all

    tables = _search_tables(degree_of(len(sh)))
    peaks = np.zeros((3 * most, sh.shape[1]), np.float32)
    present = np.flatnonzero(sh[0] != 0)
    for start in range(0, len(present), _BATCH):
        voxels = present[start : start + _BATCH]
        batch = sh.take(voxels, axis=1)
        found = np.zeros((len(voxels), most, 3), np.float32)
        least = batch[0] / np.float32(np.sqrt(4 * np.pi)) + np.float32(floor)
        values, terms = tables.sampling @ batch, batch.T @ tables.polynomials
        mesh = tables.axes, tables.neighbours, tables.orders
        search_all(values, terms, least, *mesh, threshold, found)
        peaks[:, voxels] = found.reshape(len(voxels), -1).T
    return peaks


class _SearchTables(NamedTuple):
    """Half a mesh of the sphere, and the matrices that the peak search needs at one degree."""

    sampling: np.ndarray  # from harmonics to values on the mesh
    polynomials: np.ndarray  # from harmonics to the terms of a polynomial
    axes: np.ndarray
    neighbours: np.ndarray
    orders: np.ndarray  # for each axis, the terms' order when it is the last of the three


@cache
def _search_tables(degree: int) -> _SearchTables:
    vertices, _ = icosphere(_COARSE_MESH if degree <= _LOW_DEGREE else _FINE_MESH)
    axes = vertices[vertices @ _NEARLY_UP > 0]
    # A corner of the icosahedron has five neighbours; its sixth nearest does no harm.
    neighbours = np.argsort(-np.abs(axes @ axes.T), axis=1, kind="stable")[:, 1:7]
    powers = [(i, j, degree - i - j) for i in range(degree + 1) for j in range(degree + 1 - i)]
    orders = [[powers.index(tuple(np.roll(p, axis + 1))) for p in powers] for axis in range(3)]
    return _SearchTables(
        sampling=frozen(basis(axes, degree)),
        polynomials=as_polynomials(degree).T.copy(),
        axes=frozen(axes, np.float64),
        neighbours=frozen(neighbours, np.intp),
        orders=frozen(np.array(orders), np.intp),
    )


def _transform(matrix: np.ndarray, references: int, logarithm: bool, raw: np.ndarray) -> np.ndarray:
    return matrix @ features(references, logarithm, raw)


def _count_peaks(peaks: np.ndarray) -> np.ndarray:
    return peaks.reshape(-1, 3, peaks.shape[1]).any(axis=1).sum(axis=0)
