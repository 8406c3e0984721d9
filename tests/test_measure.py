"""Tables of regions, bundles side by side and connectomes, against MRtrix3 and closed forms."""

import csv
import io
import json

import numpy as np
import pytest

import napari_dwi as nd
from napari_dwi._core.lazy import voxelwise
from napari_dwi._core.notes import noting
from napari_dwi._methods.measure.decay import region_decay
from napari_dwi._methods.measure.outlines import Outline, filled_outlines

from commands import run
from oracles import OBLIQUE, mrtrix, write_scan
from synthetic import random_scan, restored, scan_of, table

SCAN = random_scan((12, 11, 10), affine=OBLIQUE)
NAMES = {1: "=cmd()", 3: 'a "b", c', 7: "007"}


def image(values, affine=OBLIQUE, name="image"):
    return nd.Scan.from_array(np.float32(values), affine, name=name)


def atlas():
    labels = np.random.default_rng(0).choice(
        [0, 1, 3, 7], SCAN.grid.shape, p=[0.85, 0.05, 0.05, 0.05]
    )
    return image(labels, name="atlas")


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_scan(tmp_path / "dwi.nii", SCAN)
    write_scan(tmp_path / "atlas.nii", restored(atlas(), (2, 0, 1), (True, False, True)))
    with (tmp_path / "atlas.tsv").open("w", newline="") as file:
        csv.writer(file, delimiter="\t").writerows([("index", "name"), *NAMES.items()])
    return tmp_path


def test_the_command_equals_mrstats_and_keeps_names_as_text(files):
    run("maps", "dwi.nii", "-o", ".", "--maps", "fa,md", "--mask", "none")
    write_scan(files / "noddi.nii", image(np.random.default_rng(1).random(SCAN.grid.shape)))
    run("measure", "dwi.nii", "--regions", "atlas.nii", "--maps", "fa,md,noddi.nii", "-o", "t.csv")
    text = (files / "t.csv").read_text()
    assert text.startswith("label,name,voxels,volume_mm3,fa_mean,fa_sd,fa_median,")
    rows = rows_of(text)
    assert [row["name"] for row in rows] == ["'=cmd()", NAMES[3], "007"]
    for row in rows:
        mrtrix("mrcalc", "atlas.nii", row["label"], "-eq", "mask.mif")
        for name, file in (("fa", "fa.nii.gz"), ("md", "md.nii.gz"), ("noddi", "noddi.nii")):
            words = [x for field in ("mean", "std", "median", "count") for x in ("-output", field)]
            theirs = mrtrix("mrstats", file, "-mask", "mask.mif", *words).split()
            ours = [row[f"{name}_{field}"] for field in ("mean", "sd", "median", "voxels")]
            np.testing.assert_allclose(np.float64(ours), np.float64(theirs), rtol=1e-5)
        assert float(row["volume_mm3"]) == pytest.approx(15 * int(row["voxels"]))
    assert json.loads((files / "t.json").read_text())["units"]["md"] == "mm²/s"
    run("measure", "dwi.nii", "--regions", "atlas.nii", "-o", "atlas.tsv", "--force", fails=True)


def test_the_command_takes_every_kind_of_region(files):
    centre = SCAN.grid.to_world([5, 5, 5])
    regions = "atlas.nii@7,=CMD()", "fa:0.79", ",".join(map(str, [*centre, 2.6]))
    words = [word for region in regions for word in ("--regions", region)]
    rows = rows_of(run("measure", "dwi.nii", *words).stdout)
    labels, fa = np.asarray(atlas().data), np.asarray(nd.compute_map(SCAN, "fa"))
    expected = (labels == 1).sum(), (labels == 7).sum(), (fa > 0.79).sum(), 5
    assert tuple(int(row["voxels"]) for row in rows) == expected
    assert (
        "no label named 'x'"
        in run("measure", "dwi.nii", "--regions", "atlas.nii@x", fails=True).stderr
    )
    run(
        "track",
        "dwi.nii",
        "-o",
        "a.tck",
        "--seed",
        "atlas.nii@1",
        "--end",
        "atlas.nii@3",
        "--min-length",
        0,
    )
    tracks = nd.read_tracks("a.tck")
    assert len(nd.dissect(tracks, end=nd.select_labels(atlas(), 3))) == len(tracks) > 0


def test_a_mask_does_not_take_the_name_of_an_atlass_first_label():
    seven = nd.select_labels(atlas(), 7)
    regions = {"atlas": atlas(), "chosen": seven, "likely": image(0.9 * np.asarray(seven))}
    found = nd.measure(regions, {"fa": nd.compute_map(SCAN, "fa")}, names=NAMES)
    assert found["name"].tolist() == [*NAMES.values(), "chosen", "likely"]


def test_a_region_may_lie_in_the_home_folder(files, monkeypatch):
    monkeypatch.setenv("HOME", str(files))
    found = run("measure", "dwi.nii", "--regions=~/atlas.nii", "--regions=~/atlas.nii@007")
    assert [row["name"] for row in rows_of(found.stdout)] == ["'=cmd()", NAMES[3], "007", "007"]


def test_voxels_without_a_value_are_counted_apart(tmp_path):
    inside = np.zeros(SCAN.grid.shape, bool)
    inside[:6] = True
    fa, everything = nd.compute_map(SCAN.with_mask(inside), "fa"), np.ones(SCAN.grid.shape)
    saved = nd.read_scan(nd.save(fa, tmp_path / "fa.nii")[-1])
    maps = {
        "live": fa,
        "saved": saved,
        "nan": image(np.where(inside, fa, np.nan)),
        "zero": image(fa),
    }
    notes = []
    with noting(notes.append):
        found = nd.measure(everything, maps)
    mean = np.asarray(fa)[inside].mean()
    for name in ("live", "saved", "nan"):
        assert (found[f"{name}_voxels"][0], found[f"{name}_missing"][0]) == (660, 660)
        assert found[f"{name}_mean"][0] == pytest.approx(mean)
    assert found["zero_mean"][0] == pytest.approx(mean / 2)
    assert "zero is exactly zero in up to 50%" in notes[-1]
    assert nd.measure(everything, maps, ignore_zeros=True)["zero_mean"][0] == pytest.approx(mean)


def test_air_in_a_region_is_not_averaged_in(phantom, phantom_file):
    """Noise has a high FA. The sphere reaches from the brain into the air above it."""
    top = phantom.scan.grid.to_world(np.argwhere(phantom.brain))[:, 2].max()
    words = "measure", phantom_file, "--regions", f"0,0,{top},16", "--maps", "fa"
    result = run(*words)
    (masked,), (bare,) = rows_of(result.stdout), rows_of(run(*words, "--mask", "none").stdout)
    assert "left out and counted" in result.stderr
    assert int(masked["fa_missing"]) > 0 == int(bare["fa_missing"])
    assert float(masked["fa_mean"]) < 0.7 * float(bare["fa_mean"])


def test_an_atlas_on_another_grid_is_matched_by_place_and_never_blended():
    """The map is the distance to the right, so a mirrored region would show."""
    x = np.broadcast_to(np.arange(-9.0, 10, 2)[:, None, None], (10, 10, 10))
    right = image(x, np.array([[2, 0, 0, -9], [0, 2, 0, -9], [0, 0, 2, -9], [0, 0, 0, 1.0]]))
    labels = np.zeros((60, 20, 20))
    labels[:24], labels[34:38] = 10, 20
    flipped = np.array([[-1, 0, 0, 29.5], [0, 1, 0, -9.5], [0, 0, 1, -9.5], [0, 0, 0, 1]])
    notes = []
    with noting(notes.append):
        found = nd.measure(image(labels, flipped), {"x": right}, names={10: "right", 20: "left"})
    assert found["name"].tolist() == ["right", "left"]
    assert found["x_mean"].tolist() == [8, -6]
    assert found["volume_mm3"].tolist() == pytest.approx([1600, 1600])
    assert found["outside_mm3"].tolist() == [8000, 0]
    assert "of right lies outside" in notes[0]


def test_only_the_voxels_near_a_region_are_computed():
    counts = []
    source = image(np.ones((100, 100, 60)), np.eye(4)).data
    counted = voxelwise(lambda values: counts.append(len(values)) or values, source)
    spheres = {"a": nd.Sphere((10, 10, 10), 3), "b": nd.Sphere((90, 90, 50), 3)}
    assert nd.measure(spheres, {"one": counted})["voxels"].tolist() == [123, 123]
    assert sum(counts) <= 2 * 7**3


def test_outlines_hold_the_voxels_within_them():
    grid = nd.Grid((60, 60, 5), np.eye(4))
    square = tuple((x, y, 2.2) for x, y in [(9.5, 9.5), (49.5, 9.5), (49.5, 29.5), (9.5, 29.5)])
    areas = [
        np.asarray(filled_outlines([Outline(kind, square)], grid, "")).sum(axis=(0, 1))
        for kind in ("rectangle", "ellipse")
    ]
    assert areas[0].tolist() == [0, 0, 800, 0, 0]
    assert areas[1][2] == pytest.approx(200 * np.pi, rel=0.02)
    with pytest.raises(nd.InputError, match="one slice"):
        filled_outlines([Outline("polygon", ((0, 0, 0), (5, 1, 1), (1, 5, 2)))], grid, "")


def test_the_fit_to_a_regions_signal():
    gradients = table((1000, 2000), 12)
    b = gradients.bvals
    signal = np.tile(500 * np.exp(-b * 1e-3 + (b * 1e-3) ** 2 * 0.9 / 6), (2, 2, 2, 1))
    decay = region_decay(scan_of(signal, gradients), np.array([[0, 0, 0], [1, 1, 1]]))
    assert (decay.diffusivity, decay.kurtosis) == pytest.approx((1e-3, 0.9), rel=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "#No. Label Name: R G B A\n0 Unknown 0 0 0 0\n\n"
        "4  3rd-Ventricle 120 18 134 0\n17 Area 44 220 216 20 0\n",
        '# ITK-SnAP\n    0 0 0 0 0 0 0 "Clear Label"\n'
        ' 4 255 0 0 1 1 1 "3rd-Ventricle"\n17 0 9 0 0.5 1 1 "Area 44"',
        "name\tindex\tcolor\n3rd-Ventricle\t4\t#ff0000\nArea 44\t17\tn/a\n",
        "\ufeffID;Label\r\n4;3rd-Ventricle\r\n17;Area 44\r\n",
        "4\t3rd-Ventricle\n17\tArea 44\n",
        '4,3rd-Ventricle\n17,"Area 44"  # Broca\n',
    ],
)
def test_lookup_tables(tmp_path, text):
    (tmp_path / "names.txt").write_text(text, "utf-8", newline="")
    assert nd.read_label_names(tmp_path / "names.txt") == {4: "3rd-Ventricle", 17: "Area 44"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "no label"), ("1 a\n1 b", "two names"), ("1 a\nb", "line 2"), ("0 1000 0.5", "line 1")],
)
def test_what_is_no_lookup_table_is_refused(tmp_path, text, cause):
    (tmp_path / "names.txt").write_text(text)
    with pytest.raises(nd.InputError, match=f"names.txt.*{cause}"):
        nd.read_label_names(tmp_path / "names.txt")


def test_a_saved_map_answers_to_its_own_name(tmp_path):
    scan = write_scan(tmp_path / "dwi.nii", SCAN)
    run("maps", scan, "-o", tmp_path, "--maps", "fa", "--mask", "none")
    words = "--regions", "fa:0.3", "--maps", "fa"
    saved = run("measure", tmp_path / "fa.nii.gz", *words).stdout
    assert saved == run("measure", scan, *words, "--mask", "none").stdout
    refused = run("measure", tmp_path / "fa.nii.gz", "--regions", "md:0.001", fails=True)
    assert "name a file in place of md" in refused.stderr


def test_a_result_that_is_named_after_the_atlas_is_not_its_table(tmp_path):
    labels, scan = write_scan(tmp_path / "at.nii", atlas()), write_scan(tmp_path / "dwi.nii", SCAN)
    (tmp_path / "at.csv").write_text("index,name\n1.0,one\n3.0,three\n")
    run("measure", scan, "--regions", f"{labels}@1", "-o", tmp_path / "at.txt")
    (tmp_path / "at.tsv").write_text("0,2\n2,0\n")
    assert nd.read_label_names(labels) == {1: "one", 3: "three"}


def test_a_table_in_a_doubtful_encoding_is_said_to_be(tmp_path):
    for encoding, count in (("utf-8-sig", 0), ("utf-16", 0), ("cp1252", 1)):
        (tmp_path / "names.txt").write_text("1 Précunéus\n", encoding)
        notes = []
        with noting(notes.append):
            assert nd.read_label_names(tmp_path / "names.txt") == {1: "Précunéus"}
        assert len(notes) == count


def test_a_bids_atlas_inherits_its_table(tmp_path):
    path = write_scan(tmp_path / "sub-1/anat/sub-1_desc-aseg_dseg.nii", atlas())
    (tmp_path / "desc-aseg_dseg.tsv").write_text("index\tname\n1\tone\n")
    (tmp_path / "desc-other_dseg.tsv").write_text("index\tname\n1\twrong\n")
    assert nd.read_label_names(path) == {1: "one"}


def random_lines(count=3000):
    ends = np.random.default_rng(2).uniform(-2, 13, (count, 2, 3))
    shares = np.linspace(0, 1, 40)[:, None]
    lines = [SCAN.grid.to_world(first + shares * (last - first)) for first, last in ends]
    return nd.Tractogram.from_streamlines(lines, SCAN.grid)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ((), ()),
        (("--radius", 0), ("-assignment_end_voxels",)),
        (
            ("--weight", "length", "--radius", 2),
            ("-scale_length", "-stat_edge", "mean", "-assignment_radial_search", 2),
        ),
    ],
)
def test_the_connectome_equals_tck2connectome(files, ours, theirs):
    nd.save(random_lines(), "all.tck")
    run("connectome", "all.tck", "--regions", "atlas.nii", "-o", "ours.csv", *ours)
    mrtrix("tck2connectome", "all.tck", "atlas.nii", "theirs.csv", "-symmetric", *theirs)
    first, second = (np.loadtxt(f"{name}.csv", delimiter=",") for name in ("ours", "theirs"))
    assert first.shape == (7, 7)
    assert first.any()
    np.testing.assert_allclose(first, second, rtol=1e-5)
    assert json.loads((files / "ours.json").read_text())["names"][2] == NAMES[3]


def test_a_cell_holds_the_mean_of_a_map_over_its_streamlines():
    tracks, fa = random_lines(), nd.compute_map(SCAN, "fa")
    found = nd.connectome(tracks, atlas(), fa)
    cell = tracks.select(found.between(7, 1))
    assert len(cell) == nd.connectome(tracks, atlas()).matrix[0, 2] > 50
    assert found.matrix[2, 0] == pytest.approx(
        np.nanmean(nd.describe_streamlines(cell, fa)["mean_fa"])
    )
    with pytest.raises(nd.InputError, match="fractions"):
        nd.connectome(tracks, fa)


def test_groups_are_compared_and_profiled_from_one_region_to_another(files):
    """The map is the distance forward. Each streamline is one segment, and one runs back."""
    affine = np.diag([1.0, 1, 1, 1])
    write_scan(
        files / "y.nii", image(np.broadcast_to(np.arange(1.0, 42)[:, None], (9, 41, 9)) - 1, affine)
    )
    planes = np.zeros((9, 41, 9))
    planes[:, 30], planes[:, 10] = 1, 2
    write_scan(files / "planes.nii", image(planes, affine))
    (files / "planes.txt").write_text("1 front\n2 back\n")
    lines = [[[2, 1, 4], [2, 39, 4]], [[3, 39, 4], [3, 1, 4]], [[5, 15, 4], [5, 35, 4]]]
    tracks = nd.Tractogram.from_streamlines(lines, nd.Grid((9, 41, 9), affine))
    groups = {"long": np.array([True, True, False]), "short": np.array([False, False, True])}
    nd.save(
        nd.Tractogram(tracks.points, tracks.offsets, tracks.grid, per_streamline=groups), "a.trx"
    )
    limits = "--from", "planes.nii@front", "--to", "planes.nii@back"
    result = run("compare", "a.trx@all", "--maps", "y.nii", "--profiles", "p.csv", *limits)
    found = {
        row["name"]: (row["streamlines"], row["length_mm"], row["y_mean"])
        for row in rows_of(result.stdout)
    }
    assert found == {"long": ("2", "38", "20"), "short": ("1", "20", "25")}
    assert "No streamline of short" in result.stderr
    profile = [float(row["mean"]) for row in rows_of((files / "p.csv").read_text())]
    np.testing.assert_allclose(profile, np.linspace(29.5, 10.5, 50), atol=0.15)
