"""Read the matrices in a small MATLAB file, of version 4 to 7.

SciPy's reader is not used, because one wrong byte in a file can make it crash the process.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

MOST_BYTES = 8 * 2**20

_V4_HEADER_BYTES = 20
_V4_TYPES = {0: "f8", 1: "f4", 2: "i4", 3: "i2", 4: "u2", 5: "u1"}
_V4_BIG_ENDIAN = 1000
_V5_HEADER_BYTES = 128
_V5_ORDERS = {b"IM": "<", b"MI": ">"}
_V5_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
_V5_MATRIX, _V5_COMPRESSED = 14, 15
_MOST_VARIABLES = 100


def read_matrices(content: bytes) -> dict[str, np.ndarray]:
    """The real matrices in a file's ``content`` by name, up to the first that is cut or broken."""
    order = _V5_ORDERS.get(content[_V5_HEADER_BYTES - 2 : _V5_HEADER_BYTES])
    if content.startswith(b"MATLAB") and order is not None:
        variables = _version_5(content[_V5_HEADER_BYTES:], order)
    else:
        variables = _version_4(content)
    matrices = {}
    with suppress(struct.error, zlib.error):
        for name, shape, stored, block in variables:
            fills_shape = len(block) == math.prod(shape) * stored.itemsize
            if fills_shape and min(shape) > 0:
                values = np.frombuffer(block, stored).reshape(shape, order="F")
                matrices[name.rstrip(b"\0").decode("latin-1")] = values.astype(np.float64)
    return matrices


# A name, a shape, a number type and the bytes of the numbers.
_Variable = tuple[bytes, tuple[int, ...], np.dtype, bytes]


def _version_4(content: bytes) -> Iterator[_Variable]:
    start = 0
    for _ in range(_MOST_VARIABLES):
        (code,) = struct.unpack_from("<I", content, start)
        order = "<" if code < _V4_BIG_ENDIAN else ">"
        code, rows, columns, imaginary, letters = struct.unpack_from(f"{order}5I", content, start)
        # The tens of the code are the type of number; its units tell numbers from text.
        kind = _V4_TYPES.get(code % _V4_BIG_ENDIAN // 10)
        if kind is None or imaginary:
            return
        stored = np.dtype(order + kind)
        name_end = start + _V4_HEADER_BYTES + letters
        start = min(name_end + rows * columns * stored.itemsize, len(content))
        yield (
            content[name_end - letters : name_end],
            (rows, columns),
            stored,
            content[name_end:start],
        )


def _version_5(content: bytes, order: str) -> Iterator[_Variable]:
    for kind, body in _elements(content, order):
        if kind == _V5_COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, MOST_BYTES)
            kind, body = next(_elements(unpacked, order), (0, b""))
        parts = list(_elements(body, order)) if kind == _V5_MATRIX else []
        if len(parts) != 4:  # anything but a plain real array
            continue
        _flags, (_, sizes), (_, name), (code, block) = parts
        if code in _V5_TYPES and len(sizes) in (8, 12):
            shape = struct.unpack(f"{order}{len(sizes) // 4}i", sizes)
            yield name, shape, np.dtype(order + _V5_TYPES[code]), block


def _elements(content: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    """The type and the bytes of each element. Elements begin at multiples of eight bytes."""
    start = 0
    for _ in range(_MOST_VARIABLES):
        if start + 8 > len(content):
            return
        tag, size = struct.unpack_from(f"{order}2I", content, start)
        small_size, kind = divmod(tag, 2**16)
        if small_size:  # up to four bytes share the eight with their tag
            yield kind, content[start + 4 : start + 4 + min(small_size, 4)]
            start += 8
        else:
            yield kind, content[start + 8 : start + 8 + size]
            padding = 0 if kind == _V5_COMPRESSED else -size % 8
            start += 8 + size + padding
