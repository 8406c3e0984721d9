"""Find the gradient table that lies beside an image, or above it in a BIDS data set."""

import re
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from napari_dwi._core.errors import Ambiguous, InputError
from napari_dwi._core.lazy import channel_count

from .result import ReadResult, Table, stem
from .tables import CountMismatch, read_fsl, read_mrtrix

_KINDS = {"bval": r"bvals?", "bvec": r"(eddy_rotated_)?bvecs?", "grad": r"(b|grad|grad\.b)"}
_TEXT = r"(\.(txt|csv|tsv))?"
_Files = dict[str, list[Path]]
# Vector, tensor and gradient-deviation images often share a folder with a scan's bare table.
_DERIVED_SIZES = (3, 6, 9)


def find_gradients(
    path: Path, result: ReadResult, bval: Path | None, bvec: Path | None, grad: Path | None
) -> Table | None:
    """The table for the image at ``path``: the files given, completed by those that lie nearest."""
    volumes = max(channel_count(result.data), 1)
    if grad is not None:
        if bval or bvec:
            raise InputError(f"{path}: give either a bval and bvec pair or a .b file, not both.")
        result.other_files.append(grad)
        return read_mrtrix(grad, volumes, path.name)
    files: _Files = {"bval": [bval] if bval else [], "bvec": [bvec] if bvec else [], "grad": []}
    given = bool(bval or bvec)
    shared = False
    for rank, nearby in enumerate(_candidates(path) if result.sidecars else ()):
        if (files["bval"] and files["bvec"]) or files["grad"]:
            break
        shared = rank > 0 and not given and not any(files.values())
        files = {kind: files[kind] or nearby[kind] for kind in files}
        files["grad"] = [] if given else files["grad"]

    options: dict[str, dict[str, object]] = {}
    tables = []
    try:
        for values, vectors in product(files["bval"], files["bvec"]):
            tables.append(read_fsl(values, vectors, result.data.grid, volumes, path.name))
            options[tables[-1].source] = {"bval": values, "bvec": vectors}
        for rows in files["grad"]:
            tables.append(read_mrtrix(rows, volumes, path.name))
            options[tables[-1].source] = {"grad": rows}
    except CountMismatch:
        if not (shared and volumes in _DERIVED_SIZES):
            raise
        result.notes.append("The gradient table in this folder belongs to another image.")
        return None

    if not tables:
        for kind, other in (("bval", "bvec"), ("bvec", "bval")):
            if files[kind] and given:
                raise InputError(f"{files[kind][0]} has no {other} file with it; give both.")
            if files[kind]:
                result.notes.append(f"{files[kind][0].name} has no {other} file with it.")
        return None
    if not all(_agree(tables[0], table) for table in tables):
        raise Ambiguous(
            f"{path} has gradient tables that differ ({'; '.join(options)}); "
            "choose one with --bval and --bvec, or --grad.",
            options,
        )
    result.other_files += [file for found in files.values() for file in found]
    if shared:
        result.notes.append(f"The gradients are from {tables[0].source}.")
    return tables[0]


def has_table(path: Path) -> bool:
    """Whether a table is named after this image, or meant for it by BIDS's or HCP's rules."""
    own, *shared = (any(files.values()) for files in _candidates(path))
    return own or (any(shared) and bool(re.search("dwi|dti|dmri|diff|data", stem(path), re.I)))


def _candidates(path: Path) -> Iterator[_Files]:
    """Groups of possible files, the most specific first."""
    name = stem(path)
    yield _matching(path.parent, rf"({re.escape(name)}|{re.escape(path.name)})[._-]")
    if re.fullmatch(r"([a-zA-Z]+-[^_]+_)+dwi", name):
        yield from _inherited(path.absolute(), set(name.split("_")))
    yield _matching(path.parent, "")


def _matching(folder: Path, prefix: str) -> _Files:
    files = sorted(folder.iterdir())
    patterns = {kind: re.compile(prefix + name + _TEXT, re.I) for kind, name in _KINDS.items()}
    return {
        kind: [file for file in files if pattern.fullmatch(file.name) and file.is_file()]
        for kind, pattern in patterns.items()
    }


def _inherited(path: Path, entities: set[str]) -> Iterator[_Files]:
    """BIDS: the nearest files that have no entity that the image lacks."""
    for folder in path.parents[:4]:
        files: _Files = {"grad": []}
        for kind in ("bval", "bvec"):
            parts = {file: set(file.stem.split("_")) for file in folder.glob(f"*dwi.{kind}")}
            fitting = {file: len(own) for file, own in parts.items() if own <= entities}
            files[kind] = sorted(file for file in fitting if fitting[file] == max(fitting.values()))
        yield files
        inside = re.fullmatch(r"dwi|(sub|ses)-.+", folder.name)
        if not inside or (folder / "dataset_description.json").exists():
            return


def _agree(first: Table, second: Table) -> bool:
    def weighting(table: Table) -> np.ndarray:
        return np.einsum("n,ni,nj->nij", table.bvals, table.vectors, table.vectors)

    return np.allclose(
        weighting(first), weighting(second), atol=0.005 * abs(first.bvals).max(), equal_nan=True
    )
