"""No command or writer harms an input or another scan, and a refused run changes nothing."""

import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Barrier

import nibabel as nib
import numpy as np
import pytest
import zarr
from typer.testing import CliRunner

import napari_dwi as nd
from napari_dwi._cli.app import app
from napari_dwi._core.notes import noting
from napari_dwi._core.progress import Cancelled, watching
from napari_dwi._io import atomic
from napari_dwi._io.csv import table_files, write_tables
from napari_dwi._io.protect import check_outputs, source_files
from napari_dwi._io.write import Output, volume_files

from oracles import mrtrix, write_scan, write_table
from synthetic import random_scan, table

SCAN = random_scan(gradients=table(directions=8))
OTHER = random_scan(gradients=table((700,), 7), seed=1)
IMAGE = nd.Scan.from_array(np.ones(SCAN.grid.shape), SCAN.grid.affine)
ROWS = {"x": [1, 2]}


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_scan(tmp_path / "dwi.nii.gz", SCAN)


def everything():
    """Each name here and below, with its content if it is a file."""
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def refusal(action):
    """The message with which a command line or a function is refused, having changed nothing."""
    before = everything()
    if isinstance(action, str):
        result = run(action)
        assert result.exit_code == 1, result.output
        message = result.stderr.splitlines()[-1]
    else:
        with pytest.raises(nd.InputError) as caught:
            action()
        message = str(caught.value)
    assert everything() == before
    return message


def forced(item, path):
    return lambda: nd.save(item, path, overwrite=True)


@pytest.mark.parametrize(
    "name", ["dwi.nii.gz", "soft.nii.gz", "hard.nii.gz", "here/dwi.nii.gz", "new/../dwi.nii.gz"]
)
def test_an_input_is_known_however_it_is_spelled(name):
    Path("soft.nii.gz").symlink_to("dwi.nii.gz")
    Path("hard.nii.gz").hardlink_to("dwi.nii.gz")
    Path("here").symlink_to(".")
    assert "is the input" in refusal(f"convert dwi.nii.gz -o {name} --force")
    scan = nd.read_scan("dwi.nii.gz")
    for item in (scan, scan.data, nd.compute_map(scan, "adc")):
        assert "is the input" in refusal(forced(item, name))


@pytest.mark.parametrize("name", ["dwi.nii", "DWI.nii", "Dwi.NII.GZ"])
def test_the_table_of_an_input_is_kept(name):
    assert name in refusal(f"convert dwi.nii.gz -o {name} --leave-out 3 --force")


def test_named_tables_and_masks_are_inputs():
    write_table("loose.nii", SCAN.gradients, SCAN.grid.affine)
    write_scan(Path("out/fa.nii.gz"), IMAGE)
    named = "dwi.nii.gz --bval loose.bval --bvec loose.bvec --force"
    assert "is the input" in refusal(f"check {named} --write loose")
    assert "loose.bval" in refusal(f"convert {named} -o loose.nii")
    assert "is the input" in refusal("maps dwi.nii.gz -o out --mask out/fa.nii.gz --force")


def test_a_lazy_volume_knows_its_files(tmp_path):
    mask = write_scan(tmp_path / "mask.nii", IMAGE)
    store = nd.save(SCAN, tmp_path / "a.zarr")[-1]
    scan = nd.denoise(nd.read_scan(store).with_mask(nd.read_scan(mask)), "median")
    assert set(source_files(nd.compute_map(scan, "adc"))) == {mask, store}
    mapped = nd.Scan.from_array(nib.load(mask).dataobj, IMAGE.grid.affine)
    assert "is the input" in refusal(forced(mapped, mask))


def test_tracks_do_not_replace_their_file():
    nd.save(nd.Tractogram.from_streamlines([np.eye(3), -np.eye(3)]), "a.tck")
    assert "is the input" in refusal(forced(nd.read_tracks("a.tck").select([0]), "a.tck"))


@pytest.mark.parametrize("item", [OTHER, IMAGE])
def test_a_name_that_would_share_another_scans_table_is_refused(item):
    assert "dwi.nii.gz" in refusal(forced(item, "dwi.nii"))
    shutil.copy("dwi.nii.gz", "dwi.nii")
    assert "dwi.nii.gz" in refusal(forced(item, "dwi.nii"))


@pytest.mark.parametrize("own", ["b", "bvals", "BVAL", None])
def test_a_scan_gets_no_second_or_foreign_table(own):
    shutil.copy("dwi.nii.gz", "other.nii.gz")
    if own:
        shutil.copy("dwi.bval", f"other.{own}")
    assert "other.nii.gz" in refusal(forced(OTHER, "other.nii"))
    assert "other.nii.gz" in refusal("check dwi.nii.gz --write other --force")


def test_a_table_of_unknown_owner_is_kept():
    write_table("lost.nii", SCAN.gradients, SCAN.grid.affine)
    assert "lost.bval" in refusal(forced(OTHER, "lost.nii"))


def test_tables_that_scans_share_are_kept():
    for folder, image in (("bids", "sub-1/dwi/sub-1_run-1_dwi.nii.gz"), ("hcp", "data.nii.gz")):
        Path(folder, image).parent.mkdir(parents=True)
        shutil.copy("dwi.nii.gz", Path(folder, image))
    write_table("bids/dwi.nii", SCAN.gradients, SCAN.grid.affine)
    assert "run-1" in refusal("check dwi.nii.gz --write bids/dwi --force")
    assert "run-1" in refusal(forced(OTHER, "bids/sub-1/dwi/sub-1_dwi.nii"))
    shared = {Path("hcp/bvals.txt"): ROWS}
    assert "data.nii.gz" in refusal(lambda: write_tables(shared, {}, overwrite=True))


def test_check_may_give_a_scan_its_first_table():
    shutil.copy("dwi.nii.gz", "bare.nii.gz")
    inputs = [Path("bare.nii.gz"), Path("dwi.bval"), Path("dwi.bvec")]
    files = [Path("bare.bval"), Path("bare.bvec")]
    with atomic.replacing(*files, overwrite=False, inputs=inputs) as drafts:
        for source, draft in zip(inputs[1:], drafts, strict=True):
            shutil.copy(source, draft)
    assert nd.read_scan("bare.nii.gz").kind == "dwi"
    assert "bare.bval" in refusal("check bare.nii.gz --write bare --force")


def test_a_scan_with_gradients_inside_converts_beside_itself():
    mrtrix("mrconvert", "dwi.nii.gz", "a.mif", "-fslgrad", "dwi.bvec", "dwi.bval")
    for force in ("", "--force"):
        assert run(f"convert a.mif -o a.nii --leave-out 2 {force}").exit_code == 0
    assert (nd.read_scan("a.mif").volumes, nd.read_scan("a.nii").volumes) == (9, 8)
    assert not Path("a.json").exists()


def test_a_replaced_dwi_leaves_no_stale_table():
    notes = []
    with noting(notes.append):
        nd.save(OTHER.data, "dwi.nii.gz", overwrite=True)
    assert {path.name for path in everything()} == {"dwi.nii.gz", "dwi.json"}
    assert "dwi.bval and dwi.bvec" in notes[0]
    Path("dwi.b").write_text("0 0 0 0")
    assert "dwi.b" in refusal(forced(SCAN, "dwi.nii.gz"))


def test_sidecars_of_other_files_are_kept():
    nd.save(IMAGE, "a.nii")
    assert [file.name for file in nd.save(IMAGE, "a.zarr")] == ["a.zarr.json", "a.zarr"]
    assert "no table" in refusal(lambda: write_tables({Path("a.json"): ROWS}, {}, overwrite=True))
    Path("a.nii.gz.json").write_text('{"EchoTime": 0.1}')
    assert "describes another file" in refusal(forced(IMAGE, "a.nii.gz"))
    assert table_files(Path("dwi.csv"))[0] == Path("dwi.csv.json")


@pytest.mark.parametrize("name", ["dwi.nii.gz", "dwi.bvec", "dwi_bvals.csv", "pair.img", ".", ".."])
def test_a_table_takes_no_place_of_a_scan(name):
    nib.save(nib.Nifti1Pair(np.ones((2, 2, 2), "f4"), np.eye(4)), "pair.img")
    assert name in refusal(lambda: write_tables({Path(name): ROWS}, {}, overwrite=True))


def test_only_our_own_store_is_replaced_and_none_is_written_into():
    zarr.create_group("foreign.zarr").create_array("0", data=np.ones(3))
    Path("plain.zarr").mkdir()
    Path("folder.nii").mkdir()
    for name in ("foreign.zarr", "plain.zarr", "folder.nii"):
        assert "is a folder" in refusal(forced(SCAN, name))
    nd.save(SCAN, "ours.zarr")
    assert "the input" in refusal("convert ours.zarr -o ours.zarr --force")
    assert "inside" in refusal("maps ours.zarr -o ours.zarr/0/c --maps adc --force")
    Path("ours.zarr/labels").mkdir()
    assert "holds labels" in refusal(forced(OTHER, "ours.zarr"))


@pytest.mark.parametrize("name", ["study/b.nii", "study/b.zarr", "study/dwi/b.nii"])
def test_a_folder_that_is_read_keeps_its_one_scan(name):
    write_scan(Path("study/dwi/a.nii"), SCAN)
    assert "input folder" in refusal(f"convert study -o {name}")
    assert run("convert study -o study/derivatives/b.nii").exit_code == 0
    assert nd.read_scan("study").name == "a"


@pytest.mark.parametrize(
    "names", [("a.csv", "here/a.csv"), ("a.csv", "A.CSV"), ("a.csv", "a.json"), ("a", "a/b.csv")]
)
def test_outputs_that_collide_are_refused(names):
    Path("here").symlink_to(".")
    files = [file for name in names for file in table_files(Path(name))]
    refusal(lambda: check_outputs(files, overwrite=True))


def test_outputs_with_one_stem_each_get_a_sidecar():
    check_outputs([*table_files(Path("a.csv")), *volume_files(Path("a.nii"))], overwrite=False)
    images = [Output(Path("a.nii"), IMAGE.data)]
    files = write_tables({Path("a.csv"): ROWS}, {}, overwrite=False, images=images)
    described = {file.name: json.loads(file.read_text())["file"] for file in files[::2]}
    assert described == {"a.json": "a.nii", "a.csv.json": "a.csv"}


@pytest.mark.parametrize("place", ["dwi.bval", "dwi.bval/below", "n" * 300, "new/" + "n" * 300])
@pytest.mark.parametrize(
    "line", ["track -o {}/x.tck", "convert -o {}/x.nii", "maps -o {}", "check --write {}/x"]
)
def test_an_unwritable_place_is_refused_before_the_scan_is_opened(line, place):
    message = refusal(line.format(place) + " missing.nii")
    assert message.startswith(f"Error: {place}")
    assert "cannot be written" in message
    assert ".json" not in message


def test_a_stopped_run_leaves_not_even_its_folders():
    def stop(*_):
        raise Cancelled

    before = everything()
    with watching(stop), pytest.raises(Cancelled):
        nd.save(SCAN, "new/deep/a.nii")
    assert everything() == before


@pytest.mark.parametrize("failing", range(7))
def test_a_failure_among_the_renames_brings_the_old_files_back(monkeypatch, failing):
    rename, calls = Path.rename, []

    def fail_once(source, target):
        calls.append(source)
        if len(calls) == failing + 1:
            raise OSError(5, "Input/output error")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", fail_once)
    assert "dwi.nii.gz cannot be written" in refusal(forced(OTHER, "dwi.nii.gz"))


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("name", ["a.nii", "a.zarr"])
def test_racing_runs_leave_one_whole_result(name, overwrite):
    scans = [random_scan(gradients=table((500 + 100 * k,), 6 + k), seed=k) for k in range(4)]
    together = Barrier(len(scans))

    def wait_at_the_end(label, done, total):
        if label == "Finishing files" and done == total:
            together.wait(60)

    def save(scan):
        with watching(wait_at_the_end):
            try:
                return bool(nd.save(scan, name, overwrite=overwrite))
            except nd.InputError:
                return False

    with ThreadPoolExecutor(len(scans)) as pool:
        saved = list(pool.map(save, scans))
    assert sum(saved) == (len(scans) if overwrite else 1)
    result = nd.read_scan(name)
    winner = result.volumes - scans[0].volumes
    assert saved[winner]
    np.testing.assert_array_equal(result.data, scans[winner].data)
    np.testing.assert_allclose(result.gradients.bvals, scans[winner].gradients.bvals)
    assert not list(Path().glob(".*"))


def test_the_lock_of_a_killed_run_is_named(monkeypatch):
    monkeypatch.setattr(atomic, "_PATIENCE_SECONDS", 0)
    Path(".unfinished-lock").mkdir()
    assert ".unfinished-lock" in refusal(forced(IMAGE, "a.nii"))


@pytest.mark.parametrize("ending", ["nii.gz", "zarr"])
def test_names_that_are_not_utf8_are_written_and_printed(ending):
    name = os.fsdecode(b"Jos\xe9")
    try:
        Path(name).mkdir()
    except OSError:
        pytest.skip("This file system takes only UTF-8 names")
    source = write_scan(Path(name, f"{name}.nii"), SCAN)
    output = f"{name}/{name}2.{ending}"
    for force in ("", "--force"):
        result = run(f"convert {source} -o {output} {force}")
        assert result.stdout_bytes.splitlines()[-1] == os.fsencode(output)
    (sidecar,) = Path(name).glob("*.json")
    assert json.loads(sidecar.read_text("utf-8"))["inputs"] == [str(source.absolute())]
    np.testing.assert_array_equal(nd.read_scan(output).data, SCAN.data)
    assert run(f"info {output}").exit_code == 0
    write_tables({Path("a.csv"): {"name": [name]}}, {}, overwrite=False)
    assert Path("a.csv").read_text("utf-8").startswith("name\nJos")


def test_a_dicom_folder_keeps_its_series(data):
    shutil.copytree(data / "siemens_enhanced", "dicom")
    assert "input folder" in refusal("convert dicom -o dicom/dwi.nii.gz --force")
    assert run("maps dicom -o dicom --maps adc --mask none").exit_code == 0
    assert nd.read_scan("dicom").volumes == 21
