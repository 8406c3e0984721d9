"""Deconvolution and its responses, against closed forms and MRtrix3."""

import json

import nibabel as nib
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

import napari_dwi as nd
from napari_dwi._core.lazy import resample
from napari_dwi._core.sphere import spiral
from napari_dwi._methods.odf import basis
from napari_dwi._methods.odf.csd.design import make_design
from napari_dwi._methods.odf.csd.solver import make_problem, solve
from napari_dwi._methods.odf.tissue import sample_tissue

from commands import run
from oracles import fsl_options, load_on, mrtrix, write_scan
from synthetic import angles, crossings, fibre_signal, resolved, restored, rician, scan_of, table

CSD = nd.OdfOptions(model="csd")
BRAIN = 1.7e-3, 0.3e-3
SHELLS = table((1000, 2000, 3000), 40, b0=3)


def exact_response(bvals):
    """The zonal coefficients of a Gaussian fibre by quadrature, and two isotropic tissues."""
    b, n = np.array(bvals, float), np.arange(0, 13, 2)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    signal = np.exp(-b[:, None] * (BRAIN[1] + (BRAIN[0] - BRAIN[1]) * nodes**2))
    zonal = np.polynomial.legendre.legvander(nodes, 12)[:, n] * np.sqrt((2 * n + 1) / (4 * np.pi))
    gm, csf = np.sqrt(4 * np.pi) * np.exp(-np.outer([0.8e-3, 3e-3], b))
    return nd.Response(b, (2 * np.pi * (signal * weights) @ zonal).round(12), gm, csf)


def three_tissues(snr=None):
    """A block of fibres in all directions, of grey matter, and of fluid."""
    ways = Rotation.random(600, random_state=0).apply([0, 0, 1])
    others = [
        np.tile(np.exp(-SHELLS.bvals * d), (count, 1)) for d, count in ((8e-4, 500), (3e-3, 100))
    ]
    signal = np.vstack([fibre_signal(SHELLS, ways), *others])
    return scan_of(rician(signal, snr).reshape(12, 10, 10, -1), SHELLS)


def test_the_response_is_that_of_the_tissues():
    found, exact = nd.estimate_response(three_tissues(200)), exact_response([0, 1000, 2000, 3000])
    np.testing.assert_array_equal(found.bvals, exact.bvals)
    for name in ("wm", "gm", "csf"):
        np.testing.assert_allclose(getattr(found, name), getattr(exact, name), atol=0.03)


def test_a_white_matter_mask_still_gives_every_tissue():
    scan = three_tissues(200)
    inside = np.zeros(scan.grid.shape, bool)
    inside[:6] = True
    found = nd.estimate_response(scan.with_mask(inside))
    np.testing.assert_allclose(found.csf, exact_response(found.bvals).csf, atol=0.03)
    assert found.tissues == ("wm", "gm", "csf")


def test_denoising_does_not_change_the_voxels_that_are_sampled():
    scan = nd.simulate_phantom(voxel_size=5, snr=10, gradients=table((1000,), 12)).scan
    denoised = nd.denoise(scan, "median")
    np.testing.assert_array_equal(sample_tissue(denoised).signal, sample_tissue(scan).signal)


def test_free_water_stands_in_where_there_is_no_fluid():
    response = nd.estimate_response(crossings(table((3000,), 60), 0, 50, fibre=BRAIN)[0])
    assert "free water" in response.description
    assert response.csf[1] / response.csf[0] == pytest.approx(np.exp(-9))


def test_tissue_fractions_are_those_that_were_mixed():
    mixes = np.random.default_rng(0).dirichlet([1, 1, 1], 50)
    # Fibres that are spread as cos⁸, which harmonics of degree 8 hold exactly.
    ways = spiral(2000)
    density = (ways @ [0.6, 0, 0.8]) ** 8
    parts = (
        density @ fibre_signal(SHELLS, ways) / density.sum(),
        *np.exp(-np.outer([8e-4, 3e-3], SHELLS.bvals)),
    )
    scan = scan_of((mixes @ np.array(parts))[:, None, None], SHELLS)
    odf = nd.compute_odf(scan.with_response(exact_response([0, 1000, 2000, 3000])), CSD)
    np.testing.assert_allclose(odf.tissues[:, 0, 0], mixes, atol=0.02)


def test_the_solver_finds_the_minimum_of_the_penalised_squares():
    gradients = table((3000,), 60)
    design = make_design(gradients, two_tissues(), None)
    problem = make_problem(matrix := design.matrix(gradients, 8), 8, 0.01)
    signal = np.asarray(crossings(gradients, 60, 20, 3, BRAIN)[0].data)[:, 0, 0, design.volumes]
    sampling = basis(spiral(300), 8)

    def cost(scaled, samples):
        misfit = ((matrix / problem.scales @ scaled - samples) ** 2).sum()
        negative = (np.minimum(sampling @ scaled[:45], 0) ** 2).mean() * 4 * np.pi
        return (
            misfit
            + 0.01 * negative
            + 2e-4 * scaled[:45] @ scaled[:45]
            + 1e3 * (np.minimum(scaled[[0, 45]], 0) ** 2).sum()
        )

    for found, samples in zip(solve(problem, signal.T).T * problem.scales, signal, strict=True):
        best = minimize(cost, found, (samples,), "BFGS")
        assert cost(found, samples) == pytest.approx(best.fun, rel=1e-3)


@pytest.mark.parametrize("angle", [0, 50, 90])
def test_crossings_are_resolved(angle):
    scan, fibres = crossings(table((3000,), 64), angle, 30, fibre=BRAIN)
    options = nd.OdfOptions(model="csd", peak_threshold=0.4)
    assert resolved(nd.compute_odf(scan.with_response(two_tissues()), options).peaks, fibres) > 0.9


def two_tissues():
    exact = exact_response([0, 1000, 3000])
    return nd.Response([0, 3000], exact.wm[::2], csf=exact.csf[::2])


def test_storage_order_and_chunks_change_nothing():
    scan = three_tissues(30)
    odf = nd.compute_odf(scan, CSD)
    whole = np.asarray(odf.sh)
    other = nd.compute_odf(restored(scan, (2, 0, 1), (True, False, True)), CSD)
    np.testing.assert_array_equal(other.response.wm, odf.response.wm)
    np.testing.assert_allclose(resample(other.sh, scan.grid), whole, atol=2e-3)
    np.testing.assert_allclose(odf.sh.to_dask((5, 3, 7)).compute(), whole, atol=2e-3)


def test_turning_the_table_turns_the_peaks():
    scan, fibres = crossings(table((3000,), 64), 70, 50, 50, BRAIN)
    turn = Rotation.random(random_state=5)
    turned = scan.with_gradients(
        nd.Gradients(scan.gradients.bvals, turn.apply(scan.gradients.bvecs.copy()))
    )
    peaks = nd.compute_odf(turned.with_response(two_tissues()), CSD).peaks
    assert resolved(peaks, turn.apply(fibres.reshape(-1, 3)).reshape(-1, 2, 3), 5) == 1


@pytest.mark.parametrize("model", ["csd", "fibres"])
def test_missing_samples_and_empty_voxels_give_finite_results(model):
    scan = three_tissues(50)
    data = np.asarray(scan.data)
    data[0, 0, 0], data[0, 0, 1], data[0, 0, 2], data[0, 0, 3, [0, 9]] = 0, np.nan, -1, np.inf
    options = nd.OdfOptions(model=model)
    odf = nd.compute_odf(scan_of(data, SHELLS), options)
    assert np.isfinite(odf.sh[0]).all()
    assert odf.fibres[0, 0, :4].tolist() == [0, 0, 0, 1]
    assert angles(odf.peaks[0, 0, 3, :3], nd.compute_odf(scan, options).peaks[0, 0, 3, :3]) < 3


def test_white_matter_is_never_negative_also_without_a_response_of_fluid(tmp_path):
    nd.save(exact_response([0, 1000, 2000, 3000]), tmp_path / "r.txt")
    (tmp_path / "r_gm.txt").rename(tmp_path / "other.txt")
    response = nd.read_response([tmp_path / "r_wm.txt", tmp_path / "other.txt"])
    assert response.tissues == ("wm", "gm")
    assert nd.compute_odf(three_tissues(30).with_response(response), CSD).sh[..., 0].min() > -1e-3


def test_letters_inside_a_word_do_not_make_fluid_grey_matter(tmp_path):
    nd.save(exact_response([0, 1000, 2000]), tmp_path / "segmented.txt")
    fluid = (tmp_path / "segmented_csf.txt").rename(tmp_path / "segmented_fluid.txt")
    assert nd.read_response(tmp_path / "segmented_wm.txt", fluid).tissues == ("wm", "csf")


def test_a_mask_without_white_matter_does_not_give_the_response():
    scan = three_tissues(200)
    grey = np.zeros(scan.grid.shape, bool)
    grey[6:11] = True
    np.testing.assert_array_equal(
        *(nd.estimate_response(one).wm for one in (scan.with_mask(grey), scan))
    )


def test_a_response_of_another_scale_or_protocol_is_noticed():
    scan = three_tissues(50)
    exact = exact_response([0, 1000, 2000, 3000])
    bright = nd.Response(exact.bvals, 1000 * exact.wm, 1000 * exact.gm, 1000 * exact.csf)
    odf = nd.compute_odf(scan.with_response(bright), CSD)
    assert "times as bright" in odf.description
    assert np.median(odf.fibres[:6]) == 1
    assert "b = 0, 3000;" in nd.compute_odf(scan.with_response(two_tissues()), CSD).description
    with pytest.raises(nd.InputError, match="for b = 0, 500, 700, but the shells"):
        nd.compute_odf(scan.with_response(exact_response([0, 500, 700])), CSD)


def test_a_response_comes_back_from_its_files_in_any_order(tmp_path):
    response = exact_response([0, 1000, 2000])
    files = [file for file in nd.save(response, tmp_path / "r.txt") if file.suffix == ".txt"]
    again = nd.read_response(*files[::-1])
    for name in ("bvals", "wm", "gm", "csf"):
        np.testing.assert_array_equal(getattr(again, name), getattr(response, name))
    text = files[0].read_text().replace(".", ",").replace("\n", "\r\n")
    files[0].write_text(text, "utf-16")
    np.testing.assert_array_equal(nd.read_response(files[0]).wm, response.wm)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no numbers"),
        ("500 -200 x", "not a number"),
        ("900 0 0\n500 -200", "unequal"),
        ("900\n100", "0 responses of fibres"),
        ("500 200 40", "no fibre's"),
        ("# Shells: 0,1000\n500 -200 40", "names 2 shells"),
    ],
)
def test_what_is_no_response_is_refused(tmp_path, text, cause):
    (tmp_path / "wm.txt").write_text(text)
    with pytest.raises(nd.InputError, match=f"wm.txt.*{cause}"):
        nd.read_response(tmp_path / "wm.txt")


def test_the_command_and_mrtrix_exchange_responses(tmp_path):
    """With one response, MRtrix's csd solves the same problem as ours."""
    path = write_scan(tmp_path / "dwi.nii", three_tissues(30))
    out, fod = tmp_path / "out", tmp_path / "fod.nii"
    run("odf", path, "-o", out, "--model", "csd", "--mask", "none")
    assert nib.load(out / "tissues.nii.gz").shape == (12, 10, 10, 3)
    described = json.loads((out / "odf_sh.json").read_text())
    np.testing.assert_array_equal(described["response"]["wm"], np.loadtxt(out / "response_wm.txt"))
    pairs = [
        [out / f"response_{name}.txt", tmp_path / f"{name}.nii"] for name in ("wm", "gm", "csf")
    ]
    mrtrix("dwi2fod", "msmt_csd", path, *pairs[0], *pairs[1], *pairs[2], *fsl_options(path))
    grid = nd.read_scan(path).grid
    theirs = np.stack(
        [load_on(file, grid).reshape(*grid.shape, -1)[..., 0] for _, file in pairs], -1
    )
    ours = load_on(out / "tissues.nii.gz", grid)
    assert np.abs(ours - theirs / theirs.sum(axis=3, keepdims=True)).mean() < 0.02

    single = tmp_path / "single.txt"
    single.write_text((out / "response_wm.txt").read_text().splitlines()[-1])
    mrtrix("dwi2fod", "csd", path, single, fod, *fsl_options(path))
    run(
        "odf",
        path,
        "-o",
        tmp_path / "given",
        "--model",
        "csd",
        "--mask",
        "none",
        "--response",
        single,
    )
    ours, theirs = (load_on(file, grid)[:6] for file in (tmp_path / "given/odf_sh.nii.gz", fod))
    assert np.linalg.norm(ours - theirs) < 0.04 * np.linalg.norm(theirs)
    assert not (tmp_path / "given/tissues.nii.gz").exists()
    again = run("odf", path, "-o", out, "--shells", "0,2000,3000", "--mask", "none", "--force")
    assert "has left tissues.nii.gz, response_wm.txt" in again.stderr


@pytest.mark.parametrize(
    ("file", "response"),
    [
        # By dwi2response tournier, and dhollander.
        ("sherbrooke/dwi.nii.gz", {"wm": "694.7 -272.8 60.04 -9.468 2.372"}),
        (
            "multishell/dwi.mif",
            {
                "wm": "3833 0 0 0 0\n2205 -340.1 4.8 -15.4 -0.3\n1638 -418.7 91.4 15.1 -0.9\n"
                "932.6 -386.6 133.8 -37.1 6.5",
                "gm": "4362\n2345\n1692\n687.6",
                "csf": "11350\n1914\n753.1\n240.3",
            },
        ),
    ],
)
def test_first_peaks_on_real_heads_are_mrtrixs(data, tmp_path, file, response):
    scan = nd.read_scan(data / file)
    scan = scan.with_mask(nd.brain_mask(scan))
    middle = scan.grid.shape[2] // 2
    some = np.zeros(scan.grid.shape, bool)
    some[..., middle] = nd.compute_map(scan, "fa")[:, :, middle] > 0.3
    nd.save(scan.with_mask(some).mask, mask := tmp_path / "mask.nii")
    outputs = []
    for name, text in response.items():
        (tmp_path / f"{name}.txt").write_text(text + "\n")
        outputs += [tmp_path / f"{name}.txt", tmp_path / f"{name}.mif"]
    algorithm = ("csd", *fsl_options(data / file)) if len(response) == 1 else ("msmt_csd",)
    mrtrix("dwi2fod", *algorithm, data / file, *outputs, "-mask", mask)
    mrtrix("sh2peaks", tmp_path / "wm.mif", tmp_path / "peaks.nii", "-mask", mask, "-num", 1)
    theirs = load_on(tmp_path / "peaks.nii", scan.grid)[some]
    ours = nd.compute_odf(scan, CSD).peaks[:, :, middle, :3][some[..., middle]]
    assert np.median(angles(ours, theirs)) < 3
