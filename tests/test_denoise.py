from itertools import product

import numpy as np
import pytest
from scipy import ndimage

import napari_dwi as nd
from napari_dwi._core.lazy import resample
from napari_dwi._methods.denoise.planes import noise_levels
from napari_dwi._methods.denoise.spectra import Spectra

from oracles import load_on, mrtrix, write_scan
from synthetic import Arc, Counted, fibre_signal, random_scan, restored, rician, scan_of, table

SCAN = random_scan((13, 12, 11), table(directions=9))


def windows(rows, columns):
    return (rows, columns, 1, 1), (rows, 1, columns, 1), (1, rows, columns, 1)


@pytest.mark.parametrize("size", [(3, 3), (5, 3)])
def test_the_median_is_scipys_in_three_planes(size):
    expected = np.asarray(SCAN.data)
    for window in windows(*size):
        expected = ndimage.median_filter(expected, window, mode="nearest")
    np.testing.assert_array_equal(nd.denoise(SCAN, "median", filter_size=size).data, expected)


def test_the_wiener_filter_follows_its_formula():
    expected, noise = np.asarray(SCAN.data, float), noise_levels(SCAN.data)
    for window in windows(3, 3):
        mean, square = (
            ndimage.uniform_filter(x, window, mode="nearest") for x in (expected, expected**2)
        )
        expected = mean + np.maximum(1 - noise / (square - mean**2), 0) * (expected - mean)
    np.testing.assert_allclose(nd.denoise(SCAN, "wiener").data, expected, 1e-4)


def test_both_noise_estimates_find_a_known_level():
    noisy = np.random.default_rng(0).normal(500, 20, (30, 30, 12, 30))
    scan = nd.Scan.from_array(noisy, np.eye(4))
    assert noise_levels(scan.data).mean() ** 0.5 == pytest.approx(20, rel=0.03)
    assert np.median(nd.noise_map(scan)) == pytest.approx(20, rel=0.03)


@pytest.mark.parametrize("method", ["median", "wiener", "mppca"])
def test_chunks_and_storage_order_change_nothing(method):
    chunked = nd.denoise(SCAN, method).data.to_dask((5, 4, 3)).compute()
    other = nd.denoise(restored(SCAN, (2, 0, 1), (1, 1, 0)), method).data
    np.testing.assert_allclose(chunked, resample(other, SCAN.grid)[...], atol=0.01)


@pytest.mark.parametrize("method", ["median", "wiener", "mppca"])
def test_a_slice_reads_only_its_surroundings(method):
    counted = Counted(np.asarray(random_scan((8, 8, 80), table(directions=9)).data))
    nd.denoise(nd.Scan(counted), method).data[:, :, 40]
    assert counted.voxels <= 8 * 8 * 12


def plain_mppca(images, patch):
    """Patch by patch with an SVD: the clean images, and then the noise level."""
    images = np.asarray(images, float)
    total = np.zeros((*images.shape[:3], images.shape[3] + 2))
    ramps = np.ix_(*([1, *[2] * (side - 2), 1][:side] for side in patch))
    weights = (ramps[0] * ramps[1] * ramps[2]).reshape(-1, 1)
    sides = list(zip(images.shape, patch, strict=False))
    for corner in product(*({*range(0, n - w, max(w // 2, 1)), n - w} for n, w in sides)):
        place = tuple(slice(c, c + w) for c, w in zip(corner, patch, strict=True))
        matrix = images[place].reshape(-1, images.shape[3])
        u, s, vt = np.linalg.svd(matrix, full_matrices=False)
        values, sigma, rank = s**2 / max(matrix.shape), 0, len(s)
        for signals in range(len(s)):
            ratio = (len(s) - signals) / (max(matrix.shape) - signals)
            if (values[signals] - values[-1]) / (4 * ratio**0.5) < values[signals:].mean():
                sigma, rank = values[signals:].mean() ** 0.5, signals
                break
        clean = u[:, :rank] * s[:rank] @ vt[:rank]
        estimate = np.pad(clean, [(0, 0), (0, 2)], constant_values=1) * weights
        estimate[:, -2] *= sigma
        total[place] += estimate.reshape(*patch, -1)
    return total[..., :-1] / total[..., -1:]


@pytest.mark.parametrize(
    ("shape", "patch", "masked"),
    [
        ((14, 9, 8), (5, 5, 5), False),
        ((18, 9, 8), (5, 5, 5), True),
        ((8, 9, 1), (7, 7, 1), False),
        ((3, 2, 2), (3, 2, 2), False),
    ],
)
def test_mppca_is_an_svd_of_each_patch(shape, patch, masked):
    gradients = table()
    turn = np.indices(shape).sum(axis=0) / 6
    fibres = np.stack([np.cos(turn), np.sin(turn), 0 * turn], axis=-1)
    images = 1000 * rician(fibre_signal(gradients, fibres), snr=30)
    if masked:
        images[np.indices(shape).sum(axis=0) > 14] = 0
    scan, expected = scan_of(images, gradients), plain_mppca(images, patch)
    np.testing.assert_allclose(nd.denoise(scan).data, expected[..., :-1], atol=0.01)
    np.testing.assert_allclose(nd.noise_map(scan), expected[..., -1], atol=0.01)


@pytest.mark.parametrize(
    "values",
    [
        np.geomspace(1e-9, 1, 12),
        [0] * 9 + [1, 2, 3],
        [1] * 8 + [2, 5, 5, 5],
        [1] * 9 + [2, 3, 3 + 1e-13],
        np.arange(1, 13) * 1e70,
    ],
)
def test_spectra_find_a_known_eigensystem(values):
    turns = [np.eye(12), *np.linalg.qr(np.random.default_rng(0).normal(size=(9, 12, 12))).Q]
    turns = np.array(turns)
    spectra = Spectra(turns * values @ turns.mT)
    np.testing.assert_allclose(spectra.values, [values] * 10, atol=1e-13 * max(values), rtol=0)
    vectors, leading = spectra.leading_vectors(np.full(10, 3)), turns[..., -3:]
    np.testing.assert_allclose(vectors.mT @ vectors, leading @ leading.mT, atol=1e-6)


def test_mppca_is_as_close_to_the_truth_as_dwidenoise(tmp_path):
    scan, truth = Arc(snr=15).scan, np.asarray(Arc(snr=None).scan.data)
    mrtrix("dwidenoise", write_scan(tmp_path / "a.nii", scan), tmp_path / "b.nii")
    ours, theirs = np.asarray(nd.denoise(scan).data), load_on(tmp_path / "b.nii", scan.grid)
    assert np.std(ours - truth) <= np.std(theirs - truth)


def test_the_noise_map_matches_dwidenoise_on_a_real_scan(data, tmp_path):
    path = data / "multishell/dwi.mif"
    mrtrix("dwidenoise", path, tmp_path / "clean.nii", "-noise", tmp_path / "noise.nii")
    scan = nd.read_scan(path)
    ratio = np.asarray(nd.noise_map(scan)) / load_on(tmp_path / "noise.nii", scan.grid)
    assert np.median(np.abs(ratio - 1)) < 0.05
    raw, theirs = np.asarray(scan.data), load_on(tmp_path / "clean.nii", scan.grid)
    removed = raw - np.asarray(nd.denoise(scan).data), raw - theirs
    assert np.corrcoef(*map(np.ravel, removed))[0, 1] > 0.85


@pytest.mark.parametrize("size", [3, (3,), (2, 2), (3, 10**9), (3, np.nan), (-3, 3), "big", None])
def test_a_bad_filter_size_is_refused(size):
    with pytest.raises(nd.InputError, match="ilter size"):
        nd.denoise(SCAN, "median", filter_size=size)
