import json

import nibabel as nib
import numpy as np
import pytest
import zarr

import napari_dwi as nd
from napari_dwi._core.lazy import ArrayVolume
from napari_dwi._core.progress import Cancelled, watching
from napari_dwi._io.csv import as_csv

from oracles import OBLIQUE, fsl_options, load_on, mrtrix, values
from synthetic import angles, random_scan

SCAN = random_scan(affine=OBLIQUE)


@pytest.mark.parametrize("name", ["fa", "3dac", "tensor"])
@pytest.mark.parametrize("ending", ["nii", "nii.gz"])
def test_maps_keep_the_scans_grid(tmp_path, name, ending):
    sidecar, path = nd.save(nd.compute_map(SCAN, name), tmp_path / f"map.{ending}")
    image = nib.load(path)
    np.testing.assert_allclose([image.get_sform(), image.get_qform()], [OBLIQUE] * 2, atol=1e-5)
    np.testing.assert_array_equal(image.get_fdata(), values(SCAN, name))
    assert json.loads(sidecar.read_text())["version"] == nd.__version__


@pytest.mark.parametrize("chunks", [(6, 7, 3), (6, 2, 1), (4, 3, 5)])
@pytest.mark.parametrize("ending", ["nii", "zarr"])
def test_any_chunks_write_the_same_file(tmp_path, chunks, ending):
    volume = ArrayVolume(np.asarray(SCAN.data), SCAN.grid)
    volume._chunks = chunks
    path = nd.save(volume, tmp_path / f"a.{ending}")[-1]
    np.testing.assert_array_equal(nd.read_scan(path).data, SCAN.data)


@pytest.mark.parametrize("mirror", [1, -1])
def test_mrtrix_reads_a_saved_dwi_with_its_table(tmp_path, mirror):
    scan = random_scan(affine=OBLIQUE * [mirror, 1, 1, 1])
    path = nd.save(scan, tmp_path / "dwi.nii.gz")[-1]
    rows = np.loadtxt(mrtrix("mrinfo", path, *fsl_options(path), "-dwgrad").splitlines())
    np.testing.assert_allclose(rows[:, :3], scan.gradients.bvecs, atol=1e-5)
    np.testing.assert_allclose(rows[:, 3], scan.gradients.bvals, atol=0.01)


@pytest.mark.parametrize("name", ["prisma/axis", "sagittal/dwi"])
def test_mrtrix_finds_our_tensor_and_mask_in_the_right_place(data, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scan = nd.read_scan(data / f"{name}.nii.gz")
    mask = nd.brain_mask(scan)
    nd.save(nd.compute_map(scan, "tensor"), "dt.nii")
    nd.save(mask, "mask.nii.gz")
    mrtrix(
        "tensor2metric", "dt.nii", "-mask", "mask.nii.gz", "-vector", "v.nii", "-modulate", "none"
    )
    theirs = np.nan_to_num(load_on("v.nii", scan.grid))
    sound = np.asarray(mask) & (values(scan, "l3") > 0) & (values(scan, "cl") > 0.05)
    assert angles(theirs, values(scan, "v1"))[sound].max() < 0.1
    assert not theirs[~np.asarray(mask)].any()


@pytest.mark.parametrize("ending", ["nii.gz", "zarr"])
def test_nothing_is_overwritten_or_left_half_written(tmp_path, ending):
    path = tmp_path / f"dwi.{ending}"
    nd.save(SCAN, path)
    before = {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    other = random_scan(seed=1)
    with pytest.raises(nd.InputError, match="exists already"):
        nd.save(other, path)

    def stop_at_the_end(label, done, total):
        if done == total:
            raise Cancelled

    with watching(stop_at_the_end), pytest.raises(Cancelled):
        nd.save(other, path, overwrite=True)
    assert before == {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    nd.save(other, path, overwrite=True)
    np.testing.assert_array_equal(nd.read_scan(path).data, other.data)


def test_another_programs_json_is_left_alone(tmp_path):
    (tmp_path / "dwi.json").write_text('{"EchoTime": 0.1}')
    nd.save(SCAN, tmp_path / "dwi.nii", overwrite=True)
    assert (tmp_path / "dwi.json").read_text() == '{"EchoTime": 0.1}'


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(nd.InputError, match="cannot be written"):
        nd.save(SCAN, tmp_path / "file/a.nii")


def test_zarr_is_multiscale_ome_with_a_format_version(tmp_path):
    scan = random_scan((140, 9, 6), affine=OBLIQUE)
    group = zarr.open_group(nd.save(scan, tmp_path / "dwi.zarr")[-1])
    (scales,) = group.attrs["ome"]["multiscales"]
    assert [axis["name"] for axis in scales["axes"]] == list("czyx")
    assert len(scales["datasets"]) == 3
    for level, dataset in enumerate(scales["datasets"]):
        step = 2**level
        np.testing.assert_array_equal(
            group[dataset["path"]][:].T, scan.data[::step, ::step, ::step]
        )
        scale = dataset["coordinateTransformations"][0]["scale"]
        np.testing.assert_allclose(scale, [1, 3 * step, 2.5 * step, 2 * step])
    assert group.attrs["napari-dwi"]["format_version"] == 1
    group.attrs["napari-dwi"] = {**group.attrs["napari-dwi"], "format_version": 2}
    with pytest.raises(nd.InputError, match="upgrade"):
        nd.read_scan(tmp_path / "dwi.zarr")


def test_zarr_of_format_1_opens(tmp_path):
    """Built here from the format's description, so that no change to the writer can move it."""
    group = zarr.create_group(tmp_path / "old.zarr")
    group.create_array("0", data=np.asarray(SCAN.data).T, chunks=(32, 4, 64, 64))
    group.attrs["napari-dwi"] = {
        "format_version": 1,
        "affine": OBLIQUE.tolist(),
        "kind": "dwi",
        "notes": ["A note."],
        "bvals": SCAN.gradients.bvals.tolist(),
        "bvecs": SCAN.gradients.bvecs.tolist(),
        "b0_threshold": None,
    }
    scan = nd.read_scan(tmp_path / "old.zarr")
    assert scan.grid.matches(SCAN.grid)
    assert scan.notes == ("A note.",)
    np.testing.assert_allclose(values(scan, "tensor"), values(SCAN, "tensor"), atol=1e-9)


def test_zarr_is_read_lazily_and_a_lost_chunk_is_an_error(tmp_path):
    path = nd.save(SCAN, tmp_path / "dwi.zarr")[-1]
    (path / "0/c/0/1/0/0").unlink()
    scan = nd.read_scan(path)
    np.testing.assert_array_equal(scan.data[:, :, 2], SCAN.data[:, :, 2])
    with pytest.raises(nd.InputError, match="missing or damaged chunk"):
        scan.data[:, :, 5]


def test_names_stay_text_in_csv():
    text = as_csv({"name": ["=SUM(A1)", 'a,"b"'], "x": [-1.5, np.nan]})
    assert text == 'name,x\n\'=SUM(A1),-1.5\n"a,""b""",\n'
