"""MRtrix and NRRD images in all their forms, against mrconvert and pynrrd."""

import bz2
import gzip
import os
import sys

import nibabel as nib
import nrrd
import numpy as np
import pytest

import napari_dwi as nd
from napari_dwi._core.lazy import resample
from napari_dwi._io.formats import reader_for

from oracles import OBLIQUE, load_on, mrtrix

STORED = np.arange(120, dtype="<i2").reshape(3, 4, 5, 2)
BYTES = STORED.tobytes("F")
PLACE = np.array([[-2, 0, 0, -7], [0, -2.5, 0, -8], [0, 0, 3, 9], [0, 0, 0, 1]])
MIH = """mrtrix image
dim: 3,4,5,2
vox: 2,2.5,3,nan
layout: +0,+1,+2,+3
datatype: Int16LE
transform: -1,0,0,-7
transform: 0,-1,0,-8
transform: 0,0,1,9
comments: Größe
dw_scheme: 0,0,0,0
dw_scheme: -1,0,0,1000
file: {}
"""
NHDR = """NRRD0005
# Größe
type: short
dimension: 4
space: left-posterior-superior
sizes: 3 4 5 2
space directions: (2,0,0) (0,2.5,0) (0,0,3) none
kinds: space space space list
endian: little
encoding: raw
space units: "mm" "mm" "mm"
space origin: (7,8,9)
DWMRI_b-value:=1000
DWMRI_gradient_0000:=0 0 0
DWMRI_gradient_0001:=1 0 0
data file: {}
"""
HEADERS = {"a.mih": MIH, "a.nhdr": NHDR}
only_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs any bytes in file names")


def put(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path


def attached(folder, text, content=BYTES):
    (folder / "a.nrrd").write_bytes(text.replace("data file: {}", "").encode() + content)
    return folder / "a.nrrd"


def assert_scan(path):
    scan = nd.read_scan(path)
    np.testing.assert_array_equal(scan.data, STORED)
    np.testing.assert_allclose(scan.grid.affine, PLACE)
    assert scan.gradients.bvals.tolist() == [0, 1000]
    assert scan.gradients.bvecs[1].tolist() == [-1, 0, 0]
    return scan


def assert_as_mrtrix(path):
    mrtrix("mrconvert", path, path.with_name("oracle.nii"), "-datatype", "float32")
    scan = nd.read_scan(path)
    np.testing.assert_allclose(scan.data, load_on(path.with_name("oracle.nii"), scan.grid), 1e-6)


@pytest.mark.parametrize("name", HEADERS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16"])
@pytest.mark.parametrize(
    "change", [str, str.upper, lambda text: text.replace("\n", " \r\n")], ids=["", "upper", "crlf"]
)
def test_any_case_encoding_and_line_ending(tmp_path, name, encoding, change):
    (tmp_path / "VOXELS Ä").write_bytes(BYTES)
    path = put(tmp_path / name.upper(), change(HEADERS[name].format("VOXELS Ä")), encoding)
    assert not assert_scan(path).notes
    assert reader_for(path)(path).other_files == [tmp_path / "VOXELS Ä"]


@only_linux
@pytest.mark.parametrize("name", HEADERS)
def test_data_whose_name_is_not_utf8_in_a_read_only_folder(tmp_path, name):
    (tmp_path / os.fsdecode(b"k\xf6pf\x85.raw")).write_bytes(BYTES)
    path = put(tmp_path / name, HEADERS[name].format("köpf\x85.raw"), "latin-1")
    for file in tmp_path.iterdir():
        file.chmod(0o444)
    tmp_path.chmod(0o555)
    try:
        assert_scan(path)
    finally:
        tmp_path.chmod(0o755)


@only_linux
@pytest.mark.parametrize("name", HEADERS)
def test_data_renamed_to_another_case_are_found_with_a_note(tmp_path, name):
    (tmp_path / "A.RAW").write_bytes(BYTES)
    scan = assert_scan(put(tmp_path / name, HEADERS[name].format("a.raw")))
    assert "letter case" in scan.notes[0]


@only_linux
@pytest.mark.parametrize("name", HEADERS)
def test_a_pipe_for_data_is_refused_and_not_waited_for(tmp_path, name):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(nd.InputError, match="not an ordinary file"):
        nd.read_scan(put(tmp_path / name, HEADERS[name].format("pipe")))


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("a.mif", "bit"),
        ("a.mif.gz", "bit"),
        ("a.mih", "int8"),
        ("a.mif", "uint64be"),
        ("a.mif", "cfloat32"),
        ("a.mih", "cfloat64be"),
    ],
)
def test_mrtrix_number_types(tmp_path, name, kind):
    source = STORED % 7 * (3 + 4j) if kind.startswith("c") else STORED % 7
    nib.Nifti1Image(source, OBLIQUE).to_filename(tmp_path / "a.nii")
    options = "-datatype", kind, "-strides", "-3,4,2,-1"
    mrtrix("mrconvert", tmp_path / "a.nii", tmp_path / name, *options)
    read = resample(nd.read_scan(tmp_path / name).data, nd.Grid((3, 4, 5), OBLIQUE))
    np.testing.assert_allclose(read, source != 0 if kind == "bit" else np.abs(source), 1e-6)


def test_mrtrix_half_floats(tmp_path):
    (tmp_path / "a.dat").write_bytes(STORED.astype(">f2").tobytes("F"))
    assert_scan(put(tmp_path / "a.mih", MIH.format("a.dat").replace("Int16LE", "Float16BE")))


@pytest.mark.parametrize("strides", ["1,2,3,5,-4", "3,4,5,-1,2"])
def test_mrtrix_five_dimensions_are_laid_end_to_end(tmp_path, strides):
    source = STORED.reshape(2, 5, 2, 3, 2)
    nib.Nifti1Image(source, OBLIQUE).to_filename(tmp_path / "a.nii")
    mrtrix("mrconvert", tmp_path / "a.nii", tmp_path / "a.mif", "-strides", strides)
    scan = nd.read_scan(tmp_path / "a.mif")
    np.testing.assert_array_equal(scan.data, source.reshape(2, 5, 2, 6, order="F"))


def test_mrtrix_with_no_transform_lies_where_mrtrix_puts_it(tmp_path):
    (tmp_path / "a.dat").write_bytes(BYTES)
    assert_as_mrtrix(put(tmp_path / "a.mih", MIH.format("a.dat").replace("transform", "unused")))


@pytest.mark.parametrize(
    "entry", ["p[].dat 3", "p[9:10].dat 3", "p9.dat 3\nfile: p10.dat 3"], ids=["all", "run", "list"]
)
def test_mrtrix_data_in_several_files(tmp_path, entry):
    for volume in range(2):
        (tmp_path / f"p{volume + 9}.dat").write_bytes(b"abc" + STORED[..., volume].tobytes("F"))
    path = put(tmp_path / "a.mih", MIH.format(entry))
    assert_scan(path)
    assert len(reader_for(path)(path).other_files) == 2
    if "[" in entry:
        assert_as_mrtrix(path)


@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2", "ascii"])
@pytest.mark.parametrize("kind", ["i1", ">u2", "<i4", ">u8", "<f4", ">f8"])
@pytest.mark.parametrize("name", ["a.nrrd", "a.nhdr"])
def test_whatever_pynrrd_writes(tmp_path, encoding, kind, name):
    nrrd.write(str(tmp_path / name), STORED.astype(kind), {"encoding": encoding})
    np.testing.assert_array_equal(nd.read_scan(tmp_path / name).data, STORED)


ENCODERS = {
    "raw": bytes,
    "GZ": gzip.compress,
    "bz2": bz2.compress,
    "hex": lambda content: content.hex("\n", 35).upper().encode(),
    "TXT": lambda content: ", ".join(map(str, np.frombuffer(content, "<i2"))).encode(),
}


@pytest.mark.parametrize("encoding", ENCODERS)
@pytest.mark.parametrize("entry", ["s%03d.x 19 1 -2 2", "LIST 2"])
def test_nrrd_with_a_file_for_each_slice(tmp_path, encoding, entry):
    names = [f"s{number:03}.x" for number in range(19, 0, -2)]
    for name, content in zip(names, np.frombuffer(BYTES, "V24"), strict=True):
        (tmp_path / name).write_bytes(b"a title\n" + ENCODERS[encoding](content.tobytes()))
    text = NHDR.format(entry).replace("raw", f"{encoding}\nlineskip: 1")
    path = put(tmp_path / "a.nhdr", text + ("\n".join(names) if "LIST" in entry else ""))
    assert_scan(path)
    assert reader_for(path)(path).other_files == [tmp_path / name for name in names]


@pytest.mark.parametrize("encoding", ["raw", "GZ", "bz2"])
@pytest.mark.parametrize("skip", [5, -1])
def test_nrrd_byte_skips(tmp_path, encoding, skip):
    text = NHDR.replace("raw", f"{encoding}\nbyte skip: {skip}")
    assert_scan(attached(tmp_path, text, ENCODERS[encoding](b"12345" + BYTES)))


@pytest.mark.parametrize("encoding", ENCODERS)
def test_nrrd_cut_short_in_any_encoding(tmp_path, encoding):
    content = ENCODERS[encoding](BYTES)
    with pytest.raises(nd.InputError, match="truncated"):
        nd.read_scan(attached(tmp_path, NHDR.replace("raw", encoding), content[:-20]))


@pytest.mark.parametrize(
    ("space", "signs", "is_known"),
    [
        ("space: RAS", (-1, -1, 1), True),
        ("space: Left Anterior Superior", (1, -1, 1), True),
        ("space: scanner-xyz", (1, 1, 1), False),
        ("space: 3D-right-handed", (1, 1, 1), False),
        ("space dimension: 3", (1, 1, 1), False),
    ],
)
def test_nrrd_spaces(tmp_path, space, signs, is_known):
    scan = nd.read_scan(attached(tmp_path, NHDR.replace("space: left-posterior-superior", space)))
    np.testing.assert_allclose(scan.grid.affine, np.diag([*signs, 1]) @ PLACE)
    assert ("left and right are unknown" not in " ".join(scan.notes)) == is_known


@pytest.mark.parametrize(
    "space", ["space dimension: 4", "space: LPST", "space: left-posterior-superior-time"]
)
def test_nrrd_with_time_as_a_fourth_direction_as_itk_writes(tmp_path, space):
    text = NHDR.replace("space: left-posterior-superior", space).replace(")", ",0)")
    text = text.replace("none", "(0,0,0,5.6)").replace("space space space list", "domain " * 4)
    assert_scan(attached(tmp_path, text))


@pytest.mark.parametrize(
    ("place", "steps"),
    [
        ({"space dimension": 2, "space directions": [[2, 0], [0, 3]]}, [[-2, 0], [0, -3], [0, 0]]),
        ({"space": "RAS", "space directions": [[0, 2, 0], [0, 0, 3]]}, [[0, 0], [2, 0], [0, 3]]),
        ({"spacings": [2, 3], "units": ["cm", "mm"]}, [[-20, 0], [0, -3], [0, 0]]),
    ],
)
def test_nrrd_of_one_slice(tmp_path, place, steps):
    nrrd.write(str(tmp_path / "a.nrrd"), STORED[:, :, 0, 0], place)
    scan = nd.read_scan(tmp_path / "a.nrrd")
    np.testing.assert_array_equal(scan.data, STORED[:, :, :1, 0])
    np.testing.assert_allclose(scan.grid.affine[:3, :2], steps)


def test_nrrd_colours_and_complex_numbers(tmp_path):
    picture = STORED[..., 0]
    nrrd.write(str(tmp_path / "a.nrrd"), picture, {"kinds": ["RGB-color", "space", "space"]})
    colours = nd.read_scan(tmp_path / "a.nrrd").data
    np.testing.assert_array_equal(colours[:, :, 0], np.moveaxis(picture, 0, 2))
    pairs = nd.read_scan(attached(tmp_path, NHDR.replace(" list", " complex")))
    np.testing.assert_allclose(pairs.data, np.abs(STORED @ [1, 1j]), 1e-6)


@pytest.mark.parametrize(
    ("unit", "factor", "note"), [("µm", 1e-3, "converted from µm"), ("ell", 1, "'ell' is unknown")]
)
def test_nrrd_units_are_noted(tmp_path, unit, factor, note):
    scan = nd.read_scan(attached(tmp_path, NHDR.replace('"mm"', f'"{unit}"')))
    np.testing.assert_allclose(scan.grid.affine[:3], PLACE[:3] * factor)
    assert note in scan.notes[0]


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("a.mih", "dim: 3,4", "dim: 3,x", "damaged header .'dim'"),
        ("a.mih", "vox: 2,", "vox: two,", "damaged header .'vox'"),
        ("a.mih", "+2,+3", "+2", "damaged header .'layout'"),
        ("a.mih", "1,9", "1", "damaged header .'transform'"),
        ("a.mih", "Int16LE", "Float8", "damaged header .its datatype"),
        ("a.mih", "0,1000", "1000", "damaged header .'dw_scheme'"),
        ("a.nhdr", "3 4 5", "3 4.5 5", "damaged header .'sizes'"),
        ("a.nhdr", "2.5", "2,5", "damaged header .a vector in 'space directions'"),
        ("a.nhdr", "little", "middle", "damaged header .its 'endian'"),
        ("a.nhdr", "=1 0 0", "=1 0", "damaged header .'dwmri_gradient_0001'"),
        ("a.nhdr", "_0001", "_0000", "damaged header .'dwmri_gradient_0000' is given twice"),
        ("a.nhdr", "short", "block", "valid but not supported"),
    ],
)
def test_the_field_at_fault_is_named(tmp_path, name, old, new, cause):
    (tmp_path / "a.dat").write_bytes(BYTES)
    with pytest.raises(nd.InputError, match=cause):
        nd.read_scan(put(tmp_path / name, HEADERS[name].format("a.dat").replace(old, new)))
