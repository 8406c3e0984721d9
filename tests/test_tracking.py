import numpy as np
import pytest

import napari_dwi as nd
from napari_dwi._methods.tracking import neighbourhood

from oracles import fsl_options, load_on, mrtrix, values
from synthetic import (
    Arc,
    Counted,
    angles,
    crossing_bundles,
    fibre_signal,
    restored,
    table,
    uniform_tensors,
)

METHODS = "tensor", "neighbourhood", "odf"
X, Y = np.eye(3)[:2]


def tilted(degrees):
    return np.cos(np.radians(degrees)) * X + np.sin(np.radians(degrees)) * Y


def consulted(own, around):
    """The direction and the case of the middle voxel, with random signs on all directions."""
    directions = np.insert(np.broadcast_to(around, (26, 3)), 13, own, 0)
    directions *= np.random.default_rng(0).choice([-1, 1], (27, 1))
    block = np.column_stack([directions, np.full(27, 0.5)]).reshape(3, 3, 3, 4)
    result = neighbourhood.consult(block, 0.15)[1, 1, 1]
    return result[:3], result[4]


def test_case_1_a_voxel_that_agrees_keeps_its_direction():
    direction, case = consulted(tilted(6), X)
    assert case == neighbourhood.OWN
    assert angles(direction, tilted(6)) < 0.1


def test_case_2_a_voxel_that_disagrees_follows_the_mean():
    direction, case = consulted(tilted(25), [tilted(5), tilted(-5)] * 13)
    assert case == neighbourhood.MEAN
    assert angles(direction, X) < 0.1


def test_case_3_an_aligned_group_is_followed_and_disorder_stops():
    others = table(directions=26, b0=0).bvecs
    far = others[angles(others, X) > 65][:12]
    direction, case = consulted(Y, [*[X] * (26 - len(far)), *far])
    assert case == neighbourhood.GROUP
    assert angles(direction, X) < 0.1
    direction, case = consulted(Y, others)
    assert case == neighbourhood.STOP
    assert not direction.any()


def test_coherence_is_one_in_a_uniform_field():
    np.testing.assert_allclose(values(uniform_tensors([1, 2, 3], (4, 4, 4)), "coherence"), 1, 1e-5)


@pytest.mark.parametrize("method", METHODS[:2])
def test_streamlines_follow_a_noise_free_arc(method):
    arc = Arc(snr=None)
    tracks = nd.track(arc.scan, nd.TrackOptions(method=method, seeds=50), seed=arc.start)
    assert arc.score(tracks, 50) == (1, 0)
    for line in tracks:
        x, y, _ = (line - arc.centre).T
        assert np.ptp(np.hypot(x, y)[y > 0]) < 0.5
        np.testing.assert_allclose(np.linalg.norm(np.diff(line, axis=0), axis=1), 1, 1e-4)


@pytest.mark.parametrize(("method", "tracker"), [("wiener", "neighbourhood"), ("mppca", "tensor")])
def test_denoising_brings_streamlines_through_at_low_b(method, tracker):
    arc = Arc(snr=6)
    options = nd.TrackOptions(method=tracker, seeds=400)
    through, strayed = arc.score(
        nd.track(nd.denoise(arc.scan, method), options, seed=arc.start), 400
    )
    assert through >= 0.8
    assert strayed <= 0.05


def test_odf_goes_straight_through_a_crossing_where_tensor_does_not():
    scan = crossing_bundles(60, snr=30)

    def straight(method):
        options = nd.TrackOptions(method=method, seeds=100)
        tracks = nd.track(scan, options, seed=nd.Sphere((8, 31, 5), 3))
        return len(nd.dissect(tracks, include=nd.Sphere((70, 31, 5), 8)))

    assert straight("odf") >= 90
    assert straight("tensor") <= 10


@pytest.mark.parametrize("method", METHODS)
def test_threads_and_storage_order_change_nothing(phantom, method):
    def run(scan, threads, random_seed=3):
        options = nd.TrackOptions(method=method, seeds=300, random_seed=random_seed)
        with nd.using(threads=threads):
            return nd.track(scan, options, seed=nd.Sphere((0, 0, 19), 12))

    one, many = run(phantom.scan, 1), run(phantom.scan, 4)
    assert len(one) > 50
    np.testing.assert_array_equal(one.points, many.points)
    assert not np.array_equal(one[0], run(phantom.scan, 1, 4)[0])
    other = run(restored(phantom.scan, (1, 2, 0), (1, 0, 1)), 2)
    same = [
        a.shape == b.shape and np.allclose(a, b, atol=0.02) for a, b in zip(one, other, strict=True)
    ]
    assert np.mean(same) > 0.97


@pytest.mark.parametrize("voxel", [0.05, 3])
def test_defaults_scale_with_the_voxel(voxel):
    field = uniform_tensors(X, (20, 3, 3))
    scan = nd.Scan(
        nd.Scan.from_array(field.data[...], np.diag([voxel] * 3 + [1])).data, is_tensor=True
    )
    lengths = nd.describe_streamlines(nd.track(scan, nd.TrackOptions(seeds=20)))["length_mm"]
    np.testing.assert_allclose(lengths / voxel, [19.5] * 20, atol=0.51)


@pytest.mark.parametrize(
    ("options", "count"),
    [({}, 20), ({"stop_fa": 0.9}, 0), ({"min_length": 25}, 0), ({"max_length": 10}, 0)],
)
def test_stopping_and_length_rules(options, count):
    options = nd.TrackOptions(seeds=20, **options)
    assert len(nd.track(uniform_tensors(X, (20, 3, 3)), options)) == count


def test_a_sharp_turn_stops_a_streamline():
    arc = Arc(snr=None)
    options = nd.TrackOptions(seeds=20, step=2, angle=2)
    assert arc.score(nd.track(arc.scan, options, seed=arc.start), 20)[0] == 0


def test_regions_include_and_exclude():
    scan = uniform_tensors(X, (20, 6, 3))
    wall = np.zeros(scan.grid.shape, bool)
    wall[15, :2] = True
    options = nd.TrackOptions(seeds=200)
    everything, kept, rest = (
        nd.track(scan, options, **rule) for rule in ({}, {"include": wall}, {"exclude": wall})
    )
    assert len(kept) + len(rest) == len(everything) == 200
    assert kept.points[:, 1].max() < 1.5 < rest.points[:, 1].min()
    with pytest.raises(nd.InputError, match="seed region is empty"):
        nd.track(scan, seed=wall & False)


def test_a_segment_that_jumps_a_region_still_passes_it():
    tracks = nd.Tractogram.from_streamlines([[[0, 0, 0], [9, 0, 0]], [[0, 3, 0], [9, 3, 0]]])
    voxel = nd.Scan.from_array(np.ones((1, 1, 1)), np.eye(4) + 4 * np.eye(4, k=3))
    for region in (nd.Sphere((4, 0, 0), 1), voxel):
        assert nd.dissect(tracks, include=region).points[:, 1].tolist() == [0, 0]


def test_a_small_region_fits_only_what_it_reaches():
    gradients = table(directions=6)
    counted = Counted(np.broadcast_to(np.float32(fibre_signal(gradients, X)), (96, 96, 96, 7)))
    options = nd.TrackOptions(seeds=30)
    assert (
        len(nd.track(nd.Scan(counted, gradients), options, seed=nd.Sphere((40, 40, 40), 2))) == 30
    )
    assert counted.voxels <= 96 * 16 * 16


def test_whole_brain_density_matches_mrtrix(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path, mask = data / "prisma/axis.nii.gz", data / "prisma/axis_mask.nii.gz"
    rules = "-cutoff", 0.15, "-step", 1.5, "-angle", 40, "-minlength", 15, "-select", 0
    where = "-seed_image", mask, "-mask", mask, "-seeds", 20_000
    mrtrix("tckgen", "-algorithm", "Tensor_Det", path, "a.tck", *fsl_options(path), *rules, *where)
    mrtrix("tckmap", "a.tck", "a.nii", "-template", mask)
    scan = nd.read_scan(path).with_mask(nd.read_scan(mask))
    ours = np.asarray(nd.track_density(nd.track(scan, nd.TrackOptions(seeds=20_000))))
    inside = np.asarray(scan.mask)
    assert np.corrcoef(ours[inside], load_on("a.nii", scan.grid)[inside])[0, 1] > 0.85
