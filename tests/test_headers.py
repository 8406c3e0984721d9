"""Odd and damaged headers: the right values, or our own error."""

from contextlib import suppress

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_dwi as nd

from oracles import OBLIQUE, values, write_scan
from synthetic import random_scan, table

STORED = np.arange(60, dtype="i2").reshape(3, 4, 5)
MIF = (
    b"mrtrix image\ndim: 2,2,2,2\nvox: 2,2,2,nan\nlayout: -1,+2,+3,+0\ndatatype: Int16LE\n"
    b"transform: 1,0,0,0\ntransform: 0,1,0,0\ntransform: 0,0,1,0\nscaling: 1,2\n"
    b"dw_scheme: 0,0,0,0\ndw_scheme: 1,0,0,1000\nfile: . 256\nEND\n"
).ljust(256, b"\0") + np.arange(16, dtype="<i2").tobytes()
NRRD = (
    b"NRRD0005\ntype: short\ndimension: 4\nspace: RAS\nsizes: 2 2 2 3\nendian: little\n"
    b"space directions: (2,0,0) (0,2,0) (0,0,2) none\nkinds: space space space list\n"
    b"encoding: raw\nspace origin: (0,0,0)\nmeasurement frame: (1,0,0) (0,1,0) (0,0,1)\n"
    b"DWMRI_b-value:=1000\nDWMRI_gradient_0000:=0 0 0\nDWMRI_NEX_0000:=2\n"
    b"DWMRI_gradient_0002:=0 1 0\n\n"
) + np.arange(24, dtype="<i2").tobytes()


def nifti(path, **fields):
    header = nib.Nifti1Image(STORED, OBLIQUE).header
    header.set_qform(OBLIQUE, 1)
    header["vox_offset"] = 352
    for name, value in fields.items():
        header[name] = value
    path.write_bytes(header.binaryblock + bytes(4) + STORED.tobytes("F"))
    return path


@pytest.mark.parametrize(
    ("slope", "expected"), [(0, STORED), (np.nan, STORED), (1e6, STORED * 1e6 + 3)]
)
def test_slopes(tmp_path, slope, expected):
    scan = nd.read_scan(nifti(tmp_path / "a.nii", scl_slope=slope, scl_inter=3))
    np.testing.assert_allclose(scan.data, expected, 1e-6)


@pytest.mark.parametrize(
    ("fields", "factor", "note"),
    [
        ({"qoffset_x": 50}, 1, "sform and qform differ"),
        ({"pixdim": [-1, 2, 2.5, 3, 1, 1, 1, 1]}, 1, "mirror images"),
        ({"xyzt_units": 1}, 1000, "metres"),
        ({"xyzt_units": 3 + 8}, 0.001, "micrometres"),
        ({"srow_x": 0}, 1, "sform is unusable"),
    ],
)
def test_the_affine_is_right_and_the_guess_is_noted(tmp_path, fields, factor, note):
    scan = nd.read_scan(nifti(tmp_path / "a.nii", **fields))
    np.testing.assert_allclose(scan.grid.affine[:3] / factor, OBLIQUE[:3], atol=1e-4)
    assert note in scan.notes[0]


def test_no_orientation_is_a_warning(tmp_path):
    scan = nd.read_scan(nifti(tmp_path / "a.nii", sform_code=0, qform_code=0))
    assert "left and right are unknown" in scan.notes[0]


@pytest.mark.parametrize(
    ("dim", "cause"),
    [
        ([4, 30000, 30000, 30000, 9000, 1, 1, 1], "truncated"),
        ([4, 3, 4, 5, 30000, 1, 1, 1], "claims a size"),
        ([3, 3, -4, 5, 1, 1, 1, 1], "claims a size"),
    ],
)
def test_absurd_sizes_are_refused(tmp_path, dim, cause):
    with pytest.raises(nd.InputError, match=rf"a\.nii .*{cause}"):
        nd.read_scan(nifti(tmp_path / "a.nii", dim=dim))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.nhdr", NRRD[:-49] + b"data file: gone.raw\n", "gone.raw"),
        ("a.mih", MIF.replace(b"file: . 256", b"file: gone.dat"), "gone.dat"),
        ("a.nii", b"", "not a NIfTI"),
        ("a.txt", b"hello", "not a scan"),
        ("a.PAR", b"hello", "damaged"),
    ],
)
def test_files_that_are_no_scans_are_named(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(nd.InputError, match=cause) as caught:
        nd.read_scan(tmp_path / name)
    assert name in str(caught.value)


def test_mif_scaling_and_layout(tmp_path):
    (tmp_path / "a.mif").write_bytes(MIF)
    scan = nd.read_scan(tmp_path / "a.mif")
    # The first numbers of the file are the two volumes of the voxel at x = 2 mm.
    assert scan.data[tuple(scan.grid.to_voxel([2, 0, 0]).round().astype(int))].tolist() == [1, 3]


def test_nrrd_repeats(tmp_path):
    (tmp_path / "a.nrrd").write_bytes(NRRD)
    assert nd.read_scan(tmp_path / "a.nrrd").gradients.bvals.tolist() == [0, 0, 1000]


@pytest.mark.parametrize("shape", [(8, 8, 1), (1, 8, 8), (2, 2, 2)])
@pytest.mark.parametrize("voxel", [(0.05, 0.05, 0.05), (0.8, 0.8, 17)])
def test_odd_grids_work_everywhere(tmp_path, shape, voxel):
    source = random_scan(shape, table((1000, 2000), 20), np.diag([*voxel, 1]))
    scan = nd.read_scan(write_scan(tmp_path / "a.nii", source))
    scan = scan.with_mask(nd.brain_mask(scan))
    np.testing.assert_allclose(values(scan, "fa"), values(source, "fa"), atol=1e-5)
    clean = (nd.denoise(scan, method).data for method in ("median", "wiener", "mppca"))
    for volume in (nd.compute_odf(scan).gfa, nd.compute_texture(scan), *clean):
        assert np.isfinite(volume).all()
        assert np.asarray(volume).any()
    assert nd.check_gradients(scan).verdict == "cannot tell"
    assert len(nd.track(scan, nd.TrackOptions(seeds=200, min_length=0, angle=80)))


def read_or_refuse(path, **options):
    with suppress(nd.InputError):
        scan = nd.read_scan(path, **options)
        assert np.asarray(scan.data).shape[:3] == scan.grid.shape
        assert scan.gradients is None or np.isfinite(scan.gradients.bvecs).all()


CELLS = st.sampled_from(["0", "1", "1000", "-0.5", "0,5", "1e400", "nan", "x", "1.000", "", '"'])
LINES = st.lists(st.lists(CELLS, max_size=5), max_size=5)
TABLES = st.binary() | st.text().map(str.encode)
TABLES |= st.builds(
    lambda lines, mark: "\n".join(map(mark.join, lines)).encode(), LINES, st.sampled_from(" ,;\t")
)


@settings(max_examples=400)
@given(content=TABLES, kind=st.sampled_from(["bval", "bvec", "grad"]))
def test_any_table_gives_a_scan_or_our_error(tmp_path, content, kind):
    if not (path := tmp_path / "dwi.nii").exists():
        write_scan(path, random_scan((2, 2, 2), table(directions=2)))
    (tmp_path / "given").write_bytes(content)
    read_or_refuse(path, **{kind: tmp_path / "given"})
