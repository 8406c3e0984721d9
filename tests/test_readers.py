"""One conformance suite over all readers, and the real scans in all their forms."""

import gzip
import pickle
import shutil

import nibabel as nib
import nrrd
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import napari_dwi as nd
from napari_dwi._core.lazy import resample

from oracles import OBLIQUE, fsl_options, load_on, mrtrix, values, white_matter, write_scan
from synthetic import angles, random_scan, table

SCAN = random_scan((7, 6, 5), table((1000, 2500), 8), OBLIQUE)


def nifti(name):
    return lambda folder: write_scan(folder / name, SCAN)


def nifti_as(kind, name, order="<"):
    def write(folder):
        write_scan(folder / "dwi.nii", SCAN).unlink()
        header = kind.header_class(endianness=order)
        header.set_data_dtype("f4")
        kind(np.asarray(SCAN.data), OBLIQUE, header).to_filename(folder / name)
        return folder / name

    return write


def by_mrtrix(name, *options):
    def write(folder):
        source = write_scan(folder / "source/dwi.nii", SCAN)
        mrtrix("mrconvert", source, *fsl_options(source), folder / name, *options)
        return folder / name

    return write


def with_grad(folder):
    path = write_scan(folder / "dwi.nii", nd.Scan(SCAN.data))
    np.savetxt(folder / "dwi.b", np.column_stack([SCAN.gradients.bvecs, SCAN.gradients.bvals]))
    return path


def by_pynrrd(name, axis=3, encoding="gzip", matrices=False):
    def write(folder):
        lps = np.diag([-1, -1, 1])
        frame = Rotation.from_euler("zx", [30, 50], degrees=True).as_matrix()
        header = {
            "space": "left-posterior-superior",
            "space directions": np.insert((lps @ OBLIQUE[:3, :3]).T, axis, np.nan, 0),
            "space origin": lps @ OBLIQUE[:3, 3],
            "kinds": np.insert(["space"] * 3, axis, "list").tolist(),
            "measurement frame": frame.T,
            "encoding": encoding,
            "DWMRI_b-value": 2500,
        }
        scaled = SCAN.gradients.bvecs * np.sqrt(SCAN.gradients.bvals / 2500)[:, None]
        for number, g in enumerate(scaled @ lps @ frame):
            key = f"DWMRI_{'B-matrix' if matrices else 'gradient'}_{number:04}"
            entries = np.outer(g, g)[np.triu_indices(3)] if matrices else g
            header[key] = " ".join(map(str, entries))
        nrrd.write(str(folder / name), np.moveaxis(np.asarray(SCAN.data), 3, axis), header)
        return folder / name

    return write


def bids(folder):
    write_scan(folder / "sub-01/ses-a/dwi/sub-01_ses-a_dwi.nii.gz", SCAN)
    for ending in ("bval", "bvec"):
        (folder / f"sub-01/ses-a/dwi/sub-01_ses-a_dwi.{ending}").rename(folder / f"dwi.{ending}")
        (folder / f"sub-01/sub-01_acq-other_dwi.{ending}").write_text("0 1 2")
    return folder


def hcp(folder):
    inner = write_scan(folder / "T1w/Diffusion/data.nii.gz", SCAN).parent
    write_scan(inner / "nodif_brain_mask.nii.gz", nd.Scan.from_array(SCAN.data[..., 0], OBLIQUE))
    for ending in ("bval", "bvec"):
        (inner / f"data.{ending}").rename(inner / f"{ending}s")
    return folder


FORMS = {
    "nii": nifti("dwi.nii"),
    "nii.gz": nifti("dwi.nii.gz"),
    "awkward name": nifti("Ünï 1.5T (a).b=1000.nii.gz"),
    "big-endian": nifti_as(nib.Nifti1Image, "dwi.nii", ">"),
    "nifti-2": nifti_as(nib.Nifti2Image, "dwi.nii"),
    "pair": nifti_as(nib.Nifti1Pair, "dwi.hdr"),
    "grad": with_grad,
    "mif": by_mrtrix("dwi.mif"),
    "mif, volume first": by_mrtrix("dwi.mif", "-strides", "-3,4,-2,1", "-datatype", "float64be"),
    "mif.gz": by_mrtrix("dwi.mif.gz", "-strides", "1,-4,3,2"),
    "mih": by_mrtrix("dwi.mih"),
    "nrrd": by_pynrrd("dwi.nrrd"),
    "nrrd, list first": by_pynrrd("dwi.nrrd", 0, "raw"),
    "nrrd, bzip2": by_pynrrd("dwi.nrrd", 2, "bzip2"),
    "nhdr, b-matrices": by_pynrrd("dwi.nhdr", 1, matrices=True),
    "zarr": lambda folder: nd.save(SCAN, folder / "dwi.zarr")[-1],
    "bids": bids,
    "hcp": hcp,
}
REAL = {
    "prisma/ortho.nii.gz": 21,
    "prisma/converted/axis_volume_first.mif.gz": 21,
    "prisma/converted/s6_dti_nopf_x2_2axis.nhdr": 21,
    "sagittal": 21,
    "siemens_enhanced": 21,
    "canon_suspect_table": 13,
    "philips_phantom/DTI.PAR": 7,
    "philips_phantom/DTI.dcm": 7,
    "vendor_headers/ge/dti/001": 2,
    "vendor_headers/philips/dti/001": 4,
    "vendor_headers/philips/dti/002": 4,
    "nrrd_brain/WIP_dti_ax_601.nhdr": 16,
    "clinical_3dir": 4,
    "nrrd_slicer/helix-DWI.nhdr": 7,
    "nrrd_slicer/3x3x3_13_b1000_b3000.nrrd": 13,
    "spinal_cord/dmri.nii.gz": 7,
    "multishell/dwi.mif": 102,
    "fibercup/acq-averaged_b-650.nii.gz": 65,
}


def conforms(scan):
    whole = np.asarray(scan.data)
    assert scan.kind == "dwi"
    assert whole.dtype == np.float32
    assert whole.shape == (*scan.grid.shape, len(scan.gradients))
    for key in (np.s_[1], np.s_[:, 2], np.s_[..., 1, :], np.s_[1:3, :2, 1:, 1], np.s_[..., ::-1]):
        np.testing.assert_array_equal(scan.data[key], whole[key])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(scan.data))[:, :, 1], whole[:, :, 1])
    directed = ~scan.gradients.is_b0 & ~scan.gradients.is_trace
    np.testing.assert_allclose(np.linalg.norm(scan.gradients.bvecs[directed], axis=1), 1)


@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_the_same_scan(form, tmp_path):
    scan = nd.read_scan(FORMS[form](tmp_path))
    conforms(scan)
    np.testing.assert_array_equal(resample(scan.data, SCAN.grid), SCAN.data)
    np.testing.assert_allclose(scan.gradients.bvals, SCAN.gradients.bvals, atol=0.01)
    assert angles(scan.gradients.bvecs, SCAN.gradients.bvecs)[1:].max() < 0.01


@pytest.mark.parametrize("form", FORMS)
def test_every_format_refuses_a_truncated_file(form, tmp_path):
    path = FORMS[form](tmp_path)
    shutil.rmtree(tmp_path / "source", ignore_errors=True)
    largest = max((file for file in tmp_path.rglob("*") if file.is_file()), key=size)
    largest.write_bytes(largest.read_bytes()[: size(largest) * 2 // 3])
    with pytest.raises(nd.InputError, match=r"(dwi|data|1000)\..*(truncated|damaged)"):
        np.asarray(nd.read_scan(path).data)


def size(file):
    return file.stat().st_size


@pytest.mark.parametrize("name", REAL)
def test_every_real_scan_opens(data, name):
    scan = nd.read_scan(data / name)
    conforms(scan)
    assert scan.volumes == REAL[name]
    assert values(scan.with_mask(nd.brain_mask(scan)), "adc").any()


@pytest.mark.parametrize(
    ("name", "options", "fit"),
    [
        ("axis.nii.gz", {"grad": "converted/axis.b"}, "wls"),
        ("converted/axis_volume_first.mif.gz", {}, "wls"),
        ("converted/s6_dti_nopf_x2_2axis.nhdr", {}, "wls"),
        ("dicom", {"series": "axis"}, "wls"),
        ("converted/axis_tensor_mrtrix.nii.gz", {}, "iwls"),
        # FSL fitted these two without weights.
        ("converted/axis_tensor_fsl.nii.gz", {}, "ols"),
        ("converted/axis_tensor_ants.nii.gz", {}, "ols"),
    ],
)
def test_one_head_has_the_same_v1_in_every_form(data, name, options, fit, monkeypatch):
    monkeypatch.chdir(data / "prisma")
    reference, scan = nd.read_scan("axis.nii.gz"), nd.read_scan(name, **options)
    errors = angles(values(scan, "v1", reference), values(reference, "v1", fit=fit))
    assert np.median(errors[white_matter(reference)]) < 1


def test_the_straight_and_the_oblique_head_agree_in_the_world(data):
    ortho, axis = (nd.read_scan(data / f"prisma/{name}.nii.gz") for name in ("ortho", "axis"))
    both = white_matter(ortho) & (values(axis, "fa", ortho) > 0.45)
    assert np.median(angles(values(axis, "v1", ortho), values(ortho, "v1"))[both]) < 7


@pytest.mark.parametrize(
    "names",
    [
        ("nrrd_brain/WIP_dti_ax_601.nii.gz", "nrrd_brain/WIP_dti_ax_601.nhdr"),
        ("philips_phantom/DTI.dcm", "philips_phantom/DTI.PAR"),
    ],
)
def test_two_forms_of_one_scan_agree(data, names):
    first, second = (nd.read_scan(data / name) for name in names)
    ours, theirs = np.asarray(first.data), np.asarray(resample(second.data, first.grid))
    # Converters may put the b=0 image first.
    a, b = (np.argsort(scan.gradients.bvals > 0, kind="stable") for scan in (first, second))
    assert np.corrcoef(ours[..., a].ravel(), theirs[..., b].ravel())[0, 1] > 0.9999
    np.testing.assert_allclose(first.gradients.bvals[a], second.gradients.bvals[b], atol=1)
    assert angles(first.gradients.bvecs[a], second.gradients.bvecs[b])[1:].max() < 0.5


@pytest.mark.parametrize("name", ["helix-DTI.nhdr", "tensor_display/helix-DTI.nhdr"])
def test_slicer_tensors_open(data, name):
    scan = nd.read_scan(data / "nrrd_slicer" / name)
    assert scan.kind == "tensor"
    assert 0.5 < values(scan, "fa").max() <= 1


def test_slicer_tensors_match_their_images(data):
    images, tensors = (nd.read_scan(data / f"nrrd_slicer/helix-{k}.nhdr") for k in ("DWI", "DTI"))
    errors = angles(values(images, "v1"), values(tensors, "v1", images))
    assert np.median(errors[values(images, "fa") > 0.4]) < 1


@pytest.mark.parametrize("name", ["multishell/dwi.mif", "sagittal/dwi.nii.gz"])
def test_gradients_match_mrtrix(data, name):
    options = fsl_options(data / name) if "nii" in name else ()
    rows = np.loadtxt(mrtrix("mrinfo", data / name, *options, "-dwgrad").splitlines())
    ours = nd.read_scan(data / name).gradients
    np.testing.assert_allclose(ours.bvals, rows[:, 3], atol=0.5)
    np.testing.assert_allclose(ours.bvecs[~ours.is_b0], rows[~ours.is_b0, :3], atol=1e-4)


def test_a_bit_packed_mask_matches_mrtrix(data, tmp_path):
    mrtrix("mrconvert", data / "multishell/mask.mif", tmp_path / "m.mif", "-datatype", "bit")
    mrtrix("mrconvert", tmp_path / "m.mif", tmp_path / "m.nii", "-datatype", "uint8")
    mask = nd.read_scan(tmp_path / "m.mif")
    np.testing.assert_array_equal(mask.data, load_on(tmp_path / "m.nii", mask.grid))


@pytest.mark.parametrize("convention", ["mrtrix", "fsl", "ants"])
@pytest.mark.parametrize("mirror", [1, -1])
def test_tensor_files_are_turned_into_ras(tmp_path, convention, mirror):
    affine = OBLIQUE * [mirror, 1, 1, 1]
    six = values(SCAN, "tensor")
    tensors = six[..., [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
    axes = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    if convention == "fsl":
        stored = ((axes * [-mirror, 1, 1]).T @ tensors @ (axes * [-mirror, 1, 1]))[
            ..., *np.triu_indices(3)
        ]
    else:
        stored = (axes.T @ tensors @ axes)[..., None, *np.tril_indices(3)]
    image = nib.Nifti1Image(np.float32(six if convention == "mrtrix" else stored), affine)
    image.header["intent_code"] = 1005 * (convention == "ants")
    image.to_filename(tmp_path / "dt.nii")
    scan = nd.read_scan(tmp_path / "dt.nii")
    assert convention in scan.notes[0]
    np.testing.assert_allclose(values(scan, "tensor"), six, atol=1e-8)
    if convention == "fsl":
        other = nd.read_scan(tmp_path / "dt.nii", tensor_order="mrtrix")
        np.testing.assert_allclose(other.data, stored, atol=1e-9)


def test_a_gzip_file_is_decompressed_once(tmp_path, monkeypatch):
    path = write_scan(tmp_path / "dwi.nii.gz", SCAN)
    scan = nd.read_scan(path)
    path.write_bytes(gzip.compress(b"gone"))
    np.testing.assert_array_equal(scan.data[:, :, 3], SCAN.data[:, :, 3])
