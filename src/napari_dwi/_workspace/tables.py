"""Give a scan, or a 4D array from elsewhere, the table and the affine that the user names."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_dwi._core.errors import InputError
from napari_dwi._core.gradients import Gradients
from napari_dwi._core.grid import Grid
from napari_dwi._core.scan import Scan, origin_of
from napari_dwi._io import read_scan
from napari_dwi._io.as_read import is_as_read
from napari_dwi._io.repair import interpret
from napari_dwi._io.tables import read_fsl, read_mrtrix
from napari_dwi._io.text import read_numbers

Name = str | PathLike[str]
# Gradients in scanner RAS, an MRtrix table, or FSL's bval and bvec.
TableSource = Gradients | Name | tuple[Name, Name]


def scan_of_array(
    data: Any, name: str, table: TableSource, affine: ArrayLike | Name, axes: str
) -> Scan:
    """``axes`` names the array's axes in order: x, y and z as the affine has them, and t."""
    if np.ndim(data) != 4:
        raise InputError(f"{name} has {np.ndim(data)} dimensions; a scan needs four.")
    if sorted(str(axes).lower()) != sorted("xyzt"):
        raise InputError(f"The axes are {axes!r}; give x, y, z and t in the order of {name}'s.")
    data = data if hasattr(data, "transpose") else _as_dask(data)
    turned = data.transpose([axes.lower().index(letter) for letter in "xyzt"])
    scan = Scan.from_array(turned, _affine(affine, turned.shape[:3], name), name=name)
    return _with_source(scan, table)


def table_source(files: Sequence[Path]) -> Path | tuple[Path, Path]:
    """Files that the user has picked, as one table. Half of FSL's pair brings the other with it."""
    named = {
        kind: [file for file in files if kind in file.name.lower()] for kind in ("bval", "bvec")
    }
    if len(files) == 1 and not any(named.values()):
        return files[0]
    if len(files) == 1:
        kind, other = ("bval", "bvec") if named["bval"] else ("bvec", "bval")
        named[other] = [files[0].with_name(files[0].name.replace(kind, other))]
    if len(files) > 2 or any(len(found) != 1 for found in named.values()):
        raise InputError("Choose one .b file, or two files with bval and bvec in their names.")
    return named["bval"][0], named["bvec"][0]


def with_table(scan: Scan, files: Sequence[Path]) -> Scan:
    """``scan`` with these files as its table. One that is as it was read is read again."""
    source, origin = table_source(files), origin_of(scan)
    if not is_as_read(scan):
        return _with_source(scan, source).with_mask(scan.mask)
    options = {k: v for k, v in origin.read_options.items() if k in ("series", "b0_threshold")}
    options |= (
        {"bval": source[0], "bvec": source[1]} if isinstance(source, tuple) else {"grad": source}
    )
    return read_scan(origin.paths, **options)


def _with_source(scan: Scan, table: TableSource) -> Scan:
    if isinstance(table, Gradients):
        return scan.with_gradients(table)
    if isinstance(table, tuple | list) and len(table) == 2:
        stated = read_fsl(Path(table[0]), Path(table[1]), scan.grid, scan.volumes, scan.name)
    elif isinstance(table, str | PathLike):
        stated = read_mrtrix(Path(table), scan.volumes, scan.name)
    else:
        raise InputError(
            "Give the table as Gradients, a pair of bval and bvec files, or a .b file."
        )
    notes: list[str] = []
    gradients, derived = interpret(stated, scan.data, None, notes)
    return Scan(scan.data, gradients, name=scan.name, notes=tuple(notes)).without_volumes(derived)


def _as_dask(data: Any) -> Any:
    import dask.array as da

    return da.from_array(data)


def _affine(source: ArrayLike | Name, shape: tuple[int, ...], name: str) -> ArrayLike:
    """A matrix as it is; or that of an image file, or of a text file of four rows."""
    if not isinstance(source, str | PathLike):
        return source
    path = Path(source)
    if path.suffix.lower() in (".txt", ".csv", ".tsv"):
        return Grid((1, 1, 1), read_numbers(path)[0]).affine
    grid = read_scan(path).grid
    if grid.shape != tuple(shape):
        raise InputError(
            f"{path} has {' x '.join(map(str, grid.shape))} voxels, but {name} has "
            f"{' x '.join(map(str, shape))} along x, y and z; check the order of its axes."
        )
    return grid.affine
