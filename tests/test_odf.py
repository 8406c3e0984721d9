import numpy as np
import pytest
from dipy.core.gradients import gradient_table
from dipy.core.sphere import Sphere
from dipy.reconst import dki, shm
from scipy.spatial.transform import Rotation

import napari_dwi as nd
from napari_dwi._core.sphere import spiral
from napari_dwi._methods.odf import basis

from oracles import OBLIQUE, load_on, mrtrix, values, white_matter
from synthetic import (
    angles,
    crossings,
    fibre_signal,
    ideal_angle,
    random_scan,
    resolved,
    scan_of,
    smallest_crossing,
    table,
)

PAPER = table((4000, 4800), 92)


def peaks_of(scan, **options):
    return np.asarray(nd.compute_odf(scan, nd.OdfOptions(**options)).peaks)


@pytest.mark.parametrize(
    ("order", "shells", "smallest", "at_45", "at_60"),
    [
        (0, (4000,), 47.0, 0, 48.2),
        (2, (4000, 4002), 33.25, 42.5, 60.3),
        (4, (4000, 4002, 4004), 27.0, 45.8, 60.3),
        (2, (4000, 4800), 38.5, 37.8, 60.1),
    ],
)
def test_the_noise_free_table(order, shells, smallest, at_45, at_60):
    assert smallest_crossing(order, shells) == pytest.approx(smallest, abs=1)
    assert ideal_angle(45, order, shells) == pytest.approx(at_45, abs=1)
    assert ideal_angle(60, order, shells) == pytest.approx(at_60, abs=1)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_order_0_is_dipys_q_ball():
    gradients = table((3000,), 60)
    scan = random_scan(gradients=gradients)
    options = nd.OdfOptions(order=0, degree=8, regularisation=0.006)
    points = spiral(100)
    ours = np.asarray(nd.compute_odf(scan, options).sh) @ basis(points, 8).T
    model = shm.QballModel(gradient_table(gradients.bvals, bvecs=gradients.bvecs), 8, smooth=0.006)
    np.testing.assert_allclose(ours, model.fit(np.asarray(scan.data)).odf(Sphere(xyz=points)), 1e-4)


@pytest.mark.parametrize(
    ("angle", "snr", "least"),
    [(45, None, 0.95), (45, 30, 0.90), (0, None, 0.95), (0, 30, 0.95), (90, 30, 0.95)],
)
def test_the_defaults_count_fibres(angle, snr, least):
    scan, fibres = crossings(PAPER, angle, snr, 500)
    assert resolved(peaks_of(scan), fibres) >= least


@pytest.mark.parametrize("shells", [(1000, 2000), (1000, 3000), (2000,)])
def test_the_defaults_count_fibres_at_clinical_b_among_single_fibres(shells):
    """As in a brain, the sharpest voxels set the regularisation for the crossings too."""
    parts = [crossings(table(shells, 60), one, 30, 200, (1.7e-3, 0.3e-3)) for one in (0, 75)]
    peaks = peaks_of(scan_of(np.vstack([scan.data for scan, _ in parts]), table(shells, 60)))
    for found, (_, fibres) in zip(np.split(peaks, 2), parts, strict=True):
        assert resolved(found, fibres) > 0.9


@pytest.mark.parametrize(
    ("options", "gradients"),
    [
        ({"estimator": "harmonic"}, PAPER),
        ({"estimator": "rbf", "peak_threshold": 0.4}, PAPER),
        ({"order": 4}, table((4000, 4800, 5600), 92)),
        ({"order": 0}, table((4000,), 252)),
        ({}, table((3000,), 60)),
        ({}, table((3000, 4000), 60, b0=0)),
    ],
)
def test_every_estimator_finds_a_wide_crossing(options, gradients):
    scan, fibres = crossings(gradients, 70)
    assert resolved(peaks_of(scan, **options), fibres) > 0.95


def test_one_shell_is_labelled_and_approximates_two():
    one, two = (
        nd.compute_odf(crossings(table(shells, 252), 0)[0], nd.OdfOptions(regularisation=0))
        for shells in ((2000,), (1970, 2200))
    )
    assert "single-shell approximation" in one.description
    assert np.corrcoef(np.ravel(one.sh), np.ravel(two.sh))[0, 1] > 0.99


def test_turning_the_gradients_turns_the_peaks():
    scan, _ = crossings(PAPER, 60, 40)
    turn = Rotation.random(rng=0).as_matrix()
    turned = scan.with_gradients(nd.Gradients(PAPER.bvals, PAPER.bvecs @ turn.T))
    assert angles(peaks_of(turned)[..., :3], peaks_of(scan)[..., :3] @ turn.T).max() < 0.2


def test_peaks_gfa_and_counts_follow_from_the_harmonics():
    odf = nd.compute_odf(crossings(PAPER, 60, 40, 50)[0])
    points = spiral(20_000)
    sampled = np.asarray(odf.sh) @ basis(points, 8).T
    peaks = np.asarray(odf.peaks)
    heights = np.linalg.norm(peaks.reshape(50, 1, 1, 3, 3), axis=-1)
    assert angles(peaks[..., :3], points[sampled.argmax(axis=3)]).max() < 1
    np.testing.assert_allclose(heights[..., 0], sampled.max(axis=3), 3e-3)
    assert (np.diff(heights) <= 0).all()
    np.testing.assert_array_equal(odf.fibres, (heights > 0).sum(axis=3))
    np.testing.assert_allclose(odf.gfa, sampled.std(3) / np.sqrt((sampled**2).mean(3)), 1e-3)


def test_chunked_equals_whole():
    first, second = (nd.compute_odf(random_scan(gradients=PAPER)) for _ in range(2))
    np.testing.assert_allclose(first.sh.to_dask((4, 3, 2)).compute(), second.sh[...], atol=1e-4)
    chunked = first.peaks.to_dask((4, 3, 2)).compute()
    np.testing.assert_allclose(np.abs(chunked), np.abs(second.peaks[...]), atol=1e-3)


@pytest.mark.parametrize(
    ("gradients", "options", "message"),
    [
        (table(directions=6), {}, "a shell of at least 12 directions, but b=1000 has 6"),
        (table((1000, 2000)), {"order": 4}, "needs 3 shells"),
        (table(), {"estimator": "rbf"}, "needs 2 shells"),
        (table(), {"shells": (2000,)}, "no shell at b=2000.*1000"),
    ],
)
def test_too_little_says_what_is_needed(gradients, options, message):
    with pytest.raises(nd.InputError, match=message):
        peaks_of(random_scan(gradients=gradients), **options)


def test_sh2peaks_finds_our_peaks(tmp_path):
    row, _ = crossings(PAPER, 60, 50, 60)
    scan = nd.Scan.from_array(np.reshape(row.data, (3, 4, 5, -1)), OBLIQUE, PAPER)
    odf = nd.compute_odf(scan)
    nd.save(odf.sh, tmp_path / "sh.nii")
    mrtrix("sh2peaks", tmp_path / "sh.nii", tmp_path / "peaks.nii", "-num", 2)
    theirs = load_on(tmp_path / "peaks.nii", scan.grid).reshape(-1, 3)
    ours = odf.peaks[..., :6].reshape(-1, 3)
    assert angles(ours, theirs).max() < 0.1
    np.testing.assert_allclose(*(np.linalg.norm(x, axis=1) for x in (ours, theirs)), 1e-3)


@pytest.mark.parametrize("name", ["multishell/dwi.mif", "prisma/axis.nii.gz"])
def test_the_first_peak_is_v1_in_strong_fibres(data, name):
    scan = nd.read_scan(data / name)
    errors = angles(peaks_of(scan)[..., :3], values(scan, "v1"))
    assert np.median(errors[white_matter(scan, 0.6)]) < 5


def test_fibercup_peaks_lie_in_the_plane_and_along_v1(data):
    scan = nd.read_scan(data / "fibercup", series="all")
    fibres = load_on(data / "fibercup/wm.nii.gz", scan.grid) > 0
    first = peaks_of(scan)[fibres][:, :3]
    assert first.any(axis=1).mean() > 0.8
    assert np.median(angles(first, values(scan, "v1")[fibres])) < 8
    assert np.median(angles(first, np.array([0, 0, 1]))) > 82


def test_moments_match_closed_forms():
    gradients = table((1000, 2000))
    b = gradients.bvals
    isotropic = np.exp(-b * 1e-3 + (b * 1e-3) ** 2 * 0.9 / 6)
    scan = scan_of([[[isotropic, fibre_signal(gradients, [1, 0, 0])]]], gradients)
    np.testing.assert_allclose(values(scan, "kurtosis").ravel(), [0.9, 0], atol=1e-3)
    # 2 D τ, with D = 1 µm²/ms.
    assert values(scan, "rms-displacement", diffusion_time=50)[0, 0, 0] == pytest.approx(10, 1e-3)
    with pytest.raises(nd.InputError, match="diffusion time"):
        values(scan, "rms-displacement")
    with pytest.raises(nd.InputError, match="two shells"):
        values(random_scan(), "kurtosis")


def test_kurtosis_matches_dipy(data):
    scan = nd.read_scan(data / "multishell/dwi.mif")
    mask = np.asarray(nd.read_scan(data / "multishell/mask.mif").data) > 0
    scheme = gradient_table(scan.gradients.bvals, bvecs=scan.gradients.bvecs)
    theirs = dki.DiffusionKurtosisModel(scheme).fit(np.asarray(scan.data, float)[mask]).mk()
    assert np.percentile(np.abs(values(scan, "kurtosis")[mask] - theirs), 95) < 0.01
