"""Voxels that cannot be read piecewise, and so are decoded into memory at once."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import ArrayVolume, Volume
from napari_dwi._core.progress import report

from .raw import FileBytes, as_float32
from .result import damaged

# The stored bytes, their decoded values and a float32 copy may all be held for a moment.
_COPIES = 4


def require_memory(path: Path, size: int) -> None:
    """Refuse to decode ``size`` bytes if this machine cannot hold them."""
    import psutil

    if _COPIES * size > psutil.virtual_memory().available:
        raise InputError(
            f"{path} claims {size / 2**30:,.1f} GB of voxels in a form that must fit in memory; "
            "check the header, or convert it to NIfTI."
        )


def share_of_each(path: Path, count: int, files: int) -> int:
    """How many of ``count`` values each of an image's data files holds."""
    if not files or count % files:
        raise damaged(path, f"{files} data files cannot share {count:,} values evenly")
    return count // files


def read_values(
    file: Path, stored: np.dtype, count: int, offset: int, gzip_start: int | None = None
) -> np.ndarray:
    """``count`` values from ``offset`` on. Booleans are bits, the highest of each byte first."""
    size = math.ceil(count / 8) if stored.kind == "b" else count * stored.itemsize
    content = FileBytes(file, offset + size, gzip_start)
    require_memory(file, count * stored.itemsize)
    block = content.buffer()[offset : offset + size]
    if stored.kind == "b":
        return np.unpackbits(np.frombuffer(block, np.uint8), count=count)
    return np.frombuffer(block, stored)


def read_parts(
    path: Path, parts: Sequence[tuple[Path, int]], stored: np.dtype, count: int
) -> np.ndarray:
    """``count`` values, of which each file in ``parts`` holds an equal share from its offset on."""
    share = share_of_each(path, count, len(parts))
    require_memory(path, count * stored.itemsize)
    blocks = []
    for done, (file, offset) in enumerate(parts):
        report(f"Reading {path.name}", done, len(parts))
        blocks.append(read_values(file, stored, share, offset))
    return np.concatenate(blocks)


def in_memory(
    values: np.ndarray,
    grid: Grid,
    volumes: int,
    *,
    channel_axis: int = 3,
    slope: float = 1.0,
    intercept: float = 0.0,
) -> Volume:
    """A volume over ``values``, which are flat and in the file's order, as for `RawVolume`."""
    shape = list(grid.shape)
    shape.insert(channel_axis, volumes)
    values = np.moveaxis(values.reshape(shape, order="F"), channel_axis, 3)
    # Plain integers take less memory as they are.
    if values.dtype.kind not in "iu" or (slope, intercept) != (1, 0):
        values = as_float32(values.T, slope, intercept).T
    return ArrayVolume(values if volumes > 1 else values[..., 0], grid)
