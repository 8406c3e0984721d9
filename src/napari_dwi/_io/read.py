"""The front door for reading: any file or folder to a scan."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

from napari_dwi._core.errors import InputError, require_choice
from napari_dwi._core.scan import Scan, origin_of, with_origin

from .as_read import marked_as_read
from .choose import ALL, choose
from .companions import SOFTWARE
from .complete import Request, complete
from .contents import HOLDS, stated_content
from .dicom import read_dicom
from .dicom_headers import is_dicom
from .find_scans import holds_dicom, is_stated_complex_part, scans_in
from .formats import Reader, is_readable, reader_for
from .join import join
from .result import ReadResult, reading, sibling, stem
from .sidecars import read_sidecars
from .spelling import full_path, identity, printable, real_path, require_ordinary
from .tensor_files import ORDERS

Name = str | PathLike[str]

# Up to this many scans of one folder are opened before the user is asked, to pass over phase.
_MOST_OPENED = 4
_HALVES = ("hdr", "img", "par", "rec")


def read_scan(
    path: Name | Sequence[Name],
    *,
    bval: Name | None = None,
    bvec: Name | None = None,
    grad: Name | None = None,
    series: str | int | None = None,
    b0_threshold: float | None = None,
    tensor_order: str | None = None,
    holds: str | None = None,
) -> Scan:
    """Open a DWI, a tensor volume, harmonics, peaks or a plain image, lazily.

    Parameters
    ----------
    path : path or sequence of paths
        An image file, a DICOM file, or a folder that holds a scan. Several scans on one grid are
        joined into one, each scaled by its own b=0 images.
    bval, bvec : path, optional
        FSL's table: b values in s/mm², and directions along the image's axes. By default the
        table is looked for in the file, beside it, and above it by the rules of BIDS.
    grad : path, optional
        MRtrix's table, in place of those two: rows of x, y, z in scanner RAS, and b.
    series : str or int, optional
        Which scan of a folder: its number, or part of its name. "all" joins them.
    b0_threshold : float, optional
        The highest b, in s/mm², that counts as b=0. By default it follows from the table.
    tensor_order : {"fsl", "mrtrix", "ants", "dipy"}, optional
        The convention of a file of six tensor volumes. By default it follows from the values.
    holds : {"harmonics", "peaks", "image"}, optional
        What a 4D file without gradients is: MRtrix's spherical harmonics, vectors in scanner RAS,
        or neither. By default it follows from our own sidecar, or from the values.

    Returns
    -------
    Scan
        On the file's own grid, with gradients and tensors in scanner RAS. Its ``notes`` list
        every guess and repair.

    Raises
    ------
    InputError
        If a file or an argument cannot be used, or if one of several scans or tables must be
        chosen. The message names the file, the cause and the remedy.

    Examples
    --------
    >>> scan = read_scan("sub-01/dwi/sub-01_dwi.nii.gz")  # doctest: +SKIP
    >>> joined = read_scan("dicom", series="all")  # doctest: +SKIP
    """
    paths = _paths(path)
    request = Request(
        bval=_table_path(bval, "bval file"),
        bvec=_table_path(bvec, "bvec file"),
        grad=_table_path(grad, "gradient file"),
        series=_series(series),
        b0_threshold=_threshold(b0_threshold),
        tensor_order=None if tensor_order is None else str(tensor_order),
        holds=None if holds is None else str(holds),
    )
    if holds is not None:
        require_choice("content", str(holds), HOLDS)
    if tensor_order is not None:
        require_choice("tensor order", str(tensor_order), ORDERS)
    scan = marked_as_read(_read_all(paths, request))
    if request.b0_threshold is not None and scan.kind != "dwi":
        scan = _noted(scan, "The b=0 threshold has no effect, since this is no DWI.")
    has_choice = any(reader_for(one) is None for one in paths)
    if request.series not in (None, ALL) and not has_choice:
        scan = _noted(scan, "The series has no effect, since it chooses only within a folder.")
    # The scans of a folder have been replaced by their files, which stay the same if it grows.
    # Only DICOM still needs its series.
    given = vars(replace(request, series=None))
    options = {name: value for name, value in given.items() if value is not None}
    return with_origin(scan, read_options={**options, **origin_of(scan).read_options})


def _paths(path: object) -> list[Path]:
    is_one = isinstance(path, str | bytes | PathLike) or getattr(path, "ndim", 1) != 1
    if isinstance(path, Iterable) and not is_one:
        paths = [full_path(one) for one in path]
    else:
        paths = [full_path(path)]
    if not paths:
        raise InputError("No file was named; give a scan.")
    return paths


def _table_path(name: object, what: str) -> Path | None:
    is_blank = name is None or (isinstance(name, str) and not name)
    return None if is_blank else full_path(name, what)


def _series(series: object) -> str | None:
    if series is None:
        return None
    if isinstance(series, bool) or not isinstance(series, str | Integral | PathLike):
        raise InputError(f"The series is {series!r:.60}; give its number, or part of its name.")
    return str(series)


def _threshold(value: object) -> float | None:
    if value is None:
        return None
    if isinstance(value, Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            if 0 <= float(value) < math.inf:
                return float(value)
    raise InputError(f"The b=0 threshold is {value!r:.60}; give a number of at least 0, in s/mm².")


def _read_all(paths: list[Path], request: Request, *, is_part: bool = False) -> Scan:
    """Read and join ``paths``. A scan that several of them lead to is read once."""
    distinct = len({identity(path) for path in paths})
    is_part = is_part or distinct > 1
    scans: list[Scan] = []
    read: set[object] = set()
    for path in paths:
        if identity(path) in read:
            continue
        if scans and request.names_table:
            raise InputError(
                f"One table cannot serve {len(paths)} files; put each file's table beside it."
            )
        with reading(path):
            scan = _read(path, request, is_part)
        files = {identity(file) for file in origin_of(scan).files}
        if not files <= read:
            scans.append(scan)
        read |= files | {identity(path)}
    scan = scans[0] if len(scans) == 1 else _joined(scans, request)
    if distinct < len(paths):
        return _noted(scan, "A file is named more than once, and is read only once.")
    return scan


def _joined(scans: list[Scan], request: Request) -> Scan:
    is_dicom_read = any("series" in origin_of(scan).read_options for scan in scans)
    keeps_series = is_dicom_read and request.series is not None
    return with_origin(join(scans), read_options={"series": request.series} if keeps_series else {})


def _read(path: Path, request: Request, is_part: bool) -> Scan:
    require_ordinary(path)
    path.stat()
    if reader_for(path) is None and reader_for(real_path(path)) is not None:
        path = real_path(path)
    reader = reader_for(path)
    if reader is not None and (is_readable(path) or not is_dicom(path)):
        result = _read_file(path, reader)
        sidecar, files = read_sidecars(path, result.notes) if result.sidecars else ({}, [])
        result.other_files += files
        if sidecar.get("software") == SOFTWARE and sidecar.get("file") == path.name:
            _recall(sidecar, result)
        return complete(path, result, {**result.fields, **sidecar}, request, is_part=is_part)
    if path.is_dir() and (files := scans_in(path)):
        return _read_folder(path, files, request, is_part)
    if holds_dicom(path) if path.is_dir() else is_dicom(path):
        return _read_dicom(path, request, is_part)
    raise InputError(
        f"{path} is not a scan that can be read; give NIfTI, Analyze, MRtrix, MGH, NRRD, PAR/REC, "
        "DICOM or OME-Zarr, or a folder that holds one."
    )


def _recall(sidecar: Mapping[str, Any], result: ReadResult) -> None:
    """Take from our own sidecar what NIfTI has no place for."""
    with suppress(InputError):
        result.b0_threshold = _threshold(sidecar.get("b0_threshold"))
    result.content = stated_content(sidecar, result.data)
    notes = sidecar.get("notes")
    if isinstance(notes, list):
        result.notes += [text for text in map(str, notes) if "left and right" in text]


def _read_file(path: Path, reader: Reader) -> ReadResult:
    if path.name.lower().removesuffix(".gz").endswith(_HALVES):
        for ending in _HALVES:
            require_ordinary(sibling(path, ending))
    try:
        return reader(path)
    except (InputError, OSError):
        # A header that is a link may have its voxels beside the target.
        if path.is_symlink() and reader_for(real_path(path)) is reader:
            with suppress(InputError, OSError):
                return reader(real_path(path))
        raise


def _read_folder(folder: Path, files: list[Path], request: Request, is_part: bool) -> Scan:
    named = {printable(file.relative_to(folder).as_posix()): file for file in files}
    each = replace(request, series=None)
    magnitudes = files
    if request.series in (None, ALL) and len(files) > 1:
        magnitudes = _magnitudes(files, each) or files
    offered = {key: "" for key, file in named.items() if file in magnitudes}
    if len(magnitudes) > 1 and _are_joinable(magnitudes):
        offered[ALL] = "joined"
    is_only = request.series == ALL and len(magnitudes) == 1
    key = choose(folder, offered, None if is_only else request.series)
    scan = _read_all(magnitudes if key == ALL else [named[key]], each, is_part=is_part)
    left_out = [key for key, file in named.items() if file not in magnitudes]
    if left_out:
        scan = _noted(scan, f"Left out as phase, real or imaginary: {', '.join(left_out)}.")
    return scan


def _magnitudes(files: list[Path], request: Request) -> list[Path]:
    files = [file for file in files if not is_stated_complex_part(file)]
    if not 1 < len(files) <= _MOST_OPENED or request.names_table:
        return files
    kept = []
    for file in files:
        # One that cannot be read stays a choice, and says why if it is chosen.
        with suppress(InputError):
            if origin_of(_read_all([file], request)).component is not None:
                continue
        kept.append(file)
    return kept


def _are_joinable(files: list[Path]) -> bool:
    """Not if they are of several subjects or sessions, or may be one scan in several formats."""
    kinds = {(file.parent, reader_for(file)) for file in files}
    return len(kinds) == 1 and len({stem(file) for file in files}) == len(files)


def _read_dicom(path: Path, request: Request, is_part: bool) -> Scan:
    dicom = read_dicom(path, request.series)
    is_joined = len(dicom.parts) > 1
    if is_joined and request.names_table:
        raise InputError(f"One table cannot serve the series of {path}; choose one with --series.")
    scans = [
        complete(path, result, sidecar, request, is_part=is_part or is_joined)
        for result, sidecar in dicom.parts
    ]
    scan = join(scans, skip_unfit=True) if is_joined else scans[0]
    return with_origin(_noted(scan, *dicom.notes), read_options={"series": dicom.key})


def _noted(scan: Scan, *notes: str) -> Scan:
    return replace(scan, notes=(*scan.notes, *notes))
