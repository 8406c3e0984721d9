"""Tables of numbers as people, Windows and spreadsheets save them."""

import codecs
import re
from pathlib import Path

import numpy as np

from napari_dwi._core.errors import InputError

from .result import MOST_TEXT_BYTES, reading

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)([eE][+-]?\d{1,3})?|nan|inf)", re.ASCII | re.I)
# A spreadsheet's error, such as #DIV/0!, is a cell and no comment.
_COMMENT = re.compile(r"(#(?!N/A|[A-Z/0]+[!?])|%|//).*")
_SAME = str.maketrans({"\u2212": "-", "\u2013": "-", "\ufeff": "", "\u200b": "", "\x1a": ""})
_SAME |= {0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)}  # full-width ASCII
_GROUPED = re.compile(r"[1-9]\d?[.,]\d{3}")
_BRACKETED = re.compile(r"\(\s*((?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?)\s*\)")
_MOST_CELLS = 200_000


def decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    if content[:200].count(0) > len(content[:200]) / 3:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Only titles can hold such letters, so the wrong code page does no harm.
        return content.decode("cp1252", "replace")


def as_bytewise(content: bytes) -> bytes:
    """``content`` with one byte for each ASCII letter and no byte-order mark.

    Only UTF-16 and UTF-32 are recoded, so any voxels that follow a plain header stay as they are.
    """
    if content.startswith(tuple(mark for mark, _ in _MARKS)) or 0 in content[:2]:
        return decode(content).encode("utf-8")
    return content.removeprefix(codecs.BOM_UTF8)


def read_numbers(path: Path, *, one_column: bool = False) -> tuple[np.ndarray, list[str]]:
    """The rectangle of numbers in a text file, and the names over its columns or before its rows.

    With ``one_column``, a single comma on every line is a decimal comma, not a separator.
    """
    with reading(path), path.open("rb") as file:
        content = file.read(MOST_TEXT_BYTES + 1)
    if len(content) > MOST_TEXT_BYTES:
        raise InputError(f"{path} is over {MOST_TEXT_BYTES >> 20} MB; give a gradient table.")
    lines = [_COMMENT.sub("", line) for line in decode(content).translate(_SAME).splitlines()]
    numbered = [(number, line) for number, line in enumerate(lines, 1) if re.search(r"\w", line)]
    if len(numbered) > _MOST_CELLS or max(map(len, lines), default=0) > 10 * _MOST_CELLS:
        raise InputError(f"{path} has too many entries; give a gradient table.")
    numeric = [
        line
        for _, line in numbered
        if not re.search(r"[^\W\d_eE]{2}", line.lower().replace("nan", ""))
    ]
    keep_commas = _commas_are_in_numbers(numeric, one_column)
    rows: list[list[str]] = []
    names: list[str] = []
    labels: list[str] = []
    signed = any(re.search(r"(?<![\w.])-\.?\d", line) for line in numeric)
    for number, line in numbered:
        # Spreadsheets may print a negative number in brackets.
        cells = _cells(_BRACKETED.sub(r" -\1 ", line), keep_commas)
        words = [cell for cell in cells if not _NUMBER.fullmatch(_plain(cell))]
        if words == cells[:1] and len(cells) > 3 and words[0][0].isalpha():
            labels.append(cells.pop(0))
        elif words and cells[0] in words and (2 * len(words) >= len(cells) or not (rows or names)):
            names = names if rows else cells
            continue
        elif words:
            raise InputError(
                f"{path}, line {number}: {words[0][:20]!r} is not a number; correct the table."
            )
        if signed and (bracketed := _BRACKETED.search(line)):
            raise InputError(
                f"{path}, line {number}: {bracketed[0][:20]} may be negative or not, since other "
                "numbers have a minus sign; write it without brackets."
            )
        rows.append(cells)
    return _rectangle(path, _ungroup([row for row in rows if row])), labels or names


def _commas_are_in_numbers(lines: list[str], one_column: bool) -> bool:
    text = "\n".join(line.strip(" \t,;") for line in lines)
    if re.search(r"\d,\d+,\d|\d,[+-]|,\s", text.replace(",\n", "\n")) and ";" not in text:
        return False
    if re.search(r"[\d,\"][^\S\n]*[;|]|\d\"?[^\S\n]+\"?[\d+-]", text):
        return True
    return one_column and len(lines) > 1 and not re.search(r"^(0|\d+),\d+\.\d*,", text, re.M)


def _cells(line: str, keep_commas: bool) -> list[str]:
    separators = r"\s;|\[\](){}\"" + ("" if keep_commas else ",")
    found = re.findall(rf'"\s*([+-]?[\d.,]+(?:[eE][+-]?\d+)?)\s*"|([^{separators}]+)', line)
    return [cell for quoted, bare in found if (cell := (quoted or bare).strip("',"))]


def _plain(cell: str) -> str:
    """Of two kinds of mark in one number, the last is the decimal one."""
    cell = re.sub(r"(?<=\d)['\u2019](?=\d{3})", "", cell)
    if re.fullmatch(r"\d{1,3}(,\d{3}\.|\.\d{3},)\d*", cell):
        cell = re.sub(r"[.,]", "", cell, count=1)
    return cell.replace(",", ".")


def _ungroup(rows: list[list[str]]) -> list[list[str]]:
    """In "0 700 1,200" the mark groups thousands: no writer of decimals would print 700 so."""
    values = [row[-1] for row in rows] if len(rows) > 1 else rows[0] if rows else []
    others = [cell for cell in values if not _GROUPED.fullmatch(cell)]
    whole = any(re.fullmatch(r"[1-9]\d\d", cell) for cell in others)
    if not whole or any(float(_plain(cell)) >= 1000 for cell in others):
        return rows
    marks = {mark for cell in others for mark in ".," if mark in cell}
    for row in rows:
        for place in [len(row) - 1] if len(rows) > 1 else range(len(row)):
            if _GROUPED.fullmatch(row[place]) and row[place][-4] not in marks:
                row[place] = row[place][:-4] + row[place][-3:]
    return rows


def _rectangle(path: Path, rows: list[list[str]]) -> np.ndarray:
    if not rows:
        raise InputError(f"{path} holds no numbers; give a gradient table as plain text.")
    if (
        len(rows) > 2
        and len(rows[1]) > 1
        and rows[0] in ([str(len(rows) - 1)], [str(len(rows[1]))])
    ):
        rows = rows[1:]  # a first line that only counts the rest
    if len({len(row) for row in rows}) > 1:
        counts = ", ".join(str(count) for count in list(dict.fromkeys(map(len, rows)))[:5])
        raise InputError(f"{path} has rows of unequal length ({counts}); complete the table.")
    return np.array([[float(_plain(cell)) for cell in row] for row in rows])
