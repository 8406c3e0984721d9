"""Find the gradient table that lies beside an image, or above it in a BIDS data set."""

import re
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from napari_dwi._core.errors import Ambiguous, InputError
from napari_dwi._core.lazy import channel_count

from .result import ReadResult, Table, stem
from .sidecars import entries, inherited, spellings
from .spelling import require_ordinary
from .tables import TABLE_NAMES, CountMismatch, read_fsl, read_mrtrix
from .text import read_numbers

_DWI_WORDS = re.compile("dwi|dti|dmri|diff|data", re.IGNORECASE)
# The files of each kind in `TABLE_NAMES`.
_Files = dict[str, list[Path]]
# Vector, tensor and gradient-deviation images often share a folder with a scan's bare table.
_DERIVED_SIZES = (3, 6, 9)
# Two tables agree if their b matrices do, to this share of the highest b.
_SAME_WEIGHTING = 0.005


def find_gradients(
    path: Path, result: ReadResult, bval: Path | None, bvec: Path | None, grad: Path | None
) -> Table | None:
    """The table for the image at ``path``: the files given, completed by those that lie nearest.

    The files that are read are added to ``result.other_files``.
    """
    if grad and (bval or bvec):
        raise InputError(f"{path}: give either a bval and bvec pair or a .b file, not both.")
    given = {"bval": bval, "bvec": bvec, "grad": grad}
    files: _Files = {kind: [file] if file else [] for kind, file in given.items()}
    is_given = any(files.values())
    is_shared = False
    for is_own, nearby in _candidates(path) if result.sidecars else ():
        if (files["bval"] and files["bvec"]) or files["grad"]:
            break
        if not (is_own or is_given or channel_count(result.data)):
            break  # A shared table is not meant for the 3D images around it.
        is_shared = not is_own and not any(files.values())
        files = {kind: files[kind] or nearby[kind] for kind in files}
        if is_given:
            files["grad"] = []

    try:
        tables = _read_tables(path, result, files)
    except CountMismatch:
        if not (is_shared and channel_count(result.data) in _DERIVED_SIZES):
            raise
        result.notes.append("The gradient table in this folder belongs to another image.")
        return None
    if not tables:
        for kind, other in (("bval", "bvec"), ("bvec", "bval")):
            if files[kind] and is_given:
                raise InputError(f"{files[kind][0]} has no {other} file with it; give both.")
            if files[kind]:
                result.notes.append(f"{files[kind][0].name} has no {other} file with it.")
        return None

    first, _ = tables[0]
    if not all(_agree(first, table) for table, _ in tables):
        choices = {table.source: keywords for table, keywords in tables}
        raise Ambiguous(
            f"{path} has gradient tables that differ ({'; '.join(choices)}); "
            "choose one with --bval and --bvec, or --grad.",
            choices,
        )
    result.other_files += [file for found in files.values() for file in found]
    if is_shared:
        result.notes.append(f"The gradients are from {first.source}.")
    return first


def has_table(path: Path, volumes: int | None = None) -> bool:
    """Whether a table is named after this image, or meant for it by BIDS's or HCP's rules.

    A table that is not named after it counts if it has a row for each of the image's ``volumes``,
    or if the image has a DWI's name: then reading it will say that the counts differ.
    """
    for is_own, files in _candidates(path):
        if not any(files.values()):
            continue
        if is_own or (volumes not in (None, 1) and _row_count(files) == volumes):
            return True
        return volumes not in (1, *_DERIVED_SIZES) and bool(_DWI_WORDS.search(stem(path)))
    return False


def _read_tables(
    path: Path, result: ReadResult, files: _Files
) -> list[tuple[Table, dict[str, object]]]:
    """Each table that the files give, with the keywords for `read_scan` that choose it."""
    for file in (*files["bval"], *files["bvec"], *files["grad"]):
        require_ordinary(file)
    volumes = max(channel_count(result.data), 1)
    tables: list[tuple[Table, dict[str, object]]] = []
    for bval, bvec in product(files["bval"], files["bvec"]):
        table = read_fsl(bval, bvec, result.data.grid, volumes, path.name)
        tables.append((table, {"bval": bval, "bvec": bvec}))
    for grad in files["grad"]:
        tables.append((read_mrtrix(grad, volumes, path.name), {"grad": grad}))
    return tables


def _row_count(files: _Files) -> int | None:
    """The number of volumes that a table is for, if that can be told."""
    for kind, columns in (("bvec", 3), ("grad", 4)):
        if files[kind] and files[kind][0].is_file():
            try:
                numbers, _ = read_numbers(files[kind][0])
            except (InputError, OSError):
                return None
            return numbers.shape[1] if len(numbers) == columns else len(numbers)
    return None


def _candidates(path: Path) -> Iterator[tuple[bool, _Files]]:
    """Groups of possible files, the most specific first, and whether they bear the image's name."""
    images = spellings(path)
    for image in images:
        names = f"({re.escape(stem(image))}|{re.escape(image.name)})"
        yield True, _matching(image.parent, f"{names}[._-]")
    for image in images:
        for level in inherited(image, ("bval", "bvec")):
            yield False, {**level, "grad": []}
    for image in images:
        yield False, _matching(image.parent, "")


def _matching(folder: Path, prefix: str) -> _Files:
    return {kind: entries(folder, prefix + name) for kind, name in TABLE_NAMES.items()}


def _agree(first: Table, second: Table) -> bool:
    def weighting(table: Table) -> np.ndarray:
        return np.einsum("n,ni,nj->nij", table.bvals, table.vectors, table.vectors)

    tolerance = _SAME_WEIGHTING * abs(first.bvals).max()
    return np.allclose(weighting(first), weighting(second), atol=tolerance, equal_nan=True)
