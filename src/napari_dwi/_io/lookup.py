"""Lookup tables, which name an atlas's labels: FreeSurfer's, ITK-SNAP's, BIDS's, plain text."""

import codecs
import csv
import re
from os import PathLike
from pathlib import Path

from napari_dwi._core.errors import InputError
from napari_dwi._core.notes import note

from .formats import reader_for
from .result import reading, require_file, stem
from .sidecars import entries, spellings
from .spelling import full_path, printable
from .text import decode, read_small_file

# The most likely first. Results are often named after their atlas, and are mostly .csv.
_ENDINGS = "tsv", "txt", "lut", "label", "ctab", "ctbl", "csv"
# How a table of measures begins, and a row of a connectome.
_RESULT = re.compile(rb"(\xef\xbb\xbf)?(label,name,voxels,|[-+\d.e]+(,[-+\d.e]+)+\s)")
_MOST_ROW_BYTES = 2**16
# The folders of an image, its session, its subject and its data set.
_BIDS_LEVELS = 4
_WHOLE = r"\d{1,9}"
_NUMBER = r"[\d.]+"
_ITK_SNAP = re.compile(rf'({_WHOLE})(?:\s+{_NUMBER}){{6}}\s+"(.*)"')
# FreeSurfer's and Slicer's rows end in red, green, blue and alpha; some leave out the last.
_WITH_COLOUR = re.compile(rf"({_WHOLE})\s+(.*?[^\d\s].*?)(?:\s+\d{{1,3}}){{3,4}}")
_PLAIN = re.compile(rf"({_WHOLE})(?:\s*[,;|]\s*|\s*[:=]\s+|[:=]|\s+)(\S.*)")
_INDEX_TITLES = "index", "id", "value", "number", "label"
_NAME_TITLES = "name", "label_name", "label", "region", "structure"


def read_label_names(path: str | PathLike[str]) -> dict[int, str]:
    """Read the names of an atlas's labels.

    Parameters
    ----------
    path : path
        A lookup table as FreeSurfer, ITK-SNAP or BIDS write it, or lines of a number and a name.
        Or the atlas itself, whose table is then looked for beside it.

    Returns
    -------
    dict of int to str
        Without label 0, the background. Empty for an atlas that has no table.

    Raises
    ------
    InputError
        If the table cannot be read, or gives one label two names.

    Examples
    --------
    >>> read_label_names("FreeSurferColorLUT.txt")[17]  # doctest: +SKIP
    'Left-Hippocampus'
    """
    file = full_path(path, "lookup table")
    if reader_for(file) is None:
        return _read_table(file)
    with reading(file):
        file.stat()
    table = find_lookup(file)
    try:
        return {} if table is None else _read_table(table)
    except InputError as error:
        note(f"The labels of {file.name} get no names. {error}")
        return {}


def find_lookup(image: Path) -> Path | None:
    """The table that is named after an image, or that BIDS lets it inherit."""
    for one in spellings(image):
        names = f"{re.escape(stem(one))}|{re.escape(one.name)}"
        for ending in _ENDINGS:
            for file in entries(one.parent, rf"({names})\.{ending}"):
                if not _is_result(file):
                    return file
    entities = set(stem(image).lower().split("_"))
    if "dseg" not in entities:
        return None
    for folder in image.parents[:_BIDS_LEVELS]:
        tables = entries(folder, r"(.*_)?dseg\.tsv")
        if fitting := [one for one in tables if set(one.stem.lower().split("_")) <= entities]:
            return max(fitting, key=lambda file: file.stem.count("_"))
    return None


def _is_result(path: Path) -> bool:
    try:
        with require_file(path).open("rb") as file:
            return _RESULT.match(file.readline(_MOST_ROW_BYTES)) is not None
    except (OSError, InputError):
        return False


def _read_table(path: Path) -> dict[int, str]:
    content = read_small_file(path, "is too large for a lookup table; check the name")
    text = decode(content)
    if 0 not in content and text.encode() != content.removeprefix(codecs.BOM_UTF8):
        note(f"{path.name} is not in UTF-8, and is read as Western European; check its names.")
    lines = {
        number: line.strip(" \ufeff\x1a")
        for number, line in enumerate(re.split(r"\r\n?|\n", text), 1)
        if re.search(r"\w", line) and not line.lstrip(" \t\ufeff").startswith("#")
    }
    rows = _titled_rows(path, lines) or [_row(path, *entry) for entry in lines.items()]
    names: dict[int, str] = {}
    for label, name in rows:
        if names.setdefault(label, printable(name)) != printable(name):
            raise InputError(f"{path} gives label {label} two names; keep one of its rows.")
    names.pop(0, None)
    if not names:
        raise InputError(f"{path} names no label; give lines of a number and a name.")
    return names


def _titled_rows(path: Path, lines: dict[int, str]) -> list[tuple[int, str]]:
    """Of a table whose first line has titles for a label's number and name; else none."""
    first = next(iter(lines.values()), "")
    separator = next((mark for mark in "\t;,|" if mark in first), " ")
    try:
        table = list(csv.reader(lines.values(), delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []
    titles = [title.strip().lower() for title in next(iter(table), [])]
    index = next((titles.index(one) for one in _INDEX_TITLES if one in titles), None)
    named = [titles.index(one) for one in _NAME_TITLES if one in titles]
    name = next((place for place in named if place != index), None)
    if index is None or name is None:
        return []
    if separator == " ":
        return [_row(path, *entry) for entry in list(lines.items())[1:]]
    found = []
    for number, cells in zip(list(lines)[1:], table[1:], strict=False):
        is_whole = len(cells) > max(index, name)
        label = re.fullmatch(rf"({_WHOLE})(\.0)?", cells[index].strip()) if is_whole else None
        if label is None:
            raise _bad_line(path, number)
        found.append((int(label[1]), cells[name].strip()))
    return found


def _row(path: Path, number: int, line: str) -> tuple[int, str]:
    line = line.strip()
    if match := _ITK_SNAP.fullmatch(line):
        return int(match[1]), match[2]
    bare = re.sub(r"\s+#.*", "", line)
    match = _WITH_COLOUR.fullmatch(bare) or _PLAIN.fullmatch(bare)
    if match is None or not re.search(r"[^\d\s.,;eE+-]", match[2]):
        raise _bad_line(path, number)
    return int(match[1]), match[2].split("\t")[0].strip(" ,;").removeprefix('"').removesuffix('"')


def _bad_line(path: Path, number: int) -> InputError:
    return InputError(
        f"{path}, line {number}, is not a label's number and name; correct the table."
    )
