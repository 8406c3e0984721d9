"""Distortion: a known field, real pairs, pairs that are none, and finding the opposed scan."""

import json
import runpy
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import napari_dwi as nd
from napari_dwi._core.errors import Ambiguous
from napari_dwi._core.notes import noting
from napari_dwi._core.scan import with_origin
from napari_dwi._io.find_reverse import find_reverse
from napari_dwi._io.join import join
from napari_dwi._methods.correct import (
    CorrectOptions,
    apply_correction,
    displacement_map,
    estimate_correction,
    from_plain,
    plan_correction,
    to_plain,
)

from moving import acquired, bumps, opposed, phantom_head, relative_difference
from oracles import write_scan
from synthetic import random_scan, restored, table

ONE_WEIGHTED = table(directions=1)


def estimate(scan, reverse, phase_encoding="j", steps="distortion"):
    options = CorrectOptions(steps=steps, phase_encoding=phase_encoding)
    with noting(lambda _: None):
        return estimate_correction(scan, options, reverse=reverse)


@cache
def known():
    """A field, the pair that it distorts, and the correction of the first."""
    field = bumps(phantom_head(5).grid, phantom_head(5).brain)
    scan, reverse = opposed(phantom_head(5), field, ONE_WEIGHTED)
    return field, scan, reverse, estimate(scan, reverse)


def error_of(correction, field):
    """As a share of the field, in RMS over the brain."""
    brain = phantom_head(5).brain
    return np.linalg.norm((correction.displacement - field)[brain]) / np.linalg.norm(field[brain])


def test_a_known_field_is_recovered_and_undone():
    (field, scan, _, correction), head = known(), phantom_head(5)
    assert error_of(correction, field) < 0.2
    np.testing.assert_array_equal(displacement_map(correction), correction.displacement)
    truth = head.volume(1000, ONE_WEIGHTED.bvecs[1])
    corrected = apply_correction(scan, from_plain(*to_plain(correction))).data
    before, after = (
        relative_difference(v[..., 1], truth, head.brain) for v in (scan.data, corrected)
    )
    assert after < 0.7 * before
    whole = np.asarray(corrected)
    for key in (np.s_[:, 20], np.s_[3:9, -4:, 0, 1]):
        np.testing.assert_array_equal(corrected[key], whole[key])


def test_storage_order_and_brightness_change_nothing():
    _, scan, reverse, correction = known()
    brighter = nd.Scan.from_array(3 * reverse.data[..., 0], reverse.grid.affine)
    flipped = restored(scan, (1, 0, 2), (False, True, False))
    other = estimate(flipped, restored(brighter, (2, 1, 0), (True, False, False)), "i")
    back = -other.displacement.transpose(1, 0, 2)[:, ::-1]
    assert np.abs(back - correction.displacement)[phantom_head(5).brain].max() < 0.05


def test_motion_and_another_readout_time_between_the_two():
    field, scan, *_ = known()
    reverse = opposed(phantom_head(5), field, table(directions=1).select([0]), ratio=0.5)[1]
    aside = nd.Scan.from_array(np.roll(reverse.data, 1, axis=0), scan.grid.affine)
    pair = (
        acquired(scan, "j", total_readout_time=0.06),
        acquired(aside, "j-", total_readout_time=0.03),
    )
    assert error_of(estimate(*pair, None), field) < 0.2


def test_real_weighted_images_come_to_agree(data):
    ap = nd.read_scan(data / "reversed/canon/ap.nii.gz")
    with noting(lambda _: None):
        pa = find_reverse(ap)
    correction = estimate(ap, pa, None)
    opposite = replace(correction, displacement=-correction.displacement, _gradients=pa.gradients)
    pair = apply_correction(ap, correction), apply_correction(pa, opposite)
    brain = np.asarray(nd.brain_mask(ap)) | np.asarray(nd.brain_mask(pa))
    assert relative_difference(*(one.data[..., 1:].mean(axis=3) for one in pair), brain) <= 0.14


def test_pairs_that_are_not_opposed_are_refused():
    field, scan, reverse, _ = known()
    b0 = ONE_WEIGHTED.select([0])
    alike = opposed(phantom_head(5), field, b0, ratio=-1)[1]
    across = opposed(phantom_head(5), field, b0, axes=(1, 0))[1]
    for first, second, axis, cause in [
        (scan, alike, "j", "distorted alike"),
        (scan, across, "j", "no opposed pair"),
        (scan, reverse, "i", "differ along j"),
        (acquired(scan, "j-"), acquired(reverse, "j-"), None, "same phase-encoding direction"),
        (acquired(scan, "j"), acquired(reverse, "i-"), None, "different phase-encoding axes"),
        (scan, with_origin(reverse, corrected=("distortion",)), "j", "raw opposed scan"),
        (scan, random_scan(), "j", "different voxel grids"),
        (scan, reverse, None, "--phase-encoding"),
        (scan, None, "j", "--reverse"),
    ]:
        with pytest.raises(nd.InputError, match=cause):
            estimate(first, second, axis)


def test_sidecars_are_compared_in_the_scanner():
    _, scan, reverse, _ = known()
    flipped = acquired(restored(reverse, (1, 0, 2), (False, True, False)), "i")
    assert "distortion" in plan_correction(acquired(scan, "j"), None, flipped).steps
    assert plan_correction(scan, None, flipped).phase_axis == 1


def test_a_scan_that_is_joined_from_opposed_parts_is_only_unrung():
    _, scan, reverse, _ = known()
    more = nd.Scan.from_array(
        np.asarray(scan.data)[..., [0] + [1] * 6], scan.grid.affine, table(directions=6)
    )
    for parts in ([acquired(more, "j"), acquired(reverse, "j-")], [more, reverse]):
        correction = estimate(join(parts), None, steps=None)
        assert correction.steps == ("gibbs",)
        assert "open one part" in correction.skipped["motion"]


def test_joining_remembers_what_was_corrected():
    raw = random_scan((9, 9, 9))
    plan = plan_correction(join([raw, with_origin(raw, corrected=("motion",))]))
    assert "before resampling" in plan.skipped["gibbs"]
    assert "motion" in plan.steps
    parts = [acquired(raw, "j"), acquired(raw, "j-")]
    assert any("distorted" in text for text in join(parts).notes)
    undistorted = [with_origin(part, corrected=("distortion",)) for part in parts]
    assert not any("distorted" in text for text in join(undistorted).notes)


def write(path, gradients=None, shape=(4, 4, 4), **sidecar):
    scan = random_scan(shape, gradients or ONE_WEIGHTED)
    write_scan(path, scan if gradients else nd.Scan.from_array(scan.data[..., 0], scan.grid.affine))
    path.with_suffix(".json").write_text(json.dumps(sidecar))
    return path


def found(path, **options):
    with noting(lambda _: None):
        reverse = find_reverse(nd.read_scan(path, **options))
    return reverse and reverse.name


def test_finding_it_in_bids(tmp_path):
    dwi, fmap, six = tmp_path / "sub-1/dwi", tmp_path / "sub-1/fmap", table(directions=6)
    path = write(dwi / "sub-1_dir-AP_dwi.nii", six, PhaseEncodingDirection="j-")
    write(dwi / "sub-1_dir-PA_sbref.nii", PhaseEncodingDirection="j")
    write(dwi / "sub-2_dir-PA_dwi.nii", six, PhaseEncodingDirection="j")
    write(fmap / "sub-1_dir-AP_epi.nii", PhaseEncodingDirection="j-")
    write(fmap / "sub-1_acq-wide_epi.nii", shape=(5, 4, 4), PhaseEncodingDirection="j")
    write(fmap / "sub-1_acq-f_epi.nii", PhaseEncodingDirection="j", IntendedFor="func/x_bold.nii")
    assert found(path) is None
    write(fmap / "sub-1_dir-PA_epi.nii", PhaseEncodingDirection="j")
    assert found(tmp_path / "sub-1", series="sub-1_dir-AP") == "sub-1_dir-PA_epi"
    write(dwi / "sub-1_dir-PA_dwi.nii", six, PhaseEncodingDirection="j")
    with pytest.raises(Ambiguous, match="--reverse") as raised:
        found(path)
    assert [nd.read_scan(**one).name for one in raised.value.choices.values()] == list(
        raised.value.choices
    )
    meant = [f"bids::sub-1/dwi/{path.name}"]
    write(fmap / "sub-1_acq-d_epi.nii", PhaseEncodingDirection="j", IntendedFor=meant)
    assert found(path) == "sub-1_acq-d_epi"


def test_finding_it_among_converted_files(data):
    assert found(data / "reversed/ge/series6.nii.gz") == "series1006"
    assert found(data / "prisma/ortho.nii.gz") is None
    assert find_reverse(random_scan()) is None


def test_finding_it_in_dicom(tmp_path):
    write_series = runpy.run_path(str(Path(__file__).with_name("test_dicom.py")))["write_series"]
    for number, name in ((3, "DWI AP"), (4, "DWI AP again"), (5, "DWI PA")):
        files = write_series(tmp_path, number, name, InPlanePhaseEncodingDirection="COL")
    assert found(tmp_path, series=3) == "5 DWI PA"
    with pytest.raises(Ambiguous, match=r"--reverse from: \S+:3, \S+:4\."):
        found(files[0, 0])
