"""Read FreeSurfer images: .mgh and .mgz."""

import struct
from pathlib import Path

import numpy as np

from napari_dwi._core.errors import InputError

from .raw import RawVolume
from .result import (
    MOST_VOXELS_ALONG,
    NO_ORIENTATION,
    ReadResult,
    checked_grid,
    damaged,
    require_file,
    stem,
    unsupported,
)
from .unpack import head, is_gzip

# Version 1. Newer FreeSurfers put a code for the image's purpose in the byte before it.
SIGNATURES = [bytes([0, 0, purpose, 1]) for purpose in range(16)]

# The version, four sizes, the type, degrees of freedom, and whether a geometry follows.
_HEADER = struct.Struct(">4s4iiih")
_DATA_OFFSET = 284
_TYPES = {0: ">u1", 1: ">i4", 3: ">f4", 4: ">i2", 10: ">u2"}
_HIGHEST_TYPE = 10
# Voxel sizes, the directions of the three axes, and the centre: FreeSurfer's coronal default.
_DEFAULT_GEOMETRY = np.array([[1.0, 1, 1], [-1, 0, 0], [0, 0, -1], [0, 1, 0], [0, 0, 0]])


def read_mgh(path: Path) -> ReadResult:
    """Open an MGH image, lazily, in scanner RAS: not in the "tkr" frame of surfaces."""
    start = head(require_file(path), _DATA_OFFSET)
    if len(start) < _DATA_OFFSET or start[:4] not in SIGNATURES:
        raise InputError(f"{path} is not an MGH file, or is cut short; copy or export it again.")
    _, *shape, volumes, code, _, has_geometry = _HEADER.unpack_from(start)
    if not 0 <= code <= _HIGHEST_TYPE:
        raise damaged(path, f"its type is {code}")
    if code not in _TYPES:
        raise unsupported(path, f"holds numbers of FreeSurfer's type {code}")
    if shape[0] > MOST_VOXELS_ALONG and shape[1:] == [1, 1]:
        raise InputError(f"{path} holds values on a surface; give a volume.")

    notes = []
    if has_geometry > 0:
        geometry = np.frombuffer(start, ">f4", 15, _HEADER.size).reshape(5, 3).astype(np.float64)
    else:
        geometry = _DEFAULT_GEOMETRY
        notes.append(NO_ORIENTATION)
    spacing, directions, centre = geometry[0], geometry[1:4].T, geometry[4]
    affine = np.eye(4)
    affine[:3, :3] = directions * spacing
    affine[:3, 3] = centre - affine[:3, :3] @ shape / 2
    grid = checked_grid(path, shape, volumes, affine)
    data = RawVolume(
        path,
        grid,
        volumes if volumes > 1 else 0,
        _TYPES[code],
        offset=_DATA_OFFSET,
        gzip_start=0 if is_gzip(path) else None,
    )
    return ReadResult(data, stem(path), notes)
