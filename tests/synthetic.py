"""Scans with known answers, for the tests and the benchmarks."""

from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

import napari_dwi as nd
from napari_dwi._core.gradients import Shell
from napari_dwi._core.lazy import ArrayVolume
from napari_dwi._core.sphere import icosphere, spiral
from napari_dwi._methods.odf import basis
from napari_dwi._methods.odf.estimators import odf_matrix
from napari_dwi._methods.odf.plan import Plan

PAPER_FIBRE = 1.0e-3, 0.1e-3


def table(shells=(1000,), directions=30, b0=1):
    """Evenly spread directions; 42, 92 and 252 are the paper's icosahedral sets."""
    folds = {42: 2, 92: 3, 252: 5}.get(directions)
    sets = [icosphere(folds)[0] if folds else spiral(directions, b) for b in shells]
    bvals = np.concatenate([np.zeros(b0), np.repeat(shells, directions)])
    return nd.Gradients(bvals, np.vstack([np.zeros((b0, 3)), *sets]))


def low_b_table():
    """Yamamoto's protocol: six directions, ten steps of b from 0 to 400."""
    six = np.array([[1, 1, 0], [1, -1, 0], [1, 0, 1], [1, 0, -1], [0, 1, 1], [0, 1, -1]])
    return nd.Gradients(np.repeat(np.linspace(0, 400, 10), 6), np.tile(six, (10, 1)))


def fibre_signal(gradients, directions, along=1.7e-3, across=0.3e-3):
    """The signal (..., N) of Gaussian fibres along unit vectors (..., 3)."""
    cosines = np.asarray(directions) @ gradients.bvecs.T
    return np.exp(-gradients.bvals * (across + (along - across) * cosines**2))


def rician(signal, snr, seed=0):
    if not snr:
        return signal.astype(np.float32)
    noise = np.random.default_rng(seed).standard_normal((2, *signal.shape), np.float32) / snr
    return np.hypot(signal + noise[0], noise[1]).astype(np.float32)


def scan_of(signal, gradients, voxel=2.0):
    return nd.Scan.from_array(np.float32(signal), np.diag([voxel] * 3 + [1]), gradients)


def random_scan(shape=(6, 7, 8), gradients=None, affine=None, seed=0):
    """A fibre of its own direction in each voxel, with a little noise."""
    gradients = gradients or table()
    fibres = Rotation.random(int(np.prod(shape)), rng=seed).apply([1, 0, 0]).reshape(*shape, 3)
    signal = 1000 * rician(fibre_signal(gradients, fibres), 100, seed)
    return nd.Scan.from_array(
        signal, np.diag([2, 2, 2, 1]) if affine is None else affine, gradients
    )


class Counted(ArrayVolume):
    """An array that counts what is read of it, also through a choice of its channels."""

    def __init__(self, array, affine=None):
        super().__init__(array, nd.Grid(array.shape[:3], np.eye(4) if affine is None else affine))
        self.reads = []
        self._picked = None

    def _select(self, channels):
        chosen = Counted(self._values, self.grid.affine)
        chosen.reads = self.reads
        chosen._picked = (
            np.arange(self._channels)[list(channels)]
            if self._picked is None
            else self._picked[list(channels)]
        )
        nd.Volume.__init__(
            chosen, self.grid, len(channels), "f4", f"{self._token} {list(channels)}"
        )
        return chosen

    def _read(self, region):
        block = super()._read(region)
        block = block if self._picked is None else block[..., self._picked]
        self.reads.append(block.shape)
        return block

    @property
    def voxels(self):
        return sum(np.prod(shape[:3]) for shape in self.reads)

    @property
    def samples(self):
        return sum(map(np.prod, self.reads))


def tensor_scan(tensors, voxel=1.0):
    """From matrices (X, Y, Z, 3, 3)."""
    six = tensors[..., [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    return nd.Scan(scan_of(six, None, voxel).data, is_tensor=True)


def uniform_tensors(direction, shape, along=1.7e-3, across=0.3e-3):
    unit = np.asarray(direction) / np.linalg.norm(direction)
    tensor = across * np.eye(3) + (along - across) * np.outer(unit, unit)
    return tensor_scan(np.broadcast_to(tensor, (*shape, 3, 3)))


def crossings(gradients, angle, snr=None, count=200, fibre=PAPER_FIBRE):
    """A row of voxels with two equal fibres, randomly turned; and the fibres (count, 2, 3)."""
    pair = [[1, 0, 0], [np.cos(np.radians(angle)), np.sin(np.radians(angle)), 0]]
    fibres = np.einsum("nij,kj->nki", Rotation.random(count, rng=1).as_matrix(), pair)
    signal = rician(fibre_signal(gradients, fibres, *fibre).mean(axis=1), snr)
    return scan_of(signal[:, None, None], gradients), fibres


def dispersed(gradients, spread, snr=None, count=200, fibre=PAPER_FIBRE):
    """A row of voxels with one fibre, whose parts stray from its axis by an RMS of ``spread``°."""
    tilts = np.random.default_rng(1).normal(0, np.radians(spread) / 2**0.5, (200, 2))
    parts = Rotation.from_rotvec(np.pad(np.vstack([tilts, -tilts]), [(0, 0), (0, 1)])).apply(
        [0, 0, 1]
    )
    turns = Rotation.random(count, random_state=2).as_matrix()
    signal = np.array([fibre_signal(gradients, parts @ turn.T, *fibre).mean(0) for turn in turns])
    return scan_of(rician(signal, snr)[:, None, None], gradients), turns[:, None, :, 2]


def angles(first, second):
    """Degrees between the axes of vectors (..., 3); 90 where one is zero."""
    lengths = np.linalg.norm(first, axis=-1) * np.linalg.norm(second, axis=-1)
    cross = np.linalg.norm(np.cross(first, second), axis=-1)
    return np.where(lengths > 0, np.degrees(np.arctan2(cross, abs((first * second).sum(-1)))), 90)


def resolved(peaks, fibres, within=15):
    """The share of voxels with as many peaks as distinct fibres, each ``within`` degrees."""
    peaks = np.asarray(peaks).reshape(len(fibres), -1, 3)
    wanted = np.where(angles(fibres[:, 0], fibres[:, -1]) > 1, 2, 1)
    near = (angles(peaks[:, :, None], fibres[:, None]).min(axis=1) < within).all(axis=1)
    return float(np.mean(near & (peaks.any(axis=2).sum(axis=1) == wanted)))


def ideal_profile(angle, order, shells):
    """The ODF in the plane of two of the paper's fibres, by degrees from their bisector.

    Our matrix, with so many directions and harmonics that sampling plays no part.
    """
    half = np.radians(angle / 2)
    fibres = [[np.cos(half), sign * np.sin(half), 0] for sign in (1, -1)]
    gradients, matrix = _ideal_matrix(order, shells)
    signal = fibre_signal(gradients, fibres, *PAPER_FIBRE).mean(axis=0)
    return PROFILE_DEGREES, matrix @ signal


PROFILE_DEGREES = np.arange(-90, 90.01, 0.05)


@cache
def _ideal_matrix(order, shells):
    gradients = nd.Gradients(np.repeat(shells, 600), np.tile(spiral(600), (len(shells), 1)))
    parts = np.split(np.arange(len(gradients)), len(shells))
    chosen = tuple(Shell(b, part, 600) for b, part in zip(shells, parts, strict=True))
    plan = Plan(order, "harmonic", chosen, [], 0, 24, 0, 0)
    turn = np.radians(PROFILE_DEGREES)
    circle = np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])
    return gradients, basis(circle, 24) @ odf_matrix(plan, gradients)


def ideal_angle(angle, order, shells):
    """The angle between the two maxima of `ideal_profile`; 0 if they have merged."""
    degrees, odf = ideal_profile(angle, order, shells)
    return 2 * abs(degrees[odf.argmax()].round(2))


def smallest_crossing(order, shells):
    return next(angle for angle in np.arange(15, 90, 0.25) if ideal_angle(angle, order, shells))


class Arc:
    """Half a ring, six voxels of 2 mm across, with FA 0.5 in an isotropic background."""

    radius, half_width, centre = 36.0, 6.0, np.array([51.0, 9.0, 15.0])

    def __init__(self, snr=6, seed=0):
        gradients = low_b_table()
        points = np.moveaxis(np.indices((52, 32, 16)), 0, -1) * 2.0
        x, y, _ = np.moveaxis(points - self.centre, -1, 0)
        tangents = np.stack([-y, x, 0 * x], -1) / np.hypot(x, y)[..., None]
        self.inside = self.distance(points) < self.half_width
        fibres = fibre_signal(gradients, tangents, 1.3e-3, 0.55e-3)
        signal = np.where(self.inside[..., None], fibres, np.exp(-gradients.bvals * 0.8e-3))
        self.scan = scan_of(rician(signal, snr, seed), gradients)
        self.start = self.inside & (x < 0) & (np.abs(y) < 2) & (self.distance(points) < 4)

    def distance(self, points):
        x, y, z = np.moveaxis(points - self.centre, -1, 0)
        return np.hypot(np.hypot(x, y) - self.radius, z)

    def score(self, streamlines, seeds):
        """The shares of seeds whose streamline reaches the far end, and strays on the way.

        To stray is to get more than a voxel outside the bundle.
        """
        through = strayed = 0
        for line in streamlines:
            x, y, _ = (line - self.centre).T
            distance = self.distance(line)
            through += ((x > 0) & (np.abs(y) < 2) & (distance < self.half_width + 2)).any()
            strayed += ((y > 0) & (distance > self.half_width + 2)).any()
        return through / seeds, strayed / seeds


def crossing_bundles(angle=60, snr=None):
    """Two straight bundles that cross in the middle; the first runs along x, at y = 31 mm."""
    gradients = table((2000, 3000), 60, b0=4)
    offsets = np.moveaxis(np.indices((40, 32, 6)), 0, -1) * 2.0 - [39, 31, 0]
    ways = np.array([[1, 0, 0], [np.cos(np.radians(angle)), np.sin(np.radians(angle)), 0]])
    inside = np.abs(offsets @ np.cross(ways, [0, 0, 1]).T) < 8
    count = inside.sum(axis=3, keepdims=True)
    fibres = inside @ fibre_signal(gradients, ways) / np.maximum(count, 1)
    signal = np.where(count > 0, fibres, np.exp(-gradients.bvals * 0.8e-3))
    return scan_of(rician(signal, snr), gradients)


def restored(scan, axes, flips):
    """The same head in another storage order."""
    data, affine = np.asarray(scan.data), scan.grid.affine.copy()
    for axis in np.flatnonzero(flips):
        data = np.flip(data, axis)
        affine[:, 3] += affine[:, axis] * (data.shape[axis] - 1)
        affine[:, axis] *= -1
    data = data.transpose(*axes, *range(3, data.ndim))
    return nd.Scan.from_array(data, affine[:, [*axes, 3]], scan.gradients)
