"""Read MRtrix images: .mif, .mif.gz and .mih."""

import math
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import ArrayVolume, Volume, pick_channels

from .raw import Content, RawVolume
from .result import MOST_TEXT_BYTES, NO_ORIENTATION, ReadResult, checked_grid, damaged, others, stem
from .tables import mrtrix_table
from .tensor_files import infer_order
from .unpack import head, is_gzip

_KINDS = {"int": "i", "uint": "u", "float": "f"}


def read_keys(path: Path, magic: str) -> dict[str, list[str]]:
    """The values of each key in the header of an MRtrix image or track file."""
    text = re.split(rb"\nEND\s*(\n|$)", head(path, MOST_TEXT_BYTES), maxsplit=1)[0]
    first, *lines = text.decode("utf-8-sig", "replace").splitlines() or [""]
    if first.strip() != magic:
        raise InputError(f"{path} does not begin with {magic!r}; check that it is the right file.")
    if len(text) >= MOST_TEXT_BYTES:
        raise damaged(path, f"no END in the first {MOST_TEXT_BYTES >> 20} MB")
    keys = defaultdict(list)
    for line in lines:
        key, colon, value = line.partition(":")
        if colon:
            keys[key.strip().lower()].append(value.partition("#")[0].strip())
    return dict(keys)


def read_mif(path: Path) -> ReadResult:
    keys = read_keys(path, "mrtrix image")
    for key in ("dim", "vox", "layout", "datatype", "file"):
        if key not in keys:
            raise damaged(path, f"no {key!r} entry")
    sizes = [int(size) for size in keys["dim"][-1].split(",")]
    layout = [entry.strip() for entry in keys["layout"][-1].split(",")]
    if len(layout) != len(sizes) or len({abs(int(entry)) for entry in layout}) != len(sizes):
        raise damaged(path, "its layout does not fit its dimensions")
    if len(sizes) < 3 or any(size != 1 for size in sizes[4:]):
        raise InputError(f"{path} has {len(sizes)} dimensions; give a 3D or 4D image.")
    notes = [] if "transform" in keys else [NO_ORIENTATION]
    affine = np.eye(4)
    if "transform" in keys:
        affine[:3] = _rows(keys["transform"][:3])
    affine[:3, :3] *= _rows(keys["vox"][-1:])[0, :3]

    # The grid follows the file: its first axis is the fastest, and none runs backwards.
    by_speed = sorted(range(min(len(sizes), 4)), key=lambda axis: abs(int(layout[axis])))
    spatial = [axis for axis in by_speed if axis < 3]
    for axis in spatial:
        if layout[axis].startswith("-"):
            affine[:, 3] += affine[:, axis] * (sizes[axis] - 1)
            affine[:, axis] *= -1
    volumes = math.prod(sizes[3:])
    grid = checked_grid(path, [sizes[axis] for axis in spatial], volumes, affine[:, [*spatial, 3]])
    channels, channel_axis = (volumes, by_speed.index(3)) if volumes > 1 else (0, 3)

    file, offset = _data_file(path, keys["file"])
    gzip_start = 0 if file == path and is_gzip(path) else None
    data: Volume
    if keys["datatype"][-1].lower() == "bit":
        shape = list(grid.shape)
        shape.insert(channel_axis, volumes)
        packed = Content(file, offset + math.ceil(math.prod(shape) / 8), gzip_start).buffer()
        bits = np.unpackbits(np.frombuffer(packed, np.uint8, offset=offset), count=math.prod(shape))
        values = np.moveaxis(bits.reshape(shape, order="F"), channel_axis, 3)
        data = ArrayVolume(values if channels else values[..., 0], grid)
    else:
        intercept, slope = _rows(keys.get("scaling", ["0,1"])[-1:])[0]
        data = RawVolume(
            file,
            grid,
            channels,
            stored_type(path, keys["datatype"][-1]),
            offset=offset,
            gzip_start=gzip_start,
            channel_axis=channel_axis,
            slope=float(slope),
            intercept=float(intercept),
        )
    if channels and layout[3].startswith("-"):
        data = pick_channels(data, range(channels)[::-1])

    result = ReadResult(data, stem(path), notes, other_files=others(path, [file]))
    # Older versions of MRtrix leave the scan's table in the header of its tensor.
    scheme = keys.get("dw_scheme", [])
    if channels and scheme and not (channels == 6 != len(scheme) and infer_order(data)):
        result.embedded = lambda: mrtrix_table(_rows(scheme), "its dw_scheme", channels, path.name)
    return result


def stored_type(path: Path, name: str) -> np.dtype:
    match = re.fullmatch(r"(u?int|float)(8|16|32|64)(le|be)?", name.lower())
    if match is None:
        raise InputError(f"{path} holds {name[:20]} voxels; convert it to real numbers.")
    return np.dtype(f"{'>' if match[3] == 'be' else '<'}{_KINDS[match[1]]}{int(match[2]) // 8}")


def _rows(lines: list[str]) -> np.ndarray:
    return np.array([[float(number) for number in line.split(",")] for line in lines])


def _data_file(path: Path, entries: list[str]) -> tuple[Path, int]:
    if len(entries) > 1:
        raise InputError(f"{path} spreads its data over several files; join them with mrconvert.")
    match = re.fullmatch(r"(.+?)(?:\s+(\d+))?", entries[0])
    if match is None or (match[1] == "." and match[2] is None):
        raise damaged(path, "its 'file' entry is incomplete")
    return path if match[1] == "." else path.parent / match[1], int(match[2] or 0)
