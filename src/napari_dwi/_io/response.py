"""Responses as MRtrix's text files: one file a tissue, with a row for each shell."""

import re
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.response import Response

from .spelling import full_path, printable
from .text import decode, read_small_file
from .write import TextOutput, write_volumes

_SHELLS = re.compile(r"#\s*shells\s*:(.*)", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
# At either end of a word, and so not as in "segmented".
_GM_IN_NAME = re.compile(r"(?<![a-z])gm|gm(?![a-z])", re.IGNORECASE)
# Fluid decays at least so many times as fast as white matter.
_FLUID_DECAY = 1.7
_REMEDY = "give a response from dwi2response or from napari-dwi odf --model csd"


def read_response(*paths: str | PathLike[str]) -> Response:
    """Read responses from MRtrix's text files.

    Parameters
    ----------
    *paths : path
        That of white matter; and perhaps those of fluid, or of grey matter and fluid. The order
        does not matter: a fibre has several columns, and fluid decays faster than grey matter.

    Returns
    -------
    Response

    Raises
    ------
    InputError
        If a file is no response, or the files do not belong together.

    Examples
    --------
    >>> scan = scan.with_response(read_response("wm.txt", "csf.txt"))  # doctest: +SKIP
    """
    named = [one for path in paths for one in (path if isinstance(path, list | tuple) else [path])]
    files = [full_path(path, "response") for path in named]
    names = ", ".join(printable(file.name) for file in files)
    tables = [_read_table(file) for file in files]
    fibres = [rows for rows, _ in tables if rows[:, 1:].any()]
    others = [rows[:, 0] for rows, _ in tables if not rows[:, 1:].any()]
    if len(fibres) != 1 or len(others) > 2 or len(set(files)) < len(files):
        raise InputError(
            f"{names or 'No file'} holds {len(fibres)} responses of fibres and {len(others)} "
            "isotropic ones; give white matter's, and at most one each of grey matter and fluid."
        )
    stated = [bvals for _, bvals in tables if bvals is not None]
    if any(not np.array_equal(bvals, stated[0]) for bvals in stated):
        raise InputError(f"{names} are for different shells; give responses of one scan.")
    with np.errstate(all="ignore"):
        others.sort(key=lambda values: values[-1] / values[0])
        is_grey = len(others) == 1 and _is_grey_matter(names, others[0], fibres[0][:, 0])
    isotropic = dict(zip(("gm",) if is_grey else ("csf", "gm"), others, strict=False))
    try:
        bvals = stated[0] if stated else None
        return Response(bvals, fibres[0], **isotropic, description=f"that of {names}")
    except InputError as error:
        raise InputError(f"{names}: {error}") from None


def _is_grey_matter(names: str, isotropic: np.ndarray, fibre: np.ndarray) -> bool:
    """Of a lone isotropic response: by the files' names, or else by its decay."""
    if "csf" in names.lower():
        return False
    if _GM_IN_NAME.search(names):
        return True
    return bool(np.log(isotropic[0] / isotropic[-1]) < _FLUID_DECAY * np.log(fibre[0] / fibre[-1]))


def response_texts(path: Path, response: Response, about: Mapping[str, Any]) -> list[TextOutput]:
    """For the path ``NAME.txt``, the files ``NAME_wm.txt`` and so on."""
    head = ""
    if response.bvals is not None:
        head = f"# Shells: {','.join(f'{b:.0f}' for b in response.bvals)}\n"
    texts = []
    for name in response.tissues:
        rows = getattr(response, name).reshape(len(response.wm), -1).tolist()
        body = "".join(" ".join(map(repr, row)) + "\n" for row in rows)
        described = {**about, "tissue": name, "unit": "signal", "notes": [response.description]}
        texts.append(TextOutput(_file_of(path, name), head + body, described))
    return texts


def write_response(
    path: Path, response: Response, *, overwrite: bool, inputs: Iterable[Path] = ()
) -> list[Path]:
    texts = response_texts(path, response, {})
    return write_volumes([], overwrite=overwrite, inputs=inputs, texts=texts)


def _file_of(path: Path, tissue: str) -> Path:
    if path.suffix.lower() != ".txt":
        raise InputError(f"{path} has an unknown ending; a response is written as NAME.txt.")
    return path.with_stem(f"{path.stem}_{tissue}")


def _read_table(path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    """The rows of one file, and their b values if it states them."""
    content = read_small_file(path, f"is too large for a response; {_REMEDY}")
    rows, bvals = [], None
    for number, line in enumerate(decode(content).replace("\u2212", "-").splitlines(), 1):
        if shells := _SHELLS.search(line):
            bvals = np.array(_numbers(path, number, shells[1]))
        if cells := line.partition("#")[0].strip():
            # With spaces between the cells, a comma between digits is a decimal comma.
            if re.search(r"\d[\s;]+[\d+-]", cells) and "." not in cells:
                cells = re.sub(r"(?<=\d),(?=\d)", ".", cells)
            rows.append(_numbers(path, number, cells))
    rows = [row for row in rows if row]
    if len({len(row) for row in rows}) != 1:
        cause = "rows of unequal length" if rows else "no numbers"
        raise InputError(f"{path} has {cause}; {_REMEDY}.")
    if bvals is not None and len(bvals) != len(rows):
        raise InputError(
            f"{path} names {len(bvals)} shells but has {len(rows)} rows; correct the file."
        )
    return np.array(rows), bvals


def _numbers(path: Path, line: int, text: str) -> list[float]:
    cells = re.findall(r"[^\s,;]+", text)
    for cell in cells:
        if not _NUMBER.fullmatch(cell):
            raise InputError(f"{path}, line {line}: {cell[:20]!r} is not a number; {_REMEDY}.")
    return [float(cell) for cell in cells]
