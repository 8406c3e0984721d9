import tracemalloc

import nibabel as nib
import numpy as np
import pytest
from scipy.ndimage import map_coordinates
from scipy.spatial.transform import Rotation

import napari_dwi as nd
from napari_dwi._core.lazy import using
from napari_dwi._core.notes import noting
from napari_dwi._methods.tracking import mean_along, measure_bundle, sample

from oracles import OBLIQUE, mrtrix
from synthetic import random_scan, table

GRID = nd.Grid((40, 36, 34), OBLIQUE)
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


def random_lines(random, count=12):
    """Crooked streamlines with long segments, some of which leave the grid ``GRID``."""
    starts = random.uniform(5, 30, (count, 1, 3))
    moves = random.normal([3, 1, 0], 3, (count, 7, 3))
    return list(GRID.to_world(starts + moves.cumsum(axis=1)).astype(np.float32))


def resampled(line, random):
    """The same polyline: divided at random, with points repeated, and perhaps reversed."""
    corners = np.arange(len(line))
    added = random.uniform(0, len(line) - 1, 40)
    places = np.sort(np.concatenate([corners, added, random.choice(corners, 4)]))
    points = np.column_stack([np.interp(places, corners, axis) for axis in line.T])
    return points[::-1] if random.random() < 0.5 else points


def densely(line, count=20_000):
    """The middles of ``count`` equal parts of a polyline."""
    distance = np.append(0, np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum())
    wanted = (np.arange(count) + 0.5) / count * distance[-1]
    return np.column_stack([np.interp(wanted, distance, axis) for axis in line.T])


def image(values, affine=None):
    return nd.Scan.from_array(values, np.eye(4) if affine is None else affine).data


def along_x(start, stop, y=1):
    return [[start, y, 1], [stop, y, 1]]


@pytest.fixture
def notes():
    told = []
    with noting(told.append):
        yield told


@pytest.mark.parametrize("seed", range(6))
def test_no_measure_depends_on_how_streamlines_are_sampled(seed):
    random = np.random.default_rng(seed)
    values = random.uniform(0.1, 1, GRID.shape)
    values[random.random(GRID.shape) < 0.1] = np.nan
    volume, region = image(values, GRID.affine), random.random(GRID.shape) < 0.02
    lines = random_lines(random)

    def measures(lines):
        tracks = nd.Tractogram.from_streamlines(lines, GRID)
        rows, bundle = measure_bundle(tracks, volume, voxel_size=2)
        sphere = nd.Sphere(GRID.to_world([25, 20, 18]), 20)
        chosen = [nd.dissect(tracks, include=one) for one in (region, sphere)]
        lengths = [nd.describe_streamlines(one)["length_mm"] for one in chosen]
        profile = nd.track_profile(tracks, volume, 9)
        density = np.asarray(nd.track_density(tracks))
        return [*rows.values(), list(bundle.values()), *lengths, *profile.values(), density]

    again = measures([resampled(line, random) for line in lines])
    for first, second in zip(measures(lines), again, strict=True):
        np.testing.assert_allclose(first, second, rtol=2e-4, atol=2e-5)


def test_the_mean_is_the_integral_of_scipys_interpolation():
    random = np.random.default_rng(0)
    values, lines = random.uniform(0.1, 1, GRID.shape), random_lines(random)
    rows = nd.describe_streamlines(
        nd.Tractogram.from_streamlines(lines), image(values, GRID.affine)
    )
    assert rows["fa_left_out"].max() > 0.1
    for line, mean, left_out in zip(lines, rows["mean_fa"], rows["fa_left_out"], strict=True):
        voxels = GRID.to_voxel(densely(line))
        inside = ((voxels > -0.5) & (voxels < np.array(GRID.shape) - 0.5)).all(axis=1)
        theirs = map_coordinates(values, voxels[inside].T, order=1, mode="nearest")
        assert mean == pytest.approx(theirs.mean(), abs=1e-4)
        assert left_out == pytest.approx(1 - inside.mean(), abs=2e-4)


def test_means_agree_with_tcksample(tmp_path):
    random = np.random.default_rng(1)
    values = random.uniform(0.1, 1, GRID.shape).astype(np.float32)
    lines = [densely(GRID.to_world(random.uniform(2, 30, (4, 3))), 3000) for _ in range(5)]
    tck = nib.streamlines.Tractogram(lines, affine_to_rasmm=np.eye(4))
    nib.streamlines.save(tck, tmp_path / "a.tck")
    nib.Nifti1Image(values, GRID.affine).to_filename(tmp_path / "a.nii")
    files = [tmp_path / name for name in ("a.tck", "a.nii", "a.txt")]
    mrtrix("tcksample", *files, "-stat_tck", "mean")
    rows = nd.describe_streamlines(nd.read_tracks(files[0]), nd.read_scan(files[1]))
    np.testing.assert_allclose(rows["mean_fa"], np.loadtxt(files[2]), atol=1e-4)


def test_density_has_the_voxels_that_dense_points_fall_in():
    lines = random_lines(np.random.default_rng(2))
    expected = np.zeros(GRID.shape)
    for line in lines:
        voxels = np.unique(np.rint(GRID.to_voxel(densely(line))).astype(int), axis=0)
        expected[tuple(voxels[((voxels >= 0) & (voxels < GRID.shape)).all(axis=1)].T)] += 1
    density = np.asarray(nd.track_density(nd.Tractogram.from_streamlines(lines), GRID))
    # Dense points can still step over the very tip of a corner.
    assert (density >= expected).all()
    assert (density - expected).sum() <= 0.005 * expected.sum()


def test_a_clipped_corner_counts_but_a_touched_one_does_not():
    grid = nd.Grid((2, 2, 1), np.eye(4))
    for shift, expected in [(0, [[1, 0], [0, 1]]), (0.01, [[1, 0], [1, 1]])]:
        tracks = nd.Tractogram.from_streamlines([[[shift, 0, 0], [1 + shift, 1, 0]]])
        assert nd.track_density(tracks, grid)[:, :, 0].tolist() == expected


def test_a_streamline_through_thousands_of_voxels_is_counted_in_all():
    tracks = nd.Tractogram.from_streamlines([along_x(-50, 6000)])
    assert nd.track_density(tracks, nd.Grid((5000, 3, 3), np.eye(4)))[:, 1, 1].sum() == 5000


def test_curvature_is_the_turn_over_the_length():
    angle = np.linspace(0, np.pi, 400)
    hook = np.column_stack([10 * np.sin(angle), 10 - 10 * np.cos(angle), 0 * angle])
    straight = np.linspace([90, 80, 70], [100, 95, 72], 2000)
    lines = [[[-50, 0, 0], *hook], [[0, 0, 0], [3, 0, 0], [3, 0, 0], [3, 5, 0]], straight]
    found = nd.describe_streamlines(nd.Tractogram.from_streamlines(lines))["curvature_per_mm"]
    np.testing.assert_allclose(found, [np.pi / (50 + 10 * np.pi), np.pi / 2 / 8, 0], rtol=2e-3)


def test_voxels_outside_the_mask_are_neither_averaged_nor_interpolated(notes):
    tensor = np.tile(np.float32([2e-3, 1e-3, 1e-3, 0, 0, 0]), (10, 3, 3, 1))
    tensor[2] = 0
    scan = nd.Scan(image(tensor), is_tensor=True).with_mask(np.indices((10, 3, 3))[0] < 6)
    fa, true_fa = nd.compute_map(scan, "fa"), np.sqrt(1 / 6)
    tracks = nd.Tractogram.from_streamlines([along_x(0, 10), along_x(3, 5), along_x(7, 9)])
    rows, bundle = measure_bundle(tracks, fa)
    np.testing.assert_allclose(rows["mean_fa"], [true_fa, true_fa, np.nan], rtol=1e-5)
    np.testing.assert_allclose(rows["fa_left_out"], [0.55, 0, 1])
    assert bundle["mean_fa"] == pytest.approx(true_fa, rel=1e-5)
    assert bundle["fa_left_out"] == pytest.approx(7.5 / 14)
    assert "53.6%" in notes[0] and "1 of the 3" in notes[0]
    profile = nd.track_profile(tracks, fa, 3)
    np.testing.assert_allclose(profile["mean"], true_fa, rtol=1e-5)
    assert profile["streamlines"].tolist() == [2, 2, 1]
    np.testing.assert_allclose(profile["left_out"], [1 / 3, 1 / 3, 2 / 3])
    assert "66.7%" in notes[1]
    np.testing.assert_allclose(sample(fa, [[5.4, 1, 1], [5.6, 1, 1]]), [true_fa, np.nan], 1e-5)


def test_the_zeros_of_a_saved_map_are_noted_or_left_out(notes):
    saved = image(np.where(np.indices((10, 3, 3))[0] < 5, 0.6, 0))
    tracks = nd.Tractogram.from_streamlines([along_x(0, 9)])
    assert nd.describe_streamlines(tracks, saved)["mean_fa"] == pytest.approx(0.3)
    assert "50%" in notes[0] and "ignore_zeros" in notes[0]
    rows = nd.describe_streamlines(tracks, saved, ignore_zeros=True)
    assert (rows["mean_fa"][0], rows["fa_left_out"][0]) == pytest.approx((0.6, 0.5))
    profile = nd.track_profile(tracks, saved, 2, ignore_zeros=True)
    np.testing.assert_allclose(profile["mean"], [0.6, np.nan])
    assert not any("ignore_zeros" in text for text in notes[1:])


def test_the_bundle_has_a_mean_over_streamlines_and_one_over_length(notes):
    values = np.full((10, 4, 3), 0.2)
    values[:, 2:] = 0.8
    tracks = nd.Tractogram.from_streamlines([along_x(0, 9, y=0), along_x(0, 3, y=3)])
    _, bundle = measure_bundle(tracks, image(values))
    assert (bundle["mean_fa"], bundle["mean_fa_by_length"]) == pytest.approx((0.5, 0.35))
    assert (bundle["fa_left_out"], bundle["grid_mm"], notes) == (0, 0.5, [])


def test_values_at_points_are_weighed_by_length():
    tracks = nd.Tractogram.from_streamlines([[[0, 0, 0], [1, 0, 0], [10, 0, 0]], [[4, 4, 4]]])
    assert mean_along(tracks, np.array([0, 1, 10, 7.0])).tolist() == [5, 7]


def test_a_profile_of_many_streamlines_gives_their_spread_and_place():
    y = np.random.default_rng(3).uniform(0, 9, 3000)
    lines = [along_x(8, 0, one) if index % 3 else along_x(0, 8, one) for index, one in enumerate(y)]
    volume = image(np.indices((10, 10, 3))[1] + 1)
    profile = nd.track_profile(nd.Tractogram.from_streamlines(lines), volume)
    assert list(profile)[:3] == ["position", "mean", "sd"]
    np.testing.assert_allclose(profile["mean"], y.mean() + 1, rtol=1e-6)
    np.testing.assert_allclose(profile["sd"], y.std(), rtol=1e-6)
    np.testing.assert_allclose(profile["x_mm"], np.linspace(0, 8, 50), atol=1e-9)
    np.testing.assert_allclose(profile["y_mm"], y.mean(), rtol=1e-6)
    assert (profile["streamlines"] == 3000).all()


@pytest.mark.parametrize(
    "lines",
    [
        [[[0, 4, 1], [8, 4, 1]], [[4, 0, 1], [4, 8, 1]]],
        [[[0, 8, 1], [8, 0, 1]]],
        [[[0, 0, 1], [8, 1, 1], [5, 7, 1], [0, 0, 1]]],
    ],
    ids=["a cross", "a diagonal", "a loop"],
)
def test_a_profile_runs_one_way_even_where_none_is_plain(lines):
    volume = image(np.random.default_rng(4).random((10, 10, 3)))
    variants = lines, [line[::-1] for line in lines], [lines[0][::-1], *lines[1:]]
    first, *others = (nd.track_profile(nd.Tractogram.from_streamlines(v), volume) for v in variants)
    for other in others:
        np.testing.assert_allclose(other["mean"], first["mean"], atol=1e-6)


def test_points_and_absurd_distances_are_measured(notes):
    volume = image(np.full((4, 4, 4), 0.5))
    points = nd.Tractogram.from_streamlines([[[1, 1, 1]], [[2, 2, 2]] * 3], volume.grid)
    rows, bundle = measure_bundle(points, volume)
    assert rows["mean_fa"].tolist() == [0.5, 0.5]
    assert (bundle["length_mm"], bundle["volume_mm3"]) == (0, 2 * 0.5**3)
    assert np.sum(nd.track_density(points)) == 2
    assert nd.track_profile(points, volume)["mean"].tolist() == [0.5] * 50
    assert not notes
    far = nd.Tractogram.from_streamlines([along_x(0, 1e8)], volume.grid)
    assert measure_bundle(far, volume)[1]["fa_left_out"] == pytest.approx(1)
    assert any("too many voxels" in text for text in notes)
    with pytest.raises(nd.InputError, match="from the origin"):
        nd.describe_bundle(nd.Tractogram.from_streamlines([along_x(0, 1e30)]))


class Counted:
    """An array that counts how often each voxel is read."""

    def __init__(self, values):
        self.values, self.shape, self.reads = values, values.shape, np.zeros(values.shape[:3], int)

    def __getitem__(self, region):
        self.reads[region[:3]] += 1
        return self.values[region]


def test_a_map_is_fitted_once_and_only_near_the_tracks():
    scan = random_scan((70, 70, 4), table(directions=12))
    signal = Counted(np.asarray(scan.data))
    fa = nd.compute_map(nd.Scan.from_array(signal, np.eye(4), scan.gradients), "fa")
    tracks = nd.Tractogram.from_streamlines([np.linspace(*along_x(0, 69), 100)] * 2000)
    nd.describe_streamlines(tracks, fa)
    nd.track_profile(tracks, fa)
    assert signal.reads.max() == 1
    assert not signal.reads[:, 32:].any()


@pytest.mark.parametrize(
    "measure",
    [
        measure_bundle,
        lambda tracks, volume: nd.track_profile(tracks, volume, 100),
        lambda tracks, _: nd.track_density(tracks),
        lambda tracks, _: nd.dissect(tracks, include=nd.Sphere((5, 5, 5), 1)),
        lambda tracks, _: mean_along(tracks, tracks.points[:, 0]),
    ],
    ids=["bundle", "profile", "density", "dissect", "mean_along"],
)
def test_measuring_takes_less_memory_than_half_of_the_points(measure):
    random = np.random.default_rng(5)
    volume = image(random.random((40, 40, 40), np.float32))
    points = random.uniform(0, 30, (20_000, 1, 3)) + np.linspace(0, 9, 100)[:, None]
    tracks = nd.Tractogram(points.reshape(-1, 3), np.arange(20_001) * 100, volume.grid)
    measure(tracks.select([0]), volume)  # compiling takes memory too
    tracemalloc.start()
    try:
        with using(threads=1):
            measure(tracks, volume)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < tracks.points.nbytes / 2


def test_what_is_no_region_map_or_sphere_is_refused():
    tracks = nd.Tractogram.from_streamlines([along_x(0, 9)])
    for mistake in (
        lambda: nd.dissect(tracks, include="roi.nii"),
        lambda: nd.describe_streamlines(tracks, np.ones((3, 3, 3))),
        lambda: nd.track_profile(tracks, image(np.ones((3, 3, 3, 3)))),
        lambda: nd.track_profile(tracks, image(np.ones((3, 3, 3))), 2.5),
        lambda: nd.Sphere(("a", 0, 0), 1),
        lambda: nd.Sphere((0, 0, np.nan), 1),
        lambda: nd.Sphere((0, 0, 0), 1e300),
    ):
        with pytest.raises(nd.InputError):
            mistake()


def test_the_mask_of_a_saved_map_limits_its_measures():
    values = np.ones((20, 3, 3))
    values[10:] = 5
    image = nd.Scan.from_array(values, np.eye(4)).with_mask(values < 2)
    tracks = nd.Tractogram.from_streamlines([[[0, 1, 1], [19, 1, 1]]])
    notes = []
    with noting(notes.append):
        assert nd.describe_streamlines(tracks, image)["mean_fa"] == pytest.approx([1])
        assert np.nanmax(nd.track_profile(tracks, image)["mean"]) == pytest.approx(1)
    assert "50%" in notes[0]


def test_density_takes_its_grid_from_an_image():
    image = nd.Scan.from_array(np.ones((4, 3, 3)), np.eye(4))
    tracks = nd.Tractogram.from_streamlines([[[0, 1, 1], [3, 1, 1]]])
    for like in (image, image.data):
        assert np.asarray(nd.track_density(tracks, like))[:, 1, 1].tolist() == [1, 1, 1, 1]
    with pytest.raises(nd.InputError, match="give a Grid"):
        nd.track_density(tracks, np.eye(4))
