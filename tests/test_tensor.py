from itertools import permutations, product

import numpy as np
import pytest
from dipy.core.gradients import gradient_table
from dipy.reconst import dti
from scipy.spatial.transform import Rotation

import napari_dwi as nd
from napari_dwi._methods.maps import MAPS

from oracles import OBLIQUE, fsl_options, load_on, mrtrix, values, white_matter, write_scan
from synthetic import angles, low_b_table, random_scan, restored, scan_of, table, tensor_scan

ROOTS = np.array([1.7e-3, 0.6e-3, 0.2e-3])
AXES = Rotation.from_euler("xyz", [25, 40, -70], degrees=True).as_matrix()
TENSOR = AXES * ROOTS @ AXES.T


def one_voxel(gradients, tensor=TENSOR):
    g = gradients.bvecs
    signal = 800 * np.exp(-gradients.bvals * np.einsum("ni,ij,nj->n", g, tensor, g))
    return scan_of(signal[None, None, None], gradients)


def closed_forms():
    a, b, c = ROOTS
    deviation = TENSOR - ROOTS.mean() * np.eye(3)
    fa = 1.5**0.5 * np.linalg.norm(deviation) / np.linalg.norm(TENSOR)
    return {
        "fa": fa,
        "md": ROOTS.mean(),
        "ad": a,
        "rd": (b + c) / 2,
        "l1": a,
        "l2": b,
        "l3": c,
        "s0": 800,
        "tensor": TENSOR[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]],
        "colour-fa": fa * np.abs(AXES[:, 0]),
        "cl": (a - b) / ROOTS.sum(),
        "cp": 2 * (b - c) / ROOTS.sum(),
        "cs": 3 * c / ROOTS.sum(),
        "mode": 3 * 6**0.5 * np.linalg.det(deviation / np.linalg.norm(deviation)),
        "i1": np.trace(TENSOR),
        "i2": (np.trace(TENSOR) ** 2 - np.trace(TENSOR @ TENSOR)) / 2,
        "i3": np.linalg.det(TENSOR),
    }


@pytest.mark.parametrize("fit", ["ols", "wls", "iwls"])
@pytest.mark.parametrize(
    "gradients", [table(), table((700, 2500), b0=0), low_b_table()], ids=["one", "no b0", "low b"]
)
def test_maps_match_closed_forms(gradients, fit):
    scan = one_voxel(gradients)
    for name, expected in closed_forms().items():
        np.testing.assert_allclose(values(scan, name, fit=fit)[0, 0, 0], expected, 2e-4, 0, name)
    for k in range(3):
        assert angles(values(scan, f"v{k + 1}", fit=fit)[0, 0, 0], AXES[:, k]) < 0.02
    assert values(scan, "residual", fit=fit).max() < 1e-5


def test_residual_is_the_noise_over_s0():
    gradients = table(directions=200)
    signal = np.asarray(one_voxel(gradients).data) + np.random.default_rng(0).normal(
        0, 8, (50, 1, 1, 201)
    )
    assert values(scan_of(signal, gradients), "residual").mean() == pytest.approx(0.01, rel=0.05)


def test_eigensystem_matches_lapack_where_eigenvalues_coincide():
    random = np.random.default_rng(0)
    roots = random.choice([0.2e-3, 0.20001e-3, 0.7e-3, 1.7e-3, 3e-3], (3000, 3))
    turns = Rotation.random(3000, rng=random).as_matrix()
    turns[:300] = np.eye(3)
    tensors = (turns * roots[:, None] @ turns.mT)[:, None, None]
    scan = tensor_scan(tensors)
    found = np.stack([values(scan, f"l{k}") for k in (1, 2, 3)], -1)
    vectors = np.stack([values(scan, f"v{k}") for k in (1, 2, 3)], -1)
    np.testing.assert_allclose(found, np.linalg.eigvalsh(tensors)[..., ::-1], atol=2e-9)
    np.testing.assert_allclose(vectors * found[..., None, :] @ vectors.mT, tensors, atol=3e-9)
    np.testing.assert_allclose(vectors.mT @ vectors - np.eye(3), 0, atol=1e-5)


@pytest.mark.parametrize("fit", ["ols", "wls", "iwls"])
def test_bad_samples_never_give_nan(fit):
    random = np.random.default_rng(0)
    bad = [0, -5, np.nan, np.inf, -np.inf, 1e-38, 1e25, 1, 300, 1000]
    signal = random.choice(np.float32(bad), (12, 12, 3, 41))
    signal[:10, 0, 0] = np.float32(bad)[:, None]
    scan = scan_of(signal, table((1000, 2000), 20))
    for name in MAPS:
        assert np.isfinite(values(scan, name, fit=fit, diffusion_time=40)).all(), name
    assert 0 <= values(scan, "fa", fit=fit).min() <= values(scan, "fa", fit=fit).max() <= 1


def test_a_missing_sample_is_left_out():
    signal = np.array(one_voxel(table()).data)
    signal[..., 7] = np.nan
    assert values(scan_of(signal, table()), "fa") == pytest.approx(closed_forms()["fa"], abs=1e-4)


def test_all_48_storage_orders_give_the_same_world_result(tmp_path):
    scan = random_scan((5, 6, 7), affine=OBLIQUE)
    expected = values(scan, "tensor")
    for axes, flips in product(permutations(range(3)), product((0, 1), repeat=3)):
        name = "".join(map(str, (*axes, *flips)))
        other = nd.read_scan(write_scan(tmp_path / f"{name}.nii", restored(scan, axes, flips)))
        np.testing.assert_allclose(values(other, "tensor", scan), expected, atol=2e-9)


@pytest.mark.parametrize("seed", range(3))
def test_turning_the_gradients_turns_v1_and_nothing_else(seed):
    scan, turn = random_scan(seed=seed), Rotation.random(rng=seed).as_matrix()
    turned = scan.with_gradients(nd.Gradients(scan.gradients.bvals, scan.gradients.bvecs @ turn.T))
    np.testing.assert_allclose(values(turned, "fa"), values(scan, "fa"), atol=1e-5)
    assert angles(values(turned, "v1"), values(scan, "v1") @ turn.T).max() < 0.05


@pytest.mark.parametrize("name", MAPS)
def test_chunked_equals_whole(name):
    scan = random_scan((9, 8, 7), table((1000, 2000), 20))
    options = nd.MapOptions(diffusion_time=40)
    chunked = nd.compute_map(scan, name, options).to_dask((4, 3, 2)).compute()
    fresh = nd.Scan.from_array(np.array(scan.data), scan.grid.affine, scan.gradients)
    whole = nd.compute_map(fresh, name, options)[...]
    np.testing.assert_allclose(chunked, whole, atol=2e-4 * np.abs(whole).max())


@pytest.mark.parametrize(
    ("gradients", "reason"),
    [
        (nd.Gradients([0, 1000, 1000, 1000], np.eye(4, 3, -1)), "six well-spread .* has 3"),
        (nd.Gradients([0] + [1000] * 8, [[1, 0, 0]] * 9), "has 1"),
        (nd.Gradients([0] + [1000] * 8, [[np.cos(k), np.sin(k), 0] for k in range(9)]), "plane"),
        (table(b0=0), "b=0 image or a second shell"),
        (nd.Gradients([0, 0], np.zeros((2, 3))), "has 0"),
    ],
)
def test_what_cannot_have_a_tensor_says_why(gradients, reason):
    with pytest.raises(nd.InputError, match=reason):
        nd.compute_map(one_voxel(gradients), "fa")


@pytest.mark.parametrize("fit", ["ols", "wls"])
@pytest.mark.parametrize("name", ["ortho", "axis"])
def test_fa_and_md_match_dipy(data, name, fit):
    scan = nd.read_scan(data / f"prisma/{name}.nii.gz")
    signal = load_on(data / f"prisma/{name}.nii.gz", scan.grid)
    mask = load_on(data / f"prisma/{name}_mask.nii.gz", scan.grid) > 0
    bvals, bvecs = (np.loadtxt(data / f"prisma/{name}.{kind}") for kind in ("bval", "bvec"))
    scheme = gradient_table(bvals, bvecs=bvecs.T)
    theirs = dti.TensorModel(scheme, fit_method=fit.upper()).fit(signal[mask].astype(float))
    # Where all eigenvalues are negative, DIPY's floor and our zero both stand for "no tensor".
    # Where the b=0 image is zero, DIPY's own answer changes with the seventh digit of a bvec.
    real = (theirs.ad > 1e-6) & (signal[mask][:, 0] > 0)
    assert real.mean() > 0.99
    np.testing.assert_allclose(values(scan, "fa", fit=fit)[mask][real], theirs.fa[real], atol=1e-3)
    np.testing.assert_allclose(values(scan, "md", fit=fit)[mask][real], theirs.md[real], atol=1e-7)


@pytest.mark.parametrize("name", ["prisma/ortho", "prisma/axis", "sagittal/dwi"])
def test_v1_matches_mrtrix(data, name, tmp_path):
    path = data / f"{name}.nii.gz"
    mrtrix("dwi2tensor", path, *fsl_options(path), tmp_path / "dt.mif")
    mrtrix("tensor2metric", tmp_path / "dt.mif", "-vector", tmp_path / "v1.nii")
    scan = nd.read_scan(path)
    theirs, white = load_on(tmp_path / "v1.nii", scan.grid), white_matter(scan)
    assert white.sum() > 3000
    for fit, limit in (("wls", 1), ("iwls", 0.2)):
        assert np.median(angles(values(scan, "v1", fit=fit), theirs)[white]) < limit
