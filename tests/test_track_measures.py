import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import napari_dwi as nd

TURNS = Rotation.identity(), Rotation.from_euler("xy", [30, 40], degrees=True)


def disc(radius):
    points = np.mgrid[-radius:radius:81j, -radius:radius:81j].reshape(2, -1).T
    return points[np.hypot(*points.T) <= radius]


@pytest.mark.parametrize("turn", TURNS)
def test_a_cylinder(turn):
    radius, length = 5, 60
    lines = [turn.apply([[x, y, 0], [x, y, length]]) for x, y in disc(radius)]
    found = nd.describe_bundle(nd.Tractogram.from_streamlines(lines), voxel_size=0.2)
    area = 2 * np.pi * radius * (length + radius)
    assert found["length_mm"] == pytest.approx(length)
    assert found["curl"] == pytest.approx(1)
    # Visited voxels reach half a voxel beyond the streamlines.
    assert found["volume_mm3"] == pytest.approx(np.pi * radius**2 * length, rel=0.05)
    assert found["diameter_mm"] == pytest.approx(2 * radius, rel=0.03)
    assert found["elongation"] == pytest.approx(length / 2 / radius, rel=0.03)
    assert found["surface_area_mm2"] == pytest.approx(area, rel=0.05)
    assert found["irregularity"] == pytest.approx(1 + radius / length, rel=0.05)


def test_an_arc():
    angle = np.linspace(0, np.pi, 100)
    lines = [
        np.column_stack([(30 + r) * np.cos(angle), (30 + r) * np.sin(angle), z + 0 * angle])
        for r, z in disc(4)
    ]
    tracks, radii = nd.Tractogram.from_streamlines(lines), 30 + disc(4)[:, 0]
    rows, found = nd.describe_streamlines(tracks), nd.describe_bundle(tracks, voxel_size=0.2)
    np.testing.assert_allclose(rows["length_mm"], np.pi * radii, 1e-3)
    np.testing.assert_allclose(rows["span_mm"], 2 * radii, 1e-5)
    np.testing.assert_allclose(rows["curvature_per_mm"], 1 / radii, 1e-3)
    assert found["curl"] == pytest.approx(np.pi / 2, rel=1e-3)
    assert found["diameter_mm"] == pytest.approx(8, rel=0.03)


def test_profiles_turn_streamlines_the_same_way():
    ramp = nd.Scan.from_array(np.indices((50, 4, 4))[0], np.diag([2, 1, 1, 1])).data
    line = np.column_stack([[0, 10, 15, 80], np.ones((4, 2))])
    tracks = nd.Tractogram.from_streamlines([line[::-1], line, line[::-1]])
    profile = nd.track_profile(tracks, ramp, 5)
    np.testing.assert_allclose(profile["mean"], [0, 10, 20, 30, 40], atol=1e-4)
    np.testing.assert_allclose(profile["sd"], 0, atol=1e-4)
    np.testing.assert_allclose(nd.describe_streamlines(tracks, ramp)["mean_fa"], 20)


def test_density_counts_a_streamline_once_in_each_voxel():
    there_and_back = [[0, 0, 0], [3, 0, 0], [0, 0, 0]]
    tracks = nd.Tractogram.from_streamlines([there_and_back, [[2, 0, 0], [9, 0, 0]]])
    density = nd.track_density(tracks, nd.Grid((5, 1, 1), np.eye(4)))
    assert np.ravel(density).tolist() == [1, 1, 2, 2, 1]


def test_an_empty_tractogram_has_no_shape():
    found = nd.describe_bundle(nd.Tractogram.from_streamlines([]))
    assert found["streamlines"] == 0
    assert np.isnan(found["length_mm"])
