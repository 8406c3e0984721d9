"""Tables of numbers as people, Windows and spreadsheets save them."""

import codecs
import re
from pathlib import Path

import numpy as np

from napari_dwi._core.errors import InputError

from .result import MOST_TEXT_BYTES, MOST_VOLUMES, reading, require_file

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
# Two letters in a row, neither of which could be that of an exponent.
_WORD = re.compile(r"[^\W\d_eE]{2}")
_NEGATIVE = re.compile(r"(?<![\w.])-\.?\d")
# Runs of digits or letters. A number has up to three, and a volume up to five numbers.
_MOST_PARTS = 20 * MOST_VOLUMES


def read_small_file(path: Path, if_too_large: str) -> bytes:
    """All the bytes of a text file. ``if_too_large`` follows its path in the error for that."""
    with reading(path), require_file(path).open("rb") as file:
        content = file.read(MOST_TEXT_BYTES + 1)
    if len(content) > MOST_TEXT_BYTES:
        raise InputError(f"{path} {if_too_large}.")
    return content


def decode(content: bytes) -> str:
    """Text in UTF-8, -16 or -32, with or without a mark; or else in Windows' Western code page."""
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


def read_numbers(
    path: Path, notes: list[str] | None = None, *, one_column: bool = False
) -> tuple[np.ndarray, list[str]]:
    """The rectangle of numbers in a text file, and the names over its columns or before its rows.

    With ``one_column``, a single comma on every line is a decimal comma, not a separator. What is
    guessed is added to ``notes``.
    """
    notes = [] if notes is None else notes
    lines = _lines(path)
    numeric = [line for line in lines.values() if not _WORD.search(line.lower().replace("nan", ""))]
    keep_commas = _commas_are_in_numbers(numeric, one_column)
    has_minus = any(_NEGATIVE.search(line) for line in numeric)
    rows: list[list[str]] = []
    titles: list[str] = []
    labels: list[str] = []
    has_brackets = False
    for number, line in lines.items():
        # Spreadsheets may print a negative number in brackets.
        cells = _cells(_BRACKETED.sub(r" -\1 ", line), keep_commas)
        words = [cell for cell in cells if not _NUMBER.fullmatch(_plain(cell))]
        is_labelled = len(cells) > 3 and words == cells[:1] and words[0][0].isalpha()
        is_first = not (rows or titles)
        if is_labelled:
            labels.append(cells.pop(0))
        elif words and cells[0] in words and (is_first or 2 * len(words) >= len(cells)):
            if not rows:
                titles = cells
            continue
        elif words:
            raise InputError(
                f"{path}, line {number}: {words[0][:20]!r} is not a number; correct the table."
            )
        if bracketed := _BRACKETED.search(line):
            has_brackets = True
            if has_minus:
                raise InputError(
                    f"{path}, line {number}: {bracketed[0][:20]} may be negative or not, since "
                    "other numbers have a minus sign; write it without brackets."
                )
        if cells:
            rows.append(cells)
    if has_brackets:
        notes.append(f"Numbers in brackets in {path.name} are taken as negative.")
    if _ungroup(rows):
        notes.append(f"Marks before three digits in {path.name} are taken to group thousands.")
    return _rectangle(path, rows), labels or titles


def _lines(path: Path) -> dict[int, str]:
    """The lines that hold more than a comment or punctuation, by their number from 1."""
    content = read_small_file(path, f"is over {MOST_TEXT_BYTES // 2**20} MB; give a gradient table")
    text = decode(content).translate(_SAME)
    _, parts = re.subn(r"\w+", "", text, count=_MOST_PARTS)
    if parts == _MOST_PARTS:
        raise InputError(f"{path} has too many entries; give a gradient table.")
    lines = (_COMMENT.sub("", line) for line in text.splitlines())
    return {number: line for number, line in enumerate(lines, 1) if re.search(r"\w", line)}


def _commas_are_in_numbers(lines: list[str], one_column: bool) -> bool:
    """Whether commas are decimal or thousands marks, rather than what separates the cells."""
    text = "\n".join(line.strip(" \t,;") for line in lines)
    commas_separate = re.search(r"\d,\d+,\d|\d,[+-]|,\s", text.replace(",\n", "\n"))
    if commas_separate and ";" not in text:
        return False
    others_separate = re.search(r"[\d,\"][^\S\n]*[;|]|\d\"?[^\S\n]+\"?[\d+-]", text)
    if others_separate:
        return True
    has_row_numbers = re.search(r"^\d+,\d+\.\d*,", text, re.MULTILINE)
    return one_column and len(lines) > 1 and not has_row_numbers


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


def _ungroup(rows: list[list[str]]) -> bool:
    """Remove the marks that group thousands in b values, and tell whether there were any.

    In "0 700 1,200" the mark groups thousands: no writer of decimals would print 700 so.
    """
    if len(rows) == 1:
        places = [(rows[0], column) for column in range(len(rows[0]))]
    else:
        places = [(row, -1) for row in rows]
    others = [row[column] for row, column in places if not _GROUPED.fullmatch(row[column])]
    has_hundreds = any(re.fullmatch(r"[1-9]\d\d", cell) for cell in others)
    if not has_hundreds or any(float(_plain(cell)) >= 1000 for cell in others):
        return False
    decimal_marks = {mark for cell in others for mark in ".," if mark in cell}
    changed = False
    for row, column in places:
        cell = row[column]
        if _GROUPED.fullmatch(cell) and cell[-4] not in decimal_marks:
            row[column] = cell[:-4] + cell[-3:]
            changed = True
    return changed


def _rectangle(path: Path, rows: list[list[str]]) -> np.ndarray:
    if not rows:
        raise InputError(f"{path} holds no numbers; give a gradient table as plain text.")
    if len(rows) > 2 and len(rows[1]) > 1:
        row_count, column_count = str(len(rows) - 1), str(len(rows[1]))
        if rows[0] in ([row_count], [column_count]):
            rows = rows[1:]  # a first line that only counts the rest
    if len({len(row) for row in rows}) > 1:
        counts = ", ".join(str(count) for count in list(dict.fromkeys(map(len, rows)))[:5])
        odd = next(number for number, row in enumerate(rows, 1) if len(row) != len(rows[0]))
        raise InputError(
            f"{path} has rows of unequal length ({counts}), first in row {odd} of its numbers; "
            "fill any empty cell, and leave no space inside a number."
        )
    return np.array([[float(_plain(cell)) for cell in row] for row in rows])
