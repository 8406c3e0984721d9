"""MRtrix's .tck: a text header, then points in scanner RAS.

A row of NaN ends each streamline, and a row of infinity ends the file.
"""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.progress import steps
from napari_dwi._core.tractogram import (
    SMALL_BATCH,
    Tractogram,
    batches,
    group_data_of,
    groups_of,
    properties_of,
    values_of,
)

from .content import Content
from .omissions import GROUP_DATA, GROUPS, PER_POINT, PER_STREAMLINE, Omissions
from .streams import Rows, Source, as_numbers, damaged, opened, text_of, truncated

_START = b"mrtrix tracks"
_TYPES = {"float32le": "<f4", "float32be": ">f4", "float64le": "<f8", "float64be": ">f8"}
_LAYOUT_KEYS = ("count", "datatype", "file")
_MOST_HEADER_BYTES = 8 * 2**20
_WHOLE_NUMBER = re.compile(r"[0-9]{1,18}")
# Enough for the lines that give the data's offset and end the header.
_LAST_LINES_BYTES = 32


def is_tck(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_START)) == _START


def read_tck(path: Path, reference: Grid | None) -> Content:
    if not is_tck(path):
        raise InputError(f"{path} is not an MRtrix track file; check that it is the right file.")
    properties, header_bytes = _read_header(path)
    count, datatype, place = (_without_comment(properties.pop(key, "")) for key in _LAYOUT_KEYS)
    if datatype.lower() not in _TYPES:
        raise InputError(
            f"{path} has the datatype {datatype[:20]!r}, but tracks are Float32 or Float64, "
            "LE or BE; export it again."
        )
    data_file, offset = _find_data(path, place, header_bytes)
    with opened(data_file) as source:
        source.file.seek(min(offset, source.size))
        points, offsets, has_end = _read_points(source, np.dtype(_TYPES[datatype.lower()]))

    found = len(offsets) - 1
    stated = int(count) if _WHOLE_NUMBER.fullmatch(count) else None
    notes = []
    if not has_end:
        # A writer counts streamlines after it has written them, so it never states too many.
        if stated is not None and stated > found:
            raise truncated(path, f"it holds {found:,} of {stated:,} streamlines")
        notes.append("The file has no end mark: it was cut short, or is still being written.")
    if stated is not None and stated != found:
        notes.append(f"The header counts {stated:,} streamlines; the {found:,} found are read.")
    if len(points) > offsets[-1]:
        notes.append("The last streamline is unfinished, and is left out as MRtrix does.")
    return Content(points[: offsets[-1]], offsets, reference, notes, properties=properties)


def write_tck(draft: Path, tracks: Tractogram, omissions: Omissions) -> None:
    omissions.leave_out(PER_STREAMLINE, values_of(tracks))
    omissions.leave_out(PER_POINT, tracks.per_point)
    omissions.leave_out(GROUPS, groups_of(tracks))
    omissions.leave_out(GROUP_DATA, group_data_of(tracks))
    lines = [
        _START.decode(),
        *_property_lines(properties_of(tracks), omissions),
        f"count: {len(tracks)}",
        "datatype: Float32LE",
    ]
    header = "\n".join(lines).encode("utf-8", "backslashreplace")
    # A multiple of four, so that other programs can map the numbers.
    offset = (len(header) + _LAST_LINES_BYTES) // 4 * 4
    header += f"\nfile: . {offset}\nEND\n".encode()
    with draft.open("wb") as file:
        file.write(header.ljust(offset, b"\0"))
        for batch in steps(batches(tracks, SMALL_BATCH), f"Writing {draft.name}"):
            offsets = tracks.offsets[batch.start : batch.stop + 1]
            numbers = tracks.points[offsets[0] : offsets[-1]].astype("<f4").ravel()
            ends = 3 * (offsets[1:] - offsets[0])
            file.write(np.insert(numbers, ends.repeat(3), np.nan).data)
        file.write(np.full(3, np.inf, "<f4").data)


def _read_header(path: Path) -> tuple[dict[str, str], int]:
    """The header's entries, and its length. A key that repeats has a line for each value."""
    entries: dict[str, list[str]] = {}
    with path.open("rb") as file:
        file.readline(_MOST_HEADER_BYTES)
        # Some writers leave the value's later lines without a key.
        key = "comments"
        while file.tell() < _MOST_HEADER_BYTES and (raw := file.readline(_MOST_HEADER_BYTES)):
            line = text_of(raw).strip()
            if _without_comment(line) == "END":
                return {key: "\n".join(lines) for key, lines in entries.items()}, file.tell()
            if line.startswith("#"):
                entries.setdefault("comments", []).append(line.lstrip("# "))
            elif ":" in line:
                name, value = (part.strip() for part in line.split(":", 1))
                if name.lower() in _LAYOUT_KEYS:
                    entries[name.lower()] = [value]
                else:
                    key = name
                    entries.setdefault(key, []).append(value)
            elif line:
                entries.setdefault(key, []).append(line)
    raise truncated(path, "its header has no END")


def _without_comment(line: str) -> str:
    return line.partition("#")[0].strip()


def _find_data(path: Path, place: str, header_bytes: int) -> tuple[Path, int]:
    """The file that holds the points, and the byte at which they start."""
    words = place.split()
    if len(words) == 1:
        words.append("0")
    if len(words) != 2 or not _WHOLE_NUMBER.fullmatch(words[1]):
        raise damaged(path, f"its entry 'file' is {place[:40]!r}, not a name and an offset")
    name, offset = words[0], int(words[1])
    if name == ".":
        # The newline after END may lie under the data.
        if offset < header_bytes - len("\r\n"):
            raise damaged(path, "its points would start inside its header")
        return path, offset
    if not os.path.isfile(path.parent / name):  # noqa: PTH113, since it takes any text
        raise InputError(f"{path} keeps its points in {name[:80]!r}; put that file beside it.")
    return path.parent / name, offset


def _read_points(source: Source, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray, bool]:
    """The points, the offsets of the finished streamlines, and whether the end mark came."""
    points, offsets = Rows(np.float32, 3), Rows(np.int64)
    offsets.add(np.zeros(1))
    total = 0
    for numbers in as_numbers(source.pieces(), dtype, together=3):
        rows = numbers.reshape(-1, 3)
        # MRtrix looks only at the first coordinate for both marks.
        end_marks = np.flatnonzero(np.isinf(rows[:, 0]))
        if end_marks.size:
            rows = rows[: end_marks[0]]
        is_gap = np.isnan(rows[:, 0])
        gaps = np.flatnonzero(is_gap)
        offsets.add(total + gaps - np.arange(len(gaps)))
        points.add(rows.compress(~is_gap, axis=0))
        total += len(rows) - len(gaps)
        if end_marks.size:
            return points.array(), offsets.array(), True
    return points.array(), offsets.array(), False


def _property_lines(properties: Mapping[str, Any], omissions: Omissions) -> list[str]:
    lines, unfit = [], {}
    for key, value in properties.items():
        if key.lower() in _LAYOUT_KEYS or not re.fullmatch(r"\w[\w .-]*", key):
            unfit[key] = value
        else:
            text = value if isinstance(value, str) else json.dumps(value)
            lines += [f"{key}: {line}" for line in text.splitlines() or [""]]
    omissions.move_to_sidecar(unfit)
    return lines
