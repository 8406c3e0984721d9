"""A sample of a scan's voxels, from which its response, its noise and its anisotropy are learnt."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_dwi._core.grid import plane
from napari_dwi._core.lazy import Volume, canonical, read_box, run_in_order
from napari_dwi._core.scan import Scan, before_denoising
from napari_dwi._methods.mask import find_brain

# The sampled planes hold about this many voxels together, with their background.
_VOXELS_READ = 200_000
_FEWEST_PLANES = 4
_MOST_VALUES = 2**23
# So many voxels are left off the object's rim, where the skull misleads; unless too few stay.
_RIM, _ENOUGH = 2, 500


@dataclass(frozen=True, eq=False)
class Sample:
    """Voxels of the object, whether the scan's mask holds them or not."""

    signal: np.ndarray  # (N, V), finite
    in_mask: np.ndarray  # (V,)


def sample_tissue(scan: Scan) -> Sample:
    """From evenly spaced axial slices: the same voxels however the scan is stored or denoised."""
    noisy = Scan(before_denoising(scan), scan.gradients)
    data, brain = canonical(noisy.data), canonical(find_brain(noisy).mask)
    mask = brain if scan.mask is None else canonical(scan.mask)
    width, depth, height = data.grid.shape
    count = min(height, max(_FEWEST_PLANES, _VOXELS_READ // (width * depth)))
    places = ((np.arange(count) + 0.5) / count * height).astype(int).tolist()
    read = partial(_read_plane, data, brain, mask, _MOST_VALUES // (count * scan.volumes) + 1)
    parts = zip(*run_in_order(read, places, "Sampling the tissue"), strict=True)
    signal, in_mask, is_deep = map(np.concatenate, parts)
    if (is_deep & in_mask).sum() >= min(_ENOUGH, int(in_mask.sum())):
        signal, in_mask = signal[is_deep], in_mask[is_deep]
    return Sample(np.ascontiguousarray(signal.T), in_mask)


def _read_plane(
    data: Volume, brain: Volume, mask: Volume, most: int, place: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Up to ``most`` voxels (V, N), and which are in the mask, and which are far from the rim."""
    from scipy.ndimage import binary_erosion

    region = plane(data.grid.shape, 2, place)
    in_mask = read_box(mask, region)[:, :, 0]
    inside = read_box(brain, region)[:, :, 0] | in_mask
    if not inside.any():
        return np.zeros((0, data.shape[3]), np.float32), np.zeros(0, bool), np.zeros(0, bool)
    is_deep = binary_erosion(inside, iterations=_RIM, border_value=1)
    values = read_box(data, region)[:, :, 0][inside]
    usable = np.flatnonzero(np.isfinite(values).all(axis=1) & (values.mean(axis=1) > 0))
    usable = usable[:: len(usable) // most + 1]
    return values[usable], in_mask[inside][usable], is_deep[inside][usable]
