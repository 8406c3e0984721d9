from itertools import permutations, product

import numpy as np
import pytest

import napari_dwi as nd
from napari_dwi._methods.quality import slice_residuals

from oracles import fsl_vectors
from synthetic import angles, random_scan, table

CHANGES = [
    np.diag(signs)[list(order)]
    for order, signs in product(permutations(range(3)), [(1, 1, 1), *(1 - 2 * np.eye(3))])
]


def corrupted(scan, change, frame):
    """``scan`` with a flipped and permuted bvec file, or table in RAS."""
    to_frame = np.eye(3)
    if frame == "image":
        to_frame = fsl_vectors(nd.Gradients(np.ones(3), np.eye(3)), scan.grid.affine)
    vectors = scan.gradients.bvecs @ (np.linalg.inv(to_frame) @ change @ to_frame).T
    return scan.with_gradients(nd.Gradients(scan.gradients.bvals, vectors))


@pytest.mark.parametrize(
    ("name", "frame"),
    [
        ("prisma/ortho", "image"),
        ("prisma/axis", "image"),
        ("prisma/axis", "scanner"),
        ("sagittal/dwi", "image"),
    ],
)
def test_all_24_corruptions_are_recovered(data, name, frame):
    scan = nd.read_scan(data / f"{name}.nii.gz")
    scan = scan.with_mask(nd.brain_mask(scan))
    for number, change in enumerate(CHANGES):
        check = nd.check_gradients(corrupted(scan, change, frame))
        assert check.verdict == ("suspect" if number else "ok"), change
        assert angles(check.gradients.bvecs, scan.gradients.bvecs)[1:].max() < 0.01, change


def test_the_canon_table_wants_its_first_row_negated(data):
    check = nd.check_gradients(nd.read_scan(data / "canon_suspect_table"))
    assert (check.verdict, check.best) == ("suspect", "image:-x,y,z")


def test_the_phantom_passes_and_a_flip_of_it_does_not():
    scan = nd.simulate_phantom().scan
    assert nd.check_gradients(scan).verdict == "ok"
    assert nd.check_gradients(corrupted(scan, CHANGES[2], "scanner")).verdict == "suspect"


@pytest.mark.parametrize("seed", range(5))
def test_fibres_without_order_cannot_tell(seed):
    scan = random_scan((24, 24, 24), table(directions=12), seed=seed)
    check = nd.check_gradients(scan)
    assert check.verdict == "cannot tell"
    assert check.gradients is scan.gradients


def test_a_dropout_is_found_and_leaving_it_out_mends_the_fit(phantom):
    assert slice_residuals(phantom.scan).suspects == ()
    signal = np.array(phantom.scan.data)
    signal[:, :, 15, 20] *= 0.4
    scan = nd.Scan.from_array(signal, phantom.scan.grid.affine, phantom.scan.gradients)
    residuals = slice_residuals(scan)
    assert residuals.suspects == (20,)
    assert residuals.shares[15, 20] == pytest.approx(-0.6, abs=0.06)
    mended, clean = (nd.compute_map(s.without_volumes([20]), "fa") for s in (scan, phantom.scan))
    np.testing.assert_array_equal(mended[:, :, 15], clean[:, :, 15])
