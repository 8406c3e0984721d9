"""The gradient table: b values, directions in scanner RAS, and the shells they form."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError, require_range
from .grid import Grid

_HIGHEST_B0 = 80.0
_WORST_CONDITION = 300
_SAME_DIRECTION = np.cos(np.radians(1.0))


@dataclass(frozen=True, eq=False)
class Shell:
    """The volumes at one b value."""

    b: float  # the mean, in s/mm²
    volumes: np.ndarray  # indices into the scan
    directions: int  # distinct axes: a direction and its opposite count once


@dataclass(frozen=True, eq=False)
class Gradients:
    """b values (N,) in s/mm² and directions (N, 3) in scanner RAS.

    Directions are normalised; a zero vector stays zero. Volumes with b at or below
    ``b0_threshold`` count as b=0. By default the threshold follows from the b values.
    """

    bvals: np.ndarray
    bvecs: np.ndarray
    b0_threshold: float | None = None

    def __post_init__(self) -> None:
        bvals = np.array(self.bvals, dtype=np.float64)
        bvecs = np.array(self.bvecs, dtype=np.float64)
        if bvals.ndim != 1 or not bvals.size or bvecs.shape != (bvals.size, 3):
            raise InputError(
                f"Gradients need b values of shape (N,) and directions of shape (N, 3), "
                f"not {bvals.shape} and {bvecs.shape}."
            )
        if not (np.isfinite(bvals).all() and np.isfinite(bvecs).all()) or bvals.min() < 0:
            raise InputError("Gradients must be finite, and b values must not be negative.")
        if self.b0_threshold is not None:
            require_range("b=0 threshold", self.b0_threshold, 0)
        lengths = np.linalg.norm(bvecs, axis=1, keepdims=True)
        bvecs = np.divide(bvecs, lengths, out=np.zeros_like(bvecs), where=lengths > 1e-6)
        for name, array in (("bvals", bvals), ("bvecs", bvecs)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def __len__(self) -> int:
        return len(self.bvals)

    @cached_property
    def is_b0(self) -> np.ndarray:
        """Which volumes count as unweighted, shape (N,)."""
        given = self.b0_threshold
        return self.bvals <= (_highest_b0(self.bvals) if given is None else given)

    @cached_property
    def is_trace(self) -> np.ndarray:
        """Which volumes are weighted but have no direction, shape (N,)."""
        return ~self.is_b0 & ~self.bvecs.any(axis=1)

    @cached_property
    def shells(self) -> tuple[Shell, ...]:
        """The weighted volumes by rising b. Trace images count only if there is nothing else."""
        directed = ~self.is_b0 & ~self.is_trace
        chosen = np.flatnonzero(directed if directed.any() else self.is_trace)
        groups: list[list[int]] = []
        for index in chosen[np.argsort(self.bvals[chosen], kind="stable")]:
            if groups and _same_shell(*self.bvals[[groups[-1][0], groups[-1][-1], index]]):
                groups[-1].append(index)
            else:
                groups.append([index])
        return tuple(
            Shell(float(self.bvals[group].mean()), np.sort(group), count_axes(self.bvecs[group]))
            for group in groups
        )

    def select(self, volumes: ArrayLike) -> "Gradients":
        """The rows at the indices ``volumes``."""
        rows = np.asarray(volumes)
        return Gradients(self.bvals[rows], self.bvecs[rows], self.b0_threshold)


def count_axes(directions: np.ndarray) -> int:
    """The number of distinct axes among unit vectors (N, 3); zero vectors are none."""
    directions = directions[directions.any(axis=1)]
    return sum(
        not (np.abs(directions[:row] @ direction) > _SAME_DIRECTION).any()
        for row, direction in enumerate(directions)
    )


def dyads(directions: np.ndarray) -> np.ndarray:
    """Rows (N, 6) whose product with a tensor's six channels is gᵀDg."""
    x, y, z = directions.T
    return np.column_stack([x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z])


def spans_tensor(directions: np.ndarray) -> bool:
    """Whether these unit vectors (N, 3) determine all six tensor elements."""
    return len(directions) >= 6 and np.linalg.cond(dyads(directions)) < _WORST_CONDITION


def spread_out(directions: np.ndarray, count: int) -> list[int]:
    """The indices of up to ``count`` unit vectors whose axes lie far apart."""
    picked = [0]
    while len(picked) < min(count, len(directions)):
        nearness = np.abs(directions @ directions[picked].T).max(axis=1).round(4)
        nearness[picked] = 2
        picked.append(int(nearness.argmin()))
    return picked


def fsl_frame(grid: Grid) -> np.ndarray:
    """The matrix from FSL's bvec frame to RAS: the stored axes, made left-handed by the first."""
    axes = grid.axes
    return axes * [-1 if np.linalg.det(axes) > 0 else 1, 1, 1]


def find_shell(gradients: Gradients, b: float) -> Shell:
    """The shell that a user means by ``b``."""
    nearest = min(gradients.shells, key=lambda shell: abs(shell.b - b), default=None)
    if nearest is None or not abs(nearest.b - b) <= max(20, 0.05 * nearest.b):
        known = ", ".join(f"{shell.b:.0f}" for shell in gradients.shells) or "none"
        raise InputError(f"There is no shell at b={b:g}; choose from this scan's: {known}.")
    return nearest


def _highest_b0(bvals: np.ndarray) -> float:
    """Scanners record b=0 as up to 65. A wide gap above tells that from a ladder of low steps."""
    levels = np.unique(bvals)
    highest = 9.99
    if 10 <= levels[0] <= min(_HIGHEST_B0, levels[-1] / 10):
        highest = min(levels[0] + 15, _HIGHEST_B0)
    for low, high in pairwise(levels):
        if low <= _HIGHEST_B0 and high >= low * (4 if low <= 20 else 8):
            highest = max(highest, low)
    return highest


def _same_shell(first: float, last: float, b: float) -> bool:
    # The bound on the whole width keeps a dense q-space grid from chaining into one shell.
    return b - last <= max(15, 0.04 * last) and b - first <= max(30, 0.1 * first)
