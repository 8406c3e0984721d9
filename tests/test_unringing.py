"""Gibbs ringing: against a closed form and mrdegibbs, and as a lazy step."""

import pickle

import numpy as np
import pytest

import napari_dwi as nd
from napari_dwi._core.lazy import resample, tokenize
from napari_dwi._core.notes import noting
from napari_dwi._methods.correct import CorrectOptions, unring

from moving import acquired
from oracles import load_on, mrtrix, write_scan
from synthetic import Counted, restored

THICK = np.diag([2, 2, 3, 1])


def noise(shape=(13, 16, 5, 3)):
    return np.random.default_rng(0).uniform(50, 150, shape).astype(np.float32)


def unrung(scan, **options):
    """The voxels, and the notes."""
    notes = []
    with noting(notes.append):
        return np.asarray(unring(scan, CorrectOptions(**options)).data), " ".join(notes)


@pytest.mark.parametrize("size", [48, 49])
def test_a_square_of_truncated_frequencies_becomes_flat(size):
    frequencies, width = np.fft.fftfreq(size), 21.7
    line = np.fft.fftshift(np.fft.ifft(width * np.sinc(frequencies * width)).real)
    image = 1 + np.outer(line, line)
    after = unrung(nd.Scan.from_array(image[..., None], THICK))[0][..., 0]
    inside = np.s_[size // 2 - 9 : size // 2 + 10, size // 2 - 9 : size // 2 + 10]
    assert np.linalg.norm(after[inside] - 2) < np.linalg.norm(image[inside] - 2) / 4
    assert after.sum() == pytest.approx(image.sum(), rel=0.005)


def test_removes_what_mrdegibbs_removes(data, tmp_path):
    whole = nd.read_scan(data / "prisma/ortho.nii.gz")
    raw = whole.data[:, :, 16:20, :2]
    scan = nd.Scan.from_array(raw, whole.grid.affine)
    mrtrix("mrdegibbs", write_scan(tmp_path / "raw.nii", scan), tmp_path / "theirs.nii")
    ours, theirs = unrung(scan)[0] - raw, load_on(tmp_path / "theirs.nii", scan.grid) - raw
    for volume in range(2):
        assert np.corrcoef(ours[..., volume].ravel(), theirs[..., volume].ravel())[0, 1] > 0.9


def test_boxes_and_pickles_equal_the_whole():
    scan = nd.Scan.from_array(noise(), THICK)
    whole = unrung(scan)[0]
    for key in (np.s_[:, 7], np.s_[2:5, 3:9, 1:4, 1], np.s_[..., 2, ::-1]):
        np.testing.assert_array_equal(unring(scan).data[key], whole[key])
    lazy = unring(scan).data
    np.testing.assert_array_equal(lazy.to_dask((5, 6, 2)).compute(), whole)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(lazy))[..., 1], whole[..., 1])
    assert tokenize(lazy) == tokenize(unring(scan).data)


@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
def test_storage_order_changes_nothing(axes):
    scan = nd.Scan.from_array(noise(), THICK)
    with noting(lambda _: None):
        other = unring(restored(scan, axes, (True, False, True)))
    np.testing.assert_array_equal(np.asarray(resample(other.data, scan.grid)), unrung(scan)[0])


def test_a_slice_of_a_channel_is_read_once_and_alone():
    source = Counted(noise(), THICK)
    lazy = unring(nd.Scan(source)).data
    lazy[:, :, 2, 1]
    assert source.samples == 13 * 16
    for row in range(16):
        lazy[:, row, :, 1]
    assert source.samples == 13 * 16 * 5


def test_the_plane_of_the_slices_is_never_guessed_in_silence():
    cube = nd.Scan.from_array(noise((10, 10, 10)), np.eye(4))
    along_k, said = unrung(cube)
    assert "stacked along k" in said
    assert "stacked along k" not in unrung(acquired(cube, "k"))[1]
    along_i, said = unrung(cube, slice_axis="i")
    assert not said
    assert not np.array_equal(along_i, along_k)
    assert not unrung(nd.Scan.from_array(noise(), THICK))[1]
    with pytest.raises(nd.InputError, match="cannot be both"):
        unrung(acquired(cube, "j-"), slice_axis="j")


def test_partial_fourier_is_noted():
    scan = nd.Scan.from_array(noise(), THICK)
    assert "partial Fourier (0.75" in unrung(acquired(scan, "j", partial_fourier=0.75))[1]
    assert not unrung(acquired(scan, "j", partial_fourier=1.0))[1]


def test_gaps_stay_where_they_are_and_magnitudes_stay_positive():
    values = noise()
    values[3, 4, 1, 0], values[:, :, 2, 1], values[:2], values[8, 8] = np.nan, np.nan, 0, 1e5
    after = unrung(nd.Scan.from_array(values, THICK))[0]
    np.testing.assert_array_equal(np.sign(after), np.sign(values))


def test_narrow_slices_are_refused():
    with pytest.raises(nd.InputError, match="9 voxels wide"):
        unring(nd.Scan.from_array(noise((5, 16, 4)), THICK))
