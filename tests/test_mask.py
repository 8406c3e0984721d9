import numpy as np
import pytest
from scipy.ndimage import binary_erosion

import napari_dwi as nd
from napari_dwi._core.lazy import resample

from oracles import load_on, values, write_scan
from synthetic import Counted, random_scan, restored, table


def dice(first, second):
    return 2 * (first & second).sum() / (first.sum() + second.sum())


@pytest.mark.parametrize("name", ["ortho", "axis"])
def test_the_automatic_mask_keeps_the_deep_brain(data, name):
    scan = nd.read_scan(data / f"prisma/{name}.nii.gz")
    bet = load_on(data / f"prisma/{name}_mask.nii.gz", scan.grid) > 0
    mask = np.asarray(nd.brain_mask(scan))
    assert mask[binary_erosion(bet, iterations=2)].mean() >= 0.98
    assert dice(mask, bet) >= 0.90


@pytest.mark.parametrize(
    ("scan", "tissue"),
    [
        ("fibercup/acq-averaged_b-1500.nii.gz", "fibercup/wm.nii.gz"),
        ("multishell/dwi.mif", "multishell/mask.mif"),
    ],
)
def test_the_automatic_mask_keeps_what_is_no_whole_head(data, scan, tissue):
    scan = nd.read_scan(data / scan)
    wanted = np.asarray(scan.with_mask(nd.read_scan(data / tissue)).mask)
    assert np.asarray(nd.brain_mask(scan))[wanted].mean() > 0.95


def test_the_phantom_is_found_in_any_storage_order(phantom):
    mask = np.asarray(nd.brain_mask(phantom.scan))
    assert dice(mask, phantom.brain) > 0.9
    other = nd.brain_mask(restored(phantom.scan, (2, 0, 1), (1, 0, 1)))
    np.testing.assert_array_equal(resample(other, phantom.scan.grid), mask)


def test_the_automatic_mask_reads_little_of_a_huge_scan():
    ball = np.linalg.norm(np.indices((150, 150, 150), np.float32) - 75, axis=0) < 50
    counted = Counted(np.broadcast_to(np.float32(ball)[..., None], (*ball.shape, 61)))
    mask = nd.brain_mask(nd.Scan(counted, table(directions=60)))
    assert counted.samples < 0.06 * np.prod(counted.shape)
    assert dice(np.asarray(mask), ball) > 0.95


def test_a_threshold_mask_follows_b0():
    scan = random_scan()
    signal = np.array(scan.data)
    signal[:3] *= 0.2
    scan = nd.Scan.from_array(signal, np.eye(4), scan.gradients)
    assert np.asarray(nd.threshold_mask(scan, 0.1)).all()
    fa = values(scan.with_mask(nd.threshold_mask(scan, 0.5)), "fa")
    assert fa[3:].all()
    assert not fa[:3].any()


def test_a_mask_file_is_matched_by_its_affine(tmp_path):
    scan = random_scan((6, 6, 6))
    inside = np.random.default_rng(0).random((6, 6, 6)) > 0.5
    mask = nd.Scan.from_array(inside, scan.grid.affine)
    turned = nd.read_scan(write_scan(tmp_path / "m.nii", restored(mask, (1, 2, 0), (1, 0, 0))))
    np.testing.assert_array_equal(scan.with_mask(turned).mask, inside)
    finer = scan.grid.affine @ [[0.5, 0, 0, -0.25], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    fine = nd.Scan.from_array(inside.repeat(2, axis=0), finer)
    np.testing.assert_array_equal(scan.with_mask(fine).mask, inside)
    far = nd.Scan.from_array(inside, scan.grid.affine + 500 * np.eye(4, k=3), name="far")
    with pytest.raises(nd.InputError, match="far lies wholly outside"):
        scan.with_mask(far)
