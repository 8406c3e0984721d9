"""Write TRX as a zip archive without compression, which other programs can map."""

import json
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_dwi._core.progress import report
from napari_dwi._core.tractogram import (
    SMALL_BATCH,
    Tractogram,
    group_data_of,
    groups_of,
    properties_of,
    values_of,
)

from .archive import HEADER
from .omissions import GROUP_DATA, GROUPS, PER_POINT, PER_STREAMLINE, Omissions
from .trx import LAYOUT_KEYS, ORIGINAL_NAMES

# Names become those of files, on any system, and a dot sets off their columns and type.
_UNFIT_LETTERS = re.compile(r'[./\\:*?"<>|\x00-\x1f\ud800-\udfff]')
_MOST_NAME_BYTES = 200
_READABLE_BY_ALL = 0o644 << 16  # zip keeps a file's mode in the upper half of its attributes


class _Member(NamedTuple):
    """An array to store: its file in the archive, its numbers, and their type there."""

    file: str
    rows: np.ndarray
    dtype: np.dtype
    # Its true name, if the file's is another.
    original: str | None = None


def write_trx(draft: Path, tracks: Tractogram, omissions: Omissions) -> None:
    assert tracks.grid is not None
    members = [
        _Member("positions.3.float32", tracks.points, np.dtype(np.float32)),
        _Member("offsets.uint64", tracks.offsets, np.dtype(np.uint64)),
        *_values("dps", PER_STREAMLINE, values_of(tracks), omissions),
        *_values("dpv", PER_POINT, tracks.per_point, omissions),
        *_groups(tracks, omissions),
    ]
    properties = properties_of(tracks)
    omissions.move_to_sidecar({key: properties[key] for key in LAYOUT_KEYS if key in properties})
    header = {
        "VOXEL_TO_RASMM": tracks.grid.affine.tolist(),
        "DIMENSIONS": tracks.grid.shape,
        "NB_VERTICES": len(tracks.points),
        "NB_STREAMLINES": len(tracks),
        **{key: value for key, value in properties.items() if key not in LAYOUT_KEYS},
    }
    if originals := {one.file: one.original for one in members if one.original is not None}:
        header[ORIGINAL_NAMES] = originals

    done, total = 0, sum(member.rows.size for member in members)
    with zipfile.ZipFile(draft, "w") as zipped:
        zipped.writestr(_entry(HEADER, 0), json.dumps(header))
        for member in members:
            size = member.rows.size * member.dtype.itemsize
            with zipped.open(_entry(member.file, size), "w") as file:
                for start in range(0, len(member.rows), SMALL_BATCH):
                    report(f"Writing {draft.name}", done, total)
                    block = member.rows[start : start + SMALL_BATCH]
                    file.write(block.astype(member.dtype.newbyteorder("<")).tobytes())
                    done += block.size


def _entry(file: str, size: int) -> zipfile.ZipInfo:
    entry = zipfile.ZipInfo(file)
    entry.file_size = size  # From this zipfile tells whether 32 bits are enough.
    entry.external_attr = _READABLE_BY_ALL
    return entry


def _values(
    folder: str, kind: str, values: Mapping[str, np.ndarray], omissions: Omissions
) -> Iterator[_Member]:
    tables = omissions.tables(kind, values)
    for name, stored in _stored_names(kind, tables, omissions).items():
        table = tables[name]
        columns = f".{table.shape[1]}" if table.shape[1] > 1 else ""
        number_type = "bit" if table.dtype == bool else table.dtype.name
        file = f"{folder}/{stored}{columns}.{number_type}"
        yield _Member(file, table, table.dtype, None if stored == name else name)


def _groups(tracks: Tractogram, omissions: Omissions) -> Iterator[_Member]:
    groups, group_data = groups_of(tracks), group_data_of(tracks)
    for name, stored in _stored_names(GROUPS, groups, omissions).items():
        original = None if stored == name else name
        yield _Member(f"groups/{stored}.uint32", groups[name], np.dtype(np.uint32), original)
        data = {key: row.reshape(1, -1) for key, row in group_data.get(name, {}).items()}
        yield from _values(f"dpg/{stored}", f"{GROUP_DATA} of {name}", data, omissions)


def _stored_names(kind: str, names: Iterable[str], omissions: Omissions) -> dict[str, str]:
    """A name for each that TRX allows, and that differs from the others in more than case."""
    plain = {name: _plain_name(name) for name in names}
    stored, taken = {}, set()
    # Names that need no change choose first.
    for name in sorted(plain, key=lambda name: plain[name] != name):
        candidate, number = plain[name], 1
        while candidate.casefold() in taken:
            number += 1
            candidate = f"{plain[name]}_{number}"
        stored[name] = candidate
        taken.add(candidate.casefold())
    omissions.rename(kind, stored)
    return {name: stored[name] for name in plain}


def _plain_name(name: str) -> str:
    letters = _UNFIT_LETTERS.sub("_", name) or "_"
    return letters.encode()[:_MOST_NAME_BYTES].decode(errors="ignore")
