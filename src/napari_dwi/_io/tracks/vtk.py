"""Read the lines of a legacy .vtk file: ASCII or binary, up to version 5.1."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.groups import runs, unused_name
from napari_dwi._core.tractogram import offsets_of

from .content import Content
from .polydata import PointOrder, PolyData, not_lines, to_content
from .streams import Records, Rows, damaged, gather, opened, text_of, truncated
from .vtk_words import TEXT_TYPES, Statement, Words

_FIRST_LINE = re.compile(rb"#\s*vtk\s+DataFile\s+Version\s*([0-9]{0,4})", re.IGNORECASE)
# From this version on, cells are stored as offsets and indices, not as counts among the indices.
_VERSION_WITH_OFFSETS = 5
_CELLS = ("vertices", "lines", "polygons", "triangle_strips")
_FIRST_SHAPES = re.compile(rb"\n *(lines|polygons|triangle_strips) +[0-9]+ +0*[1-9]", re.IGNORECASE)
_MOST_KEYWORD_LINE_BYTES = 80
# The attributes whose line is KEYWORD NAME TYPE, and their components.
_COMPONENTS = {
    "vectors": 3,
    "normals": 3,
    "tensors": 9,
    "tensors6": 6,
    "global_ids": 1,
    "pedigree_ids": 1,
    "edge_flags": 1,
}
_INDEX_BYTES = 4

Array = np.ndarray | list[str]


def is_vtk(path: Path) -> bool:
    """Whether the first shapes after the points are lines, as in no surface and no volume."""
    with opened(path) as source:
        words = Words(source)
        _read_header(words)
        while (statement := words.require()).keyword == "field":
            list(_read_field(words, statement))
        if statement.keyword != "points":
            return False
        if statement.count(1) == 0:
            return True
        if words.is_binary:
            source.file.seek(3 * statement.count(1) * words.dtype(statement.word(2)).itemsize, 1)
        before = b"\n"
        for piece in source.pieces():
            if found := _FIRST_SHAPES.search(before + piece):
                return found[1].lower() == b"lines"
            before = piece[-_MOST_KEYWORD_LINE_BYTES:]
    return False


def read_vtk(path: Path, reference: Grid | None) -> Content:
    data = PolyData()
    with opened(path) as source:
        words = Words(source)
        version, data.fields["title"] = _read_header(words)
        cell_counts = dict.fromkeys(_CELLS, 0)
        # Where arrays go and how many rows they have, once POINT_DATA or CELL_DATA has said so.
        arrays: dict[str, np.ndarray] | None = None
        rows = 0
        while (statement := words.next()) is not None:
            keyword = statement.keyword
            if keyword == "points":
                data.points = words.table(statement.word(2), statement.count(1), 3, np.float32)
            elif keyword in _CELLS:
                offsets, order = _read_cells(words, statement, version)
                cell_counts[keyword] = len(offsets) - 1
                if keyword == "lines":
                    data.offsets, data.order = offsets, order
            elif keyword == "point_data":
                arrays, rows = data.point_data, statement.count(1)
            elif keyword == "cell_data":
                arrays, rows = data.line_data, statement.count(1)
            elif keyword == "field":
                for name, values in _read_field(words, statement):
                    _keep(data, arrays, name, values)
            elif keyword == "lookup_table":
                _read_colours(words, statement.count(2), 4)
                data.left_out.append(statement.name(1))
            else:
                values = _read_attribute(words, statement, rows)
                _keep(data, arrays, statement.name(1), values)

    if len(data.points) and not any(cell_counts.values()):
        raise InputError(
            f"{path} has points but no lines: it holds no tracks, or was cut short; check the file."
        )
    # Cell data has a row for each vertex first, then for each line, then for the rest.
    first, count = cell_counts["vertices"], cell_counts["lines"]
    data.has_other_cells = sum(cell_counts.values()) > count
    data.line_data = {name: table[first : first + count] for name, table in data.line_data.items()}
    return to_content(path, data, reference)


def _read_header(words: Words) -> tuple[int, str]:
    """The major version and the title."""
    path = words.source.path
    first = _FIRST_LINE.search(words.line())
    if first is None:
        raise InputError(f"{path} is not a VTK file; check that it is the right file.")
    title = text_of(words.line()).strip()
    encoding = words.require()
    if encoding.keyword not in ("ascii", "binary"):
        raise encoding.unexpected()
    words.is_binary = encoding.keyword == "binary"
    dataset = words.require()
    if dataset.keyword != "dataset" or dataset.word(1) != "polydata":
        raise not_lines(path)
    return int(first[1] or 0), title


def _read_cells(words: Words, statement: Statement, version: int) -> tuple[np.ndarray, PointOrder]:
    """The cells' offsets, and the indices of their points."""
    count, size = statement.count(1), statement.count(2)
    order = PointOrder()
    if version >= _VERSION_WITH_OFFSETS and count > 0:
        offsets = gather(words.blocks(words.require("offsets").word(1), count), np.int64)
        for indices in words.blocks(words.require("connectivity").word(1), size):
            order.add(indices)
        return offsets, order

    counts = Rows(np.int64)
    records = Records("=", fixed=_INDEX_BYTES, each=_INDEX_BYTES)
    for numbers in words.blocks("int", size):
        block = records.split(numbers.astype(np.int32).tobytes())
        places = runs(block.starts // _INDEX_BYTES + 1, block.counts)
        order.add(np.frombuffer(block.content, np.int32)[places])
        counts.add(block.counts)
    offsets = offsets_of(counts.array())
    if records.unfinished or len(offsets) - 1 != count:
        raise truncated(words.source.path, f"it holds {len(offsets) - 1:,} of {count:,} cells")
    return offsets, order


def _read_field(words: Words, statement: Statement) -> Iterator[tuple[str, Array]]:
    for _ in range(statement.count(2)):
        array = words.require()
        if array.keyword != "null_array":
            yield array.name(0), _read_array(words, array.word(3), array.count(2), array.count(1))


def _read_attribute(words: Words, statement: Statement, rows: int) -> Array:
    keyword = statement.keyword
    if keyword == "scalars":
        words.skip_if(b"lookup_table")
        components = statement.count(3) if len(statement) > 3 else 1
        return _read_array(words, statement.word(2), rows, components)
    if keyword == "color_scalars":
        return _read_colours(words, rows, statement.count(2))
    if keyword == "texture_coordinates":
        return _read_array(words, statement.word(3), rows, statement.count(2))
    if keyword in _COMPONENTS:
        return _read_array(words, statement.word(2), rows, _COMPONENTS[keyword])
    raise statement.unexpected()


def _read_array(words: Words, kind: str, rows: int, components: int) -> Array:
    if components == 0:
        raise damaged(words.source.path, "an array has no components")
    if kind in TEXT_TYPES:
        return words.strings(rows * components)
    return words.table(kind, rows, components)


def _read_colours(words: Words, rows: int, components: int) -> np.ndarray:
    """Colours are bytes, which an ASCII file writes as fractions of 255."""
    if words.is_binary:
        return words.table("unsigned_char", rows, components)
    return np.rint(255 * words.table("float", rows, components)).astype(np.uint8)


def _keep(data: PolyData, arrays: dict[str, np.ndarray] | None, name: str, values: Array) -> None:
    """Put ``values`` among ``arrays``, or, if that is None, among the fields of the whole file."""
    if arrays is None:
        text = "\n".join(values) if isinstance(values, list) else " ".join(map(str, values.flat))
        data.fields[unused_name(name, data.fields)] = text
    elif isinstance(values, list) or values.shape[1] == 0:
        data.left_out.append(name)
    else:
        arrays[unused_name(name, arrays)] = values
