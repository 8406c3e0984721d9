"""The ISBI 2013 phantom: its bundles simulated anew, and the scores of streamlines in it."""

from typing import NamedTuple

import nibabel as nib
import numpy as np

import napari_dwi as nd

# How far beyond its radius a streamline may end from a bundle's end, in mm.
_REACH = 3
_IN_BUNDLE = 0.1


class Score(NamedTuple):
    valid: float  # the share of streamlines whose ends are those of one bundle
    bundles: int  # with a valid streamline
    dice: float  # the mean over the bundles, of the voxels that valid streamlines visit


def score(tracks, folder, turn=None):
    """``turn`` is the rotation that the phantom was given, if any."""
    image = nib.load(folder / "fractions.nii.gz")
    truth = np.asarray(image.dataobj) > _IN_BUNDLE
    table = np.loadtxt(folder / "ends.csv", delimiter=",", skiprows=1)
    ends, reach = table[:, 2:].reshape(-1, 3), np.repeat(table[:, 1], 2) + _REACH
    points = tracks.points if turn is None else tracks.points @ turn
    nearest = []
    for index in (tracks.offsets[:-1], tracks.offsets[1:] - 1):
        distances = np.linalg.norm(points[index, None] - ends, axis=2)
        end = distances.argmin(axis=1)
        nearest.append(np.where(distances.min(axis=1) <= reach[end], end, -1))
    first, last = nearest
    bundle = np.where((first >= 0) & (first // 2 == last // 2) & (first != last), first // 2, -1)
    voxels = np.rint(nib.affines.apply_affine(np.linalg.inv(image.affine), points)).astype(int)
    of_points = np.repeat(bundle, np.diff(tracks.offsets))
    visited = np.zeros_like(truth)
    visited[(*voxels[of_points >= 0].T, of_points[of_points >= 0])] = True
    both, total = (visited & truth).sum(axis=(0, 1, 2)), (1 * visited + truth).sum(axis=(0, 1, 2))
    return Score((bundle >= 0).mean(), len(set(bundle) - {-1}), (2 * both / total).mean())


def simulated(folder, gradients, snr, turn, seed=0):
    """The bundles with other gradients and noise, masked, on a grid that ``turn`` has rotated."""
    image = nib.load(folder / "fractions.nii.gz")
    fractions = image.get_fdata(dtype=np.float32)
    ways = nib.load(folder / "directions.nii.gz").get_fdata(dtype=np.float32)
    ways = ways.reshape(*fractions.shape, 3) @ turn.T.astype(np.float32)
    b, inside = gradients.bvals, nib.load(folder / "dwi_mask.nii.gz").get_fdata() > 0
    signal = ((1 - fractions.sum(axis=3)).clip(0) * inside)[..., None] * np.exp(-b * 0.9e-3)
    for bundle in range(fractions.shape[3]):
        present = fractions[..., bundle] > 0
        squares = (ways[present, bundle] @ gradients.bvecs.T) ** 2
        signal[present] += fractions[present, bundle, None] * np.exp(
            -b * (0.3e-3 + 1.4e-3 * squares)
        )
    noise = np.random.default_rng(seed).standard_normal((2, *signal.shape), np.float32) / snr
    affine = nib.affines.from_matvec(turn) @ image.affine
    scan = nd.Scan.from_array(np.float32(np.hypot(signal + noise[0], noise[1])), affine, gradients)
    return scan.with_mask(nib.load(folder / "dwi_wm.nii.gz").get_fdata() > 0)
