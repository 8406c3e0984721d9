import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import napari_dwi as nd
from napari_dwi._methods.maps import MAPS

from oracles import values, white_matter
from synthetic import fibre_signal, scan_of, table

THREE = nd.Gradients([0, 1000, 1000, 1000], np.eye(4, 3, -1))
NO_B0 = THREE.select([3, 1, 2])
MD = (1.7e-3 + 2 * 0.3e-3) / 3


def row(gradients):
    """Fibres along x, y and z, then isotropic tissue, then air."""
    isotropic = np.exp(-gradients.bvals * MD)
    signal = np.vstack([fibre_signal(gradients, np.eye(3)), isotropic, 0 * isotropic])
    return scan_of(500 * signal[:, None, None], gradients)


@pytest.mark.parametrize("gradients", [THREE, table(), table(directions=6)])
def test_trace_and_adc_do_not_depend_on_direction(gradients):
    fibres = Rotation.random(20, rng=0).apply([1, 0, 0])
    scan = scan_of(500 * fibre_signal(gradients, fibres)[:, None, None], gradients)
    np.testing.assert_allclose(values(scan, "trace-dwi"), 500 * np.exp(-1000 * MD), 1e-4)
    np.testing.assert_allclose(values(scan, "adc"), MD, 1e-4)


@pytest.mark.parametrize("divide", [True, False])
@pytest.mark.parametrize("gradients", [THREE, NO_B0, table()])
def test_3dac_is_red_green_blue_grey_and_black(gradients, divide):
    colours = values(row(gradients), "3dac", divide_by_s0=divide)[:, 0, 0]
    for axis in range(3):
        assert colours[axis, axis] > np.delete(colours[axis], axis).max() + 0.3
    assert np.ptp(colours[3]) < 1e-4 < colours[3, 0]
    assert not colours[4].any()


def test_3dac_is_the_negative_on_one_scale():
    scan = row(THREE)
    images = scan.data[:4, 0, 0, 1:]
    expected = 1 - images / (2 * np.median(images))
    plain = {"gamma": 1, "divide_by_s0": False}
    np.testing.assert_allclose(values(scan, "3dac", **plain)[:4, 0, 0], expected, atol=1e-5)
    wide = values(scan, "3dac", window=2, gamma=2, divide_by_s0=False)[:4, 0, 0]
    np.testing.assert_allclose(wide, ((1 + expected) / 2) ** 2, atol=1e-5)
    assert values(scan, "3dac", background="white")[4].min() == 1
    assert values(scan, "3dac", remove_grey=True)[3].max() < 1e-4


def test_an_oblique_triple_says_what_its_colours_mean():
    turn = Rotation.from_euler("x", 20, degrees=True)
    oblique = nd.Gradients(THREE.bvals, turn.apply(np.array(THREE.bvecs)))
    remark = MAPS["3dac"].remark(row(oblique), nd.MapOptions())
    assert "20°" in remark
    assert "green (0.00, 0.94, 0.34)" in remark
    assert MAPS["3dac"].remark(row(THREE), nd.MapOptions()) is None


def test_a_trace_only_series_has_adc_and_no_colour():
    scan = scan_of([[[[500, 500 * np.exp(-0.8)]]]], nd.Gradients([0, 1000], np.zeros((2, 3))))
    assert values(scan, "adc") == pytest.approx(0.8e-3)
    with pytest.raises(nd.InputError, match="three perpendicular"):
        values(scan, "3dac")
    with pytest.raises(nd.InputError, match="b=0 image or a second shell"):
        values(row(NO_B0), "adc")


def test_the_strongest_channel_is_that_of_v1_on_a_real_head(data):
    scan = nd.read_scan(data / "prisma/axis.nii.gz")
    same = values(scan, "3dac").argmax(axis=3) == np.abs(values(scan, "v1")).argmax(axis=3)
    assert same[white_matter(scan, 0.5)].mean() > 0.93
