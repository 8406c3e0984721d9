"""Find flipped and swapped gradient axes by the coherence of the fibres.

A wrong table turns every fitted direction by the same matrix, so one fit serves all candidates.
Under the right one, a step along a voxel's direction leads to voxels with the same direction.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from napari_dwi._core.gradients import Gradients, spread_out
from napari_dwi._core.grid import Grid, as_shape
from napari_dwi._core.lazy import Coarse, canonical, compute, voxelwise
from napari_dwi._core.scan import Scan, gradients_of, only_volumes
from napari_dwi._methods.mask import find_brain
from napari_dwi._methods.tensor import eigensystem, metrics, why_no_tensor

from .turns import candidates, describe, turned

# The fit takes a few b=0 images and part of the full shell nearest this b, on a coarse grid.
_B0_VOLUMES, _DIRECTIONS, _FULL_SHELL, _BEST_B = 3, 40, 12, 1400
_COARSE_SIDE = 100
_LEAST_FA = 0.25
_MOST_VOXELS = 8000
_STEPS = (-3.0, -1.5, 1.5, 3.0)  # in voxels
# Scores are summed in cubes of this side, whose scatter gives their standard error.
_BLOCK = 6
_FEWEST_BLOCKS = 12
# Candidates that turn directions by less than this apart are one answer, not rivals.
_ALIKE = np.cos(np.radians(25))
# Leads in standard errors: one that counts for nothing, and one that decides.
_NO_LEAD, _SURE = 2, 4.0
# The best score must also pass its rival's by this share.
_LEAST_LEAD = 0.02


@dataclass(frozen=True, eq=False)
class GradientCheck:
    """A verdict on a gradient table, its evidence and the table to use. From `check_gradients`.

    Attributes
    ----------
    verdict : {"ok", "suspect", "cannot tell"}
        Whether the table fits the anatomy best, another one does, or none does clearly.
    message : str
        The verdict and its reason, as a sentence.
    confidence : float
        By how many standard errors the best candidate leads its nearest rival; 4 decides.
    gradients : Gradients
        The proposed table if the verdict is "suspect", else the scan's own. In scanner RAS.
    best : str
        The name of the best candidate: "unchanged", or a frame and axes such as "image:-x,y,z".
    scores : dict of str to float
        The coherence under each candidate, best first. Empty if none could be scored.

    Examples
    --------
    >>> import napari_dwi as nd
    >>> check = nd.check_gradients(nd.simulate_phantom().scan)
    >>> check.verdict, check.best
    ('ok', 'unchanged')
    """

    verdict: Literal["ok", "suspect", "cannot tell"]
    message: str
    confidence: float
    gradients: Gradients
    best: str = "unchanged"
    scores: dict[str, float] = field(default_factory=dict)


def check_gradients(scan: Scan) -> GradientCheck:
    """Find out whether the axes of a gradient table are flipped or swapped.

    All 24 flips and permutations are scored, in the image's frame and in the scanner's, by how
    well the fitted directions line up into fibres. The scan is not changed.

    Parameters
    ----------
    scan : Scan
        A diffusion-weighted scan. If it has no mask, the automatic one is used.

    Returns
    -------
    GradientCheck
        "cannot tell" if no tensor can be fitted, or there is too little anisotropic tissue.

    Raises
    ------
    InputError
        If the scan has no gradient table.

    References
    ----------
    Schilling et al., "A fiber coherence index for quality control of B-table orientation in
    diffusion MRI scans", for a check of the same kind.

    Examples
    --------
    >>> import napari_dwi as nd
    >>> scan = nd.simulate_phantom().scan
    >>> check = nd.check_gradients(scan)
    >>> if check.verdict == "suspect":
    ...     scan = scan.with_gradients(check.gradients)
    """
    gradients = gradients_of(scan)
    if (reason := why_no_tensor(scan)) is not None:
        return GradientCheck("cannot tell", f"Cannot tell. {reason}", 0.0, gradients)
    turns = dict(candidates(scan.grid))
    blocks = _coherence(*_fibres(scan), list(turns.values()))
    if blocks.shape[1] < _FEWEST_BLOCKS:
        cause = "Cannot tell: the scan holds too little anisotropic tissue."
        return GradientCheck("cannot tell", cause, 0.0, gradients)
    names, matrices, totals = list(turns), np.array(list(turns.values())), blocks.sum(axis=1)

    def lead(first: int, second: int | np.integer) -> float:
        """By how many standard errors one candidate scores above another."""
        gaps = blocks[first] - blocks[second]
        return float(gaps.sum() / max(gaps.std(ddof=1) * len(gaps) ** 0.5, 1e-9))

    top = int(totals.argmax())
    # The cosine of the angle between two candidates, of which one may be negated as a whole.
    between = matrices @ matrices[top].T
    alike = (np.trace(between, axis1=1, axis2=2) * np.linalg.det(between) - 1) / 2 > _ALIKE
    # Of two that are alike, the earlier is the likelier mistake, unless the scores say otherwise.
    best = next(int(one) for one in np.flatnonzero(alike) if lead(top, one) < _NO_LEAD)
    confidence = min(lead(best, rival) for rival in np.flatnonzero(~alike))
    scores = {names[one]: float(totals[one]) for one in np.argsort(-totals, kind="stable")}
    result = GradientCheck("ok", "", max(confidence, 0.0), gradients, names[best], scores)
    margin = f"by {result.confidence:.1f} standard errors"
    if confidence < _SURE or totals[best] < (1 + _LEAST_LEAD) * totals[~alike].max():
        cause = f"Cannot tell: no table fits clearly best ({describe(names[best])} leads {margin})."
        return replace(result, verdict="cannot tell", message=cause)
    if names[best] == "unchanged":
        return replace(result, message=f"The gradient table fits the anatomy: it leads {margin}.")
    advice = f"The gradient table looks wrong: {describe(names[best])} fits best, {margin}."
    proposed = turned(gradients, scan.grid, names[best])
    return replace(result, verdict="suspect", message=advice, gradients=proposed)


def _fibres(scan: Scan) -> tuple[np.ndarray, Grid]:
    """V1 times FA (X, Y, Z, 3), from a few volumes on a grid that is coarse if the scan is huge."""
    table = gradients_of(scan)
    shell = min(
        table.shells, key=lambda one: (one.directions < _FULL_SHELL, abs(np.log(one.b / _BEST_B)))
    )
    few = [
        *np.flatnonzero(table.is_b0)[:_B0_VOLUMES],
        *shell.volumes[spread_out(table.bvecs[shell.volumes], _DIRECTIONS)],
    ]
    reduced = only_volumes(scan, sorted(int(volume) for volume in few))
    scan = scan if why_no_tensor(reduced) else reduced
    size = scan.grid.voxel_size
    wanted = (size * scan.grid.shape).prod() ** (1 / 3) / _COARSE_SIDE
    data = canonical(scan.data)
    data = Coarse(data, as_shape(np.maximum(np.round(wanted / data.grid.voxel_size + 0.2), 1)))
    coarse = Scan(data, scan.gradients).with_mask(scan.mask or find_brain(scan).mask)
    fibres = voxelwise(_direction_times_fa, eigensystem(coarse), channels=3)
    return compute(fibres, label="Checking the gradients"), data.grid


def _direction_times_fa(system: np.ndarray) -> np.ndarray:
    # An eigenvalue at zero marks noise, whose FA is high and means nothing.
    smallest, principal = system[2], system[3:6]
    return np.where(smallest > 0, principal * metrics.fa(system), np.float32(0))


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
