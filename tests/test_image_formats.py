"""NIfTI, Analyze, MGH and PAR in all their forms, against nibabel and MRtrix."""

import gzip
import io
import shutil
import struct
from fractions import Fraction

import nibabel as nib
import numpy as np
import pytest
from scipy.io import savemat

import napari_dwi as nd
from napari_dwi._core.lazy import resample
from napari_dwi._io.formats import is_readable, reader_for
from napari_dwi._io.matlab import read_matrices
from napari_dwi._io.result import reading

from oracles import OBLIQUE, fsl_vectors, load_on, mrtrix, values, write_scan, write_table
from synthetic import random_scan, table

STORED = np.arange(120).reshape(3, 4, 5, 2)
ONE = STORED[..., 0].astype("i2")


def assert_as_nibabel(path):
    scan, image = nd.read_scan(path), nib.load(path)
    np.testing.assert_allclose(scan.grid.affine, image.affine, atol=1e-4)
    np.testing.assert_allclose(scan.data, image.get_fdata(), 1e-6)
    return scan


def assert_as_mrtrix(path):
    mrtrix("mrconvert", path, path.with_name("oracle.nii"), "-datatype", "float32")
    scan = nd.read_scan(path)
    np.testing.assert_allclose(scan.data, load_on(path.with_name("oracle.nii"), scan.grid), 1e-6)


def handmade(path, code, content, shape=(3, 4, 5), order="<"):
    header = nib.Nifti1Header(endianness=order)
    header.set_data_shape(shape)
    header.set_sform(OBLIQUE, 1)
    header["datatype"], header["vox_offset"] = code, 352
    path.write_bytes(header.binaryblock + bytes(4) + content)
    return path


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("kind", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_real_numbers(tmp_path, kind, order):
    header = nib.Nifti1Header(endianness=order)
    nib.Nifti1Image(STORED.astype(kind), OBLIQUE, header, dtype=kind).to_filename(
        tmp_path / "a.nii"
    )
    assert_as_nibabel(tmp_path / "a.nii")


@pytest.mark.parametrize("kind", ["c8", "c16"])
def test_complex_numbers_are_magnitudes(tmp_path, kind):
    nib.Nifti2Image((STORED * (3 - 4j)).astype(kind), OBLIQUE).to_filename(tmp_path / "a.nii.gz")
    scan = nd.read_scan(tmp_path / "a.nii.gz")
    np.testing.assert_allclose(scan.data, 5 * STORED, 1e-6)
    assert "magnitude" in scan.notes[0]


@pytest.mark.parametrize("letters", ["RGB", "RGBA"])
def test_colours_are_volumes_and_take_no_table(tmp_path, letters):
    colours = np.random.default_rng(0).integers(0, 256, (3, 4, 5, len(letters)), "u1")
    packed = colours.view([(letter, "u1") for letter in letters])[..., 0]
    nib.Nifti1Image(packed, OBLIQUE).to_filename(tmp_path / "a.nii")
    write_table(tmp_path / "a.nii", table(), OBLIQUE)
    scan = nd.read_scan(tmp_path / "a.nii")
    np.testing.assert_array_equal(scan.data, colours)
    assert "red, green" in scan.notes[0]


def long_float(number, form):
    """Sixteen bytes, the least significant first."""
    if number == 0:
        return bytes(16)
    power = int(np.floor(np.log2(abs(number))))
    significand = Fraction(abs(number)) / Fraction(2) ** power
    head = (number < 0) * 2**15 + 16383 + power
    if form == "intel":
        return (head * 2**64 + int(significand * 2**63)).to_bytes(16, "little")
    return (head * 2**112 + int((significand - 1) * 2**112)).to_bytes(16, "little")


@pytest.mark.parametrize(("form", "order"), [("ieee", "<"), ("ieee", ">"), ("intel", "<")])
def test_128_bit_floats(tmp_path, form, order):
    numbers = (ONE - 20) / 7
    parts = [long_float(number, form) for number in numbers.ravel("F").tolist()]
    content = b"".join(part if order == "<" else part[::-1] for part in parts)
    real = nd.read_scan(handmade(tmp_path / "a.nii", 1536, content, order=order))
    np.testing.assert_allclose(real.data, numbers, 1e-7)
    pairs = nd.read_scan(handmade(tmp_path / "b.nii", 2048, content, (30,), order))
    np.testing.assert_allclose(pairs.data[:, 0, 0], np.abs(numbers.ravel("F").view("c16")), 1e-7)


def test_single_bits(tmp_path):
    path = handmade(tmp_path / "a.nii", 1, np.packbits(ONE.ravel("F") % 7 < 3).tobytes())
    np.testing.assert_array_equal(nd.read_scan(path).data, ONE % 7 < 3)
    assert_as_mrtrix(path)


@pytest.mark.parametrize("shape", [(120,), (10, 12), (3, 2, 5, 1, 4), (3, 2, 5, 2, 2)])
def test_any_number_of_dimensions(tmp_path, shape):
    nib.Nifti1Image(np.int16(STORED.reshape(shape)), OBLIQUE).to_filename(tmp_path / "a.nii")
    scan = nd.read_scan(tmp_path / "a.nii")
    assert scan.grid.shape == (*shape, 1, 1)[:3]
    np.testing.assert_array_equal(np.ravel(scan.data, "F"), STORED.reshape(shape).ravel("F"))


def test_an_image_with_no_orientation_lies_where_other_tools_put_it(tmp_path):
    image = nib.Nifti1Image(ONE, None)
    image.header.set_zooms((2, 3, 4))
    image.to_filename(tmp_path / "a.nii")
    assert_as_nibabel(tmp_path / "a.nii")


@pytest.mark.parametrize(
    "names", [("a.HDR", "a.IMG"), ("a.Hdr", "a.iMg"), ("a.hdr", "a.IMG.GZ"), ("[a].hdr", "[a].Img")]
)
def test_either_half_of_a_pair_in_any_case(tmp_path, names):
    nib.Nifti1Pair(ONE, OBLIQUE).to_filename(tmp_path / "b.hdr")
    header, voxels = (tmp_path / name for name in names)
    header.write_bytes((tmp_path / "b.hdr").read_bytes())
    content = (tmp_path / "b.img").read_bytes()
    voxels.write_bytes(gzip.compress(content) if voxels.suffix == ".GZ" else content)
    for named, other in ((header, voxels), (voxels, header)):
        assert is_readable(named)
        np.testing.assert_array_equal(nd.read_scan(named).data, ONE)
        (found,) = reader_for(named)(named).other_files
        assert found.samefile(other)


@pytest.mark.parametrize("mirror", [1, -1])
def test_dipys_tensor_is_told_from_that_of_ants(tmp_path, mirror):
    utils = pytest.importorskip("dipy.io.utils")
    from dipy.core.gradients import gradient_table
    from dipy.reconst.dti import TensorModel

    affine = OBLIQUE * [mirror, 1, 1, 1]
    scan = random_scan((3, 3, 3), table(directions=12), affine)
    theirs = gradient_table(scan.gradients.bvals, bvecs=fsl_vectors(scan.gradients, affine).T)
    fit = TensorModel(theirs, fit_method="OLS").fit(np.asarray(scan.data))
    utils.nifti1_symmat(fit.lower_triangular(), affine=affine).to_filename(tmp_path / "dt.nii")
    tensors = nd.read_scan(tmp_path / "dt.nii")
    np.testing.assert_allclose(tensors.data, values(scan, "tensor", fit="ols"), atol=1e-8)
    assert "dipy convention" in tensors.notes[0]
    assert ("mirror images" in " ".join(tensors.notes)) == (mirror == 1)


@pytest.mark.parametrize(
    ("name", "kind"),
    [("a.mgh", "u1"), ("a.mgz", "i2"), ("a.mgz", "i4"), ("a.MGZ", "f4"), ("a.mgh", "u2")],
)
@pytest.mark.parametrize("stored", [ONE, STORED])
def test_mgh_as_nibabel_writes_it(tmp_path, name, kind, stored):
    nib.MGHImage(stored.astype(kind), OBLIQUE).to_filename(tmp_path / name)
    assert is_readable(tmp_path / name)
    scan = nd.read_scan(tmp_path / name)
    np.testing.assert_allclose(scan.grid.affine, OBLIQUE, atol=1e-4)
    np.testing.assert_array_equal(scan.data, stored)


def test_mgh_as_mrtrix_writes_and_reads_it(tmp_path):
    scan = random_scan((5, 4, 3), table(), OBLIQUE)
    mrtrix("mrconvert", write_scan(tmp_path / "dwi.nii", scan), tmp_path / "dwi.mgz")
    assert_as_mrtrix(tmp_path / "dwi.mgz")
    read = nd.read_scan(tmp_path / "dwi.mgz")
    np.testing.assert_allclose(values(read, "tensor", scan), values(scan, "tensor"), atol=1e-8)


def test_mgh_with_no_geometry_is_coronal_and_says_so(tmp_path):
    content = bytearray(nib.MGHImage(ONE, OBLIQUE).to_bytes())
    content[28:30] = bytes(2)
    (tmp_path / "a.mgh").write_bytes(content)
    scan = nd.read_scan(tmp_path / "a.mgh")
    assert nib.aff2axcodes(scan.grid.affine) == ("L", "I", "A")
    assert "left and right are unknown" in scan.notes[0]


def test_a_large_mgz_is_not_unpacked_before_it_is_used(tmp_path, monkeypatch):
    monkeypatch.setenv("NAPARI_DWI_CACHE", str(tmp_path / "cache"))
    labels = np.zeros((256, 256, 130), "i4")
    labels[1, 2, 3] = 2035
    nib.MGHImage(labels, OBLIQUE).to_filename(tmp_path / "a.mgz")
    scan = nd.read_scan(tmp_path / "a.mgz")
    assert not list(tmp_path.glob("cache/*"))
    assert scan.data[1, 2, 3] == 2035


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("stored", [ONE, STORED])
def test_plain_analyze_warns_of_its_sides(tmp_path, order, stored):
    header = nib.AnalyzeHeader(endianness=order)
    nib.AnalyzeImage(stored, np.diag([-2, 2.5, 3, 1]), header).to_filename(tmp_path / "a.hdr")
    assert "left and right are unknown" in assert_as_nibabel(tmp_path / "a.hdr").notes[0]
    assert_as_mrtrix(tmp_path / "a.img")


@pytest.mark.parametrize(
    "fields",
    [
        {"origin": [2, 1, 4, 0, 0]},
        {"origin": [8224, 8224, 8224, 0, 0]},
        {"scl_slope": 0.5, "scl_inter": 3},
        {"scl_slope": 0, "glmax": 200, "cal_min": 1, "cal_max": 5},
    ],
)
def test_spms_origin_and_scaling(tmp_path, fields):
    header = nib.Spm2AnalyzeImage(ONE, np.diag([-2, 2.5, 3, 1])).header
    for name, value in fields.items():
        header[name] = value
    (tmp_path / "a.hdr").write_bytes(header.binaryblock)
    (tmp_path / "a.img").write_bytes(ONE.tobytes("F"))
    assert_as_nibabel(tmp_path / "a.hdr")


@pytest.mark.parametrize("name", ["mat", "M"])
@pytest.mark.parametrize("how", [{"format": "4"}, {}, {"do_compression": True}])
def test_spms_mat_file_places_the_image(tmp_path, name, how):
    nib.AnalyzeImage(np.int16(STORED), np.eye(4)).to_filename(tmp_path / "a.hdr")
    savemat(tmp_path / "a.mat", {"title": "odd", name: OBLIQUE}, **how)
    scan = assert_as_nibabel(tmp_path / "a.hdr")
    assert ("left and right are unknown" in " ".join(scan.notes)) == (name == "M")
    assert tmp_path / "a.mat" in reader_for(tmp_path / "a.hdr")(tmp_path / "a.hdr").other_files


def test_a_mat_file_of_flirt_is_not_taken_for_spms(tmp_path):
    nib.AnalyzeImage(ONE, np.eye(4)).to_filename(tmp_path / "a.hdr")
    expected = nib.load(tmp_path / "a.hdr").affine
    np.savetxt(tmp_path / "a.mat", OBLIQUE)
    scan = nd.read_scan(tmp_path / "a.hdr")
    np.testing.assert_allclose(scan.grid.affine, expected)
    assert "a.mat holds no matrix" in scan.notes[0]


def test_matlab_matrices_of_any_type_and_byte_order():
    matrices = {"a": np.int16(STORED[0]), "longer_name": np.float32(OBLIQUE), "c": np.uint8([[7]])}
    savemat(stream := io.BytesIO(), matrices)
    np.testing.assert_equal(read_matrices(stream.getvalue()), matrices)
    old = struct.pack(">5i", 1000, 4, 4, 0, 2) + b"M\0" + OBLIQUE.astype(">f8").tobytes("F")
    np.testing.assert_equal(read_matrices(old), {"M": OBLIQUE})


@pytest.mark.parametrize(
    ("kind", "name"), [(nib.MGHImage, "m.mgz"), (nib.Spm2AnalyzeImage, "m.img")]
)
def test_a_mask_in_another_storage_order_lands_in_place(tmp_path, kind, name):
    scan = random_scan((3, 4, 5), table(), OBLIQUE)
    inside = ONE % 7 < 3
    turned = nib.Nifti1Image(np.uint8(inside), OBLIQUE).as_reoriented([[0, -1], [2, 1], [1, -1]])
    kind(np.asarray(turned.dataobj), turned.affine).to_filename(tmp_path / name)
    mask = nd.read_scan(tmp_path / name).data
    np.testing.assert_array_equal(resample(mask, scan.grid), inside)
    np.testing.assert_array_equal(values(scan.with_mask(mask), "md") != 0, inside)


@pytest.fixture
def par(data, tmp_path):
    """Write the real PAR header with changes, beside its REC file."""
    shutil.copyfile(data / "philips_phantom/DTI.REC", tmp_path / "a.Rec")

    def write(change):
        text = change((data / "philips_phantom/DTI.PAR").read_text())
        (tmp_path / "a.par").write_bytes(text.encode("latin-1"))
        return tmp_path / "a.par"

    return write


def with_images(change):
    def apply(text):
        lines = text.splitlines()
        images = [line.split() for line in lines if line.strip()[:1].isdigit()]
        general = [line for line in lines if not line.strip()[:1].isdigit()]
        return "\n".join(general + [" ".join(image) for image in change(images)])

    return apply


@pytest.mark.parametrize(
    "change",
    [
        str.upper,
        lambda text: text.replace("\n", "\r\n").replace("05aug14test", "Müller"),
        lambda text: text.replace(".    Technique", ".    A newer entry : 1\n.    Technique"),
        with_images(lambda images: images[::-1]),
    ],
)
def test_par_in_other_spellings(data, par, change):
    expected, scan = nd.read_scan(data / "philips_phantom/DTI.PAR"), nd.read_scan(par(change))
    np.testing.assert_array_equal(scan.data, expected.data)
    np.testing.assert_array_equal(scan.grid.affine, expected.grid.affine)
    np.testing.assert_array_equal(scan.gradients.bvecs, expected.gradients.bvecs)


def test_par_phase_images_are_left_out(par):
    def as_phase(images):
        return [[*one[:4], "3", *one[5:]] if int(one[6]) < 10 else one for one in images]

    scan = nd.read_scan(par(with_images(as_phase)))
    assert scan.volumes == 6
    assert "no magnitude images: 1" in scan.notes[0]


def test_an_old_par_version_is_unsupported_and_not_damaged(par):
    with pytest.raises(nd.InputError, match="version V3, which is valid but not supported"):
        nd.read_scan(par(lambda text: text.replace("V4.2", "V3")))


@pytest.mark.parametrize(
    ("name", "content", "is_ours"),
    [
        ("a.hdr", b"ENVI\nsamples = 4\n", False),
        ("a.hdr", b"#?RADIANCE\n", False),
        ("a.rec", bytes(208) + b"MAP ", False),
        ("a.img", b"\xeb\x3c\x90mkfs", False),
        ("a.par", b"0.001 -0.002 0.0 0.1 0.2 0.3\n", False),
        ("a.mif", b"Version 300\nCharset", False),
        ("a.nii.gz", b"\x1f\x8b not a stream", False),
        ("a.txt", b"NRRD0004\n", False),
        ("a.nii", b"\x5c\x01", True),
        ("a.nii.gz", gzip.compress(nib.Nifti1Header().binaryblock)[:40], True),
        ("a.mif", b"mrtrix im", True),
        ("a.NHDR", "NRRD0004\n".encode("utf-16"), True),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_only_our_formats_are_claimed_even_if_cut_off(tmp_path, name, content, is_ours):
    assert not is_readable(tmp_path / name)
    (tmp_path / name).write_bytes(content)
    assert is_readable(tmp_path / name) == is_ours


def test_our_own_mistakes_are_not_called_damage(tmp_path):
    with pytest.raises(KeyError), reading(tmp_path / "a.nii"):
        raise KeyError("a slip")
