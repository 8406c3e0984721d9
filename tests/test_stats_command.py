"""The ``stats`` command, and regions as all commands take them."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from typer.testing import CliRunner

import napari_dwi as nd
from napari_dwi._cli.app import app

from oracles import write_scan
from synthetic import table

SHAPE = 10, 8, 3
FA = np.sqrt(1 / 6)


def stats(*words, code=0):
    result = CliRunner().invoke(app, ["stats", *map(str, words)], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def bundle(*words):
    return json.loads(stats(*words, "--json").stdout)


def columns(name):
    return np.genfromtxt(name, delimiter=",", names=True, ndmin=1)


def write_image(name, values):
    nib.Nifti1Image(np.float32(values), np.eye(4)).to_filename(name)


def write_lines(name, shift=0):
    """Four streamlines along x, at y = 0, 2, 4 and 6."""
    lines = [np.float32([[0, y, 1], [9, y, 1]]) + shift for y in (0, 2, 4, 6)]
    nib.streamlines.save(nib.streamlines.Tractogram(lines, affine_to_rasmm=np.eye(4)), name)


def contents():
    return {path: path.read_bytes() for path in Path().iterdir()}


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gradients = table(directions=12)
    signal = 100 * np.exp(-gradients.bvals * (gradients.bvecs**2 @ [2e-3, 1e-3, 1e-3]))
    scan = nd.Scan.from_array(np.tile(signal, (*SHAPE, 1)), np.eye(4), gradients)
    write_scan(tmp_path / "dwi.nii", scan)
    write_lines("a.tck")
    write_image("half.nii", np.indices(SHAPE)[0] < 5)
    write_image("soft.nii", 0.9 - np.indices(SHAPE)[1] / 8)


def test_rows_keep_the_index_in_the_file():
    stats("a.tck", "--include", "4,5,1,1.5", "-o", "rows.csv")
    assert columns("rows.csv")["streamline"].tolist() == [2, 3]


def test_an_empty_streamline_does_not_shift_the_rows():
    gap = [np.nan] * 3
    points = [[0, 0, 0], [1, 0, 0], gap, gap, [0, 0, 0], [2, 0, 0], gap, [np.inf] * 3]
    header = b"mrtrix tracks\ncount: 3\ndatatype: Float32LE\nfile: . 64\nEND\n".ljust(64)
    Path("gap.tck").write_bytes(header + np.array(points, "<f4").tobytes())
    stats("gap.tck", "-o", "rows.csv")
    assert columns("rows.csv")[["streamline", "length_mm"]].tolist() == [(0, 1), (2, 2)]


def test_a_chosen_mask_leaves_length_out_and_says_so():
    whole = stats("a.tck", "--scan", "dwi.nii", "--json")
    assert "leaves out" not in whole.stderr
    assert json.loads(whole.stdout)["fa_left_out"] == 0
    result = stats("a.tck", "--scan", "dwi.nii", "--mask", "half.nii", "-o", "rows.csv")
    assert "leaves out 50%" in result.stderr
    rows = columns("rows.csv")
    assert rows.dtype.names[-2:] == ("mean_fa", "fa_left_out")
    np.testing.assert_allclose(rows["mean_fa"], FA, rtol=1e-4)
    np.testing.assert_allclose(rows["fa_left_out"], 0.5)


def test_a_soft_region_has_a_threshold_that_is_told_and_can_be_set():
    result = stats("a.tck", "--include", "soft.nii", "-o", "rows.csv")
    assert columns("rows.csv")["streamline"].tolist() == [0, 1]
    assert result.stderr.count("soft.nii holds fractional") == 1
    assert "above 0.5" in json.loads(Path("rows.json").read_text())["notes"][0]
    assert bundle("a.tck", "--include", "soft.nii:0.3")["streamlines"] == 3
    assert bundle("a.tck", "--exclude", "soft.nii:0.3")["streamlines"] == 1
    assert "soft.nii:2 is empty" in stats("a.tck", "--include", "soft.nii:2").stderr


def test_tracks_that_miss_the_scan_are_noted_for_each_result():
    write_lines("far.tck", shift=500)
    result = stats("far.tck", "--scan", "dwi.nii", "--profile", "p.csv", "--density", "d.nii")
    for words in ("no mean FA", "profile is empty", "density is empty"):
        assert words in result.stderr


def test_sidecars_record_the_options():
    files = "-o", "x.csv", "--profile", "p.csv", "--density", "x.nii"
    stats("a.tck", "--scan", "dwi.nii", "--map", "md", "--voxel-size", 2, "--leave-out", 3, *files)
    np.testing.assert_allclose(columns("p.csv")["mean"], 4e-3 / 3, rtol=1e-4)
    sidecars = [json.loads(path.read_text()) for path in Path().glob("*.json")]
    assert {sidecar["file"] for sidecar in sidecars} == {"x.csv", "p.csv", "x.nii"}
    expected = {"map": "md", "voxel_size": 2, "leave_out": [3], "mask": "none", "fit": "wls"}
    for sidecar in sidecars:
        assert {name: sidecar["options"][name] for name in expected} == expected


@pytest.mark.parametrize(
    "words",
    [
        "-o a.tck",
        "-o dwi.bval",
        "--density dwi.nii",
        "--density half.nii --mask half.nii",
        "--density soft.nii --exclude soft.nii:0.7",
        "-o x.csv --profile ./x.csv",
        "-o x.csv --density a.tck/d.nii",
    ],
)
def test_no_input_is_harmed_and_nothing_is_half_written(words):
    before = contents()
    stats("a.tck", "--scan", "dwi.nii", "--force", *words.split(), code=1)
    assert contents() == before


@pytest.mark.parametrize(
    "words",
    [
        "--map md",
        "--denoise median",
        "--mask half.nii",
        "--bval dwi.bval",
        "--force",
        "--denoise median --scan half.nii",
    ],
)
def test_an_option_without_effect_says_so(words):
    assert f"{words.split()[0]} has no effect" in stats("a.tck", *words.split()).stderr


BAD_VALUES = {
    "--voxel-size": ["0", "-1", "nan", "inf", "1e300"],
    "--map": ["", "nothing", "v1"],
    "--include": ["", "1,2,3", "1,2,3,0", "nan,0,0,1", "0,0,0,inf", "dwi.nii", "soft.nii:x", "b:1"],
    "--density": [".", "d.txt", "d" * 300 + ".nii"],
    "--output": [".", "", "/"],
    "--mask": ["nothing.nii", "dwi.nii"],
    "--leave-out": ["99"],
}


@pytest.mark.parametrize("flag", BAD_VALUES)
def test_bad_values_get_one_sentence(flag):
    for value in BAD_VALUES[flag]:
        result = stats("a.tck", "--scan", "dwi.nii", "--profile", "p.csv", flag, value, code=1)
        assert result.stderr.splitlines()[-1].startswith("Error: ")
        assert not Path("p.csv").exists()
