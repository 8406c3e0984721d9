"""The command correct, and correction as a step of the other commands."""

import csv
import json
import shutil

import numpy as np
import pytest

import napari_dwi as nd

from commands import run
from moving import nodding_scan
from oracles import write_scan
from synthetic import table


@pytest.fixture(scope="module")
def nodding(phantom, tmp_path_factory):
    return write_scan(tmp_path_factory.mktemp("nodding") / "dwi.nii", nodding_scan(phantom))


def test_it_writes_the_scan_and_its_motion_and_says_what_it_skipped(nodding, tmp_path):
    result = run("correct", nodding, "-o", tmp_path / "clean.nii", "--leave-out", 3)
    assert "Skipped distortion" in result.stderr
    assert "residual goes from" in result.stderr
    with (tmp_path / "clean_motion.csv").open() as file:
        rows = {row["volume_as_read"]: row for row in csv.DictReader(file)}
    assert (len(rows), rows["10"]["volume"]) == (20, "9")
    assert float(rows["10"]["translation_y_mm"]) == pytest.approx(4, abs=0.3)

    clean = tmp_path / "clean.nii"
    run("maps", clean, "-o", tmp_path / "later", "--maps", "fa", "--mask", "none")
    words = "--maps", "fa", "--mask", "none", "--leave-out", 3
    run("maps", nodding, "-o", tmp_path / "at_once", "--correct", "all", *words)
    run("maps", nodding, "-o", tmp_path / "raw", *words)
    later, at_once, raw = (
        np.asarray(nd.read_scan(tmp_path / name / "fa.nii.gz").data)
        for name in ("later", "at_once", "raw")
    )
    np.testing.assert_allclose(at_once, later, atol=1e-3)
    assert np.abs(raw - later).max() > 0.1
    assert "motion" in json.loads((tmp_path / "later/fa.json").read_text())["corrected"]

    again = run("correct", clean, "-o", tmp_path / "twice.nii", "--steps", "gibbs", fails=True)
    assert "corrected for that already" in again.stderr


def test_the_opposed_scan_is_found_and_never_replaced(data, tmp_path):
    folder = tmp_path / "canon"
    for name in ("ap", "pa"):
        whole = nd.read_scan(data / f"reversed/canon/{name}.nii.gz")
        slab = nd.Scan.from_array(whole.data[:, :, 14:22], whole.grid.affine, whole.gradients)
        write_scan(folder / f"{name}.nii.gz", slab)
        shutil.copyfile(data / f"reversed/canon/{name}.json", folder / f"{name}.json")
    words = "correct", folder / "ap.nii.gz", "--steps", "distortion", "--force"
    refused = run(*words, "--reverse", folder / "ap.nii.gz", "-o", tmp_path / "a.nii", fails=True)
    assert "oppos" in refused.stderr
    before = (folder / "pa.nii.gz").read_bytes()
    run(*words, "-o", folder / "pa.nii.gz", fails=True)
    assert (folder / "pa.nii.gz").read_bytes() == before
    assert "pa is taken as" in run(*words, "-o", tmp_path / "ap.nii").stderr
    assert 3 < np.abs(nd.read_scan(tmp_path / "ap_displacement.nii.gz").data).max() < 40
    assert not (tmp_path / "ap_motion.csv").exists()


def test_a_flag_of_correction_without_it_is_said_to_do_nothing(nodding, tmp_path):
    result = run("maps", nodding, "-o", tmp_path, "--maps", "adc", "--phase-encoding", "j")
    assert "--phase-encoding has no effect" in result.stderr


def test_a_voxel_with_no_b0_signal_cannot_swamp_the_residual():
    signal = np.random.default_rng(0).uniform(50, 100, (4, 4, 4, 31)).astype(np.float32)
    signal[0, 0, 0, 0] = 0
    scan = nd.Scan.from_array(signal, np.eye(4), table())
    assert np.asarray(nd.compute_map(scan, "residual")).max() == 1
