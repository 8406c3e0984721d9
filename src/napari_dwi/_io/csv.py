"""Write tables as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .atomic import replacing
from .write import sidecar_for, write_sidecar

Columns = Mapping[str, Iterable[Any]]


def as_csv(columns: Columns) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))
    return text.getvalue()


def table_files(path: Path) -> list[Path]:
    """Everything that is written for the table at ``path``: its sidecar, then itself."""
    return [sidecar_for(path), path]


def write_tables(
    tables: Mapping[Path, Columns],
    about: Mapping[str, Any],
    *,
    overwrite: bool,
    inputs: Iterable[Path] = (),
) -> list[Path]:
    """Write each table with its sidecar, all of them or none."""
    files = [file for path in tables for file in table_files(path)]
    with replacing(*files, overwrite=overwrite, inputs=inputs) as drafts:
        for path, sidecar, draft in zip(tables, drafts[::2], drafts[1::2], strict=True):
            write_sidecar(sidecar, path, about)
            draft.write_text(as_csv(tables[path]), "utf-8", newline="")
    return files


def _cell(value: Any) -> str:
    if isinstance(value, str):
        # A spreadsheet would run a name that begins like a formula.
        return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
    if isinstance(value, float | np.floating):
        return f"{value:.7g}" if math.isfinite(value) else ""
    return str(int(value))
