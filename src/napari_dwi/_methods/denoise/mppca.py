"""Marchenko-Pastur PCA.

After Veraart et al., "Denoising of diffusion MRI using random matrix theory", with the noise
estimator of Cordero-Grande et al., "Complex diffusion-weighted image estimation via matrix
recovery under general noise models". Patches lie on a fixed lattice, half a patch apart, and
their estimates are averaged: an eighth of the work of one patch for each voxel, and less noise.
"""

from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_dwi._core.grid import Region, Shape, as_shape, box, sizes, within
from napari_dwi._core.lazy import Volume, cached, channel_count, cube_chunks, read_box, tokenize
from napari_dwi._core.progress import steps

_SMALLEST_PATCH = 5
# The channels that follow the images while patches are summed.
_NOISE, _WEIGHT = -2, -1


def last_channel(values: np.ndarray) -> np.ndarray:
    return values[-1].copy()


class Mppca(Volume):
    """The denoised channels of ``source``, and then the noise level as one more."""

    def __init__(self, source: Volume) -> None:
        self._source, self._patch = source, _patch_shape(source.grid.shape, channel_count(source))
        self._lattice = [
            np.unique([*range(0, size - side, max(side // 2, 1)), size - side])
            for size, side in zip(source.grid.shape, self._patch, strict=True)
        ]
        chunks = cube_chunks(source.grid.shape, channel_count(source))
        token = tokenize("mppca", source)
        super().__init__(source.grid, channel_count(source) + 1, np.float32, token, chunks)

    @classmethod
    def of(cls, source: Volume) -> Volume:
        return cached(cls(source))

    def _read(self, region: Region) -> np.ndarray:
        firsts = [
            places[(places > side.start - width) & (places < side.stop)]
            for places, side, width in zip(self._lattice, region, self._patch, strict=True)
        ]
        outer = box([f[0] for f in firsts], np.add([f[-1] for f in firsts], self._patch))
        xs, ys, zs = (places - places[0] for places in firsts)
        images = np.array(read_box(self._source, outer), order="C")
        np.nan_to_num(images, copy=False, nan=0, posinf=0, neginf=0)
        windows = np.moveaxis(sliding_window_view(images, self._patch, (0, 1, 2)), 3, -1)
        # Halved at both ends, weights add up to the same at every voxel.
        ramps = [
            np.minimum(np.arange(1, w + 1), np.arange(w, 0, -1)).clip(1, 2) for w in self._patch
        ]
        weights = np.einsum("i,j,k->ijk", *ramps).astype(np.float32)[..., None]
        total = np.zeros((*sizes(outer), self._channels + 1), np.float32)
        wide, deep, high = self._patch
        for x, y in steps(list(product(xs, ys)), "Denoising"):
            patches = windows[x, y, zs]
            clean, noise = _shrink(patches.reshape(len(zs), -1, images.shape[3]))
            estimates = np.ones((*patches.shape[:4], total.shape[3]), np.float32)
            estimates[..., :_NOISE] = clean.reshape(patches.shape)
            estimates[..., _NOISE] = noise[:, None, None, None]
            estimates *= weights
            for z, estimate in zip(zs, estimates, strict=True):
                total[x : x + wide, y : y + deep, z : z + high] += estimate
        total = total[within(region, outer)]
        return np.asfortranarray(total[..., :_WEIGHT] / total[..., _WEIGHT:])


def _patch_shape(shape: Shape, volumes: int) -> Shape:
    """The smallest odd cube from 5 up with as many voxels as volumes, as far as the grid goes."""
    side = _SMALLEST_PATCH
    while np.minimum(side, shape).prod() < volumes and side < max(shape):
        side += 2
    return as_shape(np.minimum(side, shape))


def _shrink(patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Patches (P, voxels, volumes) without their noise components, and each one's noise level."""
    if patches.shape[1] < patches.shape[2]:
        clean, noise = _shrink(patches.mT)
        return clean.mT, noise
    long, short = patches.shape[1:]
    precise = patches.astype(np.float64)
    values, vectors = np.linalg.eigh(precise.mT @ precise)
    values = values.clip(0) / long
    # If the smallest k are noise, their mean and the width of their spread give one variance.
    k = np.arange(1, short + 1)
    mean = np.cumsum(values, axis=1) / k
    by_width = (values - values[:, :1]) / (4 * np.sqrt(k / (long - short + k)))
    noise_count = np.where(by_width < mean, k, 0).max(axis=1)
    noise = np.sqrt(np.where(noise_count > 0, mean[np.arange(len(mean)), noise_count - 1], 0))
    is_signal = k > noise_count[:, None]
    signal = np.where(is_signal[:, None], vectors, 0)[..., noise_count.min() :].astype(np.float32)
    return patches @ signal @ signal.mT, noise
