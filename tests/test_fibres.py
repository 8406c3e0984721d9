"""Discrete fibres, against the fibres that were simulated."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import napari_dwi as nd
from napari_dwi._core.lazy import resample

from synthetic import (
    angles,
    crossings,
    dispersed,
    fibre_signal,
    resolved,
    restored,
    rician,
    scan_of,
    table,
)

FIBRES = nd.OdfOptions(model="fibres")
PAPER = table((4000, 4800), 92)
SHELLS = table((1000, 2000, 3000), 64, b0=4)


@pytest.mark.parametrize("angle", [0, 25, 30, 90])
def test_narrow_crossings_are_resolved(angle):
    scan, fibres = crossings(PAPER, angle, 30)
    assert resolved(nd.compute_odf(scan, FIBRES).peaks, fibres, 10) >= 0.9


def test_a_dispersed_fibre_stays_whole():
    scan, fibres = dispersed(PAPER, 15, 30)
    assert resolved(nd.compute_odf(scan, FIBRES).peaks, fibres, 10) >= 0.9


def test_three_unequal_fibres_beside_free_water():
    turns = Rotation.random(100, random_state=0).as_matrix()
    shares = np.array([0.35, 0.25, 0.2])
    signal = shares @ fibre_signal(SHELLS, turns) + 0.2 * np.exp(-3e-3 * SHELLS.bvals)
    odf = nd.compute_odf(scan_of(rician(signal, 80)[:, None, None], SHELLS), FIBRES)
    peaks = np.asarray(odf.peaks).reshape(-1, 3, 3)
    assert (angles(peaks, turns) < 5).all(axis=1).mean() > 0.95
    lengths = np.linalg.norm(peaks, axis=2).mean(axis=0)
    np.testing.assert_allclose(lengths / lengths.sum(), shares / shares.sum(), atol=0.01)
    assert "the noise is 0.012" in odf.description


def test_there_is_none_outside_white_matter():
    """Also not in grey matter that is clearly, but only a little, anisotropic."""
    ways = Rotation.random(200, random_state=0).apply([0, 0, 1])
    tissues = [
        fibre_signal(SHELLS, ways, *diffusivities)
        for diffusivities in [(1.7e-3, 0.3e-3), (0.86e-3, 0.77e-3), (3e-3, 3e-3)]
    ]
    scan = scan_of(rician(np.stack([*tissues, 0 * tissues[0]], 1), 50)[:, :, None], SHELLS)
    found = nd.compute_odf(scan.with_mask(np.ones(scan.grid.shape)), FIBRES).fibres[:, :, 0]
    assert (found[:, 0] == 1).mean() > 0.98
    assert found[:, 1:].astype(bool).mean(axis=0).max() <= 0.01


def test_storage_order_chunks_and_brightness_change_nothing():
    scan, _ = crossings(PAPER, 40, 30, 60)
    scan = scan_of(np.asarray(scan.data).reshape(3, 4, 5, -1), PAPER)
    peaks = nd.compute_odf(scan, FIBRES).peaks
    whole = np.asarray(peaks)
    other = nd.compute_odf(restored(scan, (1, 2, 0), (False, True, True)), FIBRES).peaks
    bright = nd.compute_odf(scan_of(1000 * np.asarray(scan.data), PAPER), FIBRES).peaks
    for same in (resample(other, scan.grid), peaks.to_dask((2, 2, 2)), bright):
        np.testing.assert_allclose(same, whole, atol=2e-3)


def test_the_harmonics_have_a_lobe_for_each_fibre():
    scan, fibres = crossings(PAPER, 50, 100, 20)
    odf = nd.compute_odf(scan, FIBRES)
    again = nd.compute_odf(nd.Scan(odf.sh), nd.OdfOptions(peak_threshold=0.4))
    assert resolved(again.peaks, fibres, 3) == 1
    np.testing.assert_allclose(
        *(np.linalg.norm(one.peaks[..., :3], axis=3) for one in (again, odf)), rtol=0.1
    )


def test_many_small_shells_are_pooled(data):
    real = nd.read_scan(data / "eight_shells/dwi.nii.gz")
    assert "1500, 2250, 3000, 3750, 4500, 5200, 6000, pooled" in nd.compute_odf(real).description
    for angle in (0, 60, 90):
        scan, fibres = crossings(real.gradients, angle, 30, fibre=(1.7e-3, 0.3e-3))
        assert resolved(nd.compute_odf(scan).peaks, fibres) > 0.9
