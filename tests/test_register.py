"""Registration: known offsets and warps, what is carried, and the files that MRtrix reads."""

import json
import sys
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

import napari_dwi as nd
from napari_dwi._cli import register as command
from napari_dwi._core.lazy import content_of, support_of
from napari_dwi._core.lazy.resample import Reoriented
from napari_dwi._core.notes import noting
from napari_dwi._core.progress import Cancelled, watching
from napari_dwi._core.registration import Registration, Warp, from_plain, to_plain, transform_of
from napari_dwi._core.scan import before_denoising, origin_of, with_origin
from napari_dwi._io.transforms import write_transform
from napari_dwi._methods.register import RegisterOptions, outline, register

from commands import run
from oracles import OBLIQUE, load_on, mrtrix, write_scan
from synthetic import table

sitk = pytest.importorskip("SimpleITK")

NONLINEAR = RegisterOptions(transform="nonlinear")
GRID = nd.Grid((26, 30, 24), nib.affines.from_matvec(4 * np.eye(3), [-50, -58, -46]))


def offset(axis, shift, degrees=15, mm=15, centre=(0, 0, 0)):
    turn = Rotation.from_rotvec(np.radians(degrees) * np.divide(axis, np.linalg.norm(axis)))
    move = mm * np.divide(shift, np.linalg.norm(shift))
    return nib.affines.from_matvec(turn.as_matrix(), centre - turn.apply(centre) + move)


def moved(scan, matrix):
    affine = matrix @ scan.grid.affine
    return nd.Scan.from_array(np.asarray(scan.data), affine, name=scan.name)


def centres(grid):
    return grid.to_world(np.moveaxis(np.indices(grid.shape), 0, -1))


def farthest(matrix, points):
    return np.linalg.norm(nib.affines.apply_affine(matrix, points) - points, axis=1).max()


def tissue(points):
    """An egg with a random texture from 0.2 to 1, at any points; zero outside."""
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(40, 40, 40)), 1.2)
    values = ndimage.map_coordinates(texture / texture.std(), np.moveaxis(points / 4 + 20, -1, 0))
    depth = 1 - np.linalg.norm(points / [42, 50, 38], axis=-1)
    return (0.6 + 0.4 * np.tanh(values)) * (15 * depth).clip(0, 1)


def bend(points):
    return 3 * np.sin(points[..., [1, 2, 0]] / 18 + [0.3, 1, 2])


EGG = nd.Scan.from_array(100 * tissue(centres(GRID)), GRID.affine, name="egg")
INSIDE = centres(GRID)[np.asarray(EGG.data) > 20]
SHEAR = offset([1, 2, 3], [3, -1, 2]) @ nib.affines.from_matvec(
    np.array([[1.1, 0.08, 0], [0, 0.92, 0.05], [0, 0, 1.04]])
)


def other_contrast(values):
    return np.where(values > 0.15, 130 - 100 * values, 0)


def given(transform, matrix, grid=GRID, warp=None):
    return Registration(transform, matrix, grid, fit=0.5, is_poor=False, verdict="", _warp=warp)


@pytest.fixture(scope="module")
def warped():
    """The egg, bent and moved; and its registration to the egg."""
    points = centres(GRID)
    image = nd.Scan.from_array(100 * tissue(points + bend(points)), GRID.affine, name="bent")
    image = moved(image, offset([0, 1, 1], [1, 0, 1]))
    return image, register(image, EGG, NONLINEAR)


def test_storage_order_nan_and_a_far_origin_change_nothing():
    grid = nd.Grid(
        (44, 44, 30), OBLIQUE @ nib.affines.from_matvec(1.2 * np.eye(3), [-20, -28, -20])
    )
    values = other_contrast(tissue(centres(grid)))
    truth = offset([1, -1, 2], [2, 1, 0], mm=400)
    image = nd.Scan.from_array(np.where(values > 0, values, np.nan), truth @ grid.affine)
    found = register(image, EGG)
    assert farthest(found.matrix @ truth, INSIDE) < 0.5
    assert not found.is_poor
    again = register(
        Reoriented(image.data, [2, 0, 1], [True, False, False]),
        Reoriented(EGG.data, [1, 0, 2], [False, True, True]),
    )
    assert farthest(np.linalg.inv(again.matrix) @ found.matrix, INSIDE) < 0.01


def test_an_affine_is_recovered_from_a_quarter_turn_away():
    truth = offset([1, 0, 0], [0, 1, 0], degrees=90) @ SHEAR
    found = register(moved(EGG, truth), EGG, RegisterOptions(transform="affine"))
    assert farthest(found.matrix @ truth, INSIDE) < 0.5


def test_a_smooth_warp_is_recovered(warped):
    image, found = warped
    transform = transform_of(found)
    in_image = transform.to_image(INSIDE)
    before_moving = GRID.to_world(image.grid.to_voxel(in_image))
    errors = np.linalg.norm(before_moving + bend(before_moving) - INSIDE, axis=1)
    assert errors.mean() < 1  # a quarter of a voxel, of 3.6 mm
    assert np.abs(transform.to_scan(in_image) - INSIDE).max() < 0.4
    tracks = found.apply(nd.Tractogram.from_streamlines([in_image]))
    assert np.abs(tracks.points - INSIDE).max() < 0.4


@pytest.mark.parametrize("kind", ["noise", "mirrored"])
def test_unrelated_images_fit_poorly_and_are_not_mirrored(kind):
    values = {
        "noise": np.random.default_rng(0).random(GRID.shape),
        "mirrored": np.asarray(EGG.data)[::-1],
    }[kind]
    notes = []
    with noting(notes.append):
        found = register(nd.Scan.from_array(values, GRID.affine), EGG)
    assert found.is_poor
    assert notes == [found.verdict]
    assert "poor" in found.verdict
    assert np.linalg.det(found.matrix) == pytest.approx(1)


def test_bad_input_is_refused(monkeypatch):
    for values, cause in ((np.zeros((9, 9, 9)), "nothing to match"), (np.eye(9)[None], "slices")):
        with pytest.raises(nd.InputError, match=cause):
            register(nd.Scan.from_array(values, np.eye(4)), EGG)
    with pytest.raises(nd.InputError, match="Scan or a Volume"):
        register(np.ones((9, 9, 9)), EGG)
    monkeypatch.setitem(sys.modules, "SimpleITK", None)
    with pytest.raises(nd.InputError, match=r"napari-dwi\[register\]"):
        register(EGG, EGG)


def test_it_can_be_cancelled():
    def cancel(label, done, total):
        if label == "Aligning":
            raise Cancelled

    with watching(cancel), pytest.raises(Cancelled):
        register(EGG, EGG)


def test_gradients_and_tensors_turn_with_the_head(phantom, tmp_path):
    matrix = offset([1, 2, 3], [1, 0, 0], degrees=40)
    found, scan = given("rigid", matrix), phantom.scan
    plane = np.s_[:, :, scan.grid.shape[2] // 2]
    fibres = nd.compute_map(scan, "cl")[plane] > 0.3
    wanted = nd.compute_map(scan, "v1")[plane][fibres] @ matrix[:3, :3].T
    tensor = nd.compute_map(scan, "tensor")
    nd.save(found.apply(scan), tmp_path / "dwi.nii")
    for turned in (
        nd.read_scan(tmp_path / "dwi.nii"),
        found.apply(nd.Scan(tensor, is_tensor=True)),
        nd.Scan(found.apply(tensor), is_tensor=True),
    ):
        directions = nd.compute_map(turned, "v1")[plane][fibres]
        assert np.abs((directions * wanted).sum(axis=1)).min() > 0.9999


def test_what_would_come_out_wrong_is_refused(phantom, warped):
    vectors = nd.Scan.from_array(np.random.default_rng(0).normal(size=(5, 5, 5, 3)), np.eye(4))
    for thing in (vectors, *(nd.compute_map(phantom.scan, name) for name in ("v1", "colour-fa"))):
        with pytest.raises(nd.InputError, match="directions"):
            given("rigid", np.eye(4)).apply(thing)
    for thing in (phantom.scan, nd.compute_map(phantom.scan, "tensor")):
        with pytest.raises(nd.InputError, match="rigid or affine"):
            warped[1].apply(thing)


def test_a_map_keeps_its_marks_and_a_shear_survives_its_file(phantom, warped, tmp_path):
    fa = nd.compute_map(phantom.scan, "fa")
    sheared = given("affine", SHEAR).apply(fa)
    for carried in (sheared, warped[1].apply(fa)):
        assert content_of(carried).name == "fa"
        assert support_of(carried).grid.matches(carried.grid)
    nd.save(sheared, tmp_path / "fa.nii")
    read = nd.read_scan(tmp_path / "fa.nii")
    np.testing.assert_allclose(read.grid.affine, SHEAR @ fa.grid.affine, atol=1e-4)
    np.testing.assert_array_equal(read.data, fa)


@pytest.mark.parametrize("name", ["md", "rd"])
def test_voxels_with_no_value_are_not_blended_in(warped, tmp_path, name):
    image, found = warped
    inside = np.asarray(image.data) > 50
    gradients = table()
    signal = np.ones((*inside.shape, 1)) * 100 * np.exp(-1e-3 * gradients.bvals)
    scan = nd.Scan.from_array(signal, image.grid.affine, gradients).with_mask(inside)
    computed = nd.compute_map(scan, name)
    nd.save(computed, tmp_path / "map.nii")
    for one in (computed, nd.read_scan(tmp_path / "map.nii").data):
        values = np.asarray(found.apply(one))
        assert (values > 0).sum() == pytest.approx(inside.sum(), rel=0.25)
        np.testing.assert_allclose(values[values != 0], 1e-3, rtol=1e-4)
    notes = []
    with noting(notes.append):
        found.apply(nd.Scan.from_array(np.asarray(computed), image.grid.affine))
    assert "zeros are blended in" in notes[0]


def test_a_carried_scan_is_still_known_to_be_corrected(phantom):
    carried = given("rigid", np.eye(4)).apply(with_origin(phantom.scan, corrected=("motion",)))
    assert origin_of(carried).corrected == ("motion",)


def test_the_images_before_denoising_move_with_the_scan(phantom):
    turn = offset([1, 0, 0], [0, 1, 0], degrees=90)
    carried = given("rigid", turn).apply(nd.denoise(phantom.scan))
    np.testing.assert_allclose(
        before_denoising(carried).grid.affine, turn @ phantom.scan.grid.affine
    )


def test_labels_are_never_blended(warped):
    image, found = warped
    labels = nd.Scan.from_array(np.asarray(image.data) // 30 * 100, image.grid.affine)
    notes = []
    with noting(notes.append):
        guessed, told = found.apply(labels), found.apply(labels, labels=True)
    assert len(notes) == 1
    assert set(np.unique(guessed.data)) == set(np.unique(labels.data))
    np.testing.assert_array_equal(guessed.data[:, 11], np.asarray(told.data)[:, 11])
    assert len(np.unique(found.apply(labels, labels=False).data)) > 100
    assert found.apply(labels.with_mask(labels)).mask.dtype == bool


def test_tracks_keep_their_values_and_groups():
    tracks = nd.Tractogram.from_streamlines([INSIDE[:3], INSIDE[3:5]])
    values = {"left": np.array([True, False]), "weight": np.array([2.0, 3.0])}
    tracks = replace(tracks, per_streamline=values, per_point={"fa": np.arange(5.0)})
    carried = given("affine", SHEAR).apply(tracks)
    np.testing.assert_allclose(carried.points, nib.affines.apply_affine(SHEAR, INSIDE[:5]), 1e-5)
    assert carried.grid is GRID
    assert carried.per_streamline["left"].tolist() == [True, False]
    assert carried.per_point["fa"].tolist() == [0, 1, 2, 3, 4]


def test_storing_and_its_checks(warped):
    image, found = warped
    values, arrays = to_plain(found)
    values = json.loads(json.dumps(values))
    back = from_plain(values, arrays)
    np.testing.assert_array_equal(back.apply(image).data, found.apply(image).data)
    assert (back.fit, back.verdict) == (found.fit, found.verdict)
    mirror = np.diag([-1, 1, 1, 1]).tolist()
    for change in ({"matrix": mirror}, {"matrix": [1]}, {"fit": "x"}, {"grid": {}}, {"fit": 2}):
        with pytest.raises(nd.InputError):
            from_plain(values | change, arrays)
    for fields in ({}, arrays | {"forward": arrays["forward"][1:]}):
        with pytest.raises(nd.InputError):
            from_plain(values, fields)


def test_mrtrix_and_itk_read_the_transforms(warped, tmp_path):
    image, nonlinear = warped
    source, scan = write_scan(tmp_path / "image.nii", image), write_scan(tmp_path / "to.nii", EGG)
    affine = given("affine", SHEAR @ np.linalg.inv(image.grid.affine) @ GRID.affine)
    for name, found in (("a.txt", affine), ("a.tfm", affine), ("warp.nii", nonlinear)):
        write_transform(tmp_path / name, found, {}, overwrite=False)
    with pytest.raises(nd.InputError, match="cannot hold"):
        write_transform(tmp_path / "b.txt", nonlinear, {}, overwrite=False)

    def by_mrtrix(*words):
        mrtrix("mrtransform", source, *words, "-interp", "linear", tmp_path / "out.nii")
        return load_on(tmp_path / "out.nii", GRID)

    ours = np.asarray(nonlinear.apply(image).data)
    inner = np.asarray(EGG.data) > 20
    np.testing.assert_allclose(
        by_mrtrix("-warp", tmp_path / "warp.nii")[inner], ours[inner], 0, 0.01
    )

    still = np.zeros((*GRID.shape, 3))
    resampling = given("nonlinear", affine.matrix, warp=Warp(GRID, still, still))
    ours = np.asarray(resampling.apply(image).data)
    theirs = by_mrtrix("-linear", tmp_path / "a.txt", "-template", scan, "-oversample", 1)
    np.testing.assert_allclose(theirs, ours, atol=0.01)
    by_itk = sitk.Resample(
        sitk.ReadImage(source), sitk.ReadImage(scan), sitk.ReadTransform(tmp_path / "a.tfm")
    )
    np.testing.assert_allclose(sitk.GetArrayFromImage(by_itk).T, ours, atol=0.01)


def test_the_outline_lies_on_the_boundary():
    radii = np.linalg.norm(centres(GRID), axis=-1)
    edges = outline(nd.Scan.from_array(((36 - radii) / 4).clip(-0.5, 0.5) + 0.5, GRID.affine))
    found = np.linalg.norm(edges.grid.to_world(np.argwhere(np.asarray(edges))), axis=1)
    assert len(found) > 1000
    assert np.abs(found - 36).max() < 3


@pytest.fixture
def files(warped, tmp_path):
    image = warped[0]
    labels = nd.Scan.from_array(np.asarray(image.data) // 30 * 100, image.grid.affine)
    for name, scan in (("t1", image), ("atlas", labels), ("scan", EGG)):
        write_scan(tmp_path / f"{name}.nii.gz", scan)
    (tmp_path / "atlas.tsv").write_text("index\tname\n100\tLeft\n")
    nd.save(nd.Tractogram.from_streamlines([INSIDE[:9]], image.grid), tmp_path / "atlas.trk")
    return ["register", tmp_path / "t1.nii.gz", "--to", tmp_path / "scan.nii.gz"]


@pytest.mark.parametrize(
    ("transform", "endings"), [("rigid", [".txt", ".tfm"]), ("nonlinear", [".nii.gz"])]
)
def test_the_command(files, warped, tmp_path, monkeypatch, transform, endings):
    if transform == "nonlinear":
        monkeypatch.setattr(command, "find_registration", lambda *_: warped[1])
    out = tmp_path / "out"
    carried = "--apply", tmp_path / "atlas.nii.gz", "--apply", tmp_path / "atlas.trk"
    result = run(*files, "-o", out, "--transform", transform, *carried)
    names = ["t1.nii.gz", "atlas.nii.gz", "atlas.trk", "atlas.tsv"]
    names += [f"t1_transform{ending}" for ending in endings]
    assert result.stdout.split() == [str(out / name) for name in names]
    assert len(list(out.iterdir())) == 2 * len(names) - 1
    atlas = nib.load(out / "atlas.nii.gz")
    assert atlas.get_data_dtype().kind in "iu"
    assert set(np.unique(atlas.dataobj)) <= {0, 100, 200, 300}
    assert nd.read_tracks(out / "atlas.trk").grid.matches(GRID)
    sidecar = json.loads((out / "atlas.json").read_text())
    assert (sidecar["options"]["transform"], sidecar["fit_is_poor"]) == (transform, False)
    assert str(tmp_path / "atlas.nii.gz") in sidecar["inputs"]
    assert "exists already" in run(*files, "-o", out, fails=True).stderr


def test_an_atlas_in_the_home_folder_takes_its_table_along(files, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr(command, "find_registration", lambda *_: given("rigid", np.eye(4)))
    run(*files, "-o", tmp_path / "out", "--apply=~/atlas.nii.gz")
    assert (tmp_path / "out/atlas.tsv").read_text() == (tmp_path / "atlas.tsv").read_text()


def test_the_command_harms_nothing(files, tmp_path, monkeypatch):
    before = set(tmp_path.rglob("*"))
    out = "-o", tmp_path / "out"
    assert "input" in run(*files, "-o", tmp_path, "--force", fails=True).stderr
    assert "two of the files" in run(*files, *out, "--apply", files[1], fails=True).stderr
    assert "neither" in run(*files, *out, "--blend", files[3], fails=True).stderr

    def fail(*_, **__):
        raise OSError("The disk is full")

    monkeypatch.setattr(command, "find_registration", lambda *_: given("rigid", np.eye(4)))
    monkeypatch.setattr(command, "write_transform", fail)
    run(*files, *out, fails=True)
    assert set(tmp_path.rglob("*")) == before


@pytest.fixture(scope="module")
def head(data):
    scan = nd.read_scan(data / "prisma/ortho.nii.gz")
    return scan.with_mask(nd.brain_mask(scan))


def test_an_offset_between_contrasts_of_a_head(head):
    brain = head.grid.to_world(np.argwhere(np.asarray(head.mask)))
    truth = offset([1, 2, -1], [-1, 1, 2], centre=brain.mean(axis=0))
    image = moved(nd.Scan(nd.compute_map(head, "s0")), truth)
    found = register(image, head, RegisterOptions(match="mean-dwi"))
    assert farthest(found.matrix @ truth, brain) < 0.5


def test_a_bright_scalp_and_a_neck_do_not_mislead(head):
    room = (8, 8), (8, 8), (30, 8)
    fa, md = (np.asarray(nd.compute_map(head, name)) for name in ("fa", "md"))
    brain = np.pad(head.mask, room)
    t1 = np.pad(500 * np.exp(-700 * md.clip(0)) * (1 + fa), room) * brain
    depth = ndimage.distance_transform_edt(~brain, head.grid.voxel_size)
    t1[(depth > 6) & (depth < 13)] = 800
    t1[28:60, 24:56, :28] = 450
    truth = offset([2, -1, 1], [1, 1, 0], mm=200)
    affine = truth @ head.grid.affine @ nib.affines.from_matvec(np.eye(3), [-8, -8, -30])
    found = register(nd.Scan.from_array(t1, affine), head)
    points = head.grid.to_world(np.argwhere(np.asarray(head.mask)))
    assert farthest(found.matrix @ truth, points) < 0.5


def test_a_phantom_is_no_head(head, phantom):
    assert register(phantom.scan, head).is_poor


def test_an_atlas_lands_with_left_on_the_left(data):
    scan = nd.read_scan(data / "sherbrooke/dwi.nii.gz")
    found = register(nd.read_scan(data / "atlas/MNI_FA_template.nii.gz"), scan, NONLINEAR)
    assert "FA of" in found.verdict
    assert not found.is_poor
    labels = np.asarray(found.apply(nd.read_scan(data / "atlas/CerebrA.nii.gz"), labels=True).data)
    rows = map(str.split, (data / "atlas/CerebrA.txt").read_text().splitlines())
    numbers = {name: int(number) for number, name in rows}
    for name in numbers:
        if name.startswith("Left_"):
            left, right = (
                scan.grid.to_world(np.argwhere(labels == numbers[side + name[4:]]))[:, 0].mean()
                for side in ("Left", "Right")
            )
            assert left < right, name
    # The ventricles are fluid, and so bright at b=0.
    b0 = scan.data[..., -1]
    fluid = np.median(b0[labels == numbers["Left_Lateral_Ventricle"]])
    assert fluid > 2 * np.median(b0[labels == numbers["Left_Thalamus"]])
