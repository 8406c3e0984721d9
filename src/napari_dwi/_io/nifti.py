"""Read NIfTI-1 and NIfTI-2, as single files and as pairs, and their forerunner Analyze 7.5."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import Volume

from .analyze import analyze_affine, analyze_scaling
from .fields import fold_axes
from .in_memory import in_memory, read_values
from .long_floats import decode_long_floats
from .raw import RawVolume
from .result import (
    AS_MAGNITUDE,
    NO_ORIENTATION,
    ReadResult,
    centred_affine,
    checked_grid,
    damaged,
    is_affine,
    others,
    require_file,
    sibling,
    stem,
    unsupported,
    usable_spacing,
)
from .unpack import head, is_gzip

_NIFTI1_BYTES, _NIFTI2_BYTES = 348, 540
# A header begins with its own size.
SIGNATURES = [
    size.to_bytes(4, order)
    for size in (_NIFTI1_BYTES, _NIFTI2_BYTES)
    for order in ("little", "big")
]

# For each size of header, where the numbers of "dim" begin, and the bytes of each.
_DIM_FIELDS = {_NIFTI1_BYTES: (40, 2), _NIFTI2_BYTES: (16, 8)}
_MOST_SAMPLES = 100_000
_PAIR_ENDINGS = (".hdr", ".hdr.gz", ".img", ".img.gz")
_TYPES = {
    2: "u1",
    4: "i2",
    8: "i4",
    16: "f4",
    32: "c8",
    64: "f8",
    256: "i1",
    512: "u2",
    768: "u4",
    1024: "i8",
    1280: "u8",
    1792: "c16",
}
_BITS, _FLOAT128, _COMPLEX256 = 1, 1536, 2048
_COLOURS = {128: "red, green and blue", 2304: "red, green, blue and opacity"}
_COLOUR_COUNTS = {128: 3, 2304: 4}
_SYMMETRIC_MATRIX = 1005
_CIFTI_INTENTS = range(3000, 3100)
_SPACE_UNIT_BITS = 0b111
_UNITS = {1: ("metres", 1e3), 3: ("micrometres", 1e-3)}


def read_nifti(path: Path) -> ReadResult:
    """Open a NIfTI or Analyze image, lazily. Either half of a pair may be named."""
    is_pair = path.name.lower().endswith(_PAIR_ENDINGS)
    header_file = sibling(path, "hdr") if is_pair else path
    header = _header(header_file, is_pair)
    is_analyze = "magic" not in header
    notes: list[str] = []
    shape, volumes = _sizes(path, header, notes)
    if is_analyze:
        spacing = usable_spacing(header["pixdim"][1:4], notes)
        affine, placed_by = analyze_affine(path, header, shape, spacing, notes)
    elif int(header["intent_code"]) in _CIFTI_INTENTS:
        raise InputError(f"{path} is a CIFTI file, of values on surfaces; give a volume.")
    else:
        affine, placed_by = _affine(header, shape, notes), []
    grid = checked_grid(path, shape, volumes, affine)

    file = sibling(path, "img") if is_pair else path
    if not is_analyze and b"+" in header["magic"].item() and not file.exists():
        file = header_file  # a single file under the name of a header
    offset = float(header["vox_offset"])
    if not 0 <= offset < math.inf:
        raise damaged(path, f"its vox_offset is {offset:g}")
    if file == header_file:
        offset = max(offset, header.single_vox_offset)

    data = _voxels(file, int(offset), header, grid, volumes, notes)
    result = ReadResult(data, stem(path), notes)
    result.other_files = others(path, [header_file, file, *placed_by])
    result.sidecars = int(header["datatype"]) not in _COLOURS
    if not is_analyze and header["intent_code"] == _SYMMETRIC_MATRIX and volumes == 6:
        result.tensor = _tensor_convention(header)
    return result


def stated_volumes(start: bytes) -> int | None:
    """The number of volumes in the header that ``start`` begins with; None if it is no header."""
    for order in ("little", "big"):
        size = int.from_bytes(start[:4], order)
        if size in _DIM_FIELDS:
            place, width = _DIM_FIELDS[size]
            fields = [start[place + axis * width :][:width] for axis in range(8)]
            rank, *sides = (int.from_bytes(field, order) for field in fields)
            return max([1, *sides[3:rank]])
    return None


def sample_first_volumes(path: Path, voxels: int, volumes: int) -> np.ndarray:
    """Values (V, volumes) from the start of a .nii.gz, whose rest is not decompressed.

    ``voxels`` is the size of one volume. There are none unless they are plain real numbers.
    """
    header = _header(path, may_be_analyze=False)
    stored = header.get_data_dtype()
    offset = max(int(header["vox_offset"]), header.single_vox_offset)
    size = offset + voxels * volumes * stored.itemsize
    content = head(path, size)
    if len(content) < size or stored.kind not in "iuf":
        return np.empty((0, volumes))
    values = np.frombuffer(content, stored, offset=offset).reshape(volumes, voxels)
    # An odd step does not keep to the same few columns of the image.
    sample = values[:, :: 2 * (voxels // _MOST_SAMPLES // 2) + 1].T.astype(np.float64)
    slope, intercept = _scaling(header, [])
    return sample * slope + intercept


def _header(path: Path, may_be_analyze: bool) -> Any:
    import nibabel as nib

    start = head(require_file(path), _NIFTI2_BYTES)
    for kind, place in ((nib.Nifti1Header, 344), (nib.Nifti2Header, 4)):
        size = kind.sizeof_hdr
        if len(start) >= size and start[place : place + 3] in (kind.single_magic, kind.pair_magic):
            # NIfTI-2 holds these bytes to show whether a transfer has changed its line endings.
            if size == _NIFTI2_BYTES and start[8:12] not in (b"\r\n\x1a\n", bytes(4)):
                raise damaged(path, "it was copied as text")
            return kind(start[:size], check=False)
    if may_be_analyze and len(start) >= _NIFTI1_BYTES and start[:4] in SIGNATURES[:2]:
        return nib.Spm2AnalyzeHeader(start[:_NIFTI1_BYTES], check=False)
    formats = "NIfTI or Analyze" if may_be_analyze else "NIfTI"
    raise InputError(f"{path} is not a {formats} file, or is cut short; copy or export it again.")


def _sizes(path: Path, header: Any, notes: list[str]) -> tuple[list[int], int]:
    """The shape of the grid, and the number of volumes."""
    count, *sizes = header["dim"].tolist()
    if not 1 <= count <= len(sizes):
        raise damaged(path, f"{count} dimensions")
    shape = [*sizes[:count], 1, 1][:3]
    # Many programs write 0 for an axis that the image does not have.
    further = [size or 1 for size in sizes[3:count]]
    if min(further, default=1) < 0:
        raise damaged(path, f"its dim has {min(further)} volumes")
    volumes, _ = fold_axes(path, shape + further, range(3), notes)
    return shape, volumes


def _voxels(
    file: Path, offset: int, header: Any, grid: Grid, volumes: int, notes: list[str]
) -> Volume:
    code = int(header["datatype"])
    gzip_start = 0 if _is_packed(file) else None
    if code in _COLOURS:
        if volumes > 1:
            raise unsupported(file, "holds a series of colour images", "split it into 3D files")
        notes.append(f"The colours are open as volumes: {_COLOURS[code]}.")
        channels = _COLOUR_COUNTS[code]
        return RawVolume(
            file, grid, channels, "u1", offset=offset, gzip_start=gzip_start, channel_axis=0
        )

    slope, intercept = _scaling(header, notes)
    if code in _TYPES:
        stored = np.dtype(header.endianness + _TYPES[code])
        if stored.kind == "c":
            notes.append(AS_MAGNITUDE)
        return RawVolume(
            file,
            grid,
            volumes if volumes > 1 else 0,
            stored,
            offset=offset,
            gzip_start=gzip_start,
            slope=slope,
            intercept=intercept,
        )

    count = math.prod(grid.shape) * volumes
    if code == _BITS:
        notes.append("The voxels are single bits, taken from the highest of each byte down.")
        values = read_values(file, np.dtype(bool), count, offset, gzip_start)
    elif code in (_FLOAT128, _COMPLEX256):
        size = count * (16 if code == _FLOAT128 else 32)
        content = read_values(file, np.dtype("u1"), size, offset, gzip_start)
        values = decode_long_floats(content, header.endianness == ">", notes)
        if code == _COMPLEX256:
            notes.append(AS_MAGNITUDE)
            values = values.view(np.complex128)
    else:
        raise damaged(file, f"its datatype is {code}, which is no type of number")
    return in_memory(values, grid, volumes, slope=slope, intercept=intercept)


def _is_packed(file: Path) -> bool:
    # Bare voxels may begin as a gzip stream does, by chance.
    return not file.name.lower().endswith(".img") and file.is_file() and is_gzip(file)


def _scaling(header: Any, notes: list[str]) -> tuple[float, float]:
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    if slope != 0 and math.isfinite(slope):
        return slope, intercept if math.isfinite(intercept) else 0.0
    return (1.0, 0.0) if "magic" in header else analyze_scaling(header, notes)


def _tensor_convention(header: Any) -> str:
    """DIPY states the size of the matrix. ANTs writes through ITK, which sets ``regular``."""
    by_itk = "regular" in header and header["regular"].item() == b"r"
    return "dipy" if header["intent_p1"] == 3 and not by_itk else "ants"


def _affine(header: Any, shape: list[int], notes: list[str]) -> np.ndarray:
    # The voxel sizes count only if there is no sform, and so does any repair of them.
    spacing_notes: list[str] = []
    spacing = usable_spacing(header["pixdim"][1:4], spacing_notes)
    header["pixdim"][1:4] = spacing
    header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1
    sform = _form(header, "sform", notes)
    qform = _form(header, "qform", notes)
    if sform is not None:
        affine = sform
        if qform is not None and not np.allclose(sform, qform, 1e-3, 0.02 * spacing.min()):
            mirrored = np.linalg.det(sform) * np.linalg.det(qform) < 0
            how = "are mirror images, so check left and right" if mirrored else "differ"
            notes.append(f"The header's sform and qform {how}; the sform is used.")
    elif qform is not None:
        affine = qform
        notes += spacing_notes
    else:
        affine = centred_affine(shape, spacing * [-1, 1, 1])
        notes += [NO_ORIENTATION, *spacing_notes]
    if (code := int(header["xyzt_units"]) & _SPACE_UNIT_BITS) in _UNITS:
        unit, factor = _UNITS[code]
        notes.append(f"Positions are converted from {unit} to mm.")
        affine[:3] *= factor
    return affine


def _form(header: Any, form: str, notes: list[str]) -> np.ndarray | None:
    """The header's sform or qform, if it is set and usable."""
    if header[f"{form}_code"] <= 0:
        return None
    try:
        affine = header.get_sform() if form == "sform" else header.get_qform()
    except ValueError:  # the quaternion is longer than 1
        affine = None
    if affine is None or not is_affine(affine):
        notes.append(f"The header's {form} is unusable, and is ignored.")
        return None
    return affine
