"""Find flipped and swapped gradient axes by the coherence of the fibres.

A wrong table turns every fitted direction by the same matrix, so one fit serves all candidates.
Under the right one, a step along a voxel's direction leads to voxels with the same direction.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import permutations, product
from typing import Literal

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.gradients import Gradients, fsl_frame, spread_out
from napari_dwi._core.grid import Grid, as_shape
from napari_dwi._core.lazy import Coarse, canonical, compute, voxelwise
from napari_dwi._core.scan import Scan, gradients_of
from napari_dwi._methods.mask import find_brain
from napari_dwi._methods.tensor import eigensystem, metrics, why_no_tensor

_SIDE = 100
_DIRECTIONS = 40
_LEAST_FA = 0.25
_MOST_VOXELS = 8000
_STEPS = (-3.0, -1.5, 1.5, 3.0)  # in voxels
_BLOCK = 6
_FEWEST_BLOCKS = 12
# Candidates that turn directions by less than this apart are one answer, not rivals.
_ALIKE = np.cos(np.radians(25))
_SURE = 4.0
_LEAST_LEAD = 0.02


@dataclass(frozen=True, eq=False)
class GradientCheck:
    """The result of `check_gradients`."""

    verdict: Literal["ok", "suspect", "cannot tell"]
    message: str
    # By how many standard errors the best candidate leads its nearest rival; 4 decides.
    confidence: float
    # The proposed table if the verdict is "suspect", else the scan's own.
    gradients: Gradients
    # The name of the best candidate, such as "image:-x,y,z", and the score of each, best first.
    best: str = "unchanged"
    scores: dict[str, float] = field(default_factory=dict)


def check_gradients(scan: Scan) -> GradientCheck:
    """Score all 24 flips and permutations of the table, in the image and in the scanner frame."""
    gradients = gradients_of(scan)
    if (reason := why_no_tensor(scan)) is not None:
        return GradientCheck("cannot tell", f"Cannot tell. {reason}", 0.0, gradients)
    turns = dict(_candidates(scan.grid))
    blocks = _coherence(*_fibres(scan), list(turns.values()))
    if blocks.shape[1] < _FEWEST_BLOCKS:
        cause = "Cannot tell: the scan holds too little anisotropic tissue."
        return GradientCheck("cannot tell", cause, 0.0, gradients)
    names, matrices, totals = list(turns), np.array(list(turns.values())), blocks.sum(axis=1)

    def lead(first: int, second: int | np.integer) -> float:
        gaps = blocks[first] - blocks[second]
        return float(gaps.sum() / max(gaps.std(ddof=1) * len(gaps) ** 0.5, 1e-9))

    top = int(totals.argmax())
    # The cosine of the angle between two candidates, of which one may be negated as a whole.
    between = matrices @ matrices[top].T
    alike = (np.trace(between, axis1=1, axis2=2) * np.linalg.det(between) - 1) / 2 > _ALIKE
    # Of two that are alike, the earlier is the likelier mistake, unless the scores say otherwise.
    best = next(int(one) for one in np.flatnonzero(alike) if lead(top, one) < 2)
    confidence = min(lead(best, rival) for rival in np.flatnonzero(~alike))
    scores = {names[one]: float(totals[one]) for one in np.argsort(-totals, kind="stable")}
    result = GradientCheck("ok", "", max(confidence, 0.0), gradients, names[best], scores)
    margin = f"by {result.confidence:.1f} standard errors"
    if confidence < _SURE or totals[best] < (1 + _LEAST_LEAD) * totals[~alike].max():
        cause = f"Cannot tell: no table fits clearly best ({describe(names[best])} leads {margin})."
        return replace(result, verdict="cannot tell", message=cause)
    if best == 0:
        return replace(result, message=f"The gradient table fits the anatomy: it leads {margin}.")
    advice = f"The gradient table looks wrong: {describe(names[best])} fits best, {margin}."
    proposed = turned(gradients, scan.grid, names[best])
    return replace(result, verdict="suspect", message=advice, gradients=proposed)


def turned(table: Gradients, grid: Grid, name: str) -> Gradients:
    """``table`` under the candidate ``name``."""
    turns = dict(_candidates(grid, distinct=False))
    if name not in turns:
        raise InputError(f"{name!r} is no change of gradients; give one such as image:-x,y,z.")
    return replace(table, bvecs=table.bvecs @ turns[name].T)


def describe(name: str) -> str:
    if name == "unchanged":
        return "the table as it is"
    frame, _, axes = name.partition(":")
    where = "the bvec rows" if frame == "image" else "the scanner's axes"
    return f"taking {where} as ({axes.replace(',', ', ').replace('-', '−')})"


def _candidates(grid: Grid, distinct: bool = True) -> Iterator[tuple[str, np.ndarray]]:
    """Names, and the matrices that they apply to directions in RAS."""
    seen = [np.eye(3)]
    yield "unchanged", seen[0]
    frames = {"image": fsl_frame(grid), "scanner": np.eye(3)}
    for frame, order, flip in product(frames, permutations(range(3)), (None, 0, 1, 2)):
        signs = [-1 if row == flip else 1 for row in range(3)]
        change = np.eye(3)[list(order)] * np.array(signs)[:, None]
        matrix = frames[frame] @ change @ np.linalg.inv(frames[frame])
        if distinct and any(np.allclose(s * matrix, m, atol=1e-3) for m in seen for s in (1, -1)):
            continue
        seen.append(matrix)
        axes = ",".join("-"[: sign < 0] + "xyz"[a] for sign, a in zip(signs, order, strict=True))
        yield f"{frame}:{axes}", matrix


def _fibres(scan: Scan) -> tuple[np.ndarray, Grid]:
    """V1 times FA (X, Y, Z, 3), from a few volumes on a grid that is coarse if the scan is huge."""
    table = gradients_of(scan)
    shell = min(table.shells, key=lambda one: (one.directions < 12, abs(np.log(one.b / 1400))))
    few = [
        *np.flatnonzero(table.is_b0)[:3],
        *shell.volumes[spread_out(table.bvecs[shell.volumes], _DIRECTIONS)],
    ]
    reduced = scan.without_volumes(sorted(set(range(scan.volumes)) - set(few)))
    scan = scan if why_no_tensor(reduced) else reduced
    size = scan.grid.voxel_size
    wanted = (size * scan.grid.shape).prod() ** (1 / 3) / _SIDE
    data = canonical(scan.data)
    data = Coarse(data, as_shape(np.maximum(np.round(wanted / data.grid.voxel_size + 0.2), 1)))
    coarse = Scan(data, scan.gradients).with_mask(scan.mask or find_brain(scan).mask)
    fibres = voxelwise(_weighted, eigensystem(coarse), channels=3)
    return compute(fibres, label="Checking the gradients"), data.grid


def _weighted(system: np.ndarray) -> np.ndarray:
    # An eigenvalue at zero marks noise, whose FA is high and means nothing.
    return system[3:6] * metrics.fa(system) * (system[2] > 0)


def _coherence(fibres: np.ndarray, grid: Grid, turns: list[np.ndarray]) -> np.ndarray:
    """Each candidate's score, split over blocks of the image so that its error can be told."""
    fa = np.linalg.norm(fibres, axis=3)
    voxels = np.argwhere(fa > _LEAST_FA)
    voxels = voxels[np.random.default_rng(0).permutation(len(voxels))[:_MOST_VOXELS]]
    if not len(voxels):
        return np.zeros((len(turns), 0))
    own = fibres[tuple(voxels.T)]
    unit = own / fa[tuple(voxels.T)][:, None]
    # Agreement is cos⁴ of the angle, times FA at both ends.
    scaled = np.pad(fibres / np.maximum(fa, 1e-6)[..., None] ** 0.75, [(1, 1)] * 3 + [(0, 0)])
    flat = np.ascontiguousarray(scaled).reshape(-1, 3)
    _, block = np.unique(voxels // _BLOCK, axis=0, return_inverse=True)
    to_voxels = np.linalg.inv(grid.affine[:3, :3]) * np.median(grid.voxel_size)
    scores = []
    for turn in turns:
        stride = unit @ (to_voxels @ turn).T
        ends = np.rint(voxels + 1 + np.multiply.outer(_STEPS, stride)).astype(np.intp)
        places = np.ravel_multi_index(tuple(np.moveaxis(ends, 2, 0)), scaled.shape[:3], "clip")
        cosines = np.einsum("svk,vk->sv", flat.take(places, axis=0), unit) ** 2
        scores.append(np.bincount(block.ravel(), (cosines**2).mean(axis=0) * fa[tuple(voxels.T)]))
    return np.array(scores) / len(voxels)
