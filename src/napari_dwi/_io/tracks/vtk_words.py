"""The lines of keywords in a legacy .vtk file, and the arrays that follow them."""

from collections.abc import Iterator
from urllib.parse import unquote_to_bytes

import numpy as np
from numpy.typing import DTypeLike

from napari_dwi._core.errors import InputError

from .polydata import text_numbers
from .streams import Source, as_numbers, damaged, gather, text_of, truncated

TEXT_TYPES = ("string", "utf8_string")

# Binary numbers are big-endian.
_TYPES = {
    "bit": "u1",
    "char": "i1",
    "signed_char": "i1",
    "unsigned_char": "u1",
    "short": ">i2",
    "unsigned_short": ">u2",
    "int": ">i4",
    "unsigned_int": ">u4",
    "long": ">i8",
    "unsigned_long": ">u8",
    "vtkidtype": ">i4",
    "float": ">f4",
    "double": ">f8",
    **{f"vtktypeint{8 * size}": f">i{size}" for size in (1, 2, 4, 8)},
    **{f"vtktypeuint{8 * size}": f">u{size}" for size in (1, 2, 4, 8)},
}
_MOST_LINE_BYTES = 2**16
_MOST_DIGITS = 15
# The first two bits of a binary string say how many bytes its length takes, with those bits.
_LENGTH_BYTES = {0b11: 1, 0b10: 2, 0b01: 4, 0b00: 8}


class Statement:
    """One line of keywords and counts. What it lacks is damage."""

    def __init__(self, source: Source, words: list[bytes]) -> None:
        self._path = source.path
        self._words = words
        self.keyword = self.word(0)

    def __len__(self) -> int:
        return len(self._words)

    def word(self, place: int) -> str:
        return self.name(place).lower()

    def name(self, place: int) -> str:
        if place >= len(self._words):
            raise self.unexpected()
        return text_of(unquote_to_bytes(self._words[place]))

    def count(self, place: int) -> int:
        word = self.word(place)
        if not (word.isascii() and word.isdigit() and len(word) <= _MOST_DIGITS):
            raise self.unexpected()
        return int(word)

    def unexpected(self) -> InputError:
        return damaged(self._path, f"the line {text_of(b' '.join(self._words))[:40]!r} is not VTK")


class Words:
    """A legacy file that is being read, and whether its arrays are binary."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.is_binary = False
        # Of the last array, whose metadata may name each.
        self._components = 0

    def line(self) -> bytes:
        return self.source.file.readline(_MOST_LINE_BYTES)

    def next(self) -> Statement | None:
        """The next line that says something, or None at the end of the file."""
        while line := self.line():
            words = line.split()
            if words and words[0].lower() == b"metadata":
                self._skip_metadata()
            elif words:
                return Statement(self.source, words)
        return None

    def require(self, keyword: str | None = None) -> Statement:
        statement = self.next()
        if statement is None:
            raise truncated(self.source.path, "it ends before its last array")
        if keyword not in (None, statement.keyword):
            raise statement.unexpected()
        return statement

    def skip_if(self, keyword: bytes) -> None:
        """Pass over the next line if it starts with this keyword, in lower case."""
        place = self.source.file.tell()
        if not self.line().lstrip().lower().startswith(keyword):
            self.source.file.seek(place)

    def dtype(self, kind: str) -> np.dtype:
        if kind not in _TYPES:
            raise InputError(
                f"{self.source.path} has an array of the unknown type {kind[:20]!r}; save it "
                "again without that array."
            )
        return np.dtype(_TYPES[kind])

    def blocks(self, kind: str, count: int) -> Iterator[np.ndarray]:
        """The next ``count`` numbers, a block at a time."""
        dtype = self.dtype(kind)
        if not self.is_binary:
            yield from text_numbers(self.source, dtype, count)
        elif kind == "bit":
            packed = self.source.exactly((count + 7) // 8)
            yield np.unpackbits(np.frombuffer(packed, np.uint8), count=count)
        else:
            yield from as_numbers(self.source.pieces(count * dtype.itemsize), dtype)

    def table(
        self, kind: str, rows: int, components: int, dtype: DTypeLike | None = None
    ) -> np.ndarray:
        self._components = components
        numbers = gather(self.blocks(kind, rows * components), dtype or self.dtype(kind))
        return numbers.reshape(rows, components)

    def strings(self, count: int) -> list[str]:
        return [text_of(self._string()) for _ in range(count)]

    def _string(self) -> bytes:
        if not self.is_binary:
            if not (line := self.line()):
                raise truncated(self.source.path, "it ends inside an array of text")
            return unquote_to_bytes(line.strip())
        first = self.source.exactly(1)
        size = _LENGTH_BYTES[first[0] >> 6]
        marked_length = int.from_bytes(first + self.source.exactly(size - 1), "big")
        return self.source.exactly(marked_length % 2 ** (8 * size - 2))

    def _skip_metadata(self) -> None:
        """It runs to an empty line, but a component without a name has an empty line too."""
        while line := self.line().strip():
            if line.lower() == b"component_names":
                for _ in range(min(self._components, self.source.size)):
                    self.line()
