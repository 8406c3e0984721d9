"""Write TrackVis's .trk, with as many of the values as its header has room for."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.groups import runs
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

from .content import listed
from .omissions import GROUP_DATA, PER_POINT, PER_STREAMLINE, Omissions
from .placing import moved
from .trk_groups import GROUP_NUMBER, number_groups

_MOST_NAMES = 10
_NAME_BYTES = 20
_MOST_IN_HEADER = np.iinfo(np.int16).max


def write_trk(draft: Path, tracks: Tractogram, omissions: Omissions) -> None:
    from nibabel.streamlines.trk import get_affine_trackvis_to_rasmm

    assert tracks.grid is not None
    omissions.leave_out(GROUP_DATA, group_data_of(tracks))
    omissions.move_to_sidecar(properties_of(tracks))
    per_point = _fitted(PER_POINT, omissions.tables(PER_POINT, tracks.per_point), omissions)
    per_streamline = _properties(tracks, omissions)

    header = _header(omissions.path, tracks.grid)
    header["nb_streamlines"] = len(tracks)
    # nibabel cannot read a file that names values but has no streamlines.
    if len(tracks):
        _name_columns(header, "scalar_name", "nb_scalars_per_point", per_point)
        _name_columns(header, "property_name", "nb_properties_per_streamline", per_streamline)
    to_stored = np.linalg.inv(get_affine_trackvis_to_rasmm(header).astype(np.float64))

    with draft.open("wb") as file:
        file.write(header.tobytes())
        for batch in steps(batches(tracks, SMALL_BATCH), f"Writing {draft.name}"):
            offsets = tracks.offsets[batch.start : batch.stop + 1]
            points, lines = slice(offsets[0], offsets[-1]), slice(batch.start, batch.stop)
            rows = [moved(tracks.points[points], to_stored)]
            rows += [table[points] for table in per_point.values()]
            own = [np.zeros((len(batch), 0))]
            own += [table[lines] for table in per_streamline.values()]
            file.write(_records(np.diff(offsets), np.hstack(rows), np.hstack(own)).data)


def _header(path: Path, grid: Grid) -> np.ndarray:
    from nibabel.orientations import aff2axcodes
    from nibabel.streamlines.trk import header_2_dtype

    if max(grid.shape) > _MOST_IN_HEADER:
        raise InputError(f"{path} cannot state a grid of {grid.shape} voxels; write .tck.")
    header = np.zeros((), header_2_dtype.newbyteorder("<"))
    header["magic_number"] = b"TRACK"
    header["dimensions"] = grid.shape
    header["voxel_sizes"] = grid.voxel_size
    header["voxel_to_rasmm"] = grid.affine
    header["voxel_order"] = "".join(aff2axcodes(header["voxel_to_rasmm"])).encode()
    header["version"] = 2
    header["hdr_size"] = header.itemsize
    return header


def _properties(tracks: Tractogram, omissions: Omissions) -> dict[str, np.ndarray]:
    """Values and groups as columns: each group as 0 or 1 if all fit, else all as one number."""
    values, groups = omissions.tables(PER_STREAMLINE, values_of(tracks)), groups_of(tracks)
    has_room = len(values) + len(groups) <= _MOST_NAMES
    if not groups or (has_room and all(_short_name(name, 1, values) == name for name in groups)):
        marks = {name: tracks.per_streamline[name][:, None] for name in groups}
        return _fitted(PER_STREAMLINE, {**marks, **values}, omissions)

    labels, omissions.sidecar[GROUP_NUMBER] = number_groups(len(tracks), groups)
    omissions.notes.append(
        f"{omissions.path.name} has no room for the names of the groups ({listed(groups)}). It "
        f"numbers them in the value {GROUP_NUMBER}, and its sidecar names them; keep both files "
        "together, or write .trx."
    )
    return _fitted(PER_STREAMLINE, values, omissions, {GROUP_NUMBER: labels[:, None]})


def _fitted(
    kind: str,
    tables: Mapping[str, np.ndarray],
    omissions: Omissions,
    first: Mapping[str, np.ndarray] | None = None,
) -> dict[str, np.ndarray]:
    """``first``, and then the tables that there is room for, under names that fit."""
    fitted = dict(first or {})
    stored_names, unfit = {}, []
    for name, table in tables.items():
        columns = sum(other.shape[1] for other in (*fitted.values(), table))
        if len(fitted) == _MOST_NAMES or columns > _MOST_IN_HEADER:
            unfit.append(name)
        else:
            stored_names[name] = _short_name(name, table.shape[1], fitted)
            fitted[stored_names[name]] = table
    omissions.leave_out(kind, unfit)
    omissions.rename(kind, stored_names)
    if rounded := [name for name in stored_names if not _is_exact(tables[name])]:
        omissions.sidecar.setdefault("rounded", {})[kind] = rounded
        omissions.notes.append(
            f"{omissions.path.name} holds 32-bit floats only, so these {kind} are rounded: "
            f"{listed(rounded)}."
        )
    return fitted


def _is_exact(table: np.ndarray) -> bool:
    """Whether 32-bit floats hold these numbers as they are."""
    if np.can_cast(table.dtype, np.float32):
        return True
    blocks = (table[start : start + SMALL_BATCH] for start in range(0, len(table), SMALL_BATCH))
    return all(np.array_equal(block.astype(np.float32), block, equal_nan=True) for block in blocks)


def _width_mark(columns: int) -> str:
    """What nibabel puts after the name of a value that has several columns."""
    return f"\0{columns}" if columns > 1 else ""


def _short_name(name: str, columns: int, taken: Collection[str]) -> str:
    room = _NAME_BYTES - len(_width_mark(columns))
    plain = "".join(letter if " " <= letter <= "~" else "_" for letter in name) or "_"
    candidate, number = plain[:room], 1
    while candidate in taken:
        number += 1
        ending = f"_{number}"
        candidate = plain[: room - len(ending)] + ending
    return candidate


def _name_columns(
    header: np.ndarray, names_field: str, count_field: str, tables: Mapping[str, np.ndarray]
) -> None:
    header[count_field] = sum(table.shape[1] for table in tables.values())
    for place, (name, table) in enumerate(tables.items()):
        header[names_field][place] = (name + _width_mark(table.shape[1])).encode()


def _records(counts: np.ndarray, rows: np.ndarray, own: np.ndarray) -> np.ndarray:
    """For each streamline its count, its ``rows`` and its row of ``own``, as 32-bit words."""
    row_words = counts * rows.shape[1]
    sizes = 1 + row_words + own.shape[1]
    starts = np.cumsum(sizes) - sizes
    words = np.empty(sizes.sum(), "<f4")
    words.view("<i4")[starts] = counts
    words[runs(starts + 1, row_words)] = rows.ravel()
    words[(starts + 1 + row_words)[:, None] + np.arange(own.shape[1])] = own
    return words
