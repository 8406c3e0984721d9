"""The fields of text headers: numbers, the axes they describe, and the files they name."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .result import MOST_DIMENSIONS, damaged, unsupported
from .text import decode

_LARGEST_WHOLE = 10**15
_LONGEST_NAME = 4096


def numbers(path: Path, field: str, text: str, count: int | None = None) -> np.ndarray:
    """The numbers in ``text``, between commas or spaces. They may be NaN or infinite."""
    try:
        values = np.array([float(word) for word in text.replace(",", " ").split()])
    except ValueError:
        raise damaged(path, f"{field!r:.40} is {text!r:.60}, where numbers belong") from None
    if count is not None and len(values) != count:
        raise damaged(path, f"{field!r:.40} has {len(values)} numbers, not {count}")
    return values


def whole_numbers(path: Path, field: str, text: str, count: int | None = None) -> list[int]:
    """The whole numbers in ``text``, between commas or spaces."""
    values = numbers(path, field, text, count)
    if not all(abs(value) < _LARGEST_WHOLE and value % 1 == 0 for value in values.tolist()):
        raise damaged(path, f"{field!r:.40} is {text!r:.60}, where whole numbers belong")
    return [int(value) for value in values]


def axis_sizes(path: Path, field: str, text: str) -> list[int]:
    """The length of each axis of an image."""
    sizes = whole_numbers(path, field, text)
    if not 1 <= len(sizes) <= MOST_DIMENSIONS or min(sizes) < 1:
        raise damaged(path, f"{field!r} is {text!r:.60}, which is no image's size")
    return sizes


def fold_axes(
    path: Path, sizes: Sequence[int], spatial: Sequence[int], notes: list[str]
) -> tuple[int, int]:
    """Treat the axes that are not ``spatial`` as one axis of volumes.

    ``sizes`` are in the file's order, fastest first. Returns the number of volumes, and how many
    spatial axes are faster than they are.
    """
    others = [axis for axis, size in enumerate(sizes) if axis not in spatial and size != 1]
    if not others:
        return 1, 3
    if any(others[0] < axis < others[-1] and sizes[axis] > 1 for axis in spatial):
        raise unsupported(path, "has several series of volumes, interleaved with its voxels")
    volumes = math.prod(sizes[axis] for axis in others)
    if len(others) > 1:
        notes.append(f"The axes beyond the third are laid end to end, as {volumes} volumes.")
    return volumes, sum(axis < others[0] for axis in spatial)


def data_file(path: Path, name: str, notes: list[str]) -> Path:
    """The file that the header at ``path`` calls ``name``, which is decoded as by `header_lines`.

    A copy from another system may have changed the encoding or the letter case of the name.
    """
    if not name or "\0" in name or len(name) > _LONGEST_NAME:
        raise damaged(path, f"its data file is named {name!r:.60}")
    stored = name.encode("utf-8", "surrogateescape")
    text = decode(stored)
    spellings = [name, text, text.replace("\\", "/")]
    if os.name == "posix":
        spellings.insert(0, os.fsdecode(stored))
    for spelling in spellings:
        if (path.parent / spelling).exists():
            return path.parent / spelling
    alike = [file for file in path.parent.iterdir() if file.name.lower() == text.lower()]
    if len(alike) == 1:
        notes.append("The header spells the name of its data in another letter case.")
        return alike[0]
    return path.parent / text


def header_lines(content: bytes) -> list[str]:
    """The lines of a header. Bytes that are not UTF-8 are kept, since they may name a file."""
    return [line.decode("utf-8", "surrogateescape") for line in content.splitlines()]


def as_text(value: str) -> str:
    """A part of one of `header_lines`, fit to be shown: what is not UTF-8 is taken as Latin-1."""
    return decode(value.encode("utf-8", "surrogateescape"))
