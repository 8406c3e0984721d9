"""Read DSI Studio's .tt.gz: gzipped MATLAB 4 matrices.

In the matrices ``track``, ``track1``... each streamline is a count of coordinates, its first point
as three int32, and then int8 steps, all in 1/32 of a voxel. Voxel indices grow towards L, P and S.
"""

import re
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.groups import groups_from_labels, runs, unused_name
from napari_dwi._core.tractogram import offsets_of
from napari_dwi._io.text import decode

from .content import Content, listed
from .placing import (
    PLACED_BY_REFERENCE,
    NeedsReference,
    affine_by_reference,
    move_in_place,
    stated_grid,
)
from .streams import (
    RecordBlock,
    Records,
    Rows,
    Source,
    as_numbers,
    damaged,
    gather,
    text_of,
    truncated,
    unpacked,
)

_MATRIX_HEADER = struct.Struct("<5I")  # type, rows, columns, is complex, length of the name
# By the tens of a matrix's type; its last digit only marks text.
_TYPES = ("<f8", "<f4", "<i4", "<i2", "<u2", "u1")
_MOST_NAME_BYTES = 256
_MOST_PROPERTY_NUMBERS = 2**16
_STEPS_PER_VOXEL = 32
_COUNT_BYTES, _FIRST_POINT_BYTES = 4, 12
# Decoding widens every byte to eight, several times over.
_PIECE_BYTES = 2**16


def is_tt(path: Path) -> bool:
    with unpacked(path) as source:
        return _parse_header(source.read(_MATRIX_HEADER.size)) is not None


def read_tt(path: Path, reference: Grid | None) -> Content:
    if not is_tt(path):
        raise InputError(f"{path} is not a DSI Studio track file; check that it is the right file.")
    points, counts, matrices = Rows(np.float32, 3), Rows(np.int64), {}
    with unpacked(path) as source:
        for name, dtype, size in _matrices(source):
            if re.fullmatch(r"track[0-9]*", name):
                _read_streamlines(source, size, points, counts)
            else:
                matrices[name] = gather(as_numbers(source.pieces(size), dtype), dtype)

    content = Content(points.array(), offsets_of(counts.array()), None)
    content.grid, affine = _placement(path, matrices, reference, content.notes)
    move_in_place(content.points, affine)
    _name_clusters(path, matrices.pop("cluster", np.zeros(0)), content)
    _keep_properties(matrices, content)
    return content


def _parse_header(raw: bytes) -> tuple[np.dtype, int, int] | None:
    """A matrix's number type, its bytes and those of its name; None if this is no header."""
    if len(raw) < _MATRIX_HEADER.size:
        return None
    kind, rows, columns, is_complex, name_bytes = _MATRIX_HEADER.unpack(raw)
    if kind // 10 >= len(_TYPES) or is_complex or not 0 < name_bytes <= _MOST_NAME_BYTES:
        return None
    dtype = np.dtype(_TYPES[kind // 10])
    return dtype, rows * columns * dtype.itemsize, name_bytes


def _matrices(source: Source) -> Iterator[tuple[str, np.dtype, int]]:
    """The name, type and bytes of each matrix. The caller must read those before the next."""
    while raw := source.read(_MATRIX_HEADER.size):
        header = _parse_header(raw)
        if header is None:
            raise truncated(source.path, "a matrix has no valid header")
        dtype, size, name_bytes = header
        yield text_of(source.exactly(name_bytes).partition(b"\0")[0]), dtype, size


def _read_streamlines(source: Source, size: int, points: Rows, counts: Rows) -> None:
    # The count includes the first point's three coordinates, which are not stored as steps.
    records = Records("<", fixed=_COUNT_BYTES + _FIRST_POINT_BYTES - 3, each=1)
    for piece in source.pieces(size, _PIECE_BYTES):
        block = records.split(piece)
        if (block.counts == 0).any() or (block.counts % 3).any():
            raise damaged(source.path, "a streamline's coordinates do not make whole points")
        points.add(_decode(block))
        counts.add(block.counts // 3)
    if records.unfinished:
        raise damaged(source.path, "a streamline runs past the end of its matrix")


def _decode(block: RecordBlock) -> np.ndarray:
    """The points (P, 3) of these records, in voxels."""
    content = np.frombuffer(block.content, np.int8)
    first_bytes = block.starts[:, None] + _COUNT_BYTES + np.arange(_FIRST_POINT_BYTES)
    first_points = content[first_bytes].view("<i4")
    # Each streamline's first row holds the three bytes before its steps, and cancels out below.
    rows = runs(block.starts + _COUNT_BYTES + _FIRST_POINT_BYTES - 3, block.counts)
    sums = np.cumsum(content[rows].reshape(-1, 3), axis=0, dtype=np.int64)
    lengths = block.counts // 3
    sums += np.repeat(first_points - sums[offsets_of(lengths)[:-1]], lengths, axis=0)
    return sums / _STEPS_PER_VOXEL


def _placement(
    path: Path, matrices: dict[str, np.ndarray], reference: Grid | None, notes: list[str]
) -> tuple[Grid | None, np.ndarray]:
    """The tracks' grid, and the matrix from their voxels to RAS in mm."""
    shape, sizes, matrix = (
        matrices.pop(name, np.zeros(0)).astype(np.float64)
        for name in ("dimension", "voxel_size", "trans_to_mni")
    )
    if shape.size != 3 or sizes.size != 3:
        raise InputError(
            f"{path} states no dimension and voxel_size; save the tracks again from DSI Studio."
        )
    if not matrix.any():
        affine = affine_by_reference(path, "LPS", shape, sizes, reference)
        notes.append(PLACED_BY_REFERENCE)
        return reference, affine
    grid = stated_grid(shape, matrix)
    if grid is None:
        raise damaged(path, "dimension and trans_to_mni make no grid")

    try:
        by_reference = affine_by_reference(path, "LPS", shape, sizes, reference)
    except NeedsReference:
        by_reference = None
    if np.allclose(grid.affine, _stand_in_matrix(shape, sizes), atol=1e-3):
        stand_in = "The file's matrix is the one that DSI Studio makes up when it knows none"
        if by_reference is not None:
            notes.append(f"{stand_in}, so the tracks are placed by the reference image.")
            return reference, by_reference
        notes.append(f"{stand_in}; to place the tracks, open them with the image they came from.")
    elif by_reference is not None and not grid.matches(Grid(grid.shape, by_reference)):
        notes.append(
            "The reference image has the file's voxels but another matrix. The file's is used; "
            "check that the tracks lie on the anatomy."
        )
    return grid, grid.affine


def _stand_in_matrix(shape: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """LPS voxels, with the origin in the image's left, posterior and inferior corner."""
    matrix = np.diag([-sizes[0], -sizes[1], sizes[2], 1])
    matrix[:2, 3] = sizes[:2] * (shape[:2] - 1)
    return matrix


def _name_clusters(path: Path, clusters: np.ndarray, content: Content) -> None:
    """Make groups of the clusters if a text file names them, and else keep their numbers."""
    if not clusters.size:
        return
    if len(clusters) != len(content.offsets) - 1 or clusters.dtype.kind == "f":
        content.notes.append("The clusters do not number the streamlines, and are left out.")
        return
    beside = [path.with_name(path.name + ending) for ending in (".txt", ".TXT")]
    names_file = next((file for file in beside if file.is_file()), None)
    if names_file is None:
        content.per_streamline["cluster"] = clusters[:, None]
        return

    lines = [line.strip() for line in decode(names_file.read_bytes()).splitlines()]
    names = {number: name for number, name in enumerate(lines) if name}
    unnamed = [number for number in np.unique(clusters).tolist() if number not in names]
    if unnamed:
        content.notes.append(
            f"{names_file.name} does not name every cluster, so some are called by their number; "
            "check that it belongs to this file."
        )
    names |= {number: f"cluster {number}" for number in unnamed}
    wanted: dict[str, list[int]] = {}
    for number, name in names.items():
        wanted[unused_name(name, wanted)] = [number]
    content.groups = groups_from_labels(clusters.astype(np.int64), wanted)


def _keep_properties(matrices: dict[str, np.ndarray], content: Content) -> None:
    """Keep the report, the parameters and the colours as text."""
    too_long = []
    for name, numbers in matrices.items():
        if numbers.size > _MOST_PROPERTY_NUMBERS:
            too_long.append(name)
        elif numbers.dtype == np.uint8:
            content.properties[name] = text_of(numbers.tobytes()).strip("\0")
        else:
            content.properties[name] = " ".join(map(str, numbers))
    if too_long:
        content.notes.append(f"These matrices are unknown, and are left out: {listed(too_long)}.")
