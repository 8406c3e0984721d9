"""Read TRX: a JSON header, and little-endian arrays named ``FOLDER/NAME[.COLUMNS].TYPE``."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.groups import unused_name

from .archive import HEADER, Archive, open_archive
from .content import Content, listed
from .placing import stated_grid
from .streams import as_numbers, damaged, gather, text_of

# Our own entry in the header: the true names of what had to be stored under another.
ORIGINAL_NAMES = "ORIGINAL_NAMES"
LAYOUT_KEYS = ("VOXEL_TO_RASMM", "DIMENSIONS", "NB_VERTICES", "NB_STREAMLINES", ORIGINAL_NAMES)

_TYPE = re.compile(r"u?int(8|16|32|64)|float(16|32|64)|bit|bool")
_NAME_AND_COLUMNS = re.compile(r"(.*)\.([0-9]{1,9})", re.DOTALL)
_MOST_HEADER_BYTES = 8 * 2**20


class _Array(NamedTuple):
    """A member of the archive, as its name and its size describe it."""

    member: str
    folder: str  # dps, dpv, groups or dpg; empty at the top
    stem: str  # the name, with the number of columns if it is stated
    dtype: np.dtype
    size: int  # in numbers

    def name(self, columns: int) -> str:
        """The stem without its number of columns. Any other number is part of the name."""
        parts = _NAME_AND_COLUMNS.fullmatch(self.stem)
        return parts[1] if parts and int(parts[2]) == columns else self.stem


def is_trx(path: Path) -> bool:
    if path.is_dir():
        names = [file.name.lower() for file in path.iterdir()]
        has_points = any(name.startswith("positions.") for name in names)
        return HEADER in names and (has_points or path.suffix.lower() == ".trx")
    with path.open("rb") as file:
        return file.read(2) == b"PK"


def read_trx(path: Path, reference: Grid | None) -> Content:
    with open_archive(path) as archive:
        header = _read_header(archive)
        arrays = [array for name in archive.sizes if (array := _describe(archive, name))]
        points, offsets, used = _read_streamlines(archive, header, arrays)
        content = Content(points, offsets, _grid(header))
        originals = header.get(ORIGINAL_NAMES)
        used |= _read_values(archive, arrays, content, originals)

    if content.grid is None:
        content.grid = reference
        content.notes.append("The file states no usable grid; its points are in RAS all the same.")
    if unused := [name for name in archive.sizes if name not in used and name != HEADER]:
        content.notes.append(
            "These parts of the file are not arrays that fit its streamlines or groups, and are "
            f"left out: {listed(unused)}."
        )
    if archive.changed:
        content.notes.append(
            f"The checksum of {listed(archive.changed)} is wrong: the file was either edited in "
            "place or harmed in copying."
        )
    content.properties = {key: value for key, value in header.items() if key not in LAYOUT_KEYS}
    return content


def _read_header(archive: Archive) -> dict[str, Any]:
    path = archive.path
    if HEADER not in archive.sizes:
        raise InputError(
            f"{path} has no {HEADER}, so it is no TRX; check that it is the right one."
        )
    if archive.sizes[HEADER] > _MOST_HEADER_BYTES:
        raise damaged(path, f"{HEADER} has {archive.sizes[HEADER]:,} bytes")
    raw = b"".join(archive.pieces(HEADER))
    try:
        is_plain = json.detect_encoding(raw) == "utf-8"
        header = json.loads(text_of(raw) if is_plain else raw, parse_constant=str)
    except (ValueError, RecursionError) as error:
        raise damaged(path, f"{HEADER} is not JSON: {str(error)[:60]}") from error
    for key in ("NB_STREAMLINES", "NB_VERTICES"):
        count = header.get(key) if isinstance(header, dict) else None
        if not isinstance(count, int | float) or count < 0 or count % 1 != 0:
            raise damaged(path, f"{HEADER} has no count under {key}")
        header[key] = int(count)
    return header


def _grid(header: dict[str, Any]) -> Grid | None:
    try:
        shape = np.array(header.get("DIMENSIONS"), np.float64)
        affine = np.array(header.get("VOXEL_TO_RASMM"), np.float64)
    except (TypeError, ValueError, OverflowError):
        return None
    return stated_grid(shape, affine)


def _describe(archive: Archive, member: str) -> _Array | None:
    folder, file = member.split("/", 1) if "/" in member else ("", member)
    stem, _, kind = file.rpartition(".")
    kind = kind.lower()
    if not _TYPE.fullmatch(kind):
        return None
    dtype = np.dtype("bool" if kind == "bit" else kind).newbyteorder("<")
    size, spare = divmod(archive.sizes[member], dtype.itemsize)
    return None if spare else _Array(member, folder.lower(), stem, dtype, size)


def _load(archive: Archive, array: _Array, dtype: DTypeLike | None = None) -> np.ndarray:
    # Read as bytes, so that any but 0 becomes a proper True.
    stored = np.dtype(np.uint8) if array.dtype == bool else array.dtype
    return gather(as_numbers(archive.pieces(array.member), stored), dtype or array.dtype)


def _read_streamlines(
    archive: Archive, header: dict[str, Any], arrays: list[_Array]
) -> tuple[np.ndarray, np.ndarray, set[str]]:
    """The points, the offsets, and the members that held them."""
    count, total = header["NB_STREAMLINES"], header["NB_VERTICES"]
    top = {array.stem.lower().split(".")[0]: array for array in arrays if not array.folder}
    positions, starts = top.get("positions"), top.get("offsets")
    used = {array.member for array in (positions, starts) if array is not None}
    if count == 0 and total == 0:
        return np.zeros((0, 3), np.float32), np.zeros(1, np.int64), used
    if positions is None or positions.size != 3 * total:
        raise damaged(archive.path, f"it lacks the positions of its {total:,} points")
    if starts is None or starts.size not in (count, count + 1):
        raise damaged(archive.path, f"it lacks the offsets of its {count:,} streamlines")
    offsets = _load(archive, starts, np.int64)
    if starts.size == count:  # The first version of the format did not store the last end.
        offsets = np.append(offsets, total)
    if offsets[0] != 0 or offsets[-1] != total or (offsets[1:] < offsets[:-1]).any():
        raise damaged(archive.path, "its offsets do not rise from 0 to the number of points")
    return _load(archive, positions, np.float32).reshape(-1, 3), offsets, used


def _read_values(
    archive: Archive, arrays: list[_Array], content: Content, originals: object
) -> set[str]:
    """Put values, groups and their data in ``content``. Returns the members that held them."""

    def true_name(array: _Array, stored: str) -> str:
        name = originals.get(array.member) if isinstance(originals, dict) else None
        return name if isinstance(name, str) else stored

    count = len(content.offsets) - 1
    tables = {
        "dps": (content.per_streamline, count),
        "dpv": (content.per_point, len(content.points)),
    }
    used, group_names, overfull = set(), {}, []
    for array in arrays:
        if array.folder in tables:
            values, rows = tables[array.folder]
            columns = _columns(array, rows)
            if columns is not None:
                name = unused_name(true_name(array, array.name(columns)), values)
                values[name] = _load(archive, array).reshape(rows, columns)
                used.add(array.member)
        elif array.folder == "groups":
            name = unused_name(true_name(array, array.name(1)), content.groups)
            group_names[array.name(1)] = name
            members = np.unique(_load(archive, array, np.int64))
            content.groups[name] = members[(members >= 0) & (members < count)]
            if len(content.groups[name]) < len(members):
                overfull.append(name)
            used.add(array.member)
    if overfull:
        content.notes.append(
            f"Members that the file does not hold are left out of these groups: {listed(overfull)}."
        )

    for array in arrays:
        group, _, name = array.name(array.size).rpartition("/")
        if array.folder == "dpg" and group in group_names:
            data = content.group_data.setdefault(group_names[group], {})
            data[unused_name(true_name(array, name), data)] = _load(archive, array)
            used.add(array.member)
    return used


def _columns(array: _Array, rows: int) -> int | None:
    """How many numbers the array has for each of ``rows``, or None if that is not what it says."""
    parts = _NAME_AND_COLUMNS.fullmatch(array.stem)
    if parts and int(parts[2]) > 0 and array.size == rows * int(parts[2]):
        return int(parts[2])
    return 1 if array.size == rows else None
