"""Heads that move and distort by known amounts, made with SciPy and without the code under test."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

import napari_dwi as nd
from napari_dwi._core.gradients import dyads
from napari_dwi._core.notes import noting
from napari_dwi._core.scan import Acquisition, with_origin


@dataclass
class Anatomy:
    """The unweighted signal, tensors and brain of a head, from which any volume can be made."""

    s0: np.ndarray
    tensors: np.ndarray
    brain: np.ndarray
    grid: nd.Grid

    @classmethod
    def of(cls, scan):
        """Fitted to a scan. Negative diffusivities are dropped, so that any b may be asked for."""
        s0, six = (np.asarray(nd.compute_map(scan, name)) for name in ("s0", "tensor"))
        values, vectors = np.linalg.eigh(six[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]])
        full = (vectors * values.clip(1e-4)[..., None, :]) @ np.swapaxes(vectors, -1, -2)
        tensors = full[..., [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
        brain = np.asarray(nd.brain_mask(scan))
        # The fit takes the noise of the air for signal that hardly decays.
        near = ndimage.gaussian_filter(ndimage.binary_dilation(brain, iterations=3) * 1.0, 1)
        return cls(s0 * near, tensors, brain, scan.grid)

    @property
    def centre(self):
        return self.grid.to_world((np.array(self.grid.shape) - 1) / 2)

    @property
    def points(self):
        """A few thousand places (4, P) in the brain, in homogeneous scanner coordinates."""
        voxels = np.argwhere(self.brain)
        places = self.grid.to_world(voxels[:: len(voxels) // 3000 + 1])
        return np.vstack([places.T, np.ones(len(places))])

    def volume(self, b, direction):
        return self.s0 * np.exp(-b * self.tensors @ dyads(direction[None])[0])

    def noisy(self, signal, snr, seed=0):
        """With Rician noise, against the median unweighted signal of the brain."""
        sigma = np.median(self.s0[self.brain]) / snr if snr else 0
        noise = sigma * np.random.default_rng(seed).standard_normal((2, *signal.shape), np.float32)
        return np.hypot(signal + noise[0], noise[1]).astype(np.float32)


@dataclass
class Moved:
    """A scan, the matrices (N, 4, 4) from the head to each volume, and the directions it met."""

    scan: nd.Scan
    matrices: np.ndarray
    directions: np.ndarray


def moved(
    anatomy,
    gradients,
    *,
    mm=3.0,
    degrees=3.0,
    shear=0.015,
    by_gradient=False,
    snr=20,
    axis=1,
    seed=0,
):
    """Each volume but the first b=0 is moved at random, by up to so much along and about each axis.

    Weighted volumes are then stretched and sheared along the stored ``axis``: at random too, or in
    proportion to their gradient, as eddy currents do.
    """
    random, grid = np.random.default_rng(seed), anatomy.grid
    volumes, matrices, directions = [], [], []
    for number, (b, direction) in enumerate(zip(gradients.bvals, gradients.bvecs, strict=True)):
        shift, turn, slope = random.uniform(-1, 1, (3, 3)) * (number != gradients.is_b0.argmax())
        rotation = Rotation.from_euler("xyz", degrees * turn, degrees=True).as_matrix()
        if by_gradient:
            slope = direction * np.sqrt(b / gradients.bvals.max())
        slope = slope * shear * (not gradients.is_b0[number])
        eddy = np.eye(3) + np.outer(grid.axes[:, axis], slope)
        matrix = np.eye(4)
        matrix[:3, :3] = eddy @ rotation
        matrix[:3, 3] = anatomy.centre + mm * shift - matrix[:3, :3] @ anatomy.centre
        back = np.linalg.inv(grid.affine) @ np.linalg.inv(matrix) @ grid.affine
        image = anatomy.volume(b, rotation.T @ direction)
        volumes.append(ndimage.affine_transform(image, back, mode="nearest") / np.linalg.det(eddy))
        matrices.append(matrix)
        directions.append(rotation.T @ direction)
    signal = anatomy.noisy(np.stack(volumes, axis=-1), snr, seed)
    scan = nd.Scan.from_array(signal, grid.affine, gradients)
    return Moved(scan, np.array(matrices), np.array(directions))


def errors(anatomy, truth, matrices):
    """In mm, as RMS over the brain: what is left between the weighted volumes, and their offset.

    ``matrices`` (N, 4, 4) are estimates of those of ``truth``.
    """
    weighted = ~truth.scan.gradients.is_b0
    left = ((np.linalg.inv(truth.matrices) @ matrices - np.eye(4)) @ anatomy.points)[weighted]
    offset = left.mean(axis=0)
    return _rms(left - offset), _rms(offset)


def _rms(vectors):
    return float(np.sqrt(np.mean(np.sum(vectors**2, axis=-2))))


def bumps(grid, brain, mm=8.0):
    """A smooth displacement (X, Y, Z) in mm, like that beside the sinuses and the ears."""
    voxels = np.argwhere(brain)
    low, high = voxels.min(axis=0), voxels.max(axis=0)
    places = np.moveaxis(np.indices(grid.shape), 0, -1)
    field = np.zeros(grid.shape)
    for share, width, height in (
        ((0.5, 0.8, 0.35), 18, 1.0),
        ((0.15, 0.45, 0.25), 14, -0.7),
        ((0.85, 0.45, 0.25), 14, -0.7),
        ((0.5, 0.2, 0.7), 40, 0.3),
    ):
        distance = np.linalg.norm((places - low - (high - low) * share) * grid.voxel_size, axis=-1)
        field += mm * height * np.exp(-0.5 * (distance / width) ** 2)
    return field


def distorted(image, voxels, axis=1):
    """``image`` with what lies at y shown at y + ``voxels``, keeping the signal of each line."""
    places = np.indices(image.shape).astype(float)
    shown = places[axis].copy()
    for _ in range(25):
        places[axis] = shown - ndimage.map_coordinates(voxels, places, order=1, mode="nearest")
    values = ndimage.map_coordinates(image, places, mode="nearest")
    return values * np.gradient(places[axis], axis=axis)


def opposed(anatomy, field, gradients, *, snr=40, axes=(1, 1), ratio=1.0):
    """Two still scans that ``field``, in mm, displaces in opposite senses along ``axes``."""
    scans = []
    for seed, (axis, factor) in enumerate(zip(axes, (1, -ratio), strict=True)):
        voxels = factor * field / anatomy.grid.voxel_size[axis]
        pairs = zip(gradients.bvals, gradients.bvecs, strict=True)
        volumes = [distorted(anatomy.volume(*pair), voxels, axis) for pair in pairs]
        signal = anatomy.noisy(np.stack(volumes, axis=-1), snr, seed)
        scans.append(nd.Scan.from_array(signal, anatomy.grid.affine, gradients))
    return scans


def acquired(scan, direction, **facts):
    """``scan`` as if its sidecar gave this phase-encoding direction, and these other facts."""
    stated = Acquisition(direction, direction[0], **facts)
    return with_origin(scan, acquisitions=(stated,) * scan.volumes)


def relative_difference(first, second, where):
    """The RMS difference of two images over their mean."""
    return float(
        np.sqrt(np.mean((first - second)[where] ** 2)) / np.mean((first + second)[where] / 2)
    )


def tensor_misfit(scan, brain):
    """The median over ``brain`` of the tensor's residual, as a share of S0."""
    return float(np.median(np.asarray(nd.compute_map(scan.with_mask(brain), "residual"))[brain]))


@cache
def phantom_head(voxel_size=4):
    with noting(lambda _: None):
        return Anatomy.of(nd.simulate_phantom(voxel_size=voxel_size).scan)


def nodding_scan(phantom):
    """One shell of the phantom, whose tenth volume lies a voxel further forward."""
    scan = phantom.scan
    kept = [np.flatnonzero(scan.gradients.is_b0)[0], *scan.gradients.shells[0].volumes[:20]]
    data = np.asarray(scan.data)[..., kept]
    forward = int(np.abs(scan.grid.axes[1]).argmax())
    data[..., 10] = np.roll(data[..., 10], int(np.sign(scan.grid.axes[1, forward])), forward)
    return nd.Scan.from_array(data, scan.grid.affine, scan.gradients.select(kept))
