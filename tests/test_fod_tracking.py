"""The trackers that follow fibre distributions, and the regions that end streamlines."""

from collections import OrderedDict

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from threadpoolctl import threadpool_limits

import napari_dwi as nd
from napari_dwi._core.notes import noting
from napari_dwi._methods.odf import remembered
from napari_dwi._methods.tracking import best_method, blocks

from commands import run
from isbi import score, simulated
from oracles import write_scan
from synthetic import crossing_bundles, low_b_table, random_scan, restored, table

SCAN = crossing_bundles(60, snr=30)
START = nd.Sphere((8, 31, 7), 2)


def follow(method="fod", scan=SCAN, regions=None, model=None, **options):
    options = nd.TrackOptions(method=method, **{"seeds": 200, **options})
    return nd.track(scan, options, odf=nd.OdfOptions(model=model), **(regions or {"seed": START}))


def ends(tracks):
    return np.stack([tracks.points[tracks.offsets[:-1]], tracks.points[tracks.offsets[1:] - 1]], 1)


def assert_same(first, second, within=0):
    np.testing.assert_array_equal(first.offsets, second.offsets)
    np.testing.assert_allclose(first.points, second.points, atol=within)


@pytest.mark.parametrize(
    ("method", "model", "least"),
    [
        ("fod", None, 0.95),
        ("fod", "fibres", 0.9),
        ("fod", "moment", 0.8),
        ("probabilistic", None, 0.6),
    ],
)
def test_streamlines_go_straight_through_a_crossing(method, model, least):
    tracks = follow(method, model=model)
    far = np.take_along_axis(ends(tracks), ends(tracks)[..., :1].argmax(axis=1)[:, None], 1)[:, 0]
    assert len(tracks) > 180
    assert np.mean((far[:, 0] > 55) & (abs(far[:, 1] - 31) < 9)) >= least
    steps = np.linalg.norm(np.diff(tracks[0], axis=0), axis=1)
    np.testing.assert_allclose(steps, 1, atol=1e-4)


def test_probabilistic_streamlines_spread_from_one_point():
    regions = {"seed": nd.Sphere(START.centre, 1e-3)}
    spread = [ends(follow(one, regions=regions))[..., 1].std() for one in ("fod", "probabilistic")]
    assert spread[1] > 1 > spread[0]


@pytest.mark.parametrize("method", ["fod", "probabilistic"])
def test_only_the_random_seed_matters(method, monkeypatch):
    tracks = follow(method)
    with nd.using(threads=1):
        # The field then lies in a file.
        monkeypatch.setattr(blocks, "_FIRST_ROWS", 10)
        monkeypatch.setattr(blocks, "_MOST_BYTES", 2**16)
        assert_same(follow(method), tracks)
    assert not np.array_equal(ends(follow(method, random_seed=1))[:50], ends(tracks)[:50])


def test_the_threads_of_blas_change_nothing(phantom, monkeypatch):
    """The response is estimated outside the executor, which holds BLAS to one thread."""
    found, scan = [], phantom.scan.with_mask(phantom.brain)
    for threads in (1, 2):
        monkeypatch.setattr(remembered, "_known", OrderedDict())
        with threadpool_limits(threads):
            found.append(nd.track(scan, nd.TrackOptions(method="fod", seeds=50)))
    np.testing.assert_array_equal(found[0].points, found[1].points)


def test_storage_order_changes_nothing():
    assert_same(follow(scan=restored(SCAN, (2, 0, 1), (True, True, False))), follow(), 0.05)


def test_they_stop_by_amplitude_and_at_the_mask_but_not_by_fa():
    assert_same(follow(stop_fa=0.99), follow())
    # In the crossing, each bundle has half the amplitude.
    assert follow(stop_amplitude=0.75).points[:, 0].max() < 32
    inside = np.zeros(SCAN.grid.shape, bool)
    inside[:20, 14:18] = True
    tracks = follow("probabilistic", SCAN.with_mask(inside))
    assert inside[tuple(np.rint(tracks.points / 2).astype(int).T)].all()
    assert np.median(ends(tracks)[..., 0].max(axis=1)) > 36


@pytest.mark.parametrize("method", ["tensor", "probabilistic"])
def test_a_number_of_streamlines_is_met_exactly(method):
    regions = {"seed": [START, nd.Sphere((54, 31, 7), 2)], "include": nd.Sphere((16, 33, 7), 2.5)}
    many, few = (follow(method, regions=regions, streamlines=count) for count in (700, 40))
    assert len(many) == len(nd.dissect(many, include=regions["include"])) == 700
    assert_same(many.select(np.arange(40)), few)


def test_asking_for_streamlines_that_do_not_exist_ends_with_a_note():
    notes = []
    with noting(notes.append):
        tracks = follow("tensor", regions={"seed": nd.Sphere((500, 0, 0), 2)}, streamlines=5)
    assert not len(tracks)
    assert "lies outside the scan" in notes[-2]
    assert "Only 0 of 5" in notes[-1]


def test_a_stop_region_cuts_where_it_is_entered():
    wall = np.zeros(SCAN.grid.shape, bool)
    wall[10] = True
    whole, cut = follow(), follow(regions={"seed": START, "stop": wall})
    np.testing.assert_allclose(ends(cut)[..., 0].max(axis=1), 19.5, atol=0.5)
    np.testing.assert_array_equal(ends(cut)[..., 0].min(axis=1), ends(whole)[..., 0].min(axis=1))
    # Lengths are judged after the cut, and a long step cannot jump the wall.
    assert len(follow(regions={"seed": START, "stop": wall}, max_length=25)) == len(cut)
    assert not len(follow(regions={"seed": START, "stop": wall}, min_length=30))
    assert follow(regions={"seed": START, "stop": wall}, step=5).points[:, 0].max() < 21
    assert_same(follow(regions={"seed": START, "stop": wall, "end": wall}), cut)
    assert_same(follow(regions={"seed": START, "stop": START}), whole)


def test_an_end_region_takes_ends_only():
    lines = [[[0, 0, 0], [5, 0, 0], [10, 0, 0]], [[5, 0, 0], [5, 5, 0]], [[5, 5, 0], [5, 0, 0]]]
    points = np.concatenate(lines).astype(np.float32)
    tracks = nd.Tractogram(points, np.array([0, 3, 5, 7]))
    assert len(nd.dissect(tracks, end=nd.Sphere((5, 0, 0), 1))) == 2
    assert not len(nd.dissect(tracks, end=[nd.Sphere((5, 0, 0), 1), nd.Sphere((0, 0, 0), 1)]))


def test_the_command_tracks_its_own_files_as_it_does_the_scan(tmp_path):
    path = write_scan(tmp_path / "dwi.nii", SCAN)
    words = "--seed", "8,31,7,2", "--streamlines", 30, "--stop", "50,31,7,9", "--mask", "none"
    for model, file in (("csd", "odf_sh"), ("fibres", "peaks")):
        run("odf", path, "-o", tmp_path / model, "--model", model, "--mask", "none")
        direct, again = tmp_path / f"{model}.tck", tmp_path / f"{file}.tck"
        run("track", path, "-o", direct, "--method", "fod", "--model", model, *words)
        run("track", tmp_path / model / f"{file}.nii.gz", "-o", again, *words)
        assert_same(nd.read_tracks(again), nd.read_tracks(direct), 0.01)
        assert len(nd.read_tracks(direct)) == 30


def test_an_odf_can_be_tracked_as_it_is():
    odf = nd.compute_odf(SCAN, nd.OdfOptions(model="csd"))
    assert abs(len(follow(scan=odf).points) / len(follow().points) - 1) < 0.1
    with pytest.raises(nd.InputError, match="give a Scan or an Odf"):
        follow(scan=odf.sh)


def test_the_best_method_follows_the_table():
    tables = table((3000,), 64), table((1000,), 12), low_b_table()
    best = [best_method(random_scan(gradients=one)).method for one in tables]
    assert best == ["fod", "tensor", "neighbourhood"]


def test_the_isbi_bundles(data):
    """The least valid share, bundles and Dice are MRtrix3's, with SD_STREAM and with iFOD2."""
    folder = data / "isbi2013"
    scan = nd.read_scan(folder / "dwi.nii.gz").with_mask(nd.read_scan(folder / "dwi_wm.nii.gz"))
    turn = Rotation.random(random_state=7).as_matrix()
    turned = simulated(folder, table((3000,), 64), 20, turn, seed=7)
    for method, least in (("fod", (0.61, 26, 0.85)), ("probabilistic", (0.29, 26, 0.81))):
        options = nd.TrackOptions(method=method, seeds=20_000, min_length=20)
        assert np.greater_equal(score(nd.track(scan, options), folder), least).all()
        assert np.greater_equal(score(nd.track(turned, options), folder, turn), least).all()
    options = nd.TrackOptions(method="odf", seeds=5000, min_length=20)
    assert score(nd.track(scan, options), folder).valid > 0.5
