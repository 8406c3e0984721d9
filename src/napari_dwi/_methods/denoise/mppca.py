"""Marchenko-Pastur PCA.

After Veraart et al., "Denoising of diffusion MRI using random matrix theory", with the noise
estimator of Cordero-Grande et al., "Complex diffusion-weighted image estimation via matrix
recovery under general noise models". Patches lie on a fixed lattice, half a patch apart, and
their estimates are averaged: an eighth of the work of one patch for each voxel, and less noise.
"""

import math

import numpy as np

from napari_dwi._core.grid import Region, Shape, as_shape, box, sizes, within
from napari_dwi._core.lazy import Volume, cached, channel_count, cube_chunks, read_box, tokenize
from napari_dwi._core.progress import steps

_SMALLEST_PATCH = 5
# So many patches are decomposed together: enough to vectorise, and few enough for the CPU's cache.
_BATCH = 32
# Noise with less than this share of a patch's energy is below the rounding of float32.
_NEGLIGIBLE = 1e-14
# In a thinner chunk, too many patches would be shared with its neighbours and computed twice.
_THINNEST_CHUNK = 24
_CHUNK_SAMPLES = 2**23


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
        chunks = _chunk_shape(source.grid.shape, channel_count(source))
        token = tokenize("mppca", source)
        super().__init__(source.grid, channel_count(source) + 1, np.float32, token, chunks)

    @classmethod
    def of(cls, source: Volume) -> Volume:
        return cached(cls(source))

    def _read(self, region: Region) -> np.ndarray:
        from .patches import add_back, cut_out

        firsts = [
            places[(places > side.start - width) & (places < side.stop)]
            for places, side, width in zip(self._lattice, region, self._patch, strict=True)
        ]
        outer = box([f[0] for f in firsts], np.add([f[-1] for f in firsts], self._patch))
        firsts = [places - places[0] for places in firsts]
        images = np.array(read_box(self._source, outer), np.float32, order="C")
        if not np.isfinite(images).all():
            np.nan_to_num(images, copy=False, nan=0, posinf=0, neginf=0)
        # Halved at both ends, weights add up to the same at every voxel away from the faces.
        ramps = [
            np.minimum(np.arange(1, w + 1), np.arange(w, 0, -1)).clip(1, 2) for w in self._patch
        ]
        weights = _outer_product(ramps)
        total = np.zeros((*sizes(outer), self._channels), np.float32)
        corners = _occupied_corners(np.asarray(images.any(axis=3)), firsts, self._patch)
        for start in steps(range(0, len(corners), _BATCH), "Denoising"):
            batch = corners[start : start + _BATCH]
            patches = np.empty((len(batch), *self._patch, images.shape[3]))
            cut_out(images, batch, patches)
            clean, noise = _shrink(patches.reshape(len(batch), -1, images.shape[3]))
            clean = np.ascontiguousarray(clean).reshape(patches.shape)
            add_back(clean, noise, weights, batch, total)
        # Empty patches count too: their estimate is zero.
        sums = [np.convolve(np.bincount(f), ramp) for f, ramp in zip(firsts, ramps, strict=True)]
        total /= _outer_product(sums)[..., None]
        values = np.empty((*sizes(region), self._channels), np.float32, order="F")
        # A row at a time, the change of order stays within the CPU's cache.
        kept = total[within(region, outer)]
        for y in range(kept.shape[1]):
            for z in range(kept.shape[2]):
                values[:, y, z] = kept[:, y, z]
        return values


def _chunk_shape(shape: Shape, volumes: int) -> Shape:
    """Bars of whole rows, which are far quicker to write to a file; cubes if those are too thin."""
    side = math.ceil(math.sqrt(_CHUNK_SAMPLES / (volumes * shape[0])))
    if side < _THINNEST_CHUNK:
        return cube_chunks(shape, volumes)
    return as_shape([shape[0], *cube_chunks(shape, volumes, side)[1:]])


def _outer_product(factors: list[np.ndarray]) -> np.ndarray:
    return np.einsum("i,j,k->ijk", *factors).astype(np.float32)


def _occupied_corners(occupied: np.ndarray, firsts: list[np.ndarray], patch: Shape) -> np.ndarray:
    """The first voxels (P, 3) of those patches on the lattice that hold an ``occupied`` voxel.

    The emptiest come first. They keep the most components, and a batch costs as its dearest patch.
    """
    counts = occupied
    for axis, (places, side) in enumerate(zip(firsts, patch, strict=True)):
        counts = counts.take(places[:, None] + np.arange(side), axis).sum(axis=axis + 1)
    found = np.nonzero(counts)
    corners = np.column_stack([places[kept] for places, kept in zip(firsts, found, strict=True)])
    return corners[np.argsort(counts[found], kind="stable")]


def _patch_shape(shape: Shape, volumes: int) -> Shape:
    """The smallest odd cube from 5 up with as many voxels as volumes, as far as the grid goes."""
    side = _SMALLEST_PATCH
    while np.minimum(side, shape).prod() < volumes and side < max(shape):
        side += 2
    return as_shape(np.minimum(side, shape))


def _shrink(patches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Patches (P, voxels, volumes) without their noise components, and each one's noise level."""
    from .spectra import Spectra

    if patches.shape[1] < patches.shape[2]:
        clean, noise = _shrink(patches.mT)
        return clean.mT, noise
    long, short = patches.shape[1:]
    spectra = Spectra(patches.mT @ patches)
    values = spectra.values.clip(0) / long
    # If the smallest k are noise, their mean and the width of their spread give one variance.
    k = np.arange(1, short + 1)
    mean = np.cumsum(values, axis=1) / k
    by_width = (values - values[:, :1]) / (4 * np.sqrt(k / (long - short + k)))
    noise_count = np.where(by_width < mean, k, 0).max(axis=1)
    variance = np.where(noise_count > 0, mean[np.arange(len(mean)), noise_count - 1], 0)
    # At the edge of a masked image a patch can have fewer voxels than volumes, and shows no noise.
    is_clean = variance * noise_count <= _NEGLIGIBLE * values.sum(axis=1)
    signal = spectra.leading_vectors(np.where(is_clean, 0, short - noise_count)).astype(np.float32)
    noisy = patches.astype(np.float32)
    clean = noisy @ signal.mT @ signal
    clean[is_clean] = noisy[is_clean]
    return clean, np.sqrt(variance)
