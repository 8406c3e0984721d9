"""What VTK's two formats for lines share: numbers as text, shared points, and the frame."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid

from .content import Content, listed
from .streams import Rows, Source, damaged, truncated

_TEXT_PIECE_BYTES = 2**16
_SPACE_IN_TITLE = re.compile(r"SPACE\s*=\s*(\w+)", re.IGNORECASE)
_LPS_TO_RAS = np.array([-1, -1, 1], np.float32)
# Vectors and tensors have so many components.
_DIRECTED_WIDTHS = (3, 6, 9)
_MOST_POINTS_SAMPLED = 10_000
# How much more of the points must lie in the image as LPS before RAS is doubted.
_CLEARLY_MORE = 0.05


class PointOrder:
    """The index of each point along the lines. Not stored while it is simply 0, 1, 2..."""

    def __init__(self) -> None:
        self.count = 0
        self._indices: Rows | None = None

    def add(self, indices: np.ndarray) -> None:
        in_order = np.arange(self.count, self.count + len(indices))
        if self._indices is None and not np.array_equal(indices, in_order):
            self._indices = Rows(np.int64)
            self._indices.add(np.arange(self.count))
        if self._indices is not None:
            self._indices.add(indices)
        self.count += len(indices)

    def rows(self, path: Path, available: int) -> np.ndarray | slice:
        """What picks the lines' points, in order, from the ``available`` ones."""
        if self._indices is None:
            if self.count <= available:
                return slice(self.count)
        else:
            indices = self._indices.array()
            if indices.min() >= 0 and indices.max() < available:
                return indices
        raise damaged(path, "a line names a point that is not there")


@dataclass
class PolyData:
    """The lines of a VTK file as it stores them, with arrays of shape (rows, components)."""

    points: np.ndarray = field(default_factory=lambda: np.zeros((0, 3), np.float32))
    order: PointOrder = field(default_factory=PointOrder)
    offsets: np.ndarray = field(default_factory=lambda: np.zeros(1, np.int64))
    point_data: dict[str, np.ndarray] = field(default_factory=dict)
    # For the lines alone, without the rows of other cells.
    line_data: dict[str, np.ndarray] = field(default_factory=dict)
    # The title and the data of the file as a whole, as text.
    fields: dict[str, str] = field(default_factory=dict)
    has_other_cells: bool = False
    # The names of arrays that hold text or are no value of a point or a line.
    left_out: list[str] = field(default_factory=list)


def not_lines(path: Path) -> InputError:
    return InputError(
        f"{path} holds no lines, but a surface, a volume or single points; give a file of tracks."
    )


def to_content(path: Path, data: PolyData, reference: Grid | None) -> Content:
    offsets, count = data.offsets, len(data.offsets) - 1
    if count == 0 and len(data.points):
        raise not_lines(path)
    if offsets[0] != 0 or offsets[-1] != data.order.count or (offsets[1:] < offsets[:-1]).any():
        raise damaged(path, "its lines' offsets do not rise from 0 to the number of their points")
    rows = data.order.rows(path, len(data.points))
    content = Content(data.points[rows], offsets, reference)

    for name, values in data.point_data.items():
        if len(values) == len(data.points):
            content.per_point[name] = values[rows]
        else:
            data.left_out.append(name)
    for name, values in data.line_data.items():
        if len(values) == count:
            content.per_streamline[name] = values
        else:
            data.left_out.append(name)
    if data.left_out:
        content.notes.append(
            "These arrays are not numbers for each point or line, and are left out: "
            f"{listed(data.left_out)}."
        )
    is_used = np.zeros(len(data.points), bool)
    is_used[rows] = True
    if data.has_other_cells or not is_used.all():
        content.notes.append("Points and cells that are no part of a line are left out.")

    _turn_to_ras(path, _take_space(data.fields), content)
    content.properties = dict(data.fields)
    return content


def text_numbers(source: Source, dtype: np.dtype, count: int | None) -> Iterator[np.ndarray]:
    """Blocks of the next ``count`` numbers written as text; or of all before the next XML tag."""
    parse = float if dtype.kind == "f" else int
    wide = {"f": np.float64, "u": np.uint64}.get(dtype.kind, np.int64)
    while count != 0:
        piece = source.read(_TEXT_PIECE_BYTES)
        text = piece if count is not None else piece.partition(b"<")[0]
        is_last = len(text) < _TEXT_PIECE_BYTES
        words = text.split(None, -1 if count is None else min(count, len(text)))
        has_more_words = count is not None and len(words) > count
        may_be_cut = not is_last and len(words) > 1 and not text[-1:].isspace()
        if has_more_words or may_be_cut:
            source.file.seek(-len(words.pop()), 1)
        try:
            numbers = np.fromiter(map(parse, words), wide, len(words))
        except (ValueError, OverflowError) as error:
            raise damaged(source.path, f"a number is expected: {str(error)[:80]}") from error
        yield numbers
        if count is not None:
            count -= len(words)
        if is_last and count:
            raise truncated(source.path, f"it ends {count:,} numbers early")
        if is_last:
            return


def _take_space(fields: dict[str, str]) -> str | None:
    """Remove Slicer's mark of the frame, which will no longer be true, and return its value."""
    spaces = [fields.pop(name) for name in list(fields) if name.upper() == "SPACE"]
    title = fields.pop("title", "")
    spaces += _SPACE_IN_TITLE.findall(title)
    title = _SPACE_IN_TITLE.sub("", title).strip()
    if title not in ("", "vtk output"):
        fields["title"] = title
    return " and ".join(sorted({space.strip().upper() for space in spaces})) or None


def _turn_to_ras(path: Path, space: str | None, content: Content) -> None:
    if space == "LPS":
        content.points *= _LPS_TO_RAS
        tables = {**content.per_point, **content.per_streamline}
        if directed := [name for name in tables if tables[name].shape[1] in _DIRECTED_WIDTHS]:
            content.notes.append(
                "The points are turned from LPS to RAS, but any vectors or tensors among these "
                f"values are as the file has them: {listed(directed)}."
            )
    elif space is None:
        content.notes.append(
            "The file does not say whether it is in RAS or LPS. It is read as RAS, as SlicerDMRI "
            "and MRtrix do; DIPY and MITK write LPS, so check that the tracks lie on the anatomy."
        )
        if content.grid is not None and _fits_better_as_lps(content.points, content.grid):
            content.notes.append(
                "More of the tracks would lie inside the reference image as LPS, so they are "
                "probably misplaced; convert them to .trx with the program that wrote them."
            )
    elif space != "RAS":
        raise InputError(
            f"{path} states the space {space[:30]!r}; save it again as either RAS or LPS."
        )


def _fits_better_as_lps(points: np.ndarray, grid: Grid) -> bool:
    def share_inside(some: np.ndarray) -> float:
        voxels = grid.to_voxel(some) + 0.5
        return float(((voxels >= 0) & (voxels <= grid.shape)).all(axis=1).mean())

    if len(points) == 0:
        return False
    sample = points[:: len(points) // _MOST_POINTS_SAMPLED + 1]
    return share_inside(sample * _LPS_TO_RAS) > share_inside(sample) + _CLEARLY_MORE
