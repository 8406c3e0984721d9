"""How an image becomes a mask or a region."""

from pathlib import Path

import numpy as np
import pytest

import napari_dwi as nd
from napari_dwi._core.lazy import as_mask
from napari_dwi._core.lazy.levels import default_threshold
from napari_dwi._core.notes import noting
from napari_dwi._core.thresholds import split_threshold


def row(values):
    return nd.Scan.from_array(np.reshape(values, (-1, 1, 1)), np.eye(4)).data


def inside(values, threshold=None):
    volume, notes = row(values), []
    with noting(notes.append):
        mask = as_mask(volume, volume.grid, "roi", threshold)
    return np.ravel(mask).astype(int).tolist(), notes


@pytest.mark.parametrize(
    "values", [[0, 1, 1], [0, 255, 255], [-1, 3, 41], [np.nan, 1, 2], [1e-5, 0.99998, 17.002]]
)
def test_whole_numbers_count_above_zero_without_a_word(values):
    assert default_threshold(row(values)) is None
    assert inside(values) == ([0, 1, 1], [])


@pytest.mark.parametrize(
    ("values", "threshold"),
    [
        ([0.2, 0.6, 0.8], 0.5),
        ([0.4, 0.6, 1.15], 0.5),
        ([20.5, 60, 90], 50),
        ([0.1, 0.2, 0.3], 0.15),
        ([1e-4, 3e-4, 4e-4], 2e-4),
        ([100.5, 130, 250], 125),
        ([0, 80.5, 3000], 0.5),
    ],
)
def test_fractions_get_a_threshold_and_a_note_that_names_it(values, threshold):
    assert default_threshold(row(values)) == threshold
    kept, (text,) = inside(values)
    assert kept == [0, 1, 1]
    assert text.startswith("roi ") and f"above {threshold:g} " in text and "FILE:" in text


def test_whole_percentages_are_all_kept_but_noted():
    kept, (text,) = inside(np.arange(101))
    assert sum(kept) == 100
    assert "percentages" in text


def test_a_threshold_that_was_given_is_used_without_a_word():
    assert inside([0, 0.1, 0.3, 0.4], 0.3) == ([0, 0, 0, 1], [])
    assert inside([0, 0.1, 0.3, 0.4], 0) == ([0, 1, 1, 1], [])
    assert inside([0, 10, 60], 50) == ([0, 0, 1], [])
    with pytest.raises(nd.InputError, match="threshold of roi"):
        inside([0, 1], np.nan)


def test_a_file_name_may_carry_a_threshold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.nii").touch()
    Path("b:2").touch()
    assert split_threshold("a.nii") == (Path("a.nii"), None)
    assert split_threshold("a.nii:0.3") == (Path("a.nii"), 0.3)
    assert split_threshold("b:2") == (Path("b:2"), None)
    assert split_threshold("b:2:1e-3") == (Path("b:2"), 0.001)
    assert split_threshold(r"C:\masks\a.nii") == (Path(r"C:\masks\a.nii"), None)
    for ending in ("0,3", "nan", ""):
        with pytest.raises(nd.InputError, match="give a number"):
            split_threshold(f"a.nii:{ending}")
