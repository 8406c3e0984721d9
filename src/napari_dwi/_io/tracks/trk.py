"""Read TrackVis's .trk, gzipped or not.

After a header of 1000 bytes, each streamline is a count, its points with their scalars, and its
properties. Points are in mm from the corner of the first voxel, along the voxel order's axes.
"""

from pathlib import Path
from typing import Any

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.groups import runs, unused_name
from napari_dwi._core.tractogram import offsets_of

from .content import Content
from .placing import PLACED_BY_REFERENCE, affine_by_reference, is_voxel_order, moved, stated_grid
from .streams import Records, Rows, Source, damaged, text_of, truncated, unpacked
from .trk_groups import restore_groups

_START = b"TRACK"
_HEADER_BYTES = 1000
_WORD_BYTES = 4
_DEFAULT_ORDER = "LPS"


def is_trk(path: Path) -> bool:
    with unpacked(path) as source:
        return source.read(len(_START)) == _START


def read_trk(path: Path, reference: Grid | None) -> Content:
    notes: list[str] = []
    with unpacked(path) as source:
        header, byte_order = _read_header(source, notes)
        grid, affine = _placement(path, header, reference, notes)
        content = _read_streamlines(source, header, byte_order, affine, notes)
    content.grid = grid
    restore_groups(path, content)
    return content


def _read_header(source: Source, notes: list[str]) -> tuple[dict[str, Any], str]:
    """The header's fields, under nibabel's names, and the file's byte order."""
    from nibabel.streamlines.trk import header_2_dtype

    path, raw = source.path, source.read(_HEADER_BYTES)
    if not raw.startswith(_START):
        raise InputError(f"{path} is not a TrackVis file; check that it is the right file.")
    if len(raw) < _HEADER_BYTES:
        raise truncated(path, "it ends inside its header")
    for byte_order in "<>":
        record = np.frombuffer(raw, header_2_dtype.newbyteorder(byte_order))[0]
        if record["hdr_size"] == _HEADER_BYTES:
            break
    else:
        raise damaged(path, f"its header's size is not {_HEADER_BYTES}")
    header = {name: record[name] for name in record.dtype.names}

    for name in ("nb_scalars_per_point", "nb_properties_per_streamline", "nb_streamlines"):
        header[name] = int(header[name])
        if header[name] < 0:
            raise damaged(path, f"{name} is {header[name]}")
    if header["version"] not in (1, 2):
        notes.append(f"The file states version {header['version']}, and is read as version 2.")
    return header, byte_order


def _placement(
    path: Path, header: dict[str, Any], reference: Grid | None, notes: list[str]
) -> tuple[Grid | None, np.ndarray]:
    """The tracks' grid, and the matrix from the stored points to RAS in mm."""
    from nibabel.orientations import aff2axcodes
    from nibabel.streamlines.trk import get_affine_trackvis_to_rasmm

    order = text_of(header["voxel_order"]).partition("\0")[0].strip().upper()
    if not order:
        order = _DEFAULT_ORDER
        notes.append(
            "The file states no voxel order, so TrackVis's default, LPS, is assumed; check that "
            "the tracks are not mirrored."
        )
    if not is_voxel_order(order):
        raise damaged(path, f"its voxel order is {order!r}")
    sizes = header["voxel_sizes"].astype(np.float64)
    if not (np.isfinite(sizes).all() and sizes.all()):
        raise damaged(path, f"its voxel sizes are {sizes.tolist()}")

    matrix, shape = header["voxel_to_rasmm"].astype(np.float64), header["dimensions"]
    if header["version"] == 1 or matrix[3, 3] == 0:
        to_voxels = np.diag([*(1 / sizes), 1])
        to_voxels[:3, 3] = -0.5
        affine = affine_by_reference(path, order, shape, sizes, reference) @ to_voxels
        notes.append(PLACED_BY_REFERENCE)
        return reference, affine

    grid = stated_grid(shape, matrix)
    if grid is None or None in aff2axcodes(matrix):
        raise damaged(path, "its voxel-to-world matrix is singular or not finite")
    if shape.min() < 1:
        notes.append("The file states no size for its image, so its grid may not hold the tracks.")
    # DSI Studio repeats the order in the padding, and keeps its colour in the reserved bytes.
    if header["pad2"] == header["voxel_order"] == b"LPS" and header["reserved"]:
        notes.append(
            "The file seems to be DSI Studio's, which counts from a voxel's centre and not its "
            "corner. It is placed by TrackVis's rule, and may lie half a voxel off."
        )
    fields = {"voxel_order": order.encode(), "voxel_sizes": sizes, "voxel_to_rasmm": matrix}
    return grid, get_affine_trackvis_to_rasmm({**fields, "dimensions": shape.astype(int)})


def _read_streamlines(
    source: Source, header: dict[str, Any], byte_order: str, affine: np.ndarray, notes: list[str]
) -> Content:
    scalar_count = header["nb_scalars_per_point"]
    property_count = header["nb_properties_per_streamline"]
    point_columns = _columns(header["scalar_name"], scalar_count, "scalars")
    own_columns = _columns(header["property_name"], property_count, "properties")
    per_point = {name: Rows(np.float32, len(span)) for name, span in point_columns.items()}
    per_streamline = {name: Rows(np.float32, len(span)) for name, span in own_columns.items()}
    points, counts = Rows(np.float32, 3), Rows(np.int64)

    width = 3 + scalar_count
    records = Records(byte_order, _WORD_BYTES * (1 + property_count), _WORD_BYTES * width)
    # A count of 0 means that it was not stored.
    stated, found, has_more = header["nb_streamlines"], 0, False
    for piece in source.pieces():
        if stated and found == stated:
            has_more = True
            continue  # Read on to the end, where a gzipped file has its checksum.
        block = records.split(piece)
        wanted = stated - found if stated else len(block.counts)
        has_more = len(block.counts) > wanted
        lengths, starts = block.counts[:wanted], block.starts[:wanted] // _WORD_BYTES
        words = np.frombuffer(block.content, f"{byte_order}f4")
        rows = words[runs(starts + 1, lengths * width)].reshape(-1, width)
        own = words[(starts + 1 + lengths * width)[:, None] + np.arange(property_count)]

        found += len(lengths)
        counts.add(lengths)
        points.add(moved(rows[:, :3], affine))
        for name, span in point_columns.items():
            per_point[name].add(rows[:, 3 + span.start : 3 + span.stop])
        for name, span in own_columns.items():
            per_streamline[name].add(own[:, span.start : span.stop])

    if found < stated:
        raise truncated(source.path, f"it holds {found:,} of {stated:,} streamlines")
    if records.unfinished and not stated:
        raise truncated(source.path, f"it ends inside streamline {found + 1:,}")
    if has_more or records.unfinished:
        notes.append(f"What follows the {stated:,} streamlines that the header counts is left out.")
    return Content(
        points.array(),
        offsets_of(counts.array()),
        None,
        notes,
        per_streamline={name: rows.array() for name, rows in per_streamline.items()},
        per_point={name: rows.array() for name, rows in per_point.items()},
    )


def _columns(fields: np.ndarray, count: int, unnamed: str) -> dict[str, range]:
    """Which of ``count`` columns belong to each name.

    As in nibabel, a number after a name's closing zero byte says how many columns it has, and
    the columns that remain go under the name ``unnamed``.
    """
    columns: dict[str, range] = {}
    start = 0
    for field in fields:
        name, _, rest = field.partition(b"\0")
        if name and start < count:
            width = max(int(rest), 1) if rest.isdigit() else 1
            stop = min(start + width, count)
            columns[unused_name(text_of(name), columns)] = range(start, stop)
            start = stop
    if start < count:
        columns[unused_name(unnamed, columns)] = range(start, count)
    return columns
