"""The scans that the benchmarks make: the phantom's anatomy, on grids of any size."""

import os
import sys
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np

import napari_dwi as nd

from oracles import write_table
from synthetic import table

# The shape, the voxel in mm, the shells, the directions of each, the b=0 volumes, the stored type.
SIZES = {
    "small": ((64, 76, 48), 2.6, (1000,), 30, 1, "i2"),
    "clinical": ((112, 112, 70), 2.0, (1000,), 64, 1, "i2"),
    "1.5 million": ((128, 128, 92), 1.6, (1000,), 64, 1, "i2"),
    "tenfold": ((241, 241, 151), 0.93, (1000,), 64, 1, "i2"),
    "128 slices": ((128, 128, 128), 1.5, (1000,), 30, 1, "i2"),
    "HCP": ((145, 174, 145), 1.25, (1000, 2000, 3000), 90, 18, "f4"),
    "ex vivo": ((340, 400, 280), 0.1, (1000,), 48, 2, "i2"),
}
_HEADS = {
    "prisma": ("prisma/ortho.nii.gz", "Prisma head"),
    "sherbrooke": ("sherbrooke/dwi.nii.gz", "Sherbrooke head"),
}
_NOISE = 25


class Scans:
    def __init__(self, folder):
        self.folder = folder

    def __getitem__(self, name):
        """The file of this size, made on first use."""
        path = self.folder / f"{name.replace(' ', '_').replace('.', '_')}.nii"
        if not path.exists():
            print(f"Making the {name} scan", file=sys.stderr)
            _write(path, *SIZES[name])
        return path

    def head(self, which="prisma"):
        """A real head if it is at hand, or else a made scan; and its name."""
        file, name = _HEADS[which]
        real = Path(os.environ.get("NAPARI_DWI_TEST_DATA", "")).absolute() / file
        return (real, name) if real.exists() else (self["small"], "small scan")


@cache
def _anatomy():
    """The tensors and S0 of the phantom."""
    phantom = nd.simulate_phantom()
    scan = phantom.scan.with_mask(phantom.brain)
    return [np.asarray(nd.compute_map(scan, name)) for name in ("tensor", "s0")]


def _write(path, shape, voxel, shells, directions, b0, stored):
    tensors, s0 = _anatomy()
    gradients = table(shells, directions, b0)
    affine = np.diag([-voxel, voxel, voxel, 1])
    affine[:3, 3] = -affine[:3, :3] @ shape / 2
    header = nib.Nifti1Image(np.zeros((1, 1, 1), stored), affine).header
    header.set_data_shape((*shape, len(gradients)))
    header.set_data_offset(352)
    nearest = [np.arange(new) * old // new for new, old in zip(shape, s0.shape, strict=True)]
    random = np.random.default_rng(0)
    # Drawing fresh noise for every volume would take longer than the benchmarks.
    pool = _NOISE * random.standard_normal(2 * np.prod(shape), np.float32)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".draft")
    with draft.open("wb") as file:
        file.write(header.binaryblock.ljust(352, b"\0"))
        for b, (x, y, z) in zip(gradients.bvals, gradients.bvecs, strict=True):
            weights = np.float32([x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z])
            image = np.float32(s0 * np.exp(-b * (tensors @ weights).clip(0))).T
            for axis in range(3):
                image = image.take(nearest[axis], 2 - axis)
            first, second = (pool[n : n + image.size] for n in random.integers(image.size, size=2))
            file.write(np.sqrt((image.ravel() + first) ** 2 + second**2).astype(stored))
    write_table(path, gradients, affine)
    draft.replace(path)
