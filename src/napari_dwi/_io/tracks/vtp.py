"""Read the lines of a .vtp file, VTK's XML format for polygonal data."""

import codecs
import re
from pathlib import Path
from xml.parsers import expat

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.groups import unused_name

from .content import Content
from .polydata import PolyData, not_lines, to_content
from .streams import PIECE_BYTES, Rows, Source, damaged, gather, opened, text_of, truncated
from .vtp_arrays import ArrayReader, Element

_SOME_LINES = re.compile(rb"""NumberOfLines\s*=\s*["']\s*0*[1-9]""")
_NO_POINTS = re.compile(rb"""NumberOfPoints\s*=\s*["']\s*0\s*["']""")
_OTHER_CELLS = ("NumberOfVerts", "NumberOfStrips", "NumberOfPolys")
_MOST_DEPTH = 32


def is_vtp(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(PIECE_BYTES)
    return b"<PolyData" in start and bool(_SOME_LINES.search(start) or _NO_POINTS.search(start))


def read_vtp(path: Path, reference: Grid | None) -> Content:
    data = PolyData()
    with opened(path) as source:
        if b"<VTKFile" not in source.read(PIECE_BYTES):
            raise InputError(f"{path} is not a VTK XML file; check that it is the right file.")
        root = _Outline(source).read()
        if not root.all("PolyData"):
            raise not_lines(path)
        reader, dataset = ArrayReader(source, root), root.all("PolyData")[0]
        _read_fields(reader, dataset, data)
        _read_lines(reader, dataset.all("Piece"), data)
        data.point_data = _read_values(reader, dataset.all("Piece"), "PointData", data.left_out)
        data.line_data = _read_values(reader, dataset.all("Piece"), "CellData", data.left_out)
    return to_content(path, data, reference)


class _AppendedDataReached(Exception):
    """What follows need not be XML."""


class _Outline:
    """The elements that are open while a file's XML is parsed, the outermost first."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._open = [Element("", {})]
        source.file.seek(0)
        has_mark = source.read(len(codecs.BOM_UTF8)) == codecs.BOM_UTF8
        self._start = len(codecs.BOM_UTF8) if has_mark else 0
        # VTK writes names in whatever encoding it was given. Latin-1 passes every byte on.
        self._parser = expat.ParserCreate("iso-8859-1")
        self._parser.StartElementHandler = self._begin
        self._parser.EndElementHandler = lambda tag: self._open.pop()
        self._parser.CharacterDataHandler = self._text
        self._parser.EntityDeclHandler = self._refuse_entity

    def read(self) -> Element:
        """The root element."""
        document = self._open[0]
        self._source.file.seek(self._start)
        try:
            for piece in self._source.pieces():
                self._parser.Parse(piece)
            self._parser.Parse(b"", True)
        except expat.ExpatError as error:
            raise truncated(self._source.path, f"its XML is broken: {error}") from error
        except _AppendedDataReached:
            pass
        return document.children[0]

    def _place(self) -> int:
        return self._start + self._parser.CurrentByteIndex

    def _begin(self, tag: str, attributes: dict[str, str]) -> None:
        if len(self._open) > _MOST_DEPTH:
            raise damaged(self._source.path, "its XML is nested too deeply")
        element = Element(tag, attributes)
        self._open[-1].children.append(element)
        self._open.append(element)
        if tag == "AppendedData":
            # The data start after an underscore.
            self._source.file.seek(self._place())
            underscore = self._source.read(PIECE_BYTES).find(b"_")
            if underscore >= 0:
                element.text_start = self._place() + underscore + 1
            raise _AppendedDataReached

    def _text(self, text: str) -> None:
        element = self._open[-1]
        if element.text_start is None and not text.isspace():
            element.text_start = self._place()

    def _refuse_entity(self, *_: object) -> None:
        raise InputError(f"{self._source.path} declares XML entities; save it again with VTK.")


def _name(array: Element) -> str:
    name = array.attributes.get("Name", "values")
    try:
        return text_of(name.encode("latin-1"))
    except UnicodeEncodeError:  # It has a character reference, which is decoded already.
        return name


def _read_fields(reader: ArrayReader, dataset: Element, data: PolyData) -> None:
    for array in dataset.arrays("FieldData"):
        dtype = reader.dtype(array)
        if dtype is None:
            data.left_out.append(_name(array))
            continue
        numbers = gather(reader.blocks(array), dtype)
        if array.lower("type") == "string":
            text = text_of(numbers.tobytes()).rstrip("\0").replace("\0", "\n")
        else:
            text = " ".join(map(str, numbers))
        data.fields[unused_name(_name(array), data.fields)] = text


def _read_lines(reader: ArrayReader, pieces: list[Element], data: PolyData) -> None:
    """Join the points and the lines of all pieces."""
    path = reader.source.path
    points, offsets = Rows(np.float32, 3), Rows(np.int64)
    offsets.add(np.zeros(1))
    points_before = 0
    for piece in pieces:
        point_count = reader.count(piece, "NumberOfPoints")
        line_count = reader.count(piece, "NumberOfLines")
        data.has_other_cells |= any(reader.count(piece, name) for name in _OTHER_CELLS)
        if point_count:
            _add_exactly(reader, piece.arrays("Points"), 3 * point_count, points, "points")
        if line_count:
            arrays = {_name(array).lower(): array for array in piece.arrays("Lines")}
            if not {"offsets", "connectivity"} <= arrays.keys():
                raise damaged(path, "its lines lack their offsets or their connectivity")
            ends = gather(reader.blocks(arrays["offsets"]), np.int64)
            if len(ends) != line_count:
                raise damaged(path, f"it has {len(ends):,} offsets for {line_count:,} lines")
            offsets.add(data.order.count + ends)
            for indices in reader.blocks(arrays["connectivity"]):
                data.order.add(points_before + indices.astype(np.int64))
        points_before += point_count
    data.points, data.offsets = points.array(), offsets.array()


def _add_exactly(
    reader: ArrayReader, arrays: list[Element], size: int, rows: Rows, what: str
) -> None:
    """Add the first of ``arrays`` to ``rows``. It must have ``size`` numbers."""
    found = 0
    for block in reader.blocks(arrays[0]) if arrays else ():
        rows.add(block)
        found += len(block)
    if found != size:
        raise damaged(reader.source.path, f"{what} has {found:,} numbers, not {size:,}")


def _read_values(
    reader: ArrayReader, pieces: list[Element], tag: str, left_out: list[str]
) -> dict[str, np.ndarray]:
    """The arrays of PointData, or the lines' rows of those of CellData, joined over all pieces."""
    parts: dict[str, list[np.ndarray]] = {}
    for piece in pieces:
        if tag == "PointData":
            total = reader.count(piece, "NumberOfPoints")
            wanted = slice(total)
        else:
            # There is a row for each vertex first, then for each line, then for the rest.
            first, count = (reader.count(piece, f"NumberOf{cell}") for cell in ("Verts", "Lines"))
            total = count + sum(reader.count(piece, name) for name in _OTHER_CELLS)
            wanted = slice(first, first + count)
        names: set[str] = set()
        for array in piece.arrays(tag):
            name, dtype = unused_name(_name(array), names), reader.dtype(array)
            names.add(name)
            components = reader.count(array, "NumberOfComponents", 1)
            if dtype is None or array.lower("type") == "string" or components == 0:
                left_out.append(name)
            elif total:
                rows = Rows(dtype, components)
                _add_exactly(reader, [array], total * components, rows, repr(name))
                parts.setdefault(name, []).append(rows.array()[wanted])

    values = {}
    for name, tables in parts.items():
        if len({table.shape[1] for table in tables}) > 1:
            left_out.append(name)
        else:
            values[name] = tables[0] if len(tables) == 1 else np.concatenate(tables)
    return values
