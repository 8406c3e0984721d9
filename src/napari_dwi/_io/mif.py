"""Read MRtrix images: .mif, .mif.gz and .mih."""

import math
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import Volume, pick_channels

from .fields import axis_sizes, data_file, fold_axes, header_lines, numbers, whole_numbers
from .in_memory import in_memory, read_parts, read_values
from .raw import RawVolume
from .result import (
    AS_MAGNITUDE,
    MOST_TEXT_BYTES,
    NO_ORIENTATION,
    ReadResult,
    Table,
    centred_affine,
    checked_grid,
    damaged,
    others,
    require_file,
    stem,
    usable_spacing,
)
from .tables import mrtrix_table
from .tensor_files import infer_order
from .text import as_bytewise
from .unpack import head, is_gzip

Keys = dict[str, list[str]]

_FIRST_LINE = "mrtrix image"
_TYPES = {
    "bit": "?",
    **{f"int{8 * size}": f"i{size}" for size in (1, 2, 4, 8)},
    **{f"uint{8 * size}": f"u{size}" for size in (1, 2, 4, 8)},
    **{f"float{8 * size}": f"f{size}" for size in (2, 4, 8)},
    "cfloat32": "c8",
    "cfloat64": "c16",
}
_END = re.compile(rb"[\r\n][ \t]*END[ \t]*([\r\n]|$)", re.IGNORECASE)
# "part[].dat" stands for all the files that have a number there, and "part[2:5].dat" for some.
_NUMBERED = re.compile(r"([^\[]*)\[(?:(\d{1,9}):(\d{1,9}))?\]([^\[/]*)")


def read_mif(path: Path) -> ReadResult:
    """Open an MRtrix image. The grid follows the file: its first axis is the fastest."""
    keys = _read_keys(path)
    for key in ("dim", "vox", "layout", "datatype", "file"):
        if key not in keys:
            raise damaged(path, f"no {key!r} entry")
    notes: list[str] = []
    sizes = axis_sizes(path, "dim", keys["dim"][-1])
    by_speed, backwards = _layout(path, keys["layout"][-1], len(sizes))
    affine = _affine(path, keys, sizes, notes)
    while len(sizes) < 3:
        by_speed.append(len(sizes))
        sizes.append(1)

    spatial = [axis for axis in by_speed if axis < 3]
    for axis in backwards.intersection(spatial):
        affine[:, 3] += affine[:, axis] * (sizes[axis] - 1)
        affine[:, axis] *= -1
    stored_sizes = [sizes[axis] for axis in by_speed]
    ranks = [by_speed.index(axis) for axis in spatial]
    volumes, channel_axis = fold_axes(path, stored_sizes, ranks, notes)
    grid = checked_grid(path, [sizes[axis] for axis in spatial], volumes, affine[:, [*spatial, 3]])

    parts = [part for entry in keys["file"] for part in _data_files(path, entry, notes)]
    data = _voxels(path, keys, parts, grid, volumes, channel_axis, notes)
    if volumes > 1 and (order := _volume_order(sizes, by_speed, backwards)) != sorted(order):
        data = pick_channels(data, order)

    result = ReadResult(data, stem(path), notes)
    result.other_files = others(path, [file for file, _ in parts])
    scheme = keys.get("dw_scheme", [])
    if volumes > 1 and scheme:
        # Older versions of MRtrix leave the scan's table in the header of its tensor.
        is_tensor = volumes == 6 and len(scheme) != 6 and infer_order(data) is not None
        if not is_tensor:
            result.embedded = lambda: _table(path, scheme, volumes, notes)
    return result


def _read_keys(path: Path) -> Keys:
    """The values of each key in the header, under its name in lower case."""
    start = head(require_file(path), MOST_TEXT_BYTES)
    text = _END.split(as_bytewise(start), maxsplit=1)[0]
    first, *lines = header_lines(text) or [""]
    if first.strip().lower() != _FIRST_LINE:
        raise InputError(
            f"{path} does not begin with {_FIRST_LINE!r}; check that it is the right file."
        )
    if len(text) >= MOST_TEXT_BYTES:
        raise damaged(path, f"no END in the first {MOST_TEXT_BYTES // 2**20} MB")
    keys = defaultdict(list)
    for line in lines:
        key, colon, value = line.partition("#")[0].partition(":")
        if colon:
            keys[key.strip().lower()].append(value.strip())
    return dict(keys)


def _layout(path: Path, text: str, dimensions: int) -> tuple[list[int], set[int]]:
    """The axes from the fastest to the slowest, and those that are stored backwards."""
    ranks = [abs(rank) for rank in whole_numbers(path, "layout", text, dimensions)]
    if len(set(ranks)) != dimensions:
        raise damaged(path, "its layout gives two axes the same rank")
    # The sign is read from the text, because -0 is not +0.
    entries = text.replace(",", " ").split()
    backwards = {axis for axis, entry in enumerate(entries) if entry.startswith("-")}
    return sorted(range(dimensions), key=ranks.__getitem__), backwards


def _affine(path: Path, keys: Keys, sizes: list[int], notes: list[str]) -> np.ndarray:
    """The affine of the axes as the header lists them, before the layout is applied."""
    stated = numbers(path, "vox", keys["vox"][-1])[:3]
    if not min(len(sizes), 3) <= len(stated) or (stated < 0).any():
        raise damaged(path, f"'vox' is {keys['vox'][-1]!r:.60}")
    if len(keys["vox"][-1].split(",")) > max(len(sizes), 4):
        notes.append("The header has more voxel sizes than axes; the first three are used.")
    spacing = usable_spacing(np.append(stated, [1, 1])[:3], notes)
    rows = [numbers(path, "transform", row, 4) for row in keys.get("transform", [])[:3]]
    if len(rows) in (1, 2):
        raise damaged(path, "its transform has fewer than three rows")
    if not rows or not np.isfinite(rows).all():
        notes.append(NO_ORIENTATION)
        return centred_affine([*sizes, 1, 1][:3], spacing)
    return np.vstack([*rows, [0, 0, 0, 1]]) * [*spacing, 1]


def _volume_order(sizes: list[int], by_speed: list[int], backwards: set[int]) -> list[int]:
    """Where each volume is stored, with the volumes counted along the fourth axis first."""
    further = [axis for axis in by_speed if axis >= 3]
    places = np.arange(math.prod(sizes[3:])).reshape([sizes[axis] for axis in further], order="F")
    flipped = tuple(rank for rank, axis in enumerate(further) if axis in backwards)
    places = np.flip(places, flipped)
    return places.transpose(np.argsort(further)).ravel(order="F").tolist()


def _data_files(path: Path, entry: str, notes: list[str]) -> list[tuple[Path, int]]:
    """The files that a ``file`` entry names, each with the offset of its voxels."""
    words = entry.rsplit(maxsplit=1)
    name, offset = entry, 0
    if len(words) == 2 and re.fullmatch(r"[+-]?\d+", words[1]):
        name, (offset,) = words[0], whole_numbers(path, "file", words[1])
    if offset < 0 or (name == "." and offset == 0):
        raise damaged(path, "its 'file' entry lacks the offset of the voxels")
    if name == ".":
        return [(path, offset)]
    file = data_file(path, name, notes)
    if file.exists() or (pattern := _NUMBERED.fullmatch(file.name)) is None:
        return [(file, offset)]
    before, first, last, after = pattern.groups()
    wanted = re.compile(rf"{re.escape(before)}(\d+){re.escape(after)}")
    matches = (wanted.fullmatch(other.name) for other in file.parent.iterdir())
    found = {int(match[1]): file.with_name(match[0]) for match in matches if match}
    chosen = sorted(found)
    if first is not None:
        low, high = sorted([int(first), int(last)])
        chosen = [number for number in chosen if low <= number <= high]
        if len(chosen) != high - low + 1:
            raise InputError(f"{path} needs {file}, but some are missing; copy all of them.")
        chosen.sort(reverse=int(first) > int(last))
    return [(found[number], offset) for number in chosen] or [(file, offset)]


def _stored_type(path: Path, name: str) -> np.dtype:
    """The type of number that MRtrix calls ``name``. Bits are booleans."""
    kind, order = name.lower(), "<"
    if kind.endswith(("le", "be")):
        kind, order = kind[:-2], ">" if kind.endswith("be") else "<"
    if kind not in _TYPES:
        raise damaged(path, f"its datatype {name!r:.30} is none of MRtrix's")
    return np.dtype(order + _TYPES[kind])


def _voxels(
    path: Path,
    keys: Keys,
    parts: list[tuple[Path, int]],
    grid: Grid,
    volumes: int,
    channel_axis: int,
    notes: list[str],
) -> Volume:
    stored = _stored_type(path, keys["datatype"][-1])
    if stored.kind == "c":
        notes.append(AS_MAGNITUDE)
    intercept, slope = numbers(path, "scaling", keys.get("scaling", ["0,1"])[-1], 2).tolist()
    if not math.isfinite(intercept + slope):
        raise damaged(path, "its 'scaling' is not finite")
    file, offset = parts[0]
    gzip_start = 0 if file == path and is_gzip(path) else None
    count = math.prod(grid.shape) * volumes
    if len(parts) > 1:
        values = read_parts(path, parts, stored, count)
    elif stored.kind == "b":
        values = read_values(file, stored, count, offset, gzip_start)
    else:
        return RawVolume(
            file,
            grid,
            volumes if volumes > 1 else 0,
            stored,
            offset=offset,
            gzip_start=gzip_start,
            channel_axis=channel_axis,
            slope=slope,
            intercept=intercept,
        )
    return in_memory(
        values, grid, volumes, channel_axis=channel_axis, slope=slope, intercept=intercept
    )


def _table(path: Path, scheme: list[str], volumes: int, notes: list[str]) -> Table:
    width = max(len(numbers(path, "dw_scheme", scheme[0])), 4)
    rows = np.array([numbers(path, "dw_scheme", row, width) for row in scheme])
    if width > 4:
        notes.append("Only the first four columns of the dw_scheme are used: x, y, z and b.")
    return mrtrix_table(rows, "its dw_scheme", volumes, path.name)
