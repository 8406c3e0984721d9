"""However a file is changed, it gives a scan whose voxels can be read, or our own error.

The changes are seeded. NAPARI_DWI_FUZZ_ROUNDS sets how many each sample gets.
"""

import bz2
import gzip
import io
import os
import random
import re
import tracemalloc

import nibabel as nib
import numpy as np
import pytest
from scipy.io import savemat

import napari_dwi as nd
from napari_dwi._core.grid import whole
from napari_dwi._core.lazy import read_box
from napari_dwi._io.formats import is_readable

from oracles import OBLIQUE

ROUNDS = int(os.environ.get("NAPARI_DWI_FUZZ_ROUNDS", "60"))
MOST_BYTES = 64 * 2**20
STORED = (900 - np.arange(48, dtype="<i2") * 9).reshape((2, 2, 2, 6), order="F")
VOXELS = STORED.tobytes("F")
VECTORS = ["0 0 0", "1 0 0", "0 1 0", "0 0 1", "0.6 0.8 0", "0 0.6 -0.8"]
BVALS = ["0", *["1000"] * 5]
ROWS = [f"{vector} {b}" for vector, b in zip(VECTORS, BVALS, strict=True)]

NUMBERS = [
    *("0", "-1", "1", "2", "3", "7", "-0", "0.5", "1,5", "30000", "2147483648"),
    *("nan", "inf", "-inf", "1e999", "1e300", "1e38", "1e-320"),
]
WORDS = [
    *NUMBERS,
    *("", "9" * 30, "9" * 5000, "none", "LIST", "%d", "%s", "[]", ".", "(", ")", ",", ":", ":="),
    *("\n", "\n\n", "\0", "é", "²", "#", '"', "bit", "cfloat32", "hex", "text", "gzip", "bz2"),
    *("domain", "complex", "3D-matrix", "RAST", "double", "END"),
]
# Telling values for the fields of a binary header, in both byte orders.
PATTERNS = [
    np.array(value, order + kind).tobytes()
    for order in "<>"
    for kind, values in {
        "i2": [0, 1, -1, 2, 5, 7, 32, 128, 1005, 1536, 2304, 32767, -32768],
        "i4": [0, 1, -1, 2**31 - 1, -(2**31)],
        "f4": [np.nan, np.inf, -1, 3e38, 1e-44],
        "f8": [np.nan, 1e300, 1e-300],
    }.items()
    for value in values
]


def mif(kind, file):
    scheme = "".join(f"dw_scheme: {row.replace(' ', ',')}\n" for row in ROWS)
    return (
        f"mrtrix image\ndim: 2,2,2,6\nvox: 2,2,2,nan\nlayout: -1,+2,+3,-0\ndatatype: {kind}\n"
        "transform: 1,0,0,0\ntransform: 0,1,0,0\ntransform: 0,0,1,0\nscaling: 1,2\n"
        f"{scheme}file: {file}\nEND\n"
    ).encode()


def nrrd(encoding, last="", kind="list"):
    keys = "".join(f"DWMRI_gradient_{n:04}:={vector}\n" for n, vector in enumerate(VECTORS[:4]))
    return (
        "NRRD0005\ntype: short\ndimension: 4\nspace: RAS\nsizes: 2 2 2 6\nendian: little\n"
        f"space directions: (2,0,0) (0,2,0) (0,0,2) none\nkinds: space space space {kind}\n"
        f'encoding: {encoding}\nspace origin: (0,0,0)\nspace units: "mm" "mm" "mm"\n'
        "measurement frame: (1,0,0) (0,1,0) (0,0,1)\nbyte skip: 0\nline skip: 0\n"
        f"DWMRI_b-value:=1000\n{keys}DWMRI_B-matrix_0004:=1 0 0 0 0 0\nDWMRI_NEX_0004:=2\n{last}\n"
    ).encode()


def par():
    general = {
        "Max. number of slices/locations": "2",
        "Max. number of echoes": "1",
        "Max. number of dynamics": "1",
        "Angulation midslice(ap,fh,rl)[degr]": "1 2 3",
        "Off Centre midslice(ap,fh,rl) [mm]": "4 5 6",
        "Diffusion <0=no 1=yes> ?": "1",
    }
    lines = ["# === DATA DESCRIPTION FILE", "# Research image export tool V4.2"]
    lines += [f". {name} : {value}" for name, value in general.items()]
    for index in range(4):
        volume, place = divmod(index, 2)
        lines.append(
            f"{place + 1} 1 1 1 0 1 {index} 16 81 2 2 0 2 0.5 1 1 1 2 3 4 5 6 2 0 0 1 0 2 2 2 90 "
            f"0 0 {BVALS[volume]} 1 90 0 0 0 27 0 {volume + 1} 1 0 0 {VECTORS[volume]} 1"
        )
    return "\n".join(lines).encode()


def nifti(kind, intent=0):
    image = kind(STORED, OBLIQUE)
    image.header.set_qform(OBLIQUE, 1)
    image.header["intent_code"] = intent
    return image.to_bytes()


def mat(**how):
    savemat(stream := io.BytesIO(), {"mat": OBLIQUE}, **how)
    return re.sub(rb"(?s)^MATLAB.{110}", b"MATLAB".ljust(116), stream.getvalue())


def samples():
    """The files of each sample. The first is changed, and the last that is called "a" is opened."""
    scan = {"a.nii": nifti(nib.Nifti1Image)}
    bval, bvec = {"a.bval": " ".join(BVALS).encode()}, {"a.bvec": "\n".join(VECTORS).encode()}
    analyze = {"a.hdr": nib.Spm2AnalyzeImage(STORED, OBLIQUE).header.binaryblock, "a.img": VOXELS}
    halves = {"p0": VOXELS[:48], "p1": VOXELS[48:]}
    mgh = nib.MGHImage(STORED, OBLIQUE).to_bytes()
    spaced = (
        b"NRRD0001\ntype: uchar\ndimension: 3\nsizes: 2 3 4\nspacings: 1 2 3\nencoding: raw\n\n"
    )
    return {
        "nifti": scan,
        "nifti-2 tensor": {"a.nii": nifti(nib.Nifti2Image, 1005)},
        "nifti, gzipped": {"a.nii.gz": gzip.compress(scan["a.nii"], mtime=0)},
        "analyze": analyze,
        "mat 4": {"a.mat": mat(format="4"), **analyze},
        "mat 5": {"a.mat": mat(), **analyze},
        "mat 7": {"a.mat": mat(do_compression=True), **analyze},
        "mgh": {"a.mgh": mgh},
        "mif": {"a.mif": mif("Int16LE", ". 400").ljust(400, b"\0") + VOXELS},
        "mif of bits": {"a.mif": mif("Bit", ". 400").ljust(400, b"\0") + VOXELS},
        "mih": {"a.mih": mif("Int16BE", "p[0:1] 0"), **halves},
        "nrrd": {"a.nrrd": nrrd("raw") + VOXELS},
        "nrrd, spacings": {"a.nrrd": spaced + VOXELS},
        "nrrd, tensor": {"a.nrrd": nrrd("gz", kind="3D-symmetric-matrix") + gzip.compress(VOXELS)},
        "nrrd, bzip2": {"a.nrrd": nrrd("bz2") + bz2.compress(VOXELS)},
        "nrrd, hex": {"a.nrrd": nrrd("hex") + VOXELS.hex().encode()},
        "nrrd, text": {"a.nrrd": nrrd("text") + " ".join(map(str, STORED.ravel("F"))).encode()},
        "nhdr, numbered": {"a.nhdr": nrrd("raw", "data file: p%d 0 1 1"), **halves},
        "nhdr, listed": {"a.nhdr": nrrd("raw", "data file: LIST\np0\np1"), **halves},
        "par": {"a.par": par(), "a.rec": VOXELS},
        "bval": {**bval, **bvec, **scan},
        "bvec": {**bvec, **bval, **scan},
        "grad": {"a.b": "\n".join(ROWS).encode(), **scan},
    }


SAMPLES = samples()


def mutated(content, is_text, dice):
    """``content`` with one change: of a byte, of its length, or of a field."""
    place = dice.randrange(len(content) + 1)
    kind = dice.choice(["byte", "length", "line", "field", "field", "field", "field"])
    if kind == "byte":
        return content[:place] + dice.randbytes(1) + content[place + 1 :]
    if kind == "length":
        return content[:place] + dice.choice([b"", content[place + 3 :], b"\0" + content[place:]])
    if not is_text:
        # Most of a binary header's fields lie near its start.
        place = min(place, dice.randrange(128)) // 2 * 2 if kind == "field" else place // 2 * 2
        pattern = dice.choice(PATTERNS)
        return content[:place] + pattern + content[place + len(pattern) :]
    if kind == "line":
        lines = content.split(b"\n")
        lines[dice.randrange(len(lines))] = dice.choice([b"#", dice.choice(lines)])
        return b"\n".join(lines)
    words = list(re.finditer(dice.choice([rb"[\w.+-]+", rb"-?\d[\d.]*", rb"(?<=:).+"]), content))
    if not words:
        return content
    word, new = dice.choice(words), dice.choice(dice.choice([NUMBERS, WORDS]))
    return content[: word.start()] + new.encode() + content[word.end() :]


def opens(path):
    is_readable(path)
    try:
        scan = nd.read_scan(path)
    except nd.InputError as error:
        assert len(str(error)) < 1000
        return False
    assert read_box(scan.data, whole(scan.grid.shape)).shape == scan.data.shape
    assert np.isfinite(scan.grid.axes).all()
    return True


@pytest.mark.parametrize("name", SAMPLES)
def test_any_change_gives_a_scan_or_our_error(tmp_path, name):
    files = SAMPLES[name]
    for file, content in files.items():
        (tmp_path / file).write_bytes(content)
    changed = next(iter(files))
    opened = tmp_path / next(file for file in reversed(files) if file.startswith("a."))
    assert opens(opened)
    is_text = not changed.endswith((".nii", ".gz", ".hdr", ".mat", ".mgh"))
    dice = random.Random(name)
    tracemalloc.start()
    try:
        for _ in range(ROUNDS):
            content = files[changed]
            for _ in range(dice.randint(1, 3)):
                content = mutated(content, is_text, dice)
            # A new file each time: the last one may still be mapped.
            (tmp_path / changed).unlink()
            (tmp_path / changed).write_bytes(content)
            opens(opened)
            assert tracemalloc.get_traced_memory()[1] < MOST_BYTES
    finally:
        tracemalloc.stop()
