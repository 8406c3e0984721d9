from functools import cache

import numpy as np
import pytest
from dipy.data import get_fnames
from scipy import ndimage
from scipy.ndimage import binary_erosion
from scipy.spatial import Delaunay

import napari_dwi as nd
from napari_dwi._core.lazy import canonical, resample
from napari_dwi._core.notes import noting
from napari_dwi._methods.mask import shapes

from oracles import load_on, values, write_scan
from synthetic import Counted, random_scan, restored, table


def dice(first, second):
    return 2 * (first & second).sum() / (first.sum() + second.sum())


@pytest.mark.parametrize("name", ["ortho", "axis"])
def test_the_automatic_mask_keeps_the_deep_brain(data, name):
    scan = nd.read_scan(data / f"prisma/{name}.nii.gz")
    bet = load_on(data / f"prisma/{name}_mask.nii.gz", scan.grid) > 0
    mask = np.asarray(nd.brain_mask(scan))
    assert mask[binary_erosion(bet, iterations=2)].mean() >= 0.995
    assert dice(mask, bet) >= 0.925


@pytest.mark.parametrize(
    ("scan", "tissue"),
    [
        ("fibercup/acq-averaged_b-1500.nii.gz", "fibercup/wm.nii.gz"),
        ("multishell/dwi.mif", "multishell/mask.mif"),
    ],
)
def test_the_automatic_mask_keeps_what_is_no_whole_head(data, scan, tissue):
    scan = nd.read_scan(data / scan)
    wanted = np.asarray(scan.with_mask(nd.read_scan(data / tissue)).mask)
    assert np.asarray(nd.brain_mask(scan))[wanted].mean() > 0.95


def test_the_phantom_is_found_in_any_storage_order(phantom):
    mask = np.asarray(nd.brain_mask(phantom.scan))
    assert dice(mask, phantom.brain) > 0.9
    other = nd.brain_mask(restored(phantom.scan, (2, 0, 1), (1, 0, 1)))
    np.testing.assert_array_equal(resample(other, phantom.scan.grid), mask)


def test_the_automatic_mask_reads_little_of_a_huge_scan():
    ball = np.linalg.norm(np.indices((150, 150, 150), np.float32) - 75, axis=0) < 50
    counted = Counted(np.broadcast_to(np.float32(ball)[..., None], (*ball.shape, 61)))
    mask = nd.brain_mask(nd.Scan(counted, table(directions=60)))
    assert counted.samples < 0.06 * np.prod(counted.shape)
    assert dice(np.asarray(mask), ball) > 0.95


def test_a_threshold_mask_follows_b0():
    scan = random_scan()
    signal = np.array(scan.data)
    signal[:3] *= 0.2
    scan = nd.Scan.from_array(signal, np.eye(4), scan.gradients)
    assert np.asarray(nd.threshold_mask(scan, 0.1)).all()
    fa = values(scan.with_mask(nd.threshold_mask(scan, 0.5)), "fa")
    assert fa[3:].all()
    assert not fa[:3].any()


def test_a_mask_file_is_matched_by_its_affine(tmp_path):
    scan = random_scan((6, 6, 6))
    inside = np.random.default_rng(0).random((6, 6, 6)) > 0.5
    mask = nd.Scan.from_array(inside, scan.grid.affine)
    turned = nd.read_scan(write_scan(tmp_path / "m.nii", restored(mask, (1, 2, 0), (1, 0, 0))))
    np.testing.assert_array_equal(scan.with_mask(turned).mask, inside)
    finer = scan.grid.affine @ [[0.5, 0, 0, -0.25], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    fine = nd.Scan.from_array(inside.repeat(2, axis=0), finer)
    np.testing.assert_array_equal(scan.with_mask(fine).mask, inside)
    far = nd.Scan.from_array(inside, scan.grid.affine + 500 * np.eye(4, k=3), name="far")
    with pytest.raises(nd.InputError, match="far lies wholly outside"):
        scan.with_mask(far)


# The signal at b=0 as a share of the brain's, and the diffusivity in mm²/s.
LESIONS = {
    "fluid": (2.2, 3e-3),
    "oedema": (1.5, 1.6e-3),
    "acute infarct": (1.3, 0.35e-3),
    "blood": (0.12, 0.8e-3),
}


def masked(scan):
    """The automatic mask as an array, and its notes."""
    notes = []
    with noting(notes.append):
        return np.asarray(nd.brain_mask(scan)), notes


class Head:
    """A real head along R, A and S, with the core of its BET mask, to be cropped or harmed."""

    def __init__(self, folder, name):
        scan = nd.read_scan(folder / f"prisma/{name}.nii.gz")
        data = canonical(scan.data)
        self.signal, self.grid, self.gradients = np.asarray(data), data.grid, scan.gradients
        self.bet = load_on(folder / f"prisma/{name}_mask.nii.gz", self.grid) > 0
        self.brain = binary_erosion(self.bet, border_value=1)

    def scan(self, signal):
        return nd.Scan.from_array(signal, self.grid.affine, self.gradients)

    def ball_at_surface(self, direction, radius):
        points = self.grid.to_world(np.moveaxis(np.indices(self.grid.shape), 0, -1))
        unit = np.divide(direction, np.linalg.norm(direction))
        centre = points[self.brain].mean(axis=0)
        along = (points - centre) @ unit
        on_ray = np.linalg.norm(points - centre - along[..., None] * unit, axis=3) < 5
        middle = centre + unit * (along[on_ray & self.brain].max() - radius / 3)
        return self.brain & (np.linalg.norm(points - middle, axis=3) < radius)

    def with_lesion(self, where, kind):
        brightness, diffusivity = LESIONS[kind]
        level = np.median(self.signal[self.brain, 0])
        clean = brightness * level * np.exp(-self.gradients.bvals * diffusivity)
        noise = np.random.default_rng(0).normal(0, level / 50, (2, where.sum(), len(clean)))
        signal = self.signal.copy()
        signal[where] = np.hypot(clean + noise[0], noise[1])
        return self.scan(signal)


head_of = cache(Head)


@pytest.mark.parametrize("kind", LESIONS)
@pytest.mark.parametrize(
    ("name", "direction", "radius"),
    [
        ("ortho", (1, 0, 0.2), 25),
        ("ortho", (-1, 0.5, 1), 15),
        ("axis", (-1, -0.6, 0.4), 30),
        ("axis", (0.6, -0.5, 1), 20),
    ],
)
def test_a_lesion_that_reaches_the_cortex_is_kept(data, kind, name, direction, radius):
    head = head_of(data, name)
    lesion = head.ball_at_surface(direction, radius)
    mask, notes = masked(head.with_lesion(lesion, kind))
    assert mask[lesion].mean() > 0.9
    assert dice(mask, head.bet) > 0.9
    if kind == "blood" and radius >= 25:
        assert "dark in all volumes" in notes[0]


def test_a_dark_lesion_underneath_is_told_by_the_other_hemisphere(data):
    head = head_of(data, "ortho")
    lesion = head.ball_at_surface((0.6, -0.7, -0.4), 25)
    mask, notes = masked(head.with_lesion(lesion, "blood"))
    assert mask[lesion].mean() > 0.9
    assert "mask file" in notes[0]


def test_huge_ventricles_are_kept_with_their_mantle(data):
    head = head_of(data, "axis")
    ventricles = binary_erosion(head.brain, iterations=6)
    mask, _ = masked(head.with_lesion(ventricles, "fluid"))
    assert mask[ventricles].all()
    assert mask[binary_erosion(head.brain)].mean() > 0.99


@pytest.mark.parametrize(
    "path",
    [
        "prisma/ortho.nii.gz",
        "prisma/axis.nii.gz",
        "sagittal/dwi.nii.gz",
        "canon_suspect_table/dwi.nii.gz",
        "clinical_3dir/dwi_xyz.nii.gz",
        "reversed/canon/pa.nii.gz",
        "reversed/ge/series6.nii.gz",
    ],
)
def test_an_ordinary_head_gives_a_brain_of_ordinary_size_and_no_note(data, path):
    scan = nd.read_scan(data / path)
    mask, notes = masked(scan)
    assert notes == []
    assert 1100 < mask.sum() * scan.grid.voxel_size.prod() / 1000 < 1900


def test_the_eyes_are_left_out(data):
    head = head_of(data, "ortho")
    b0 = head.signal[..., 0]
    far = ~ndimage.binary_dilation(head.bet, iterations=2)
    eyes = ndimage.binary_opening(far & (b0 > np.median(b0[head.brain])))
    assert eyes.sum() > 200
    assert masked(head.scan(head.signal))[0][eyes].mean() < 0.05


@pytest.mark.parametrize("weighted", [True, False])
def test_crops_that_are_all_brain_are_kept_whole(data, weighted):
    head, random = head_of(data, "ortho"), np.random.default_rng(0)
    crops = [np.s_[28:44, 40:56, 14:26]]
    while len(crops) < 30:
        corner, size = random.integers(0, (56, 56, 28)), random.integers(4, 24, 3)
        crop = tuple(map(slice, corner, corner + size))
        if head.brain[crop].all():
            crops.append(crop)
    for crop in crops:
        signal = head.signal[crop]
        scan = head.scan(signal) if weighted else nd.Scan.from_array(signal[..., 0], np.eye(4))
        assert masked(scan)[0].all(), crop


def test_small_real_crops_are_kept_whole(data):
    for path in (get_fnames(name="small_64D")[0], data / "multishell/dwi.mif"):
        assert masked(nd.read_scan(path))[0].all()


def test_a_scan_that_is_masked_already_keeps_its_mask(data):
    head = head_of(data, "axis")
    mask, notes = masked(head.scan(head.signal * head.brain[..., None]))
    np.testing.assert_array_equal(mask, head.brain)
    assert notes == []


def test_a_head_whose_dark_voxels_are_blanked_still_loses_its_scalp(data):
    head = head_of(data, "ortho")
    bright = head.signal[..., :1] > 0.3 * np.median(head.signal[head.brain, 0])
    mask, _ = masked(head.scan(head.signal * bright))
    assert mask[~head.bet].sum() < 0.3 * bright[~head.bet].sum()


@pytest.mark.parametrize(
    "path",
    ["fibercup/acq-averaged_b-1500.nii.gz", "spinal_cord/dmri.nii.gz", "philips_phantom/DTI.PAR"],
)
def test_what_is_no_brain_gets_one_note_with_the_remedy(data, path):
    scan = nd.read_scan(data / path)
    _, (note,) = masked(scan)
    assert "--mask none" in note


def test_checks_do_not_speak_of_a_mask_that_the_user_never_asked_for(data):
    notes = []
    with noting(notes.append):
        nd.check_gradients(nd.read_scan(data / "spinal_cord/dmri.nii.gz"))
    assert notes == []


@pytest.mark.parametrize("seed", range(40))
def test_any_array_gives_a_mask(seed):
    random = np.random.default_rng(seed)
    gradients = table(directions=6)
    shape = (*random.choice([1, 2, 9, 14], 3), len(gradients))
    signal = random.random(shape) * random.random((*shape[:3], 1)) ** random.choice([0, 8])
    signal[random.random(shape[:3]) < random.choice([0, 0.5, 1])] = random.choice([0, np.nan, -1])
    affine = np.diag([*random.choice([0.05, 2, 17], 3), 1])
    mask, notes = masked(nd.Scan.from_array(signal, affine, gradients))
    assert mask.shape == shape[:3]
    assert mask.any() or not (signal > 0).any()
    assert len(notes) <= 1


@pytest.mark.parametrize("level", [-0.1, 2, np.nan, "half", None])
def test_a_bad_threshold_is_refused(level):
    with pytest.raises(nd.InputError, match="mask threshold"):
        nd.threshold_mask(random_scan(), level)


def test_dilation_and_erosion_are_scipys():
    mask = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(20, 18, 16)), 2) > 0
    grown, shrunk = shapes.dilate(mask, (0, 1, 2), 2), shapes.erode(mask, (0, 1, 2), 2)
    np.testing.assert_array_equal(grown, ndimage.binary_dilation(mask, iterations=2))
    np.testing.assert_array_equal(shrunk, binary_erosion(mask, iterations=2, border_value=1))


def test_the_hull_holds_qhulls_and_little_more():
    corners = np.random.default_rng(0).integers(0, 24, (40, 3))
    mask = np.zeros((24, 24, 24), bool)
    mask[tuple(corners.T)] = True
    exact = Delaunay(corners).find_simplex(np.moveaxis(np.indices(mask.shape), 0, -1)) >= 0
    hull = shapes.convex_hull(mask, nd.Scan.from_array(mask, np.eye(4)).grid)
    assert hull[exact].all()
    assert hull.sum() < 1.2 * exact.sum()
