"""Motion, eddy currents and dropouts: heads moved by known amounts, and the lazy resampling."""

import json
import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import napari_dwi as nd
from napari_dwi._core.lazy import tokenize
from napari_dwi._core.notes import noting
from napari_dwi._core.progress import Cancelled, watching
from napari_dwi._methods.correct import (
    CorrectOptions,
    apply_correction,
    estimate_correction,
    from_plain,
    motion_table,
    plan_correction,
    to_plain,
)
from napari_dwi._methods.correct.correction import matrices_of

from moving import Anatomy, acquired, errors, moved, phantom_head, tensor_misfit
from oracles import OBLIQUE
from synthetic import Counted, angles, random_scan, restored, table

MOVING = "motion,eddy,outliers"


def estimate(scan, steps=MOVING, phase_encoding="j", threads=1):
    options = CorrectOptions(steps=steps, phase_encoding=phase_encoding)
    with noting(lambda _: None), nd.using(threads=threads):
        return estimate_correction(scan, options)


@cache
def restless():
    """A head that moved, with its b=0 image last, and its correction."""
    truth = moved(phantom_head(), table(directions=12).select([*range(1, 13), 0]), by_gradient=True)
    return truth, estimate(truth.scan)


def with_voxels(scan, values):
    return nd.Scan.from_array(values, scan.grid.affine, scan.gradients)


def made_up(scan, **changes):
    """A correction of ``scan`` with these values, and no others."""
    return replace(estimate(scan, "gibbs"), steps=("motion", "eddy"), **changes)


def test_known_motion_is_found_and_the_directions_are_turned():
    truth, correction = restless()
    between, offset = errors(phantom_head(), truth, matrices_of(correction))
    assert between < 0.35
    assert offset < 0.35
    assert not len(correction.replaced_slices)
    turned = apply_correction(truth.scan, correction).gradients.bvecs
    before, after = (
        angles(one, truth.directions)[:-1] for one in (truth.scan.gradients.bvecs, turned)
    )
    assert after.mean() < before.mean() / 4


def test_the_corrected_images_are_those_of_the_still_head():
    (truth, correction), head = restless(), phantom_head()
    corrected = apply_correction(truth.scan, correction)
    pairs = zip(truth.scan.gradients.bvals, truth.directions, strict=True)
    still = np.stack([head.volume(*pair) for pair in pairs], axis=-1)
    before, after = (
        (np.asarray(s.data) - still)[head.brain].std() for s in (truth.scan, corrected)
    )
    assert after < 0.7 * before
    np.testing.assert_array_equal(corrected.data[..., -1], truth.scan.data[..., -1])


def test_a_real_head_with_six_directions(data):
    head = Anatomy.of(nd.read_scan(data / "prisma/axis.nii.gz"))
    truth = moved(head, table(directions=6))
    assert errors(head, truth, matrices_of(estimate(truth.scan)))[0] < 0.35


def test_the_residual_of_a_real_scan_falls(data):
    scan = nd.read_scan(data / "reversed/canon/ap.nii.gz")
    # It has strong eddy currents, which tell their axis without the sidecar.
    correction = estimate(with_voxels(scan, scan.data), phase_encoding=None)
    assert correction.phase_encoding == "j"
    assert "taken to be j" in " ".join(correction.notes)
    brain = np.asarray(nd.brain_mask(scan))
    assert tensor_misfit(apply_correction(scan, correction), brain) < 0.8 * tensor_misfit(
        scan, brain
    )


def test_several_shells_and_b0_images_in_any_order():
    shells = table((700, 2000), 6, b0=3)
    bvals, bvecs = np.append(shells.bvals, [1200, 1200]), np.vstack([shells.bvecs, np.eye(3)[:2]])
    order = np.random.default_rng(0).permutation(len(bvals))
    truth = moved(
        phantom_head(), nd.Gradients(bvals, bvecs).select(order), by_gradient=True, snr=40
    )
    left = np.linalg.inv(truth.matrices) @ matrices_of(estimate(truth.scan)) - np.eye(4)
    each = np.linalg.norm(left @ phantom_head().points, axis=1).mean(axis=1)
    assert each.mean() < 0.5
    assert each[truth.scan.gradients.is_b0].max() < 0.35


def test_a_still_scan_stays_still_and_sharp():
    head = phantom_head()
    scan = moved(head, table(directions=12), mm=0, degrees=0, shear=0).scan
    correction = estimate(scan, None, phase_encoding=None)
    assert "--phase-encoding" in correction.skipped["eddy"]
    assert motion_table(correction)["rms_from_b0_mm"].max() < 0.15
    after = apply_correction(scan, replace(correction, steps=("motion",))).data
    for axis in range(3):
        ratio = np.diff(after, axis=axis).std() / np.diff(scan.data, axis=axis).std()
        assert ratio > 0.99


def test_rotation_storage_order_and_threads_change_nothing():
    truth, correction = restless()
    again = estimate(truth.scan, threads=2)
    np.testing.assert_array_equal(matrices_of(again), matrices_of(correction))

    turn = np.eye(4)
    turn[:3, :3] = Rotation.from_euler("xyz", [9, -7, 12], degrees=True).as_matrix()
    gradients = nd.Gradients(
        truth.scan.gradients.bvals, truth.scan.gradients.bvecs @ turn[:3, :3].T
    )
    turned = nd.Scan.from_array(truth.scan.data, turn @ truth.scan.grid.affine, gradients)
    other = estimate(restored(turned, (1, 0, 2), (True, False, True)), phase_encoding="i-")
    change = turn.T @ matrices_of(other) @ turn - matrices_of(correction)
    assert np.abs(change @ phantom_head().points).max() < 0.05


def test_dropouts_are_replaced_and_counted():
    truth, _ = restless()
    sound = np.asarray(truth.scan.data)
    values, lost = sound.copy(), [[2, 11], [2, 18], [7, 18], [11, 15]]
    for (volume, index), share in zip(lost, (0.6, 0.2, 0.4, np.nan), strict=True):
        values[:, :, index, volume] *= share
    scan = with_voxels(truth.scan, values)
    correction = estimate(scan)
    assert correction.replaced_slices.tolist() == lost
    assert motion_table(correction)["slices_replaced"][2] == 2
    assert errors(phantom_head(), truth, matrices_of(correction))[0] < 0.35

    unmoved = np.zeros((scan.volumes, 3))
    alone = replace(correction, translations=unmoved, rotations=unmoved, eddy_terms=unmoved)
    mended = np.asarray(apply_correction(scan, alone).data)
    for volume, index in lost:
        where, brain = np.s_[:, :, index, volume], phantom_head().brain[:, :, index]
        assert mended[where][brain].mean() == pytest.approx(sound[where][brain].mean(), rel=0.03)
        assert np.corrcoef(mended[where].ravel(), sound[where].ravel())[0, 1] > 0.9
        mended[where] = sound[where]
    np.testing.assert_array_equal(mended, sound)


def test_the_resampling_follows_the_documented_formula():
    shape, wave = (20, 18, 16), np.array([0.2, -0.15, 0.1])
    points = nd.Grid(shape, OBLIQUE).to_world(np.moveaxis(np.indices(shape), 0, -1))
    scan = nd.Scan.from_array(2 + np.sin(points @ wave), OBLIQUE)
    shift, turn, eddy = np.array([[1.0, -2, 0.5], [3, -2, 4], [0.02, 0.03, -0.01]])
    correction = made_up(
        scan, translations=shift[None], rotations=turn[None], eddy_terms=eddy[None]
    )
    arms = (points - correction.centre) @ Rotation.from_rotvec(
        turn, degrees=True
    ).as_matrix().T + shift
    phase = scan.grid.axes[:, 1]
    shown = correction.centre + arms + (arms @ eddy)[..., None] * phase
    expected = (2 + np.sin(shown @ wave)) * (1 + eddy @ phase)
    error = np.asarray(apply_correction(scan, correction).data) - expected
    assert np.abs(error[4:-4, 4:-4, 4:-4]).max() < 0.02


def test_edges_gaps_and_overshoot():
    values = np.full((12, 12, 12), 10, np.float32)
    values[3, 3, 3], values[8, 8, 8] = np.nan, 1e4
    scan = nd.Scan.from_array(values, np.eye(4))
    after = apply_correction(scan, made_up(scan, translations=np.array([[0.4, 0.3, 2.4]]))).data
    assert np.argwhere(np.isnan(after)).tolist() == [[3, 3, 1]]
    assert np.nanmin(after) >= 5
    near_gap_and_beyond_the_top = after[:5, :5]
    assert np.nanmax(np.abs(near_gap_and_beyond_the_top - 10)) < 1e-3


@pytest.mark.parametrize("steps", [("motion",), ("gibbs", "motion")])
def test_it_is_lazy_and_boxes_equal_the_whole(steps):
    truth, correction = restless()
    correction = replace(correction, steps=steps)
    source = Counted(np.asarray(truth.scan.data), truth.scan.grid.affine)
    scan = nd.Scan(source, truth.scan.gradients)
    lazy = apply_correction(scan, correction).data
    assert not source.reads
    one = lazy[:, :, 12, 3]
    assert source.samples < np.prod(scan.grid.shape) * 0.7
    whole = np.asarray(lazy)
    np.testing.assert_array_equal(one, whole[:, :, 12, 3])
    for key in (np.s_[:, 0], np.s_[-1:, 5:9, -3:, 4:6], np.s_[7]):
        np.testing.assert_array_equal(lazy[key], whole[key])
    copy = pickle.loads(pickle.dumps(lazy))
    np.testing.assert_array_equal(copy[..., 5], whole[..., 5])
    assert tokenize(copy) == tokenize(apply_correction(scan, correction).data)
    other = replace(correction, translations=correction.translations * 1.01)
    assert tokenize(lazy) != tokenize(apply_correction(scan, other).data)


def test_the_table_of_motion():
    truth, correction = restless()
    still = np.zeros((13, 3))
    shifts = still.copy()
    shifts[1], shifts[2] = [3, 0, 4], [3, 0, 0]
    columns = motion_table(replace(correction, translations=shifts, rotations=still))
    np.testing.assert_allclose(columns["rms_from_b0_mm"][:4], [0, 5, 3, 0], atol=1e-6)
    np.testing.assert_allclose(columns["rms_from_previous_mm"][:4], [0, 5, 4, 3], atol=1e-6)
    np.testing.assert_array_equal(columns["b"], truth.scan.gradients.bvals)


def test_a_correction_is_stored_and_damage_is_named():
    truth, correction = restless()
    facts, arrays = to_plain(correction)
    again = from_plain(json.loads(json.dumps(facts)), arrays)
    first, second = (apply_correction(truth.scan, one).data for one in (correction, again))
    assert tokenize(first) == tokenize(second)
    for name in arrays.keys() - {"bvals"}:
        with pytest.raises(nd.InputError, match=name):
            from_plain(facts, {**arrays, name: np.full(3, np.nan)})
    for name in facts:
        with pytest.raises(nd.InputError):
            from_plain({**facts, name: [-1]}, arrays)


def test_the_correction_of_another_scan_is_refused():
    truth, correction = restless()
    flipped = restored(truth.scan, (0, 1, 2), (True, False, False))
    for other in (
        flipped,
        truth.scan.without_volumes([0]),
        apply_correction(truth.scan, correction),
    ):
        with pytest.raises(nd.InputError, match="estimated for another"):
            apply_correction(other, correction)


@pytest.mark.parametrize(
    ("shape", "gradients", "reason"),
    [
        ((9, 9, 5), table(directions=6), "8 slices"),
        ((9, 9, 9), table(directions=5), "6 directions"),
        ((9, 9, 9), table(directions=6, b0=0), "no b=0"),
    ],
)
def test_a_step_is_skipped_with_its_reason_unless_it_is_named(shape, gradients, reason):
    scan = acquired(random_scan(shape, gradients), "j")
    plan = plan_correction(scan)
    assert plan.steps == ("gibbs",)
    assert reason in plan.skipped["motion"]
    with pytest.raises(nd.InputError, match=reason):
        estimate(scan, "motion")


def test_steps_are_checked_and_spelled_one_way():
    assert CorrectOptions(steps="Eddy, motion") == CorrectOptions(steps="motion,eddy")
    for steps in ("", "motion,topup"):
        with pytest.raises(nd.InputError, match="gibbs, motion"):
            CorrectOptions(steps=steps)


@pytest.mark.parametrize("value", [0, 7, np.nan])
def test_images_without_features_are_not_moved(value):
    scan = nd.Scan.from_array(np.full((9, 9, 9, 7), value), np.eye(4), table(directions=6))
    correction = estimate(scan)
    assert np.abs(correction.translations).max() < 0.05


def test_a_b0_image_that_matches_nothing_is_noted():
    scan = restless()[0].scan.without_volumes(range(6))
    values = np.asarray(scan.data)
    values[..., -1] = np.random.default_rng(0).uniform(0, values.max(), scan.grid.shape)
    assert "match with the first b=0 image is poor" in " ".join(
        estimate(with_voxels(scan, values)).notes
    )


def test_cancelling():
    def watcher(label, done, total):
        if label.startswith("Aligning"):
            raise Cancelled

    scan = restless()[0].scan
    with watching(watcher), pytest.raises(Cancelled):
        estimate(scan)
