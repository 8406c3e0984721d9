"""Read NIfTI-1 and NIfTI-2, single files and header and image pairs."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid

from .raw import RawVolume
from .result import NO_ORIENTATION, ReadResult, checked_grid, damaged, others, sibling, stem
from .unpack import head, is_gzip

_SYMMETRIC_MATRIX = 1005
_UNITS = {1: ("metres", 1e3), 3: ("micrometres", 1e-3)}


def read_nifti(path: Path) -> ReadResult:
    header = _header(path)
    notes: list[str] = []
    count = int(header["dim"][0])
    if not 2 <= count <= 7:
        raise damaged(path, f"{count} dimensions")
    shape = [*map(int, header["dim"][1 : count + 1]), 1][: max(count, 3)]
    if sum(size != 1 for size in shape[3:]) > 1:
        raise InputError(f"{path} has more than four dimensions; split it into 4D files.")
    volumes = math.prod(shape[3:])
    grid = checked_grid(path, shape[:3], volumes, _affine(header, notes))
    stored = header.get_data_dtype()
    if stored.kind not in "iuf" or stored.itemsize > 8:
        raise InputError(f"{path} holds complex or colour voxels; save it as real numbers.")
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    if slope == 0 or not math.isfinite(slope):
        slope, intercept = 1.0, 0.0
    single = b"+" in header["magic"].item()
    voxels = path if single else sibling(path, "img")
    data = RawVolume(
        voxels,
        grid,
        volumes if volumes > 1 else 0,
        stored,
        offset=max(int(header["vox_offset"]), header.single_vox_offset if single else 0),
        gzip_start=0 if is_gzip(voxels) else None,
        slope=slope,
        intercept=intercept if math.isfinite(intercept) else 0.0,
    )
    is_ants = header["intent_code"] == _SYMMETRIC_MATRIX and volumes == 6
    result = ReadResult(data, stem(path), notes, tensor="ants" if is_ants else False)
    if not single:
        result.other_files = others(path, [sibling(path, "hdr"), voxels])
    return result


def _header(path: Path) -> Any:
    import nibabel as nib

    start = head(sibling(path, "hdr") if ".img" in path.name.lower()[-7:] else path, 540)
    for kind, place in ((nib.Nifti1Header, 344), (nib.Nifti2Header, 4)):
        size = kind.sizeof_hdr
        if len(start) >= size and start[place : place + 3] in (kind.single_magic, kind.pair_magic):
            order = "<" if int.from_bytes(start[:4], "little") == size else ">"
            return kind(start[:size], order, check=False)
    raise InputError(f"{path} is not a NIfTI file, or is cut short; copy or export it again.")


def _affine(header: Any, notes: list[str]) -> np.ndarray:
    header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1
    spacing = np.abs(header["pixdim"][1:4])
    header["pixdim"][1:4] = np.where(spacing > 0, spacing, 1)
    sform = _usable(header, "sform")
    qform = _usable(header, "qform")
    if (
        sform is not None
        and qform is not None
        and not np.allclose(sform, qform, 1e-3, 0.02 * spacing.min())
    ):
        mirrored = np.linalg.det(sform) * np.linalg.det(qform) < 0
        how = "are mirror images, so check left and right" if mirrored else "differ"
        notes.append(f"The header's sform and qform {how}; the sform is used.")
    if sform is None and header["sform_code"] > 0:
        notes.append("The header's sform is unusable, and is ignored.")
    affine = sform if sform is not None else qform
    if affine is None:
        notes.append(NO_ORIENTATION)
        affine = np.diag([*(header["pixdim"][1:4] * [-1, 1, 1]), 1.0])
    if (code := int(header["xyzt_units"]) & 7) in _UNITS:
        unit, factor = _UNITS[code]
        notes.append(f"Positions are converted from {unit} to mm.")
        affine[:3] *= factor
    return affine


def _usable(header: Any, form: str) -> np.ndarray | None:
    if header[f"{form}_code"] <= 0:
        return None
    try:
        return Grid((1, 1, 1), getattr(header, f"get_{form}")()).affine.copy()
    except ValueError:
        return None
