"""What we write comes back as what it is, and so do MRtrix's harmonics and peaks."""

import nibabel as nib
import numpy as np
import pytest

import napari_dwi as nd
from napari_dwi._core.lazy import resample
from napari_dwi._core.scan import fibres_in
from napari_dwi._methods.registry import METHODS
from napari_dwi._workspace.pictures import image_picture, output_picture

from oracles import mrtrix, write_scan
from synthetic import angles, random_scan, table

SCAN = random_scan(gradients=table((1000, 2000), 30, b0=2))


@pytest.mark.parametrize("ending", ["nii.gz", "zarr"])
def test_every_output_reopens_as_it_was_shown(tmp_path, ending):
    chosen = {"maps": {"diffusion_time": 30}, "odf": {"model": "csd", "max_peaks": 2}}
    for method in METHODS:
        options = method.options(**chosen.get(method.name, {}))
        for name, product in method.compute(SCAN, options, list(method.files)).items():
            output = method.files[name]
            again = nd.read_scan(nd.save(product.volume, tmp_path / f"{name}.{ending}")[-1])
            assert not again.notes
            if output.kind == "tensor":
                assert again.is_tensor
            elif output.kind in ("lobes", "peaks"):
                assert fibres_in(again) == {"lobes": "harmonics", "peaks": "peaks"}[output.kind]
            else:
                pictures = image_picture(again.data, "file"), output_picture(output, product)
                found, shown = ((one.kind, one.unit, one.label, one.limits) for one in pictures)
                assert found == shown


def test_the_kind_survives_being_saved_again(tmp_path):
    nd.save(nd.compute_map(SCAN, "md"), tmp_path / "a.nii")
    nd.save(nd.read_scan(tmp_path / "a.nii"), tmp_path / "b.zarr")
    assert image_picture(nd.read_scan(tmp_path / "b.zarr").data, "b").unit == "mm²/s"


def test_a_sidecar_that_no_longer_fits_is_not_believed(tmp_path):
    nd.save(nd.compute_odf(SCAN).sh, tmp_path / "a.nii")
    nib.Nifti1Image(np.ones((4, 4, 4, 7), np.float32), np.eye(4)).to_filename(tmp_path / "a.nii")
    assert fibres_in(nd.read_scan(tmp_path / "a.nii")) is None


@pytest.fixture(scope="module")
def theirs(phantom, tmp_path_factory):
    """The phantom's harmonics as MRtrix stores them, and its own peaks of those."""
    folder = tmp_path_factory.mktemp("mrtrix")
    odf = nd.compute_odf(
        phantom.scan.with_mask(phantom.brain), nd.OdfOptions(model="csd", degree=6)
    )
    nd.save(odf.sh, folder / "ours.nii")
    nd.save(phantom.scan.with_mask(np.asarray(odf.fibres) > 0).mask, folder / "mask.nii")
    mrtrix("mrconvert", folder / "ours.nii", folder / "fod.mif", "-strides", "-3,2,4,1")
    mrtrix("sh2peaks", folder / "fod.mif", folder / "peaks.nii", "-mask", folder / "mask.nii")
    return folder


def test_mrtrixs_files_are_known_by_their_values_and_can_be_tracked(theirs):
    fod, peaks = nd.read_scan(theirs / "fod.mif"), nd.read_scan(theirs / "peaks.nii")
    assert (fibres_in(fod), fibres_in(peaks)) == ("harmonics", "peaks")
    assert "--holds" in fod.notes[0]
    first = [resample(nd.compute_odf(scan).peaks, fod.grid)[..., :3] for scan in (fod, peaks)]
    assert "line up" not in nd.compute_odf(fod).description
    lengths = []
    for scan in (fod, peaks):
        tracks = nd.track(scan.with_mask(nd.brain_mask(scan)), nd.TrackOptions(seeds=3000))
        lengths.append(np.median(nd.describe_streamlines(tracks)["length_mm"]))
    assert min(lengths) > 40
    assert np.median(angles(*first)[first[1].any(axis=3)]) < 0.5
    assert fibres_in(nd.read_scan(theirs / "fod.mif", holds="image")) is None


def test_directions_in_another_frame_are_noticed(data, tmp_path):
    scan = nd.read_scan(data / "prisma/axis.nii.gz")
    peaks = np.asarray(nd.compute_odf(scan.with_mask(nd.brain_mask(scan))).peaks)
    for name, signs in (("right", [1, 1, 1]), ("mirrored", [-1, 1, 1])):
        image = nd.Scan.from_array(peaks * np.float32(signs * 3), scan.grid.affine)
        said = nd.compute_odf(nd.read_scan(write_scan(tmp_path / f"{name}.nii", image))).description
        assert ("line up better" in said) == (name == "mirrored")


def test_images_are_not_taken_for_fibres(tmp_path):
    """Nor are unit vectors, which FSL writes in a frame of its own."""
    series = nd.Scan(random_scan(gradients=table(directions=44)).data)
    unit = nd.Scan.from_array(np.asarray(nd.compute_map(SCAN, "v1")), SCAN.grid.affine)
    for name, scan in (("series", series), ("v1", unit)):
        assert fibres_in(nd.read_scan(write_scan(tmp_path / f"{name}.nii", scan))) is None
    assert fibres_in(nd.read_scan(tmp_path / "v1.nii", holds="peaks")) == "peaks"
    with pytest.raises(nd.InputError, match=r"v1\.nii cannot hold harmonics"):
        nd.read_scan(tmp_path / "v1.nii", holds="harmonics")
