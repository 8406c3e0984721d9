"""The arrays of a VTK XML file: text, base64 or raw bytes, compressed in blocks or not."""

import base64
import binascii
import lzma
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from napari_dwi._core.errors import InputError

from .polydata import text_numbers
from .streams import PIECE_BYTES, Source, as_numbers, damaged, truncated

_TYPES = {
    "float32": "f4",
    "float64": "f8",
    "string": "u1",
    **{f"int{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"uint{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
}
_ZLIB, _LZMA = "vtkZLibDataCompressor", "vtkLZMADataCompressor"
_MOST_DIGITS = 15
_MOST_BLOCK_BYTES = 2**40


@dataclass
class Element:
    """An XML element without its text, but with the byte of the file at which that starts."""

    tag: str
    attributes: dict[str, str]
    children: list["Element"] = field(default_factory=list)
    text_start: int | None = None

    def all(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag]

    def arrays(self, tag: str) -> list["Element"]:
        """The arrays inside the children that have this tag."""
        inner = [array for child in self.all(tag) for array in child.children]
        return [array for array in inner if array.tag in ("DataArray", "Array")]

    def lower(self, name: str, default: str = "") -> str:
        return self.attributes.get(name, default).strip().lower()


class ArrayReader:
    """An open file, and how its root element says that arrays are stored."""

    def __init__(self, source: Source, root: Element) -> None:
        self.source = source
        self._order = ">" if root.lower("byte_order") == "bigendian" else "<"
        size = "u8" if root.lower("header_type") == "uint64" else "u4"
        self._size_type = np.dtype(self._order + size)
        self._compressor = root.attributes.get("compressor", "")
        self._appended = next(iter(root.all("AppendedData")), None)

    def count(self, element: Element, name: str, default: int = 0) -> int:
        text = element.lower(name) or str(default)
        if not (text.isascii() and text.isdigit() and len(text) <= _MOST_DIGITS):
            raise damaged(self.source.path, f"{name} is {text[:20]!r}")
        return int(text)

    def dtype(self, array: Element) -> np.dtype | None:
        """The array's number type, which is bytes for text; None if it is unknown."""
        kind = _TYPES.get(array.lower("type"))
        return None if kind is None else np.dtype(self._order + kind)

    def blocks(self, array: Element) -> Iterator[np.ndarray]:
        """The array's numbers, a flat block at a time."""
        path, dtype, form = self.source.path, self.dtype(array), array.lower("format")
        if dtype is None or form not in ("ascii", "binary", "appended"):
            raise damaged(path, f"an array has the type {array.lower('type')!r} as {form!r}")
        start, is_base64 = array.text_start, True
        if form == "appended":
            if self._appended is None or self._appended.text_start is None:
                raise truncated(path, "it has no appended data")
            start = self._appended.text_start + self.count(array, "offset")
            is_base64 = self._appended.lower("encoding") != "raw"
        if start is None:
            return
        self.source.file.seek(min(start, self.source.size))
        if form == "ascii":
            # The bytes of text are written as signed or unsigned, by the system.
            is_text = array.lower("type") == "string"
            yield from text_numbers(self.source, np.dtype(np.int16) if is_text else dtype, None)
        else:
            yield from as_numbers(self._pieces(_Bytes(self.source, is_base64)), dtype)

    def _sizes(self, stored: "_Bytes", count: int) -> list[int]:
        raw = b"".join(stored.pieces(count * self._size_type.itemsize))
        return np.frombuffer(raw, self._size_type).tolist()

    def _pieces(self, stored: "_Bytes") -> Iterator[bytes]:
        if not self._compressor:
            yield from stored.pieces(self._sizes(stored, 1)[0])
            return
        count, full_size, last_size = self._sizes(stored, 3)
        for number, packed_size in enumerate(self._sizes(stored, count), 1):
            size = last_size if number == count and last_size else full_size
            yield self._unpack(b"".join(stored.pieces(packed_size)), size)

    def _unpack(self, packed: bytes, size: int) -> bytes:
        path = self.source.path
        if self._compressor not in (_ZLIB, _LZMA):
            raise InputError(
                f"{path} is compressed by {self._compressor[:40]!r}, which cannot be read; save it "
                "again with zlib, or with no compression."
            )
        unpacker = zlib.decompressobj() if self._compressor == _ZLIB else lzma.LZMADecompressor()
        try:
            content = unpacker.decompress(packed, min(size, _MOST_BLOCK_BYTES) + 1)
        except (zlib.error, lzma.LZMAError) as error:
            raise damaged(path, str(error)) from error
        if len(content) != size or not unpacker.eof:
            raise damaged(path, "a compressed block has the wrong size")
        return content


class _Bytes:
    """The stored bytes from the file's present place on, decoded if they are base64."""

    def __init__(self, source: Source, is_base64: bool) -> None:
        self._source = source
        self._is_base64 = is_base64
        self._decoded = b""

    def pieces(self, count: int) -> Iterator[bytes]:
        if not self._is_base64:
            yield from self._source.pieces(count)
            return
        while count > 0:
            if not self._decoded:
                self._decoded = self._decode(min(count, PIECE_BYTES))
            piece, self._decoded = self._decoded[:count], self._decoded[count:]
            count -= len(piece)
            yield piece

    def _decode(self, count: int) -> bytes:
        """Decode no more than ``count`` bytes need: sizes and data may be padded separately."""
        wanted = 4 * ((count + 2) // 3)
        letters = b""
        while len(letters) < wanted:
            letters += b"".join(self._source.exactly(wanted - len(letters)).split())
        try:
            return base64.b64decode(letters, validate=True)
        except binascii.Error as error:
            raise damaged(self._source.path, "an array is not valid base64") from error
