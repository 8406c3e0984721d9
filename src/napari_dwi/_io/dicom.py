"""Read DICOM, classic and enhanced, by way of dcm2niix.

The conversion goes to a private temporary folder that lives as long as the scan. Of the DICOM
header, only the series' number and description are kept.
"""

import json
import os
import re
import shutil
import subprocess
import tempfile
import weakref
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import channel_count
from napari_dwi._core.progress import report

from .choose import choose
from .nifti import read_nifti
from .raw import RawVolume
from .result import ReadResult
from .tables import read_fsl

_DERIVED = {"DERIVED", "ADC", "FA", "COLFA", "TENSOR", "TRACEW", "EXP"}


@dataclass(frozen=True)
class _Series:
    image: Path
    number: str
    description: str
    derived: bool

    @property
    def has_table(self) -> bool:
        return self.image.with_suffix(".bval").exists()


def is_dicom(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(132)
    # Old files have no preamble, and begin with an element of group 2 or 8.
    return start[128:] == b"DICM" or (len(start) == 132 and start[:2] in (b"\2\0", b"\x08\0"))


def read_dicom(path: Path, series: str | None) -> tuple[ReadResult, str]:
    """The chosen series, and the key that chooses it."""
    folder = Path(tempfile.mkdtemp(prefix="napari-dwi-"))
    try:
        key, chosen = _pick(path, folder, series)
        for file in folder.rglob("*.*"):
            if file.with_suffix(".nii") != chosen.image or file.suffix == ".json":
                file.unlink()
        found = read_nifti(chosen.image)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    assert isinstance(found.data, RawVolume)
    weakref.finalize(found.data._content, shutil.rmtree, folder, ignore_errors=True)
    found.name, found.sidecars = f"{chosen.number} {chosen.description}".strip(), False
    found.label = f"DICOM series {chosen.number}"
    nearby = path.parent.iterdir() if path.is_file() else path.rglob("*")
    readable = (file for file in nearby if file.is_file() and os.access(file, os.R_OK))
    found.other_files = sorted(file for file in readable if is_dicom(file))
    if chosen.derived:
        found.notes.append("The scanner derived this series from another one.")
    if chosen.has_table and channel_count(found.data):
        bval, bvec = (chosen.image.with_suffix(ending) for ending in (".bval", ".bvec"))
        grid, volumes = found.data.grid, channel_count(found.data)
        found.embedded = partial(read_fsl, bval, bvec, grid, volumes, found.label)
    return found, key


def _pick(path: Path, folder: Path, series: str | None) -> tuple[str, _Series]:
    is_file = path.is_file()
    every = _convert(path, folder / "all", "-d", "0" if is_file else "5")
    if is_file and series is None and len(every) > 1:
        own = {one.number for one in _convert(path, folder / "one", "-s", "y")}
        every = [one for one in every if one.number in own] or every
    scans = [one for one in every if one.has_table]
    if series is None:
        every = [one for one in scans if not one.derived] or scans or every
    else:
        every = scans + [one for one in every if not one.has_table]
    numbers = [one.number for one in every]
    keyed = {one.number if numbers.count(one.number) == 1 else one.image.stem: one for one in every}
    key = choose(path, {key: one.description for key, one in keyed.items()}, series)
    return key, keyed[key]


def _convert(path: Path, folder: Path, *options: str) -> list[_Series]:
    folder.mkdir()
    # "-g i" ignores the user's defaults file; "-ba y" keeps patient details out of the sidecar.
    command = [_program(path), "-g", "i", "-ba", "y", "-b", "y", "-z", "n", "-f", "%s"]
    command += [*options, "-o", str(folder), str(path.absolute())]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet) as process:
        try:
            while not _has_ended(process):
                report("Converting DICOM")
        finally:
            process.kill()
    found = []
    for sidecar in folder.glob("*.json"):
        about = json.loads(sidecar.read_text("utf-8", "replace"), strict=False)
        if (image := sidecar.with_suffix(".nii")).exists():
            description = about.get("SeriesDescription") or about.get("ProtocolName", "")
            derived = bool(_DERIVED & {*about.get("ImageType", ())})
            number = re.match(r"\d*", sidecar.stem)
            found.append(_Series(image, number[0] if number else "", description, derived))
    if not found:
        raise InputError(
            f"{path} holds no complete DICOM image series; give the folder with all of its files."
        )
    return sorted(found, key=lambda one: (int(one.number or 0), one.image.name))


def _has_ended(process: subprocess.Popen) -> bool:
    try:
        process.wait(0.1)
    except subprocess.TimeoutExpired:
        return False
    return True


def _program(path: Path) -> str:
    try:
        import dcm2niix
    except ImportError:
        if (program := shutil.which("dcm2niix")) is not None:
            return program
        raise InputError(
            f"{path} is DICOM, which needs dcm2niix; install napari-dwi's 'dicom' extra."
        ) from None
    return str(dcm2niix.bin)
