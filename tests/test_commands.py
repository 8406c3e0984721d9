import csv
import json
import signal
import subprocess
import sys
import time
from functools import partial

import nibabel as nib
import numpy as np
import pytest
from typer.testing import CliRunner

import napari_dwi as nd
from napari_dwi._cli.app import app
from napari_dwi._methods.maps import MAPS

from oracles import OBLIQUE, fsl_options, load_on, mrtrix, values, write_scan
from synthetic import random_scan, table


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words, code=0):
        result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run


@pytest.fixture
def head(phantom):
    return phantom.scan.with_mask(nd.brain_mask(phantom.scan))


def test_info(run, tmp_path):
    scan = random_scan(gradients=table((700, 2000), 6), affine=OBLIQUE)
    path = write_scan(tmp_path / "a.nii", scan)
    found = json.loads(run("info", path, "--json").stdout)
    assert found["shape"] == [6, 7, 8, 13]
    np.testing.assert_allclose(found["voxel_size"], [2, 2.5, 3], 1e-6)
    np.testing.assert_allclose(found["affine"], OBLIQUE, atol=1e-5)
    np.testing.assert_allclose(found["bvecs"], scan.gradients.bvecs, atol=1e-6)
    assert found["bvals"] == scan.gradients.bvals.tolist()
    assert ([shell["b"] for shell in found["shells"]], found["notes"]) == ([700, 2000], [])
    assert "6 at b=2000" in run("info", path).stdout


def test_maps_with_their_sidecars(run, phantom_file, head, tmp_path):
    result = run("maps", phantom_file, "-o", "out", "--maps", "md,3dac,v1", "--fit", "iwls")
    assert result.stdout.split() == [f"out/{name}.nii.gz" for name in ("md", "3dac", "v1")]
    for name in ("md", "3dac"):
        written = load_on(f"out/{name}.nii.gz", head.grid)
        np.testing.assert_allclose(written, values(head, name, fit="iwls"), 1e-3, 1e-6)
    sidecar = json.loads((tmp_path / "out/md.json").read_text())
    assert sidecar["inputs"] == [str(phantom_file)]
    assert (sidecar["unit"], sidecar["options"]["fit"]) == ("mm²/s", "iwls")
    assert "--force" in run("maps", phantom_file, "-o", "out", "--maps", "md", code=1).stderr
    run("maps", phantom_file, "-o", "out", "--maps", "md", "--force", "--threads", 1)


def test_all_maps_and_those_that_a_scan_allows(run, tmp_path):
    path = write_scan(tmp_path / "a.nii", random_scan(gradients=table((1000, 2000))))
    every = run("maps", path, "-o", "a", "--maps", "all", "--diffusion-time", 40, "--format", "nii")
    assert len(every.stdout.split()) == len(MAPS)
    three = random_scan(gradients=nd.Gradients([0, 1000, 1000, 1000], np.eye(4, 3, -1)))
    result = run("maps", write_scan(tmp_path / "b.nii", three), "-o", "b", "--format", "zarr")
    assert result.stdout.split() == ["b/adc.zarr", "b/trace-dwi.zarr", "b/3dac.zarr"]
    assert "six well-spread" in result.stderr


def test_odf_and_texture(run, phantom_file, head):
    run("odf", phantom_file, "-o", ".", "--order", 4, "--shells", "1000,2000,3000")
    expected = nd.compute_odf(head, nd.OdfOptions(order=4))
    np.testing.assert_allclose(load_on("odf_sh.nii.gz", head.grid), expected.sh, atol=2e-3)
    assert nib.load("peaks.nii.gz").shape[3] == 9
    run(
        "texture", phantom_file, "-o", ".", "--weights", "1,1,0", "--iterations", 3, "--upsample", 2
    )
    texture = nd.compute_texture(
        head, nd.TextureOptions(weights=(1, 1, 0), iterations=3, upsample=2)
    )
    assert np.abs(load_on("texture.nii.gz", texture.grid) - texture).mean() < 1e-4


def test_track_and_stats(run, phantom_file, head, tmp_path):
    regions = "--seed", "0,0,19,5", "--include=-20,0,22,12", "--exclude", "0,0,-30,20"
    run("track", phantom_file, "-o", "cc.trk", "--seeds", 200, "--min-length", 30, *regions)
    tracks = nd.read_tracks("cc.trk")
    assert 50 < len(tracks) <= 200
    files = "-o", "rows.csv", "--profile", "along.csv", "--density", "density.nii"
    bundle = json.loads(run("stats", "cc.trk", "--scan", phantom_file, "--json", *files).stdout)
    with (tmp_path / "rows.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == bundle["streamlines"] == len(tracks)
    assert min(float(row["length_mm"]) for row in rows) > 29.99
    assert 0.4 < bundle["mean_fa"] < 0.9
    assert np.loadtxt("along.csv", delimiter=",", skiprows=1).shape == (50, 8)
    np.testing.assert_array_equal(load_on("density.nii", head.grid), nd.track_density(tracks))


def test_check_writes_the_table_that_mrtrix_reads_as_the_true_one(run, data):
    path = data / "sagittal/dwi.nii.gz"
    np.savetxt("bad.bvec", np.loadtxt(data / "sagittal/dwi.bvec")[[1, 0, 2]] * [[1], [1], [-1]])
    found = json.loads(run("check", path, "--bvec", "bad.bvec", "--write", "good", "--json").stdout)
    assert found["verdict"] == "suspect"
    ours, true = (
        np.loadtxt(mrtrix("mrinfo", path, *table, "-dwgrad").splitlines())
        for table in (fsl_options("good.nii"), fsl_options(path))
    )
    np.testing.assert_allclose(np.abs((ours * true)[1:, :3].sum(axis=1)), 1, atol=1e-6)


def test_convert_applies_what_was_asked(run, phantom_file, phantom):
    run("convert", phantom_file, "-o", "a.zarr", "--leave-out", "0,5", "--denoise", "median")
    scan, expected = (
        nd.read_scan("a.zarr"),
        nd.denoise(phantom.scan.without_volumes([0, 5]), "median"),
    )
    np.testing.assert_array_equal(scan.data[:, :, 9], expected.data[:, :, 9])
    np.testing.assert_allclose(scan.gradients.bvecs, expected.gradients.bvecs, atol=1e-6)
    assert "GB" in run("cache", "--clear").stdout


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("info gone.nii", "gone.nii cannot be read"),
        ("maps SCAN -o out --maps fa,af", "Unknown map 'af'"),
        ("maps SCAN -o out --fit best", "choose one of ols, wls, iwls"),
        ("maps SCAN -o out --mask gone.nii", "gone.nii does not exist"),
        ("maps SCAN -o out --mask SCAN", "one 3D image"),
        ("maps SCAN -o out --threads 0", "between 1 and"),
        ("maps SCAN -o out --leave-out 500", "volumes 0 to 138"),
        ("odf SCAN -o out --shells 1500", "no shell at b=1500"),
        ("odf SCAN -o out --peak-threshold nan", "between 0 and 1"),
        ("texture SCAN -o out --weights 0,0,0", "not all zero"),
        ("track SCAN -o out/a.vtk", "no kind of track file"),
        ("convert SCAN -o out/a.mif", "unknown ending"),
        ("stats gone.tck", "gone.tck cannot be read"),
        ("view SCAN --show af", "Unknown thing to show"),
    ],
)
def test_bad_input_gets_one_sentence_and_writes_nothing(run, phantom_file, tmp_path, words, cause):
    result = run(*(phantom_file if word == "SCAN" else word for word in words.split()), code=1)
    assert cause in result.stderr
    assert (result.stdout, result.stderr.count("\n")) == ("", 1)
    assert not list(tmp_path.iterdir())


def has_draft(folder):
    try:
        return any(folder.glob(".*/*.zarr"))
    except FileNotFoundError:  # a hidden folder was removed while we looked
        return False


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_run_leaves_nothing_that_looks_finished(phantom_file, tmp_path, stop):
    words = "texture", phantom_file, "-o", tmp_path, "--iterations", "40", "--format", "zarr"
    # A shell's background jobs inherit an ignored SIGINT.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen([sys.executable, "-m", "napari_dwi", *words], preexec_fn=heed) as process:
        while not has_draft(tmp_path) and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(stop)
    assert process.returncode != 0
    left = [file.name.partition("-")[0] for file in tmp_path.iterdir()]
    assert left == [".unfinished"] * (stop == signal.SIGKILL)


@pytest.mark.parametrize(("threshold", "is_noted"), [(1, True), (0.5, False)])
def test_an_empty_mask_gets_a_note(run, phantom_file, phantom, threshold, is_noted):
    corner = np.zeros(phantom.scan.grid.shape)
    corner[0, 0, 0] = 1
    nd.save(nd.Scan.from_array(corner, phantom.scan.grid.affine), "m.nii")
    said = run("maps", phantom_file, "-o", "a", "--maps", "fa", "--mask", f"m.nii:{threshold}")
    assert ("holds no voxel" in said.output) == is_noted


def test_a_tensor_order_that_the_values_contradict_gets_a_note(run, phantom_file):
    run("maps", phantom_file, "-o", "m", "--maps", "tensor")
    said = {
        order: run("info", "m/tensor.nii.gz", "--tensor-order", order).stdout
        for order in ("fsl", "mrtrix")
    }
    assert "look like tensors in the mrtrix order" in said["fsl"]
    assert "look like" not in said["mrtrix"]
    run("convert", "m/tensor.nii.gz", "-o", "t.zarr")
    assert "overrides" not in run("info", "t.zarr").stdout


def test_the_advice_of_check_allows_for_a_change_that_was_given(run, phantom):
    nd.save(phantom.scan, "good.nii")
    said = run("check", "good.nii", "--turn-gradients", "image:-x,y,z").stdout
    assert "leave out --turn-gradients" in said
    np.savetxt("bad.bvec", np.loadtxt("good.bvec") * [[1], [1], [-1]])
    words = "check", "good.nii", "--bvec", "bad.bvec", "--turn-gradients"
    assert "--turn-gradients image:x,y,-z instead" in run(*words, "image:y,x,z").stdout
    assert "fits the anatomy" in run(*words, "image:x,y,-z").stdout
