"""What a format's reader hands back, and the checks that all of them share."""

import glob
import stat
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid, as_shape
from napari_dwi._core.lazy import Content, Volume

MOST_TEXT_BYTES = 8 * 2**20
MOST_VOLUMES = 20_000
MOST_VOXELS_ALONG = 32_767
MOST_DIMENSIONS = 16

NO_ORIENTATION = "The file states no orientation, so left and right are unknown."
AS_MAGNITUDE = "The voxels are complex numbers, of which the magnitude is used."


@dataclass(frozen=True)
class Table:
    """Gradients as a file states them, with the vectors turned into RAS but not normalised."""

    bvals: np.ndarray
    vectors: np.ndarray
    source: str
    # What was guessed in reading the text.
    notes: tuple[str, ...] = ()


@dataclass
class ReadResult:
    """The voxels of one file, and all that the file says about them."""

    data: Volume
    name: str
    notes: list[str] = field(default_factory=list)
    # Gives the table that the file itself holds. Not called if the user names another.
    embedded: Callable[[], Table] | None = None
    b0_threshold: float | None = None
    # True if ``data`` is a tensor in RAS already; or the file's convention, if it states one.
    tensor: bool | str = False
    # Whether a table or a JSON sidecar beside the file may describe it.
    sidecars: bool = True
    # What the file itself says in the fields of a BIDS sidecar.
    fields: Mapping[str, Any] = field(default_factory=dict)
    # What our own sidecar or store says that the voxels are.
    content: Content | None = None
    # What to call the source in sidecars, if its path may hold a patient's name.
    label: str | None = None
    # The files that were read besides the one named: a pair's other half, detached data.
    other_files: list[Path] = field(default_factory=list)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name ``path`` in any `InputError`, and make one of what the system refuses to read.

    Nothing else is caught: a reader checks each field itself, so that its own mistakes show.
    """
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} is no file's name; check it.")
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        if path.name not in str(error):
            error.args = (f"{path}: {error}",)
        raise
    except OSError as error:
        other = error.filename is not None and Path(error.filename).name != path.name
        name = f"{path} needs {error.filename}, which" if other else path
        raise InputError(
            f"{name} cannot be read ({error.strerror or error}); "
            "check the name, and that the file is complete and readable."
        ) from error


def damaged(path: Path, cause: str) -> InputError:
    """The error for a header that breaks the rules of its format."""
    return InputError(f"{path} has a damaged header ({cause}); export the scan again.")


def unsupported(path: Path, cause: str, remedy: str = "convert it to NIfTI") -> InputError:
    """The error for a file that its format allows, but that we cannot read."""
    return InputError(f"{path} {cause}, which is valid but not supported; {remedy}.")


def require_file(path: Path) -> Path:
    """Refuse a folder, a pipe or a device, whose reading might never end."""
    if not stat.S_ISREG(path.stat().st_mode):
        raise InputError(f"{path} is not an ordinary file; check the name.")
    return path


def checked_grid(path: Path, shape: Sequence[int], volumes: int, affine: np.ndarray) -> Grid:
    """The grid that a header states, if its size is within bounds and its affine usable."""
    claimed = " x ".join(str(size) for size in (*shape, volumes))
    if min(*shape, volumes) < 1 or max(shape) > MOST_VOXELS_ALONG or volumes > MOST_VOLUMES:
        raise InputError(
            f"{path} claims a size of {claimed}, but sides run from 1 to {MOST_VOXELS_ALONG:,} "
            f"voxels and volumes to {MOST_VOLUMES:,}; check the header."
        )
    if not is_affine(affine):
        raise damaged(path, "its voxel sizes and orientation are singular or not finite")
    return Grid(as_shape(shape), affine)


def is_affine(matrix: np.ndarray) -> bool:
    """Whether ``matrix`` can place a grid."""
    try:
        Grid((1, 1, 1), matrix)
    except InputError:
        return False
    return True


def usable_spacing(stated: np.ndarray, notes: list[str]) -> np.ndarray:
    """Three positive voxel sizes: 1 mm stands in for any that is zero or not finite."""
    spacing = np.abs(stated).astype(np.float64)
    usable = np.isfinite(spacing) & (spacing > 0)
    if not usable.all():
        notes.append("The header lacks a voxel size, which is taken as 1 mm.")
    return np.where(usable, spacing, 1.0)


def centred_affine(shape: Sequence[int], steps: np.ndarray) -> np.ndarray:
    """The affine with these signed ``steps`` along x, y and z, and the grid's centre at zero."""
    affine = np.diag([*steps, 1.0])
    affine[:3, 3] = -steps * (np.array(shape, np.float64) - 1) / 2
    return affine


def others(path: Path, files: Sequence[Path]) -> list[Path]:
    """The absolute paths of ``files``, each once, without ``path`` itself."""
    distinct = dict.fromkeys(file.absolute() for file in files)
    return [file for file in distinct if file != path.absolute()]


def sibling(path: Path, ending: str) -> Path:
    """The file named as ``path`` but for its ``ending``, in any letter case and perhaps gzipped.

    If there is none, the name that it would most likely have.
    """
    base = _without_ending(path)
    wanted = (f".{ending}", f".{ending}.gz")
    own_ending = path.name[len(base) :]
    if own_ending.lower() in wanted:
        return path
    endings = [*wanted, *(one.upper() for one in wanted)]
    # First the endings that are gzipped if this one is, and in the same case.
    is_packed = own_ending.lower().endswith(".gz")
    endings.sort(key=lambda one: one.isupper() != own_ending.isupper())
    endings.sort(key=lambda one: one.lower().endswith(".gz") != is_packed)
    files = [path.with_name(base + one) for one in endings]
    for file in files:
        if file.is_file():
            return file
    for file in sorted(path.parent.glob(f"{glob.escape(base)}.*")):
        if file.name[len(base) :].lower() in wanted and file.is_file():
            return file
    return files[0]


def stem(path: Path) -> str:
    """The file's name without the ending of its format."""
    name = _without_ending(path)
    return name[: -len(".ome")] if name.lower().endswith(".ome") else name


def _without_ending(path: Path) -> str:
    name = path.name[: -len(".gz")] if path.name.lower().endswith(".gz") else path.name
    return name.rpartition(".")[0] or name
