"""Named bundles, against the phantom's true ones and between two scans of one head."""

import csv
import shutil
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial import KDTree

import napari_dwi as nd
from napari_dwi._core.atlas import choose_bundles, split_names
from napari_dwi._methods.named.recognise import is_stray

from atlases import NAMES, curves, head, true_registration, write_atlas, write_bundle
from commands import run
from oracles import write_scan
from synthetic import restored

FEW = nd.BundleOptions(streamlines=200)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_atlas(tmp_path_factory.mktemp("atlas"))


@pytest.fixture(scope="module")
def atlas(folder):
    return nd.read_atlas(folder)


@pytest.fixture(scope="module")
def scan():
    return head().scan.with_mask(head().brain)


@pytest.fixture(scope="module")
def registration():
    return true_registration()


@pytest.fixture(scope="module")
def found(scan, atlas, registration):
    return nd.find_bundles(scan, atlas, "all", FEW, registration=registration)


@pytest.fixture(scope="module")
def human(data):
    return nd.read_atlas(data / "atlas")


def share_within(name, points):
    truth = head()
    voxels = np.rint(truth.scan.grid.to_voxel(points)).astype(int)
    return (truth.fractions[(*voxels.T, truth.names.index(NAMES[name]))] > 0).mean()


def lines_of(tracks):
    return np.split(tracks.points, tracks.offsets[1:-1])


@pytest.mark.parametrize("name", [name for name in NAMES if NAMES[name]])
def test_a_bundle_is_the_true_one(found, name):
    bundle = found[name]
    assert (bundle.status, len(bundle.tracks)) == ("found", 200)
    assert share_within(name, bundle.tracks.points) > 0.85
    gaps, _ = KDTree(bundle.tracks.points).query(curves(name).reshape(-1, 3))
    assert (gaps < 4).mean() > 0.85


def test_a_bundle_that_the_head_lacks_is_not_found(found):
    missing = found["arcuate_R"]
    assert (missing.status, len(missing.tracks), missing.in_view) == ("not found", 0, 1)
    assert "follow its course" in missing.remark


def test_noise_gives_no_bundle(scan, atlas, registration):
    data = np.array(scan.data)
    # The directions of the left arcuate's voxels are shuffled, each in its own way.
    places = scan.grid.to_world(np.argwhere(np.ones(scan.grid.shape)))
    near = (KDTree(curves("arcuate_L").reshape(-1, 3)).query(places)[0] < 12).reshape(
        data.shape[:3]
    )
    weighted = data[..., 1:]
    weighted[near] = np.random.default_rng(0).permuted(weighted[near], axis=1)
    noisy = nd.Scan.from_array(data, scan.grid.affine, scan.gradients).with_mask(scan.mask)
    found = nd.find_bundles(noisy, atlas, "left arcuate", FEW, registration=registration)
    assert found["arcuate_L"].status == "not found"


def test_streamlines_and_profiles_run_one_way(found, scan):
    ways = {"callosum": 0, "longitudinal_L": 1, "longitudinal_R": 1, "CST_L": 2, "CST_R": 2}
    for name, axis in ways.items():
        assert found[name].runs == ("left to right", "back to front", "bottom to top")[axis]
        assert all(line[-1, axis] > line[0, axis] for line in lines_of(found[name].tracks))
    # In a head that is upside down, the profile of the tract still starts in the brainstem.
    tracks = found["CST_L"].tracks
    turned = replace(tracks, points=tracks.points * [-1, 1, -1]).select(np.arange(50))
    heights = nd.track_profile(turned, nd.compute_map(scan, "fa"))["z_mm"]
    assert heights[0] > heights[-1]


def test_storage_order_and_company_change_nothing(found, scan, atlas, registration):
    order = (2, 0, 1), (True, False, True)
    mask = restored(nd.Scan(scan.mask), *order).data
    other = restored(scan, *order).with_mask(np.asarray(mask) > 0)
    again = nd.find_bundles(other, atlas, "right CST", FEW, registration=registration)
    assert list(again) == ["CST_R"] and again["CST_R"].tracks.grid == other.grid
    np.testing.assert_allclose(
        again["CST_R"].tracks.points, found["CST_R"].tracks.points, atol=1e-3
    )


def test_a_cut_bundle_is_found_as_far_as_it_goes(scan, atlas, registration):
    first = 9
    affine = scan.grid.affine.copy()
    affine[:3, 3] += first * affine[:3, 2]
    upper = nd.Scan.from_array(np.asarray(scan.data)[:, :, first:], affine, scan.gradients)
    upper = upper.with_mask(head().brain[:, :, first:])
    found = nd.find_bundles(upper, atlas, ["CST_L", "callosum"], FEW, registration=registration)
    tract, edge = found["CST_L"], affine[2, 3] - 2
    assert (tract.status, found["callosum"].status) == ("cut", "found")
    assert tract.in_view == pytest.approx((curves("CST_L")[..., 2] > edge).mean(), abs=0.05)
    assert tract.tracks.points[:, 2].min() == pytest.approx(edge, abs=2)
    assert tract.tracks.notes == (tract.remark,) and "Cut" in tract.remark


def test_a_stray_is_pruned():
    line = np.linspace([0, 0, 0], [90, 0, 0], 46)
    courses = line + np.random.default_rng(0).uniform(0, 5, (100, 1, 3))
    courses[7, 30:, 1] += np.arange(16) * 2
    assert np.flatnonzero(is_stray(courses, 3)).tolist() == [7]


def test_the_table_has_left_against_right(found, scan):
    x = scan.grid.to_world(np.moveaxis(np.indices(scan.grid.shape), 0, -1))[..., 0]
    maps = {"m": nd.Scan.from_array(np.float32(np.where(x < 0, 3, 1)), scan.grid.affine)}
    table = nd.tabulate_bundles(found, maps)
    asymmetry = dict(zip(table["name"], table["m_asymmetry"], strict=True))
    assert asymmetry["longitudinal_L"] == asymmetry["longitudinal_R"] == pytest.approx(0.5)
    assert np.isnan([asymmetry[name] for name in ("callosum", "arcuate_L", "arcuate_R")]).all()
    unequal = {"CST_L": replace(found["CST_L"], in_view=0.8), "CST_R": found["CST_R"]}
    assert np.isnan(nd.tabulate_bundles(unequal, maps)["m_asymmetry"]).all()


def test_a_flipped_table_is_refused_with_its_remedy(scan, atlas, registration):
    flipped = replace(scan.gradients, bvecs=scan.gradients.bvecs * [1, -1, 1])
    with pytest.raises(nd.InputError, match="--turn-gradients image:x,-y,z"):
        nd.find_bundles(replace(scan, gradients=flipped), atlas, registration=registration)


def test_what_the_atlas_does_not_fit_is_refused(scan, atlas, registration):
    small = nd.Scan.from_array(np.asarray(scan.data), np.eye(4), scan.gradients)
    with pytest.raises(nd.InputError, match=r"0\.2\d times the size"):
        nd.find_bundles(small.with_mask(head().brain), atlas)
    with pytest.raises(nd.InputError, match="could not be registered"):
        nd.find_bundles(scan, atlas, registration=replace(registration, is_poor=True))
    astray = registration.matrix.copy()
    astray[:3, 3] += 20
    with pytest.raises(nd.InputError, match="fibres do not run as the atlas's"):
        nd.find_bundles(scan, atlas, registration=replace(registration, matrix=astray))


@pytest.mark.parametrize(
    "words", ["--streamlines=0", f"--streamlines={2**63}", "--bundles=,", "--bundles=é", "--maps=x"]
)
def test_odd_values_end_in_a_sentence(folder, tmp_path, words):
    dwi, out = write_scan(tmp_path / "dwi.nii", head().scan), tmp_path / "out"
    assert "Error: " in run("bundles", dwi, "-o", out, "--atlas", folder, words, fails=True).stderr
    assert not out.exists()


def test_the_command(folder, tmp_path):
    dwi, out = write_scan(tmp_path / "dwi.nii", head().scan), tmp_path / "out"
    out.mkdir()
    shutil.copy(folder / "arcuate_R.tck", out)
    words = "bundles", dwi, "-o", out, "--atlas", folder, "--bundles", "arcuate,CST_L"
    assert "exists already" in run(*words, fails=True).stderr
    shutil.copy(folder / "callosum.tck", out)
    said = run(*words, "--streamlines", 50, "--force").stderr
    assert "Found 2 of 3" in said and "not of this run" in said and "callosum.tck" in said
    with (out / "bundles.csv").open() as file:
        rows = {row["name"]: row for row in csv.DictReader(file)}
    counts = {name: len(nib.streamlines.load(out / f"{name}.tck").streamlines) for name in rows}
    assert counts == {"arcuate_L": 50, "arcuate_R": 0, "CST_L": 50}
    for name in ("arcuate_L", "CST_L"):
        assert share_within(name, nd.read_tracks(out / f"{name}.tck").points) > 0.85
    assert (rows["arcuate_R"]["status"], rows["arcuate_R"]["fa_mean"]) == ("not found", "")

    files = [out / f"{name}.tck" for name in rows]
    compared = run("compare", *files, "--scan", dwi, "--maps", "fa,md", "--profiles", out / "p.csv")
    for row in csv.DictReader(compared.stdout.splitlines()):
        assert row == {key: rows[row["name"]][key] for key in row}
    assert (out / "p.csv").read_text() == (out / "profiles.csv").read_text()
    assert "nearest is 'arcuate'" in run(*words[:-1], "arcute", fails=True).stderr


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda at: (at / "template.nii").unlink(), "holds 0 images"),
        (lambda at: [file.unlink() for file in at.glob("*.tck")], "holds no streamlines"),
        (lambda at: write_bundle(at / "far.tck", curves("CST_L") + 500), "outside the template"),
        (lambda at: write_bundle(at / "CST_L.tck", curves("CST_R") + 3), "lies to the right of"),
        (shutil.rmtree, "is no folder"),
    ],
)
def test_a_faulty_atlas(folder, tmp_path, damage, message):
    damage(copy := shutil.copytree(folder, tmp_path / "atlas"))
    with pytest.raises(nd.InputError, match=message) as raised:
        nd.read_atlas(copy)
    assert str(copy) in str(raised.value)


def test_plain_names_stand_for_bundles(human):
    def named(text):
        return [one.name for one in choose_bundles(human, split_names(human, text))]

    assert named("Left Arcuate") == ["Association_ArcuateFasciculusL"]
    assert named("cst") == [f"ProjectionBrainstem_CorticospinalTract{side}" for side in "LR"]
    assert named("corpus callosum, body, right UF") == [
        "Commissure_CorpusCallosum_Body",
        "Association_UncinateFasciculusR",
    ]


@pytest.mark.parametrize("name", ["spinal_cord", "multishell"])
def test_what_is_no_head_is_refused(data, human, name):
    with pytest.raises(nd.InputError, match="does not look like an adult human head"):
        nd.find_bundles(nd.read_scan(data / name), human)


def test_two_scans_of_one_head_agree(data, human):
    """For the time that it takes, two bundles; benchmarks/named_study.py has twelve."""
    names = "right arcuate", "left CST"
    visited, tables = [], []
    for name in ("ortho", "axis"):
        scan = nd.read_scan(data / f"prisma/{name}.nii.gz")
        found = nd.find_bundles(scan, human, names, nd.BundleOptions(streamlines=500))
        tables.append(nd.tabulate_bundles(found, {"fa": nd.compute_map(scan, "fa")}))
        cells = [np.floor(one.tracks.points / 3) @ [1, 1e3, 1e6] for one in found.values()]
        visited.append([set(np.unique(one)) for one in cells])
        for one in found.values():
            assert (one.tracks.points[:, 0].mean() < 0) == (one.side == "left")
    dice = [2 * len(a & b) / (len(a) + len(b)) for a, b in zip(*visited, strict=True)]
    assert len(dice) == 2 and np.mean(dice) >= 0.7

    ortho, axis = tables
    np.testing.assert_allclose(ortho["fa_mean"], axis["fa_mean"], atol=0.02)
    # The field of view ends in the brainstem.
    assert list(ortho["status"]) == ["found", "cut"]
