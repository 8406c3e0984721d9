"""Other programs' answers, and files written without the code under test."""

import shutil
import subprocess

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import napari_dwi as nd
from napari_dwi._core.lazy import resample

OBLIQUE = np.eye(4)
OBLIQUE[:3, :3] = Rotation.from_euler("xyz", [20, -12, 9], degrees=True).as_matrix() * [2, 2.5, 3]
OBLIQUE[:3, 3] = -11, 7, 23


def mrtrix(command, *words):
    """Run one of MRtrix3's commands, and return what it prints."""
    if shutil.which(command) is None:
        pytest.skip("MRtrix3 is not installed")
    done = subprocess.run(
        [command, "-quiet", "-force", *map(str, words)], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def fsl_options(image):
    stem = str(image).removesuffix(".gz").removesuffix(".nii")
    return "-fslgrad", f"{stem}.bvec", f"{stem}.bval"


def load_on(path, grid):
    """A NIfTI file by nibabel, transposed and flipped to the storage order of ``grid``."""
    image = nib.load(path)
    turn = nib.orientations.ornt_transform(*map(nib.io_orientation, (image.affine, grid.affine)))
    image = image.as_reoriented(turn)
    np.testing.assert_allclose(image.affine, grid.affine, atol=2e-3)
    return image.get_fdata(dtype=np.float32)


def fsl_vectors(gradients, affine):
    """(3, N): cosines along the stored axes, the first negated if these are right-handed."""
    axes = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    vectors = axes.T @ gradients.bvecs.T
    vectors[0] *= -np.sign(np.linalg.det(axes))
    return vectors


def write_scan(path, scan):
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.Nifti1Image(np.asarray(scan.data), scan.grid.affine).to_filename(path)
    if scan.gradients is not None:
        write_table(path, scan.gradients, scan.grid.affine)
    return path


def write_table(image, gradients, affine):
    _, bvec, bval = fsl_options(image)
    np.savetxt(bval, gradients.bvals[None], "%.6f")
    np.savetxt(bvec, fsl_vectors(gradients, affine), "%.8f")


def values(scan, name, like=None, **options):
    """A map as an array; on the grid of the scan ``like``, if one is given."""
    volume = nd.compute_map(scan, name, nd.MapOptions(**options))
    return np.asarray(volume if like is None else resample(volume, like.grid))


def white_matter(scan, least=0.45):
    scan = scan.with_mask(nd.brain_mask(scan))
    return (values(scan, "fa") > least) & (values(scan, "l3") > 0)
