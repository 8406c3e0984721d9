"""The voxels of an NRRD image: in any encoding, attached or in any number of files."""

import bz2
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import Volume
from napari_dwi._core.progress import report

from .fields import data_file, whole_numbers
from .in_memory import in_memory, read_values, require_memory, share_of_each
from .nrrd_header import NrrdHeader
from .raw import RawVolume
from .result import MOST_TEXT_BYTES, damaged, require_file, unsupported
from .unpack import IN_MEMORY_BYTES, pieces

_TYPES = {
    "i1": r"signed char|int8(_t)?",
    "u1": r"uchar|unsigned char|uint8(_t)?",
    "i2": r"(signed )?short( int)?|int16(_t)?",
    "u2": r"ushort|unsigned short( int)?|uint16(_t)?",
    "i4": r"(signed )?int|int32(_t)?",
    "u4": r"uint|unsigned int|uint32(_t)?",
    "i8": r"(signed )?long ?long( int)?|int64(_t)?",
    "u8": r"ulonglong|unsigned long long( int)?|uint64(_t)?",
    "f4": r"float",
    "f8": r"double",
}
_ENCODINGS = {
    "raw": "raw",
    "gz": "gzip",
    "gzip": "gzip",
    "bz2": "bzip2",
    "bzip2": "bzip2",
    "hex": "hex",
    "ascii": "text",
    "text": "text",
    "txt": "text",
}
# A name with one %d, then the first number, the last, the step, and perhaps a dimension.
_NUMBERED = re.compile(r"((?:[^%\s]|%%)*%\d{0,2}[di](?:[^%\s]|%%)*)((?:\s+[+-]?\d+){3,4})")
_MOST_FILES = 200_000
_PIECE_BYTES = 2**20
# With this byte skip, the voxels are the last bytes, whatever comes before them.
_FROM_THE_END = -1


def data_files(header: NrrdHeader, notes: list[str]) -> list[Path]:
    """The files that hold the voxels, in their order: the header's own if they are attached."""
    path = header.path
    if "data file" not in header.fields:
        return [path]
    names = header.listed_files or [header.fields["data file"]]
    if numbered := _NUMBERED.fullmatch(header.fields["data file"]):
        first, last, step, *_ = whole_numbers(path, "data file", numbered[2])
        if step == 0 or not 0 <= (last - first) // step < _MOST_FILES:
            raise damaged(path, f"its data files run from {first} to {last} in steps of {step}")
        stop = last + 1 if step > 0 else last - 1
        names = [numbered[1] % number for number in range(first, stop, step)]
    return [require_file(data_file(path, name, notes)) for name in names]


def read_voxels(
    header: NrrdHeader, files: list[Path], grid: Grid, volumes: int, channel_axis: int
) -> Volume:
    """The voxels: lazy if they are raw or gzipped in one file, and otherwise in memory."""
    path = header.path
    encoding = _encoding(header)
    stored = _stored_type(header, encoding)
    count = math.prod(grid.shape) * volumes
    if len(files) == 1 and encoding in ("raw", "gzip"):
        offset, gzip_start = _locate(header, files[0], encoding, count * stored.itemsize)
        return RawVolume(
            files[0],
            grid,
            volumes if volumes > 1 else 0,
            stored,
            offset=offset,
            gzip_start=gzip_start,
            channel_axis=channel_axis,
        )
    share = share_of_each(path, count, len(files))
    require_memory(path, count * stored.itemsize)
    blocks = []
    for done, file in enumerate(files):
        report(f"Reading {path.name}", done, len(files))
        blocks.append(_decode(header, file, encoding, stored, share))
    return in_memory(np.concatenate(blocks), grid, volumes, channel_axis=channel_axis)


def _encoding(header: NrrdHeader) -> str:
    name = header.word("encoding")
    if name == "zrl":
        raise unsupported(header.path, "is run-length encoded")
    if name not in _ENCODINGS:
        raise damaged(header.path, f"its encoding {name!r:.30} is none of NRRD's")
    return _ENCODINGS[name]


def _stored_type(header: NrrdHeader, encoding: str) -> np.dtype:
    name = header.word("type")
    if name == "block":
        raise unsupported(header.path, "holds blocks of bytes that are not numbers")
    code = next((code for code, names in _TYPES.items() if re.fullmatch(names, name)), None)
    if code is None:
        raise damaged(header.path, f"its type {name!r:.30} is none of NRRD's")
    if encoding == "text":
        return np.dtype(np.float64)
    if np.dtype(code).itemsize > 1 and header.word("endian") not in ("little", "big"):
        raise damaged(header.path, "its 'endian' field must say little or big")
    return np.dtype(code).newbyteorder(">" if header.word("endian") == "big" else "<")


def _skips(header: NrrdHeader, file: Path) -> tuple[int, int]:
    """Where the encoded data begin in ``file``, and the byte skip that applies from there."""
    lines, skip = header.whole_number("line skip", 0), header.whole_number("byte skip", 0)
    if lines < 0 or skip < _FROM_THE_END:
        raise damaged(header.path, "a negative line skip or byte skip")
    with file.open("rb") as stream:
        stream.seek(0 if "data file" in header.fields else header.end)
        for _ in range(lines):
            if not stream.readline(MOST_TEXT_BYTES):
                break
        return stream.tell(), skip


def _locate(header: NrrdHeader, file: Path, encoding: str, size: int) -> tuple[int, int | None]:
    """The offset of ``size`` bytes of voxels, and where the gzip stream begins if there is one."""
    start, skip = _skips(header, file)
    if encoding == "raw":
        if skip == _FROM_THE_END:
            return max(file.stat().st_size - size, start), None
        return start + skip, None
    if skip == _FROM_THE_END:
        return max(sum(map(len, pieces(file, start))) - size, 0), start
    return skip, start


def _decode(
    header: NrrdHeader, file: Path, encoding: str, stored: np.dtype, count: int
) -> np.ndarray:
    """The ``count`` values that ``file`` holds."""
    size = count * stored.itemsize
    if encoding in ("raw", "gzip"):
        return read_values(file, stored, count, *_locate(header, file, encoding, size))
    start, skip = _skips(header, file)
    if encoding == "bzip2":
        content = _from_bzip2(file, start, skip, size)
    elif skip == _FROM_THE_END:
        raise damaged(header.path, "text cannot have a byte skip of -1")
    elif encoding == "hex":
        content = _from_hex(file, start + skip, size)
    else:
        content = _from_text(file, start + skip, count).tobytes()
    if len(content) < size:
        raise InputError(
            f"{file} is truncated: its header calls for {count:,} values but it holds "
            f"{len(content) // stored.itemsize:,}; copy or export it again."
        )
    return np.frombuffer(content, stored, count)


def _from_bzip2(file: Path, start: int, skip: int, size: int) -> bytes:
    content = bytearray()
    with file.open("rb") as packed:
        packed.seek(start)
        try:
            with bz2.open(packed) as stream:
                while piece := stream.read(_PIECE_BYTES):
                    report(f"Decompressing {file.name}", min(len(content), size), size)
                    content += piece
                    if len(content) > size + IN_MEMORY_BYTES:
                        raise InputError(
                            f"{file} holds far more data than its header states; export it again."
                        )
        except (EOFError, OSError) as error:
            raise InputError(
                f"{file} is truncated or damaged ({error}); copy or download it again."
            ) from None
    return bytes(content[-size:] if skip == _FROM_THE_END else content[skip:])


def _from_hex(file: Path, start: int, size: int) -> bytes:
    digits = bytearray()
    for piece in _text_pieces(file, start):
        digits += b"".join(piece.split())
        if len(digits) >= 2 * size:
            break
    whole_bytes = min(size, len(digits) // 2)
    try:
        return bytes.fromhex(digits[: 2 * whole_bytes].decode("latin-1"))
    except ValueError:
        raise InputError(f"{file} holds more than hexadecimal digits; export it again.") from None


def _from_text(file: Path, start: int, count: int) -> np.ndarray:
    blocks, found = [np.empty(0)], 0
    for piece in _text_pieces(file, start):
        try:
            blocks.append(np.array([float(word) for word in piece.replace(b",", b" ").split()]))
        except ValueError:
            raise InputError(f"{file} has words among its numbers; export it again.") from None
        found += len(blocks[-1])
        if found > count:
            raise InputError(
                f"{file} holds more than the {count:,} numbers that its header calls for; "
                "check the sizes, and that it has no decimal commas."
            )
    return np.concatenate(blocks)


def _text_pieces(file: Path, start: int) -> Iterator[bytes]:
    """The text from ``start`` on, in pieces that end between two numbers."""
    total = file.stat().st_size
    with file.open("rb") as stream:
        stream.seek(min(start, total))
        rest = b""
        while piece := stream.read(_PIECE_BYTES):
            report(f"Reading {file.name}", stream.tell(), total)
            cut = max(piece.rfind(mark) for mark in b" \t\r\n,") + 1 or len(piece)
            yield rest + piece[:cut]
            rest = piece[cut:]
        yield rest
