"""DICOM: whole series, damaged ones, what dcm2niix says, and where conversions are kept."""

import gc
import os
import shutil
import struct
import subprocess
import sys
import tempfile

import numpy as np
import psutil
import pydicom
import pytest
from typer.testing import CliRunner

import napari_dwi as nd
from napari_dwi._cli.app import app
from napari_dwi._core.progress import Cancelled, watching
from napari_dwi._core.scan import origin_of
from napari_dwi._io import dcm2niix, tether
from napari_dwi._io.find_scans import can_read
from napari_dwi._io.unpack import cache_entries, clear_cache

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, signals or a shell")
AXES = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
SLICES = 4


def write_series(folder, number, name, *, vectors=AXES, part="M", first=1, **tags):
    """A classic Siemens DWI. Returns its files, shape (volumes, slices).

    A pixel is 1000 at b=0 and 400 at b=1000, plus the slice's index.
    """
    folder.mkdir(parents=True, exist_ok=True)
    files = np.empty((len(vectors), SLICES), object)
    for volume, place in np.ndindex(files.shape):
        instance = first + volume * SLICES + place
        is_weighted = any(vectors[volume])
        image = pydicom.Dataset()
        image.file_meta = pydicom.dataset.FileMetaDataset()
        image.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
        image.update(
            {
                "SOPClassUID": pydicom.uid.MRImageStorage,
                "SOPInstanceUID": f"2.25.{number}.{instance}",
                "StudyInstanceUID": "2.25.1",
                "SeriesInstanceUID": f"2.25.{number}",
                "ImageType": ["ORIGINAL", "PRIMARY", "DIFFUSION", part, "ND"],
                "StudyDate": "20240229",
                "StudyTime": "101500",
                "Modality": "MR",
                "Manufacturer": "SIEMENS",
                "PatientName": "Secret^Name",
                "PatientPosition": "HFS",
                "SeriesDescription": name,
                "ProtocolName": name,
                "SeriesNumber": number,
                "AcquisitionNumber": volume + 1,
                "InstanceNumber": instance,
                "RepetitionTime": 4000,
                "EchoTime": 90,
                "SliceThickness": 3,
                "PixelSpacing": [2, 2],
                "ImagePositionPatient": [0, 0, 3 * place],
                "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
                **tags,
            }
        )
        private = image.private_block(0x19, "SIEMENS MR HEADER", create=True)
        private.add_new(0x0C, "IS", 1000 if is_weighted else 0)
        private.add_new(0x0E, "FD", list(vectors[volume]))
        pixels = np.full((12, 12), (400 if is_weighted else 1000) + place, np.uint16)
        image.set_pixel_data(pixels, "MONOCHROME2", 12, generate_instance_uid=False)
        files[volume, place] = folder / f"{number}_{instance:03}.dcm"
        image.save_as(files[volume, place], enforce_file_format=True)
    return files


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("NAPARI_DWI_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    return tmp_path / "Secret_Name"


def left_behind(folder):
    places = (folder.parent / "cache", folder.parent / "tmp")
    return [entry for place in places if place.is_dir() for entry in place.iterdir()]


def remove(*files):
    for file in files:
        file.unlink()


def stand_in(folder, monkeypatch, script):
    """Put a shell script in the place of dcm2niix, which it may call as $REAL."""
    program = folder.parent / "program"
    program.write_text(f"#!/bin/sh\nREAL='{dcm2niix.find_program()}'\n{script}\n")
    program.chmod(0o700)
    monkeypatch.setattr(dcm2niix, "find_program", lambda: str(program))


def test_a_whole_series_opens_without_a_note_and_knows_its_files(folder):
    files = write_series(folder, 3, "dwi")
    write_series(folder, 4, "other")
    scan = nd.read_scan(files[2, 1])
    assert (scan.name, scan.notes) == ("3 dwi", ())
    np.testing.assert_array_equal(scan.data[0, 0], np.add.outer(range(4), [1000, 400, 400, 400]))
    origin = origin_of(scan)
    assert set(origin.files) == set(files.flat)
    assert [one.echo_time for one in origin.acquisitions] == [0.09] * 4
    assert nd.read_scan(origin.paths, **origin.read_options).name == "3 dwi"
    assert nd.read_scan(list(files.flat)).volumes == 4


REFUSED = {
    "cut pixels": (lambda f: os.truncate(f[1, 1], f[1, 1].stat().st_size - 9), "truncated.*code"),
    "cut header": (lambda f: os.truncate(f[1, 1], 300), "lacks 1 of its 16 slices"),
    "one slice": (lambda f: remove(f[2, 2]), "lacks 1 of its 16 slices"),
    "one slice of every volume": (lambda f: remove(*f[:, 1]), "uneven slices, from 3 to 6 mm"),
    "another slice of each volume": (lambda f: remove(*f.diagonal()), "slices of several volumes"),
}


@pytest.mark.parametrize("harm", REFUSED)
def test_a_damaged_series_is_refused_and_no_other_takes_its_place(folder, harm):
    files = write_series(folder, 3, "before")
    write_series(folder, 8, "after")
    do, cause = REFUSED[harm]
    do(files)
    with pytest.raises(nd.InputError, match=f"series 3 before .*{cause}"):
        nd.read_scan(files[0, 2])
    with pytest.raises(nd.InputError, match=r"3 \(before, unusable\), 8 \(after\)"):
        nd.read_scan(folder)
    assert not left_behind(folder)
    assert "dcm2niix" not in " ".join(nd.read_scan(folder, series=8).notes)


def test_a_damaged_series_is_not_left_out_of_a_join(folder):
    remove(write_series(folder, 3, "before")[1, 1])
    write_series(folder, 8, "after")
    with pytest.raises(nd.InputError, match="series 3 before lacks"):
        nd.read_scan(folder, series="all")


@pytest.mark.parametrize("lost", [np.s_[2], np.s_[0], np.s_[:, 3]])
def test_missing_volumes_and_outer_slices_are_noted(folder, lost):
    remove(*write_series(folder, 3, "dwi")[lost])
    assert "may be missing" in " ".join(nd.read_scan(folder).notes)


def test_a_second_copy_of_a_file_changes_no_voxel(folder):
    shutil.copy(write_series(folder, 3, "dwi")[1, 1], folder / "copy.dcm")
    np.testing.assert_array_equal(nd.read_scan(folder).data[0, 0, 1], [1001, 401, 401, 401])


def test_a_real_series_without_its_last_volume_is_noted(data, folder):
    shutil.copytree(data / "siemens_enhanced/17_DWI_dir80_AP", folder)
    remove(max(folder.iterdir()))
    assert "should have 21 volumes but has 20" in " ".join(nd.read_scan(folder).notes)


@pytest.mark.parametrize("size", [0, 200, 2000, 50_000])
def test_a_mosaic_that_is_cut_in_its_header_is_noted(data, folder, size):
    folder.mkdir()
    for file in sorted((data / "prisma/dicom").iterdir())[:4]:
        last = shutil.copyfile(file, folder / file.name)
    os.truncate(last, size)
    scan = nd.read_scan(folder)
    assert scan.volumes == 3
    assert any("cut off" in note or "3 of the series' 4 files" in note for note in scan.notes)


def test_a_header_that_is_cut_anywhere_is_never_passed_in_silence(folder):
    last = write_series(folder, 3, "dwi", vectors=AXES[:2])[-1, -1]
    whole = last.read_bytes()
    for size in np.random.default_rng(0).integers(1, len(whole), 8):
        last.write_bytes(whole[:size])
        with pytest.raises(nd.InputError, match="series 3 dwi"):
            nd.read_scan(folder)


def test_all_joins_the_dwis_and_their_b0_and_nothing_else(folder):
    write_series(folder, 1, "small AP")
    write_series(folder, 2, "small AP", part="P")
    write_series(folder, 3, "wide PA", EchoTime=110)
    write_series(folder, 4, "b0", vectors=AXES[:1])
    write_series(folder, 5, "trace", ImageType=["DERIVED", "PRIMARY", "DIFFUSION", "TRACEW"])
    scan = nd.read_scan(folder, series="all")
    assert scan.gradients.bvals.tolist() == [0, 1000, 1000, 1000] * 2 + [0]
    for words in ("Series 2 small AP is left out", "opposed phase encodings", "echo times differ"):
        assert words in " ".join(scan.notes)
    assert len(origin_of(scan).files) == 9 * SLICES
    assert origin_of(scan).read_options == {"series": "all"}


@pytest.mark.parametrize("number", [3, 4])
def test_phase_is_passed_over_in_its_own_series_or_in_the_magnitude_s(folder, number):
    write_series(folder, 3, "dwi")
    write_series(folder, number, "dwi", part="P", first=17)
    assert nd.read_scan(folder).data[0, 0, 0].tolist() == [1000, 400, 400, 400]
    phase = nd.read_scan(folder, series="3_ph" if number == 3 else 4)
    assert phase.kind == "image"
    assert "phase images" in " ".join(phase.notes)


def test_two_visits_with_one_series_number_are_a_question(folder):
    write_series(folder / "first", 3, "dwi")
    write_series(folder / "second", 3, "dwi", StudyInstanceUID="2.25.2", EchoTime=70)
    with pytest.raises(nd.InputError, match=r"3-1.*3-2"):
        nd.read_scan(folder, series=3)
    assert origin_of(nd.read_scan(folder, series="3-2")).acquisitions[0].echo_time == 0.07


@posix
def test_links_and_strange_names_change_nothing(folder):
    odd = folder / os.fsdecode(b"[a]* \xe9") / ("long" * 50) / ("er" * 100) / ("st" * 100)
    files = write_series(odd, 3, "dwi")
    (odd / "circle").symlink_to(odd)
    os.mkfifo(odd / "pipe")
    (link := folder.parent / "link.dcm").symlink_to(files[0, 0])
    assert nd.read_scan(folder).data.shape == nd.read_scan(link).data.shape == (12, 12, 4, 4)


@posix
def test_warnings_are_notes_without_paths_or_dates(folder, monkeypatch):
    write_series(folder, 3, "dwi")
    lines = "Warning: Odd gradients: $PWD/in/000001.dcm", "Slices not stacked: 20240229101500.000"
    stand_in(folder, monkeypatch, "".join(f'echo "{line}"\n' for line in lines) + '"$REAL" "$@"')
    assert nd.read_scan(folder).notes == ("dcm2niix warns: Odd gradients; Slices not stacked.",)


@posix
@pytest.mark.parametrize(("script", "code"), [('"$REAL" "$@"; exit 1', 1), ("kill -9 $$", 137)])
def test_a_failure_is_refused_with_its_code(folder, monkeypatch, script, code):
    write_series(folder, 3, "dwi")
    stand_in(folder, monkeypatch, script)
    with pytest.raises(nd.InputError, match=f"could not be converted.*code {code}"):
        nd.read_scan(folder)


@posix
def test_cancelling_ends_the_conversion_and_leaves_nothing(folder, monkeypatch):
    write_series(folder, 3, "dwi")
    marker = folder.parent / "pid"
    stand_in(folder, monkeypatch, f"echo $$ > '{marker}'; exec sleep 600")

    def cancel(*_):
        if marker.exists() and marker.read_text():
            raise Cancelled

    with watching(cancel), pytest.raises(Cancelled):
        nd.read_scan(folder)
    assert not psutil.pid_exists(int(marker.read_text()))
    assert not left_behind(folder)


@posix
def test_a_tethered_command_ends_when_its_pipe_closes():
    command = [sys.executable, "-I", "-S", tether.__file__, "sleep", "600"]
    assert subprocess.run(command, input=b"", timeout=60).returncode == tether.KILLED + 9


@posix
def test_a_conversion_is_private_counted_and_lives_as_long_as_its_voxels(folder):
    write_series(folder, 3, "dwi")
    part = nd.read_scan(folder).without_volumes([1])
    gc.collect()
    (conversion,) = left_behind(folder)
    assert conversion.parent.name == "cache"
    assert conversion.stat().st_mode & 0o077 == 0
    assert {entry.suffix for entry in cache_entries()} == {".nii", ".bval", ".bvec"}
    del part
    gc.collect()
    assert not left_behind(folder)


@pytest.mark.parametrize("is_cache_writable", [True, False])
def test_clearing_the_cache_removes_every_conversion(folder, is_cache_writable):
    files = write_series(folder, 3, "dwi")
    if not is_cache_writable:
        (folder.parent / "cache").write_text("a file in the folder's place")
    scan = nd.read_scan(folder)
    assert sum(entry.stat().st_size for entry in cache_entries()) > 2 * np.prod(scan.data.shape)
    assert CliRunner().invoke(app, ["cache", "--clear"]).exit_code == 0
    assert not left_behind(folder)
    assert all(file.exists() for file in files.flat)


@posix
def test_what_a_killed_process_left_goes_with_the_next_reading(folder):
    write_series(folder, 3, "dwi")
    live = nd.read_scan(folder)
    (ours,) = left_behind(folder)
    with subprocess.Popen(["true"]) as ended:
        pass
    abandoned = ours.with_name(ours.name.replace(f"-{os.getpid()}-", f"-{ended.pid}-"))
    shutil.copytree(ours, abandoned)
    assert nd.read_scan(folder).volumes == live.volumes
    assert ours.exists()
    assert not abandoned.exists()
    assert clear_cache() > 0


def test_only_dicom_images_are_claimed(folder):
    image = write_series(folder / "scan", 3, "dwi", vectors=AXES[:1])[0, 0]
    report = pydicom.dcmread(image)
    del report.PixelData, report.Rows, report.Columns
    report.SOPClassUID = pydicom.uid.BasicTextSRStorage
    (folder / "other").mkdir()
    report.save_as(folder / "other/report.dcm", enforce_file_format=True)
    (folder / "other/numbers.bin").write_bytes(struct.pack("<100H", *range(2, 5002, 50)))
    assert can_read(image)
    assert can_read(folder)
    assert not any(map(can_read, [folder / "other", *(folder / "other").iterdir()]))
    with pytest.raises(nd.InputError, match="no image"):
        nd.read_scan(folder / "other/report.dcm")


@pytest.mark.parametrize(("name", "series"), [("prisma/dicom", 2), ("siemens_enhanced", None)])
def test_clean_real_series_have_no_notes(data, name, series):
    assert nd.read_scan(data / name, series=series).notes == ()


def test_doubts_of_dcm2niix_about_real_gradients_reach_the_user(data):
    notes = " ".join(nd.read_scan(data / "vendor_headers/ge/dti/001").notes)
    assert "confirm gradient vector transformation" in notes
    assert "/" not in notes


def test_several_dicom_series_are_a_question_and_one_file_is_an_answer(data):
    with pytest.raises(nd.InputError, match=r"several scans.*--series") as caught:
        nd.read_scan(data / "prisma/dicom")
    assert len(caught.value.choices) == 2
    files = sorted((data / "prisma/dicom").iterdir())
    first, last = nd.read_scan(files[0]), nd.read_scan(files[-1])
    assert first.volumes == last.volumes == 21
    assert not first.grid.matches(last.grid)


def test_derived_dicom_series_are_passed_over(data):
    assert nd.read_scan(data / "siemens_enhanced").name.startswith("17 ")
    assert "derived" in " ".join(nd.read_scan(data / "siemens_enhanced", series=19).notes)


def test_no_patient_details_reach_names_or_sidecars(data, tmp_path):
    folder = tmp_path / "Secret_Name"
    folder.mkdir()
    image = pydicom.dcmread(data / "philips_phantom/DTI.dcm")
    image.PatientName, image.PatientID, image.PatientBirthDate = (
        "Secret^Name",
        "Secret1",
        "19310207",
    )
    image.save_as(folder / "Secret.dcm")
    scan = nd.read_scan(folder)
    written = b"".join(file.read_bytes() for file in nd.save(scan, tmp_path / "out.nii"))
    for text in (scan.name.encode(), " ".join(scan.notes).encode(), written):
        assert b"Secret" not in text
        assert b"19310207" not in text
