"""Read NRRD images, with the diffusion keys that 3D Slicer writes."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import ArrayVolume, Volume

from .raw import RawVolume
from .result import (
    MOST_TEXT_BYTES,
    NO_ORIENTATION,
    ReadResult,
    Table,
    checked_grid,
    damaged,
    others,
    stem,
)
from .tables import CountMismatch
from .tensor_files import to_ras
from .text import decode
from .unpack import pieces

_TO_RAS = {"ras": (1, 1, 1), "las": (-1, 1, 1), "lps": (-1, -1, 1)}
_MM = {"mm": 1, "m": 1e3, "cm": 10, "um": 1e-3, "µm": 1e-3, "micron": 1e-3, "microns": 1e-3}
# Where each kind of axis keeps xx, yy, zz, xy, xz and yz.
_TENSORS = {
    "3d-matrix": (0, 4, 8, 1, 2, 5),
    "3d-symmetric-matrix": (0, 3, 5, 1, 2, 4),
    "3d-masked-symmetric-matrix": (1, 4, 6, 2, 3, 5),
    "3d-masked-matrix": (1, 5, 9, 2, 3, 6),
}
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


def read_nrrd(path: Path) -> ReadResult:
    fields, keys, end = _header(path)
    sizes = [int(size) for size in fields["sizes"]]
    if len(sizes) not in (3, 4):
        raise InputError(f"{path} has {len(sizes)} dimensions; give a 3D or 4D image.")
    notes: list[str] = []
    kinds = [kind.lower() for kind in fields.get("kinds", [""] * len(sizes))]
    axis = _list_axis(fields, kinds) if len(sizes) == 4 else 3
    volumes = math.prod(sizes[axis : axis + 1])
    space = _space(fields, notes)
    grid = checked_grid(
        path, np.delete([*sizes, 1][:4], axis).tolist(), volumes, _affine(fields, axis, space)
    )
    data = _voxels(path, fields, end, grid, volumes, axis)

    # The frame's vectors are its columns.
    frame = np.array(fields.get("measurement frame", np.eye(3)), float).T
    frame = space @ (frame / np.linalg.norm(frame, axis=0))
    if not abs(np.linalg.det(frame)) > 0.5:
        raise damaged(path, "its measurement frame is no rotation")
    result = ReadResult(data, stem(path), notes)
    if "data file" in fields:
        result.other_files = others(path, [path.parent / fields["data file"]])
    if len(sizes) == 4 and kinds[axis] in _TENSORS:
        result.data = to_ras(data, _TENSORS[kinds[axis]], frame, notes)
        result.tensor = True
    elif volumes > 1 and "dwmri_b-value" in keys:
        result.embedded = lambda: _table(path, keys, volumes, frame)
    return result


def _header(path: Path) -> tuple[dict[str, Any], dict[str, str], int]:
    """The format's own fields, the free keys, and where attached data would begin."""
    from nrrd import read_header
    from nrrd.errors import NRRDError

    with path.open("rb") as file:
        start = file.read(MOST_TEXT_BYTES)
    blank = re.search(rb"\r?\n\r?\n", start) if path.suffix.lower() != ".nhdr" else None
    if blank is None and len(start) == MOST_TEXT_BYTES:
        raise damaged(path, f"no end in the first {MOST_TEXT_BYTES >> 20} MB")
    lines = decode(start[: blank.start()] if blank else start).splitlines()
    # pynrrd refuses a free key that has the name of a field, so it gets the fields alone.
    pairs = [line.partition(":=") for line in lines if line.strip() and line[0] != "#"]
    keys = {key.strip().lower(): value for key, mark, value in pairs if mark}
    own = [line for line, mark, _ in pairs if not mark]
    if any(re.match(r"data ?file: *(LIST|.*%\d*d)", line) for line in own):
        raise InputError(f"{path} spreads its data over several files; save it as one .nrrd.")
    try:
        fields = dict(read_header(own or [""]))
    except NRRDError as error:
        raise damaged(path, str(error)[:100]) from None
    for short in ("data file", "byte skip", "line skip"):
        if (joined := short.replace(" ", "")) in fields:
            fields[short] = fields.pop(joined)
    for field in ("sizes", "type", "encoding"):
        if field not in fields:
            raise damaged(path, f"no {field!r} field")
    return fields, keys, blank.end() if blank else len(start)


def _list_axis(fields: dict[str, Any], kinds: list[str]) -> int:
    if "space directions" in fields:
        return int(np.flatnonzero(np.isnan(fields["space directions"]).all(axis=1))[0])
    return next((axis for axis, kind in enumerate(kinds) if kind not in ("space", "domain", "")), 3)


def _space(fields: dict[str, Any], notes: list[str]) -> np.ndarray:
    name = fields.get("space", "").lower().removesuffix("-time")
    name = "".join(word[:1] for word in name.split("-")) if "-" in name else name[:3]
    if name not in _TO_RAS or "space directions" not in fields:
        notes.append(NO_ORIENTATION)
    return np.diag(_TO_RAS.get(name, _TO_RAS["lps"]))


def _affine(fields: dict[str, Any], axis: int, space: np.ndarray) -> np.ndarray:
    spatial = [other for other in range(4) if other != axis]
    affine = np.eye(4)
    if "space directions" in fields:
        affine[:3, :3] = fields["space directions"][spatial].T
    elif "spacings" in fields:
        affine[:3, :3] = np.diag(fields["spacings"][spatial])
    affine[:3, 3] = fields.get("space origin", 0)
    affine[:3] = space @ affine[:3] * _MM.get(fields.get("space units", ["mm"])[0], 1)
    return affine


def _voxels(
    path: Path, fields: dict[str, Any], end: int, grid: Grid, volumes: int, axis: int
) -> Volume:
    code = next((c for c, names in _TYPES.items() if re.fullmatch(names, fields["type"])), None)
    if code is None or (
        code[1] != "1" and "endian" not in fields and fields["encoding"] in ("raw", "gzip", "gz")
    ):
        raise damaged(path, f"type {fields['type'][:20]!r} is unknown, or lacks its byte order")
    stored = np.dtype((">" if fields.get("endian") == "big" else "<") + code)
    file, start = (path.parent / fields["data file"], 0) if "data file" in fields else (path, end)
    if fields["encoding"] not in ("raw", "gzip", "gz"):
        values = _decoded(path, fields, end)
        values = np.moveaxis(values, axis, -1) if values.ndim == 4 else values
        return ArrayVolume(values if volumes > 1 else values.reshape(grid.shape), grid)
    with file.open("rb") as stream:
        stream.seek(start)
        for _ in range(min(fields.get("line skip", 0), 10_000)):
            stream.readline(MOST_TEXT_BYTES)
        start = stream.tell()
    packed = fields["encoding"] != "raw"
    offset = fields.get("byte skip", 0) + (0 if packed else start)
    if fields.get("byte skip") == -1:  # the data are the last bytes
        total = sum(map(len, pieces(file, start))) if packed else file.stat().st_size
        offset = max(
            total - math.prod(grid.shape) * volumes * stored.itemsize, 0 if packed else start
        )
    if offset < 0:
        raise damaged(path, "a negative byte skip")
    return RawVolume(
        file,
        grid,
        volumes if volumes > 1 else 0,
        stored,
        offset=offset,
        gzip_start=start if packed else None,
        channel_axis=axis,
    )


def _decoded(path: Path, fields: dict[str, Any], end: int) -> np.ndarray:
    """Text and bzip2 data, which cannot be read piecewise."""
    from nrrd import read_data
    from nrrd.errors import NRRDError

    with path.open("rb") as file:
        file.seek(end)
        try:
            return read_data(fields, file, str(path))
        except NRRDError as error:
            raise damaged(path, str(error)[:100]) from None


def _table(path: Path, keys: dict[str, str], volumes: int, frame: np.ndarray) -> Table:
    vectors = {}
    for key, value in keys.items():
        if (match := re.fullmatch(r"dwmri_(gradient|b-matrix)_(\d+)", key)) is None:
            continue
        vector = np.array(value.split(), float)
        if match[1] == "b-matrix":
            strengths, axes = np.linalg.eigh(vector[[[0, 1, 2], [1, 3, 4], [2, 4, 5]]])
            vector = axes[:, 2] * np.sqrt(max(strengths.sum(), 0))
        for repeat in range(min(int(keys.get(f"dwmri_nex_{match[2]}", 1)), volumes + 1)):
            vectors[int(match[2]) + repeat] = frame @ vector
    if sorted(vectors) != list(range(volumes)):
        raise CountMismatch(
            f"{path} has {volumes} volumes but {len(vectors)} gradients, which must be numbered "
            "from 0; complete the header."
        )
    stated = np.array([vectors[volume] for volume in range(volumes)])
    lengths = np.linalg.norm(stated, axis=1)
    bvals = float(keys["dwmri_b-value"]) * (lengths / (lengths.max() or 1)) ** 2
    return Table(bvals, stated / np.maximum(lengths, 1e-30)[:, None], path.name)
