"""Find the displacement that makes two images of opposed phase encoding agree.

It is the smooth d along that axis for which I₊(y + d)(1 + d′) = I₋(y − d)(1 − d′), as in Andersson,
Skare and Ashburner, "How to correct susceptibility distortions in spin-echo echo-planar images". It
has a value for each voxel, and a penalty against folding, as in Ruthotto et al., "Diffeomorphic
susceptibility artifact correction of diffusion-weighted magnetic resonance images". The head's
motion between the images is found with it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from napari_dwi._core.grid import Grid, whole
from napari_dwi._core.progress import report

from .images import Images, regridded, slopes_of, unit_of
from .sampling import interpolate, places_of
from .transforms import PARAMETER_COUNT, RIGID_COUNT, Geometry

LABEL = "Estimating the distortion"


class Pass(NamedTuple):
    """One level of detail. Its lengths are multiples of the grid's `unit_of`."""

    spacing: float
    blur: float
    rounds: int


ROUGH_PASSES = Pass(4, 3, 8), Pass(2, 1.5, 8)
FINE_PASSES = Pass(1, 0.7, 6), Pass(0.7, 0.3, 5)

# The weights of the field's squared gradient, of its squared Laplacian and of folding, for images
# whose tissue is about 1.
_STRETCHING, _BENDING, _FOLDING = 0.01, 0.1, 0.01
# The steepest slope along the phase encoding that a field may have. At 1 it would fold.
_STEEPEST = 0.98
_SOLVER_STEPS, _SOLVER_TOLERANCE = 40, 0.03
_STEP_LENGTHS = 1, 0.5, 0.25, 0.1
# Rounds end when the cost falls by less than this share.
_SETTLED = 0.005
_DAMPING = 1e-3


@dataclass(frozen=True, eq=False)
class Field:
    """How the first of two images is displaced, and how the head moved before the second."""

    # (X, Y, Z) on ``grid``, in mm towards rising indices of the phase-encoding axis.
    mm: np.ndarray
    grid: Grid
    row: np.ndarray
    # The RMS difference that is left between the images, in which tissue is about 1.
    mismatch: float = np.inf


def fit_field(
    pair: Images, axis: int, ratio: float, passes: Sequence[Pass], start: Field | None = None
) -> Field:
    """The field of two images whose tissue is about 1. The second has -``ratio`` times of it."""
    unit = unit_of(pair.grid)
    field = start
    for spacing, blur, rounds in passes:
        problem = _Problem(pair.shrunk(spacing * unit, blur * unit), axis, ratio, unit)
        grid = problem.grid
        if field is None:
            state = problem.state(np.zeros(np.prod(grid.shape)), np.zeros(PARAMETER_COUNT))
        else:
            state = problem.state(regridded(field.mm, field.grid, grid).ravel("F"), field.row)
        for _ in range(rounds):
            before, state = state, problem.improved(state)
            if state.cost >= before.cost * (1 - _SETTLED):
                break
        mismatch = float(np.sqrt(np.mean(state.residual**2)))
        field = Field(problem.image(state.mm).astype(np.float32), grid, state.row, mismatch)
    assert field is not None
    return field


class _State(NamedTuple):
    """A field and a motion, the two images as they displace them, and the cost. Arrays are flat."""

    mm: np.ndarray
    row: np.ndarray
    first: np.ndarray
    second: np.ndarray
    weight: np.ndarray
    residual: np.ndarray
    cost: float


class _Problem:
    """The cost of a field at one level, and Gauss-Newton steps that lower it."""

    def __init__(self, pair: Images, axis: int, ratio: float, unit: float) -> None:
        self.grid, self._images, self._axis, self._ratio = pair.grid, pair.values, axis, ratio
        self._geometry = Geometry.of(pair.grid)
        self._voxels = places_of(whole(pair.grid.shape), np.eye(4)).reshape(3, -1)
        self._points = pair.grid.to_world(self._voxels.T).T
        x, y, z = (_differences(pair.grid, along, central=False) for along in range(3))
        self._forward = (x, y, z)[axis] * max(ratio, 1)
        self._central = _differences(pair.grid, axis, central=True)
        self._laplacian = (x.T @ x + y.T @ y + z.T @ z).tocsr()
        self._bending = _BENDING * unit**2
        # A shift along the phase encoding is the same as a constant field, so it is left to that.
        self._motions = np.eye(RIGID_COUNT)
        self._motions[:3, :3] = pair.grid.axes
        self._motions = np.delete(self._motions, axis, axis=1)

    def image(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape(self.grid.shape, order="F")

    def state(self, mm: np.ndarray, row: np.ndarray) -> _State:
        report(LABEL)
        shift = mm / self.grid.voxel_size[self._axis]
        here = self._voxels.copy()
        there = places_of(whole(self.grid.shape), self._geometry.in_voxels(row, self.grid))
        there = there.reshape(3, -1)
        # It fades at the edge of the field of view, so that the cost has no steps.
        last = np.subtract(self.grid.shape, 1)[:, None]
        weight = (1 - np.maximum(-there, there - last).max(axis=0)).clip(0, 1)
        here[self._axis] += shift
        there[self._axis] -= self._ratio * shift
        first = interpolate(self._images[..., 0], here)
        second = interpolate(self._images[..., 1], there)
        slope = self._central @ mm
        residual = weight * (first * (1 + slope) - second * (1 - self._ratio * slope))
        penalty = mm @ self._roughness(mm) / 2 + _folding(self._forward @ mm)[0].sum()
        return _State(mm, row, first, second, weight, residual, residual @ residual / 2 + penalty)

    def improved(self, state: _State) -> _State:
        """After one step, or as it was if no step lowers the cost."""
        field_step, motion_step = self._step(state)
        for length in _STEP_LENGTHS:
            row = state.row.copy()
            row[:RIGID_COUNT] += length * motion_step
            tried = self.state(state.mm + length * field_step, row)
            if tried.cost < state.cost:
                return tried
        return state

    def _roughness(self, mm: np.ndarray) -> np.ndarray:
        """The gradient of the penalties on stretching and bending, which is linear in the field."""
        return self._laplacian @ (_STRETCHING * mm + self._bending * (self._laplacian @ mm))

    def _step(self, state: _State) -> tuple[np.ndarray, np.ndarray]:
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import LinearOperator, cg

        both = (state.first + self._ratio * state.second).astype(np.float64)
        by_field = diags_array(self._central @ both) + diags_array(both) @ self._central
        by_field = diags_array(state.weight) @ by_field
        slopes = slopes_of(self.image(state.second), self.grid).T.reshape(-1, 3).T
        by_motion = -self._motions.T @ self._geometry.responses(self._points, slopes)
        by_motion *= state.weight * (1 - self._ratio * (self._central @ state.mm))

        _, push, stiffness = _folding(self._forward @ state.mm)
        barrier = self._forward.T @ diags_array(stiffness) @ self._forward
        fields = (by_field.T @ by_field + barrier).tocsr()
        mixed = np.ascontiguousarray((by_field.T @ by_motion.T).T)
        motions = by_motion @ by_motion.T
        motions += np.diag(_DAMPING * motions.diagonal() + 1e-9)
        field_slope = by_field.T @ state.residual + self._roughness(state.mm)
        field_slope += self._forward.T @ push
        motion_slope = by_motion @ state.residual

        # The five motions are eliminated, which leaves a system for the field alone.
        follows = np.linalg.solve(motions, mixed)

        def product(step: np.ndarray) -> np.ndarray:
            report(LABEL)
            return fields @ step + self._roughness(step) - (mixed @ step) @ follows

        diagonal = fields.diagonal() + _STRETCHING * self._laplacian.diagonal()
        diagonal += self._bending * self._laplacian.power(2).sum(axis=1)
        field_step, _ = cg(
            LinearOperator(fields.shape, product, dtype=np.float64),
            motion_slope @ follows - field_slope,
            rtol=_SOLVER_TOLERANCE,
            maxiter=_SOLVER_STEPS,
            M=diags_array(1 / diagonal),
        )
        motion_step = -np.linalg.solve(motions, motion_slope) - follows @ field_step
        return field_step, self._motions @ motion_step


def _folding(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The penalty s⁴ / (1 - s²) and its two derivatives; a parabola beyond the steepest slope."""
    held = slopes.clip(-_STEEPEST, _STEEPEST)
    square, beyond = held * held, slopes - held
    inverse = 1 / (1 - square)
    first = 2 * held * (inverse * inverse - 1)
    second = 2 * (1 + 3 * square) * inverse * inverse * inverse - 2
    value = square * square * inverse + beyond * (first + beyond * second / 2)
    return _FOLDING * value, _FOLDING * (first + beyond * second), _FOLDING * second


def _differences(grid: Grid, axis: int, *, central: bool) -> Any:
    """The sparse matrix from a flat image in Fortran order to its slope per mm along ``axis``."""
    from scipy import sparse

    identity = np.eye(grid.shape[axis])
    line = np.gradient(identity, axis=0) if central else np.diff(identity, axis=0)
    faster, slower = (int(np.prod(part)) for part in (grid.shape[:axis], grid.shape[axis + 1 :]))
    inner = sparse.kron(sparse.csr_array(line), sparse.eye_array(faster), "csr")
    return sparse.kron(sparse.eye_array(slower), inner, "csr") / grid.voxel_size[axis]
