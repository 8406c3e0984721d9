"""Which reader takes which file."""

import zlib
from collections.abc import Callable
from pathlib import Path

from .mgh import SIGNATURES as MGH_SIGNATURES
from .mgh import read_mgh
from .mif import read_mif
from .nifti import SIGNATURES as NIFTI_SIGNATURES
from .nifti import read_nifti
from .nrrd import read_nrrd
from .parrec import read_parrec
from .result import ReadResult, sibling
from .text import as_bytewise
from .zarr import read_zarr

Reader = Callable[[Path], ReadResult]

_READERS: dict[tuple[str, ...], Reader] = {
    (".nii", ".nii.gz", ".hdr", ".hdr.gz", ".img", ".img.gz"): read_nifti,
    (".mif", ".mif.gz", ".mih"): read_mif,
    (".mgh", ".mgz", ".mgh.gz"): read_mgh,
    (".nrrd", ".nhdr"): read_nrrd,
    (".par", ".rec"): read_parrec,
}
# How a header may begin: a binary one, and one of text in lower case.
_BINARY_SIGNATURES: dict[Reader, list[bytes]] = {
    read_nifti: NIFTI_SIGNATURES,
    read_mgh: MGH_SIGNATURES,
}
_TEXT_SIGNATURES: dict[Reader, list[bytes]] = {
    read_mif: [b"mrtrix image"],
    read_nrrd: [b"nrrd"],
    read_parrec: [b"# === data description file"],
}
# These files hold bare voxels, so the other half of the pair must speak for them.
_HEADER_ENDINGS = {".img": "hdr", ".img.gz": "hdr", ".rec": "par"}
_GLANCE_BYTES = 4096
_GZIP_MAGIC = b"\x1f\x8b"


def reader_for(path: Path) -> Reader | None:
    """The reader that the name of ``path`` calls for, if any."""
    if path.is_dir():
        return read_zarr if (path / "zarr.json").is_file() else None
    name = path.name.lower()
    return next((reader for ends, reader in _READERS.items() if name.endswith(ends)), None)


def is_readable(path: Path) -> bool:
    """Whether the ending and the first bytes of ``path`` are those of an image format of ours.

    Other programs use the same endings: ENVI's ``.hdr``, MRC's ``.rec``, a disk's ``.img``. A file
    of ours that is cut off counts, so that its reader can say what is wrong. Never raises.
    """
    try:
        reader = reader_for(path)
        if reader is None or reader is read_zarr:
            return reader is not None
        header = path
        for ending, other_half in _HEADER_ENDINGS.items():
            if path.name.lower().endswith(ending):
                header = sibling(path, other_half)
        if not (path.is_file() and header.is_file()):
            return False
        start = _first_bytes(header)
    except (OSError, zlib.error):
        return False
    if reader in _TEXT_SIGNATURES:
        start, marks = as_bytewise(start).lstrip().lower(), _TEXT_SIGNATURES[reader]
    else:
        marks = _BINARY_SIGNATURES[reader]
    return any(start.startswith(mark) or mark.startswith(start) for mark in marks)


def _first_bytes(path: Path) -> bytes:
    """The start of a file, decompressed if need be, however early the file ends."""
    with path.open("rb") as file:
        start = file.read(_GLANCE_BYTES)
    if start.startswith(_GZIP_MAGIC):
        return zlib.decompressobj(wbits=16 + zlib.MAX_WBITS).decompress(start, _GLANCE_BYTES)
    return start
