"""Write tables as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_dwi._core.errors import InputError

from .companions import describes
from .places import is_file, real_place
from .write import Output, TextOutput, sidecar_for, write_volumes

Columns = Mapping[str, Iterable[Any]]

_TABLE_ENDINGS = (".csv", ".tsv", ".txt")


def as_csv(columns: Columns, separator: str = ",") -> str:
    """A line of names, then a line for each row. A number that is not finite is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))
    return text.getvalue()


def as_matrix(matrix: np.ndarray) -> str:
    """Bare numbers with commas between them, as MRtrix writes and reads a connectome."""
    return "".join(",".join(f"{x:.15g}" for x in row) + "\n" for row in matrix.tolist())


def table_files(path: Path) -> list[Path]:
    """Everything that is written for the table at ``path``: its sidecar, then itself.

    A table takes any name, so this is where it is kept from replacing an image or its data.
    """
    sidecar = sidecar_for(path)
    place = real_place(path)
    is_table = path.suffix.lower() in _TABLE_ENDINGS or describes(real_place(sidecar), place)
    if is_file(place) and place.stat().st_size and not is_table:
        raise InputError(f"{path} exists and is no table; choose a name that ends in .csv.")
    return [sidecar, path]


def write_tables(
    tables: Mapping[Path, Columns],
    about: Mapping[str, Any],
    *,
    overwrite: bool,
    inputs: Iterable[Path] = (),
    images: Sequence[Output] = (),
) -> list[Path]:
    """Write each table with its sidecar, and any ``images``: all of them or none.

    ``inputs`` are never replaced. Returns all files.
    """
    for path in tables:
        table_files(path)
    texts = [TextOutput(path, as_csv(columns), about) for path, columns in tables.items()]
    return write_volumes(images, overwrite=overwrite, inputs=inputs, texts=texts)


def _cell(value: Any) -> str:
    if isinstance(value, str):
        # A spreadsheet would run a name that begins like a formula.
        return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
    if isinstance(value, float | np.floating):
        return f"{value:.7g}" if math.isfinite(value) else ""
    return str(int(value))
