"""Read NRRD images, with the diffusion keys that 3D Slicer writes."""

import re
from pathlib import Path

import numpy as np

from napari_dwi._core.lazy import voxelwise

from .fields import axis_sizes, fold_axes, numbers, whole_numbers
from .nrrd_data import data_files, read_voxels
from .nrrd_header import NrrdHeader, read_header
from .nrrd_space import axis_kinds, measurement_frame, placement
from .result import (
    AS_MAGNITUDE,
    MOST_VOLUMES,
    ReadResult,
    Table,
    checked_grid,
    damaged,
    others,
    stem,
)
from .tables import CountMismatch
from .tensor_files import to_ras

# Where each kind of axis keeps xx, yy, zz, xy, xz and yz.
_TENSORS = {
    "3d-matrix": (0, 4, 8, 1, 2, 5),
    "3d-symmetric-matrix": (0, 3, 5, 1, 2, 4),
    "3d-masked-symmetric-matrix": (1, 4, 6, 2, 3, 5),
    "3d-masked-matrix": (1, 5, 9, 2, 3, 6),
}
_GRADIENT_KEY = re.compile(r"dwmri_(gradient|b-matrix)_(\d{1,9})")
# A B-matrix is listed as xx xy xz yy yz zz.
_SQUARE = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])


def read_nrrd(path: Path) -> ReadResult:
    """Open a .nrrd or .nhdr file: a DWI, a tensor volume or a plain image."""
    header = read_header(path)
    sizes = axis_sizes(path, "sizes", header.fields["sizes"])
    if header.whole_number("dimension", len(sizes)) != len(sizes):
        raise damaged(path, "its 'dimension' is not the number of its 'sizes'")
    notes: list[str] = []
    kinds = axis_kinds(header, len(sizes))
    spatial, affine = placement(header, kinds, notes)
    volumes, channel_axis = fold_axes(path, sizes, spatial, notes)
    shape = [sizes[axis] for axis in spatial] + [1] * (3 - len(spatial))
    grid = checked_grid(path, shape, volumes, affine)
    files = data_files(header, notes)
    data = read_voxels(header, files, grid, volumes, channel_axis)

    result = ReadResult(data, stem(path), notes, other_files=others(path, files))
    further = [kind for axis, kind in enumerate(kinds) if axis not in spatial and sizes[axis] > 1]
    kind = further[0] if len(further) == 1 else "list"
    if kind in _TENSORS:
        if volumes != max(_TENSORS[kind]) + 1:
            raise damaged(path, f"its axis of kind {kind} has {volumes} entries")
        result.data = to_ras(data, _TENSORS[kind], measurement_frame(header), notes)
        result.tensor = True
    elif kind == "complex" and volumes == 2:
        notes.append(AS_MAGNITUDE)
        result.data = voxelwise(_magnitude, data)
    elif kind.endswith("-color"):
        notes.append("The components of the colours are open as volumes.")
        result.sidecars = False
    elif volumes > 1 and "dwmri_b-value" in header.keys:
        result.embedded = lambda: _table(header, volumes)
    elif volumes > 1 and any(_GRADIENT_KEY.fullmatch(key) for key in header.keys):
        notes.append("The header's gradients are ignored, because it has no DWMRI_b-value.")
    return result


def _magnitude(parts: np.ndarray) -> np.ndarray:
    return np.hypot(parts[0], parts[1])


def _table(header: NrrdHeader, volumes: int) -> Table:
    """The gradients. The stated b is that of the longest vector, and scales with length squared."""
    path = header.path
    vectors: dict[int, np.ndarray] = {}
    for key, value in header.keys.items():
        if (match := _GRADIENT_KEY.fullmatch(key)) is None:
            continue
        repeats_key = f"dwmri_nex_{match[2]}"
        (repeats,) = whole_numbers(path, repeats_key, header.keys.get(repeats_key, "1"), 1)
        if not 1 <= repeats <= volumes:
            raise damaged(path, f"{repeats_key!r} is {repeats}, with {volumes} volumes")
        first = int(match[2])
        vectors |= dict.fromkeys(range(first, first + repeats), _vector(path, key, value))
        if len(vectors) > MOST_VOLUMES:
            break
    if sorted(vectors) != list(range(volumes)):
        raise CountMismatch(
            f"{path} has {volumes} volumes but {len(vectors)} gradients, which must be numbered "
            "from 0; complete the header."
        )
    stated = np.array([vectors[volume] for volume in range(volumes)]) @ measurement_frame(header).T
    lengths = np.linalg.norm(stated, axis=1)
    (highest,) = numbers(path, "DWMRI_b-value", header.keys["dwmri_b-value"], 1)
    bvals = highest * (lengths / (lengths.max() or 1)) ** 2
    return Table(bvals, stated / np.maximum(lengths, 1e-30)[:, None], path.name)


def _vector(path: Path, key: str, text: str) -> np.ndarray:
    """The gradient vector that a key states, itself or as a B-matrix."""
    is_matrix = "b-matrix" in key
    values = numbers(path, key, text, 6 if is_matrix else 3)
    if np.isnan(values).all():  # some converters write this for "no direction"
        return np.zeros(3)
    if not np.isfinite(values).all():
        raise damaged(path, f"{key!r} is not finite")
    if not is_matrix:
        return values
    strengths, axes = np.linalg.eigh(values[_SQUARE])
    return axes[:, 2] * np.sqrt(max(strengths.sum(), 0))
