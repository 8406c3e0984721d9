"""The flips and swaps of axes that a gradient table may have suffered, by name."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import permutations, product

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.gradients import Gradients, fsl_frame
from napari_dwi._core.grid import Grid

_SAME = 1e-3


def turned(table: Gradients, grid: Grid, name: str) -> Gradients:
    """``table`` under the candidate ``name``."""
    turns = dict(candidates(grid, distinct=False))
    if name not in turns:
        raise InputError(f"{name!r} is no change of gradients; give one such as image:-x,y,z.")
    return replace(table, bvecs=table.bvecs @ turns[name].T)


def combined(grid: Grid, first: str, second: str) -> str | None:
    """The one candidate that does what these two do in turn; None if there is none."""
    turns = dict(candidates(grid, distinct=False))
    both = turns[second] @ turns[first]
    for name, matrix in turns.items():
        if _is_among(matrix, [both]):
            return name
    return None


def describe(name: str) -> str:
    """A candidate's name, in words."""
    if name == "unchanged":
        return "the table as it is"
    frame, _, axes = name.partition(":")
    where = "the bvec rows" if frame == "image" else "the scanner's axes"
    return f"taking {where} as ({axes.replace(',', ', ').replace('-', '−')})"


def candidates(grid: Grid, distinct: bool = True) -> Iterator[tuple[str, np.ndarray]]:
    """Names, and the matrices that they apply to directions in RAS."""
    seen = [np.eye(3)]
    yield "unchanged", seen[0]
    frames = {"image": fsl_frame(grid), "scanner": np.eye(3)}
    for frame, order, flip in product(frames, permutations(range(3)), (None, 0, 1, 2)):
        signs = [-1 if row == flip else 1 for row in range(3)]
        change = np.eye(3)[list(order)] * np.array(signs)[:, None]
        matrix = frames[frame] @ change @ np.linalg.inv(frames[frame])
        if distinct and _is_among(matrix, seen):
            continue
        seen.append(matrix)
        axes = ",".join(_axis_name(axis, sign) for axis, sign in zip(order, signs, strict=True))
        yield f"{frame}:{axes}", matrix


def _is_among(matrix: np.ndarray, others: list[np.ndarray]) -> bool:
    """Negating every direction changes nothing, so a matrix is also its own negative."""
    differences = np.concatenate([others - matrix, others + matrix])
    return bool((np.abs(differences).max(axis=(1, 2)) <= _SAME).any())


def _axis_name(axis: int, sign: int) -> str:
    letter = "xyz"[axis]
    return f"-{letter}" if sign < 0 else letter
