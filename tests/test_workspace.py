"""The workspace without a window: it keeps itself true, and it can be saved."""

import json
import queue
import random
import shutil
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import napari_dwi as nd
from napari_dwi._workspace import dissection
from napari_dwi._workspace.items import BundleItem, ImageItem, ScanItem, SpheresItem
from napari_dwi._workspace.jobs import Jobs
from napari_dwi._workspace.loading import load_workspace, restore
from napari_dwi._workspace.model import Model
from napari_dwi._workspace.pictures import scan_picture
from napari_dwi._workspace.saving import Snapshot, save_workspace
from napari_dwi._workspace.sources import Search
from napari_dwi._workspace.voxels import Voxels
from napari_dwi._workspace.work import with_notes

from oracles import OBLIQUE, values, write_scan
from synthetic import crossing_bundles, random_scan

BALL = nd.Sphere((20, 31, 5), 4)
FORMAT_1 = Path(__file__).parent / "format1/workspace"


class Desk:
    """A model, with this thread as its main one."""

    def __init__(self, scan=None):
        self._posted, self.errors = queue.SimpleQueue(), []
        self.jobs = Jobs(self._posted.put)
        self.jobs.failed.connect(lambda error: self.errors.append(error))
        self.model = Model(self.jobs)
        if scan is not None:
            self.model.add(ScanItem(name=scan.name, scan=scan, picture=scan_picture(scan)))

    def finish(self):
        while self.jobs.active:
            self._posted.get(timeout=300)()

    def result(self, name):
        result = self.model.request(self.model.scan, name)
        self.finish()
        return result.made.content

    def change(self, **steps):
        self.model.set_options(self.model.scan, replace(self.model.scan.steps, **steps))
        self.finish()

    def save(self, path):
        self.finish()
        save_workspace(Snapshot.of(self.model), path, overwrite=True)
        return path

    @classmethod
    def load(cls, path, *places, allow_changed=False):
        desk = cls()
        restore(desk.model, load_workspace(path, Search(places, allow_changed)))
        desk.finish()
        assert not desk.errors
        return desk


def test_it_needs_neither_napari_nor_qt():
    code = (
        "import sys, napari_dwi._workspace.loading, napari_dwi._workspace.dissection;"
        "print(*{'napari', 'qtpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []


def test_only_what_a_change_concerns_is_made_again():
    desk = Desk(random_scan())
    fa, colour = desk.result("fa"), desk.result("3dac")
    desk.model.set_options(desk.model.scan, nd.MapOptions(gamma=2))
    assert desk.result("fa") is fa
    assert desk.result("3dac") is not colour


def test_steps_that_fail_give_way_to_those_before():
    desk = Desk(random_scan())
    desk.change(mask="threshold")
    fa = desk.result("fa")
    desk.change(mask="nowhere.nii")
    assert "nowhere.nii does not exist" in str(desk.errors[0])
    assert desk.model.scan.steps.mask == "threshold"
    assert desk.result("fa") is fa


def test_a_cancelled_result_is_not_left_standing():
    desk = Desk(random_scan())
    desk.result("fa")
    desk.model.set_options(desk.model.scan, nd.MapOptions(fit="ols"))
    desk.jobs.cancel()
    desk.finish()
    assert not desk.model.results_of(desk.model.scan)


def tracked_desk(scan):
    desk = Desk(scan)
    desk.change(mask="none")
    desk.model.set_options(desk.model.scan, nd.TrackOptions(seeds=20))
    desk.model.add(SpheresItem(name="ball", spheres=(BALL,), role="seed"))
    dissection.start_bundle(desk.model)
    desk.finish()
    return desk


def test_a_bundle_keeps_its_deletions_and_goes_on_following(tmp_path):
    scan = crossing_bundles()
    desk = tracked_desk(scan)
    whole = nd.track(scan, nd.TrackOptions(seeds=20), seed=BALL)
    for indices in ([0, 1], [0]):
        dissection.delete_streamlines(desk.model, desk.model.bundle, indices)
    model = (desk := Desk.load(desk.save(tmp_path / "a.dwiws"))).model
    np.testing.assert_array_equal(model.bundle.tracks.points, whole.points[whole.offsets[3] :])
    for _ in range(2):
        dissection.undo_deletion(model, model.bundle)
    model.set_options(model.scan, nd.TrackOptions(seeds=9))
    desk.finish()
    assert model.bundle.measures.summary["streamlines"] == 9


def test_a_bundle_that_was_on_its_way_is_not_saved_as_done(tmp_path):
    desk = tracked_desk(crossing_bundles())
    desk.model.set_options(desk.model.scan, nd.TrackOptions(seeds=9))
    save_workspace(Snapshot.of(desk.model), tmp_path / "a.dwiws", overwrite=False)
    desk.finish()
    assert len(Desk.load(tmp_path / "a.dwiws").model.bundle.tracks) == 9


@pytest.fixture
def study(tmp_path):
    """A scan with a table and a mask that lie elsewhere, in a folder whose name is not UTF-8."""
    folder, scan = tmp_path / "M\udcfcller", random_scan(affine=OBLIQUE)
    write_scan(folder / "tables/t.nii", scan)
    image = write_scan(folder / "dwi.nii", nd.Scan(scan.data))
    chance = np.random.default_rng(0).random(scan.grid.shape)
    mask = write_scan(folder / "chance.nii", nd.Scan.from_array(chance, OBLIQUE))
    desk = Desk(nd.read_scan(image, bval=folder / "tables/t.bval", bvec=folder / "tables/t.bvec"))
    desk.change(mask=f"{mask}:0.3")
    expected = values(scan.with_mask(chance > 0.3), "fa")
    np.testing.assert_allclose(desk.result("fa"), expected, atol=1e-5)
    return desk.save(folder / "day.dwiws"), expected


def test_a_scan_is_saved_as_its_place(study):
    with zipfile.ZipFile(study[0]) as archive:
        assert archive.namelist() == ["workspace.json"]


def test_a_study_may_move_as_a_whole(study, tmp_path):
    shutil.move(study[0].parent, tmp_path / "moved")
    np.testing.assert_allclose(
        Desk.load(tmp_path / "moved/day.dwiws").result("fa"), study[1], atol=1e-5
    )


def test_a_scan_that_has_moved_is_asked_for(study, tmp_path):
    path, expected = study
    renamed = (path.parent / "dwi.nii").rename(tmp_path / "renamed.nii")
    with pytest.raises(nd.InputError, match=r"needs .*dwi\.nii, which is not there"):
        Desk.load(path)
    np.testing.assert_allclose(Desk.load(path, renamed).result("fa"), expected, atol=1e-5)


@pytest.mark.parametrize("name", ["dwi.nii", "tables/t.bval", "chance.nii"])
def test_a_changed_file_is_refused_unless_it_is_accepted(study, name):
    file = study[0].parent / name
    content = bytearray(file.read_bytes())
    content[-3] ^= 1
    file.write_bytes(content)
    with pytest.raises(nd.InputError, match="has changed since day"):
        Desk.load(study[0])
    _, notes = with_notes(lambda: Desk.load(study[0], allow_changed=True))
    assert "results may differ" in notes[-1]


@pytest.mark.parametrize("how", ["denoised", "turned", "masked", "replaced"])
def test_a_scan_that_is_not_what_its_files_hold_comes_back_as_it_was(tmp_path, how):
    scan = nd.read_scan(write_scan(tmp_path / "dwi.nii.gz", random_scan()))
    table = scan.gradients
    scan = {
        "denoised": nd.denoise(scan, "median"),
        "turned": scan.with_gradients(nd.Gradients(table.bvals, table.bvecs[:, ::-1])),
        "masked": scan.with_mask(np.indices(scan.grid.shape)[0] < 3),
        "replaced": scan,
    }[how]
    desk = Desk(scan)
    expected = desk.result("tensor")[...]
    if how == "replaced":
        write_scan(tmp_path / "dwi.nii.gz", random_scan(seed=1))
    np.testing.assert_array_equal(
        Desk.load(desk.save(tmp_path / "a.dwiws")).result("tensor"), expected
    )


def test_format_1_opens_whole(tmp_path):
    """The stored example must never be written again."""
    model = (desk := Desk.load(FORMAT_1 / "day.dwiws")).model
    scan = nd.read_scan(FORMAT_1 / "dwi.nii.gz")
    (mask,), (ball,) = model.all(ImageItem), model.all(SpheresItem)
    inside = np.ones(scan.grid.shape, bool)
    inside[1, 2, 1] = False
    np.testing.assert_array_equal(mask.voxels.volume(), inside)
    expected = values(nd.denoise(scan.with_mask(inside), "median"), "fa", fit="ols")
    np.testing.assert_array_equal(desk.result("fa"), expected)
    assert (ball.role, ball.spheres[0].radius) == ("seed", 2)
    assert (len(model.bundle.found), len(model.bundle.tracks)) == (4, 3)
    view = load_workspace(FORMAT_1 / "day.dwiws", Search()).view
    looks = {layer.look["name"]: layer.look for layer in view.layers}
    assert looks["FA · dwi"]["colormap"]["name"] == "magma"


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return target


def test_a_newer_format_asks_for_an_upgrade(study, tmp_path):
    def newer(name, content):
        return content.replace(b'"format_version": 1', b'"format_version": 2')

    with pytest.raises(nd.InputError, match="version 2; upgrade"):
        Desk.load(rewritten(study[0], tmp_path / "new.dwiws", newer))


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{"a": 1}], object), allow_pickle=True)

    def pickled(name, content):
        return (tmp_path / "objects.npy").read_bytes() if name.endswith(".npy") else content

    saved = Desk(random_scan()).save(tmp_path / "a.dwiws")
    with pytest.raises(nd.InputError, match="not a plain array"):
        Desk.load(rewritten(saved, tmp_path / "b.dwiws", pickled))


def test_a_damaged_file_is_read_or_refused(tmp_path):
    desk = Desk(random_scan((3, 3, 3)))
    line = nd.Tractogram.from_streamlines([np.eye(3)] * 2)
    desk.model.add(BundleItem(name="b", found=line, deletions=((0,),)))
    desk.model.add(ImageItem(name="i", voxels=Voxels(nd.threshold_mask(desk.model.scan.scan))))
    desk.model.add(SpheresItem(name="s", spheres=(BALL,)))
    desk.result("fa")
    saved, harmed, chance = desk.save(tmp_path / "a.dwiws"), tmp_path / "b.dwiws", random.Random(0)

    def with_a_wrong_field(name, content):
        if name != "workspace.json":
            return content
        document = holder = json.loads(content)
        while True:
            key = chance.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
            if not (isinstance(holder[key], dict | list) and holder[key]) or chance.random() < 0.1:
                holder[key] = chance.choice([None, -1, 10**30, 1e308, "", "x", [], {}, [[]], True])
                return json.dumps(document)
            holder = holder[key] if holder is not document else document["items"]

    refused = 0
    for attempt in range(400):
        if attempt % 2:
            rewritten(saved, harmed, with_a_wrong_field)
        else:
            content = bytearray(saved.read_bytes())
            content[chance.randrange(len(content))] = chance.randrange(256)
            harmed.write_bytes(content[: chance.choice([None, None, len(content) // 2])])
        try:
            load_workspace(harmed, Search())
        except nd.InputError as error:
            assert "b.dwiws" in str(error)
            refused += 1
    assert 200 < refused < 400
