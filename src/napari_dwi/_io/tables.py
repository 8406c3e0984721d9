"""FSL bval and bvec files, and MRtrix gradient files."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.gradients import Gradients, fsl_frame
from napari_dwi._core.grid import Grid

from .result import Table
from .text import read_numbers

_AS_TEXT = r"(\.(txt|csv|tsv))?"
# A pattern for the name of each kind of file: alone, or after the name of its image.
TABLE_NAMES = {
    "bval": rf"bvals?{_AS_TEXT}",
    "bvec": rf"(eddy_rotated_)?bvecs?{_AS_TEXT}",
    "grad": rf"(b|grad|grad\.b){_AS_TEXT}",
}


class CountMismatch(InputError):
    """The table is not as long as the image."""


def read_fsl(bval: Path, bvec: Path, grid: Grid, volumes: int, image: str) -> Table:
    """The table in a bval and a bvec file, for the ``image`` of ``volumes`` volumes on ``grid``."""
    notes: list[str] = []
    numbers, _ = read_numbers(bval, notes, one_column=True)
    if numbers.shape[1] > 1 and len(numbers) == 2 and _counts_up(numbers[0]):
        notes.append(f"The first row of {bval.name} is taken to number the volumes.")
        numbers = numbers[1:]
    bvals = _records(bval, numbers, [], 1, "one b value for each volume", notes)[:, 0]
    numbers, names = read_numbers(bvec, notes)
    vectors = _records(bvec, numbers, names, 3, "three rows or three columns", notes)
    if numbers.shape == (3, 3) and not np.array_equal(numbers, numbers.T):
        notes.append(f"{bvec.name} is 3 x 3, and is taken to have a column for each volume.")
    if not len(bvals) == len(vectors) == volumes:
        raise CountMismatch(
            f"{image} has {volumes} volumes, {bval.name} has {len(bvals)} b values and "
            f"{bvec.name} has {len(vectors)} directions; give the table that belongs to this image."
        )
    in_ras = _turned(_defined(vectors), fsl_frame(grid))
    return Table(bvals, in_ras, f"{bval.name} and {bvec.name}", tuple(notes))


def read_mrtrix(path: Path, volumes: int, image: str) -> Table:
    """The table in an MRtrix gradient file, for the ``image`` of ``volumes`` volumes."""
    notes: list[str] = []
    numbers, names = read_numbers(path, notes)
    rows = _records(path, numbers, names, 4, "rows of x, y, z and b", notes, across=False)
    return replace(mrtrix_table(rows, path.name, volumes, image), notes=tuple(notes))


def mrtrix_table(rows: np.ndarray, source: str, volumes: int, image: str) -> Table:
    """The table from ``rows`` (N, 4) of x, y and z in RAS, and b."""
    if len(rows) != volumes:
        raise CountMismatch(
            f"{image} has {volumes} volumes but {source} has {len(rows)} rows; "
            "give the table that belongs to this image."
        )
    return Table(rows[:, 3], _defined(rows[:, :3]), source)


def write_fsl(gradients: Gradients, grid: Grid, bval: Path, bvec: Path) -> None:
    """Write the table of an image on ``grid`` as FSL's two files."""
    np.savetxt(bval, gradients.bvals[None], fmt="%.10g")
    vectors = _turned(gradients.bvecs, np.linalg.inv(fsl_frame(grid))).T
    np.savetxt(bvec, vectors.round(10) + 0.0, fmt="%.10g")


def _turned(vectors: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """``vectors`` (N, 3) out of ``frame``, each as long as it was.

    A sheared frame would change their lengths, which readers take for a scale of the b values.
    """
    turned = vectors @ frame.T
    before, after = (np.linalg.norm(one, axis=1, keepdims=True) for one in (vectors, turned))
    return turned * np.divide(before, after, out=np.ones_like(after), where=after > 0)


def _defined(vectors: np.ndarray) -> np.ndarray:
    """Some converters write NaN for "no direction"."""
    return np.where(np.isnan(vectors).all(axis=1, keepdims=True), 0, vectors)


def _counts_up(values: np.ndarray) -> bool:
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _records(
    path: Path,
    numbers: np.ndarray,
    names: list[str],
    width: int,
    wanted: str,
    notes: list[str],
    across: bool = True,
) -> np.ndarray:
    """``numbers`` as one row of ``width`` for each volume.

    A square table is read with the volumes along its lines if ``across``, as FSL writes them.
    """
    if numbers.shape[1] == width + 1 and len(numbers) != width and _counts_up(numbers[:, 0]):
        notes.append(f"The first column of {path.name} is taken to number the volumes.")
        numbers = numbers[:, 1:]
    if len(numbers) == width and (across or numbers.shape[1] != width):
        numbers = numbers.T
    if numbers.shape[1] != width:
        raise InputError(
            f"{path} has {numbers.shape[0]} rows of {numbers.shape[1]} numbers, but should have "
            f"{wanted}; check that it is the right file."
        )
    letters = [name.lower().strip(":=")[-1:] for name in names[-width:]]
    if width > 1 and len(letters) == width and all(letters.count(axis) == 1 for axis in "xyz"):
        order = [letters.index(axis) for axis in "xyz"]
        numbers = numbers[:, order + [column for column in range(width) if column not in order]]
    return numbers
