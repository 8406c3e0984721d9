"""Find the scan or b=0 image that has the opposite phase encoding of a scan."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from napari_dwi._core.errors import Ambiguous, InputError
from napari_dwi._core.lazy import reorient_like
from napari_dwi._core.notes import note, noting
from napari_dwi._core.progress import steps
from napari_dwi._core.scan import Acquisition, Scan, origin_of

from .acquisition import SAME_ECHO_SECONDS, encoding_label, reoriented
from .choose import ALL
from .dicom import series_by_key, survey_folder
from .find_scans import images_in
from .places import with_home
from .read import read_scan
from .result import stem
from .sidecars import read_sidecars
from .spelling import identity

_LABEL = "Looking for an opposed scan"
# With more volumes and no table, an image is a time series, or a DWI that has lost its table.
_MOST_B0_VOLUMES = 10
# Echo-planar images of other kinds, and maps that a scanner derives from a DWI.
_OTHER_KINDS = re.compile(r"(?<![a-z])(sbref|bold|asl|m0scan|adc|fa|colfa|tracew?)(?![a-z])", re.I)
_SUBJECT_OR_SESSION = re.compile(r"(?:^|_)((?:sub|ses)-[^_]+)", re.I)

# What `read_scan` takes as its path and its series.
_Candidate = tuple[Path, str | None]


def find_reverse(scan: Scan) -> Scan | None:
    """The opposed scan among the files or DICOM series beside ``scan``, or None.

    It lies on the same grid, and its sidecar gives the opposite phase-encoding direction. Where the
    sidecars give only an axis, names such as "AP" and "PA" decide. A note says which was found.
    Raises `Ambiguous` if several fit equally; each choice has all keywords for `read_scan`.
    """
    origin = origin_of(scan)
    if len(origin.paths) != 1 or origin.joined or not origin.acquisitions:
        return None
    if origin.acquisitions[0].phase_encoding_axis is None:
        return None
    if "series" in origin.read_options:
        found = _opposed(scan, list(_other_series(scan)))
    else:
        # A field map that names this scan settles the matter.
        intended, others = _other_files(origin.paths[0])
        found = _opposed(scan, intended, is_intended=True) or _opposed(scan, others)
    if len(found) > 1:
        raise Ambiguous(
            f"Several scans are opposed to {scan.name}; choose with --reverse from: "
            f"{', '.join(map(reverse_word, found))}.",
            {other.name: _keywords(other) for other in found},
        )
    if not found:
        return None
    note(f"{found[0].name} is taken as the scan with the opposite phase encoding of {scan.name}.")
    return found[0]


def read_reverse(word: str) -> Scan:
    """The scan that the user names: a file or a folder, or ``FOLDER:SERIES``."""
    folder, _, series = word.rpartition(":")
    is_series = bool(folder) and not with_home(word).exists() and with_home(folder).is_dir()
    try:
        return read_scan(folder, series=series) if is_series else read_scan(word)
    except Ambiguous as error:
        keys = [choice["series"] for choice in error.choices.values() if "series" in choice]
        if not keys:
            raise
        words = [f"{folder if is_series else word}:{key}" for key in keys if key != ALL]
        raise InputError(f"{word} holds several scans; give one of {', '.join(words)}.") from None


def reverse_word(scan: Scan) -> str:
    """What `read_reverse` takes for this scan."""
    origin = origin_of(scan)
    series = origin.read_options.get("series")
    path = origin.paths[0]
    return str(path) if series is None else f"{path if path.is_dir() else path.parent}:{series}"


def _keywords(scan: Scan) -> dict[str, object]:
    return {"path": origin_of(scan).paths[0], **origin_of(scan).read_options}


def _other_series(scan: Scan) -> Iterator[_Candidate]:
    """The other echo-planar series of the same study, in the folder that ``scan`` was read from."""
    path, files = origin_of(scan).paths[0], {identity(file) for file in origin_of(scan).files}
    folder = path if path.is_dir() else path.parent
    every = series_by_key(survey_folder(folder)[0].series)
    own = [headers for headers in every.values() if identity(headers[0].path) in files]
    for key, headers in every.items():
        first = headers[0]
        if not own or headers in own or first.study != own[0][0].study:
            continue
        is_other_sequence = first.sequence.strip() and "ep" not in first.sequence.lower()
        if not is_other_sequence and "DERIVED" not in first.image_type and not first.is_colour:
            yield folder, key


def _other_files(path: Path) -> tuple[list[_Candidate], list[_Candidate]]:
    """The field maps that are meant for the image ``path``, and images that are for no other."""
    files = images_in(path.parent)
    field_maps = path.parent.parent / "fmap"
    if path.parent.name.lower() == "dwi" and field_maps.is_dir():
        files += [file for file in images_in(field_maps) if stem(file).lower().endswith("_epi")]
    own, _ = read_sidecars(path, [])
    intended: list[_Candidate] = []
    others: list[_Candidate] = []
    for file in files:
        if identity(file) == identity(path) or _session(file) != _session(path):
            continue
        sidecar, _ = read_sidecars(file, [])
        if not (sidecar.get("PhaseEncodingDirection") or sidecar.get("PhaseEncodingAxis")):
            continue
        if "DERIVED" in _texts(sidecar.get("ImageType")):
            continue
        targets = {stem(Path(target)) for target in _texts(sidecar.get("IntendedFor"))}
        names = set(_texts(sidecar.get("B0FieldIdentifier")))
        if stem(path) in targets or names & set(_texts(own.get("B0FieldSource"))):
            intended.append((file, None))
        elif not targets:
            others.append((file, None))
    return intended, others


def _opposed(scan: Scan, candidates: list[_Candidate], *, is_intended: bool = False) -> list[Scan]:
    found = []
    for path, series in steps(candidates, _LABEL):
        # What cannot be read is no candidate, and what is said of the others is of no interest.
        with suppress(InputError), noting(lambda _: None):
            other = read_scan(path, series=series)
            if _has_b0(other) and _is_opposed(scan, other):
                found.append(other)
    if is_intended:
        return found
    alike = [other for other in found if _has_same_echo(scan, other)]
    # A DWI shows by its table that it is a spin echo; any other image must by its echo time.
    return alike or [other for other in found if other.gradients is not None]


def _has_b0(scan: Scan) -> bool:
    if scan.is_tensor or origin_of(scan).component is not None or origin_of(scan).corrected:
        return False
    if scan.gradients is not None:
        return bool(scan.gradients.is_b0.any())
    return scan.volumes <= _MOST_B0_VOLUMES and not _OTHER_KINDS.search(scan.name)


def _is_opposed(scan: Scan, other: Scan) -> bool:
    if not reorient_like(other.data, scan.grid).grid.matches(scan.grid):
        return False
    own, theirs = _acquisition(scan), reoriented(_acquisition(other), other.grid, scan.grid)
    if own.phase_encoding_axis != theirs.phase_encoding_axis:
        return False
    if own.phase_encoding_direction and theirs.phase_encoding_direction:
        return own.phase_encoding_direction != theirs.phase_encoding_direction
    label = encoding_label(scan.name)
    return label is not None and label != label[::-1] and label[::-1] == encoding_label(other.name)


def _has_same_echo(scan: Scan, other: Scan) -> bool:
    own, theirs = _acquisition(scan).echo_time, _acquisition(other).echo_time
    return own is None or theirs is None or abs(own - theirs) <= SAME_ECHO_SECONDS


def _acquisition(scan: Scan) -> Acquisition:
    return next(iter(origin_of(scan).acquisitions), Acquisition())


def _session(path: Path) -> list[str]:
    return _SUBJECT_OR_SESSION.findall(stem(path).lower())


def _texts(value: object) -> list[str]:
    """A sidecar's field that may be one text or a list of them."""
    values = value if isinstance(value, list) else [value]
    return [one for one in values if isinstance(one, str)]
