"""Find DICOM files, and sort them into series by their headers."""

import os
import re
import struct
import warnings
import zlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from napari_dwi._core.errors import InputError
from napari_dwi._core.progress import steps

from .spelling import identity, is_special

# How many folders deep DICOM files are looked for.
DEPTH = 5

_MOST_FOLDERS = 20_000
_PREAMBLE_BYTES = 128
# The sequences and software that may give each volume a series, and the smallest such DWI.
_SPLITS = re.compile(r"ep_b|XA1\d")
_FEWEST_SPLIT = 4
_LAST_TAG = 0x0028_0011  # Columns. The long private and per-frame parts come after it.
_IMAGE_CLASSES = re.compile(r"1\.2\.840\.10008\.5\.1\.4\.1\.1\.(2|4|128)(\.1|\.4)?")  # CT, MR, PET


@dataclass(frozen=True)
class Header:
    """What one file says of its series and its place in it. Nothing of the patient is kept."""

    path: Path
    study: str
    series: str
    number: str
    description: str
    image_type: tuple[str, ...]
    # The names of the scanning sequence and the pulse sequence, and the scanner's software.
    sequence: str
    instance: int | None
    # Equal for two copies of one image.
    image: tuple[object, ...]
    # Of the first pixel, in LPS mm; then the row's and the column's direction. Empty if not given.
    position: tuple[float, ...]
    orientation: tuple[float, ...]
    thickness: float
    frames: int
    planned_volumes: int
    is_colour: bool
    # False if the file ends before it gives the size of its image.
    is_whole: bool


@dataclass
class Survey:
    """The DICOM images in a folder."""

    series: list[list[Header]] = field(default_factory=list)
    # Files that may belong to any series: empty, unreadable, or cut off before they name one.
    strays: list[Path] = field(default_factory=list)


def is_dicom(path: Path) -> bool:
    """Whether the file begins as DICOM does."""
    with path.open("rb") as file:
        start = file.read(_PREAMBLE_BYTES + 4)
    if start[_PREAMBLE_BYTES:] == b"DICM":
        return True
    if len(start) <= _PREAMBLE_BYTES:
        return False
    # Old files have no preamble. They begin with a short, early element of group 2 or 8.
    group, element, length = struct.unpack_from("<HHI", start)
    has_type = start[4:6] in (b"UL", b"OB", b"UI", b"CS")
    return group in (2, 8) and element <= 0x16 and (has_type or 0 < length <= _PREAMBLE_BYTES)


def walk(folder: Path, depth: int = DEPTH) -> Iterator[list[Path]]:
    """The files of each folder in turn. A folder that cannot be listed is given as a file."""
    waiting = [(folder, 0)]
    seen: set[object] = set()
    while waiting and len(seen) < _MOST_FOLDERS:
        place, level = waiting.pop(0)
        if identity(place) in seen:
            continue
        seen.add(identity(place))
        try:
            with os.scandir(place) as listing:
                entries = [entry for entry in listing if not entry.name.startswith(".")]
            inner = {Path(entry) for entry in entries if _is_folder(entry)}
        except OSError:
            if place == folder:
                raise
            yield [place]
            continue
        if level < depth:
            waiting += [(one, level + 1) for one in sorted(inner)]
        yield sorted({Path(entry) for entry in entries} - inner)


def survey(folder: Path, depth: int) -> Survey:
    """Read the header of every DICOM image in ``folder``, and group them by rising series."""
    found = Survey()
    groups = defaultdict(list)
    files = [file for files in walk(folder, depth) for file in files if not is_special(file)]
    for file in steps(files, "Reading DICOM headers"):
        try:
            is_empty = file.stat().st_size == 0
            header = read_header(file) if is_dicom(file) else None
        except OSError:
            found.strays.append(file)
            continue
        if is_empty or (header and not header.is_whole and not header.number):
            found.strays.append(file)
        elif header:
            groups[header.study, header.series, header.number].append(header)
    every = _gathered(list(groups.values()))
    found.series = sorted(every, key=lambda headers: int(headers[0].number or 0))
    return found


def read_header(path: Path) -> Header | None:
    """The header of a DICOM image; None for a report, an index or any other kind of DICOM."""
    try:
        from pydicom.errors import BytesLengthException, InvalidDicomError
        from pydicom.filereader import read_partial
    except ImportError:
        raise InputError(
            f"{path} is DICOM, which needs pydicom; install napari-dwi's 'dicom' extra."
        ) from None
    unparsable = (InvalidDicomError, BytesLengthException, NotImplementedError, EOFError)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of values that break the standard, as many do
        try:
            tags = read_partial(file, lambda tag, *_: tag > _LAST_TAG, force=True)
            kind = str(tags.file_meta.get("MediaStorageSOPClassUID") or tags.get("SOPClassUID", ""))
            has_ended = not file.read(1)
            is_cut_off = has_ended and (not tags or _IMAGE_CLASSES.fullmatch(kind))
            is_spectrum = kind.endswith(".1.1.4.2")
            if is_spectrum or ("Rows" not in tags and not is_cut_off):
                return None
            return _header(path, tags)
        except (*unparsable, OSError, ValueError, struct.error, zlib.error):
            return _header(path, {})


def _header(path: Path, tags: Any) -> Header:
    def words(name: str) -> tuple[str, ...]:
        value = tags.get(name)
        if value is None:
            return ()
        is_list = hasattr(value, "append")
        return tuple(str(part).strip() for part in (value if is_list else [value]))

    def text(*names: str) -> str:
        return " ".join(word for name in names for word in words(name))

    def numbers(name: str) -> tuple[float, ...]:
        try:
            values = tuple(float(word) for word in words(name))
        except ValueError:
            return ()
        return values if all(abs(value) < 2**63 for value in values) else ()

    def number(name: str) -> float | None:
        return next(iter(numbers(name)), None)

    series, instance = number("SeriesNumber"), number("InstanceNumber")
    marks = ("SOPInstanceUID", "InstanceNumber", "AcquisitionNumber", "ImagePositionPatient")
    return Header(
        path=path,
        study=text("StudyInstanceUID"),
        series=text("SeriesInstanceUID"),
        number="" if series is None else str(abs(int(series))),
        description=text("SeriesDescription") or text("ProtocolName"),
        image_type=words("ImageType"),
        sequence=text("ScanningSequence", "SequenceName", "PulseSequenceName", "SoftwareVersions"),
        instance=None if instance is None else int(instance),
        image=tuple(words(name) for name in marks),
        position=numbers("ImagePositionPatient"),
        orientation=numbers("ImageOrientationPatient"),
        thickness=number("SliceThickness") or 1.0,
        frames=int(number("NumberOfFrames") or 1),
        planned_volumes=int(number("NumberOfTemporalPositions") or 0),
        is_colour=(number("SamplesPerPixel") or 1) > 1,
        is_whole="Columns" in tags,
    )


def _gathered(series: list[list[Header]]) -> list[list[Header]]:
    """Some Siemens scanners make a series of each volume. dcm2niix must get these together."""
    whole = []
    volumes = defaultdict(list)
    for headers in series:
        first = headers[0]
        is_one_volume = len({header.position for header in headers}) == len(headers)
        if is_one_volume and "DERIVED" not in first.image_type and _SPLITS.search(first.sequence):
            volumes[first.study, first.description].append(headers)
        else:
            whole.append(headers)
    for alike in volumes.values():
        if len(alike) >= _FEWEST_SPLIT:
            whole.append([header for headers in alike for header in headers])
        else:
            whole += alike
    return whole


def _is_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # a circle of links
        return False
