"""The gradient table: b values, directions in scanner RAS, and the shells they form."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError, require_range
from .grid import Grid, real_array

HIGHEST_B0 = 80.0  # s/mm² up to which a b value may count as b=0 with no threshold given
_ALWAYS_B0 = 9.99
_JITTER = 15  # s/mm² by which the recorded values of one nominal b differ
_SHORTEST_VECTOR = 1e-6
_LONGEST_VECTOR = 1e100
_WORST_CONDITION = 300
_SAME_DIRECTION = np.cos(np.radians(1.0))


@dataclass(frozen=True, eq=False)
class Shell:
    """The volumes at one b value.

    Attributes
    ----------
    b : float
        Their mean b value, in s/mm².
    volumes : numpy.ndarray of int
        Their indices in the scan, rising.
    directions : int
        How many distinct axes they have. A direction and its opposite count once.
    """

    b: float
    volumes: np.ndarray
    directions: int


@dataclass(frozen=True, eq=False)
class Gradients:
    """The b value and the direction of each volume of a scan.

    Parameters
    ----------
    bvals : array_like, shape (N,)
        The b values, in s/mm².
    bvecs : array_like, shape (N, 3)
        The directions in scanner RAS, which is not the frame of an FSL ``bvec`` file. They are
        normalised. A zero vector stays zero, and means that the volume has no direction.
    b0_threshold : float, optional
        Volumes with b at or below this, in s/mm², count as b=0. By default these are the b values
        under 10, and those up to 80 that have a wide gap above them.

    Raises
    ------
    InputError
        If the shapes do not fit, a value is not a finite number, or a b value or the threshold is
        negative.

    Examples
    --------
    >>> table = Gradients([5, 1000, 1000], [[0, 0, 0], [1, 0, 0], [0, 2, 0]])
    >>> table.is_b0.tolist()
    [True, False, False]
    """

    bvals: np.ndarray
    bvecs: np.ndarray
    b0_threshold: float | None = None

    def __post_init__(self) -> None:
        bvals = real_array("b values", self.bvals).astype(np.float64)
        bvecs = real_array("gradient directions", self.bvecs).astype(np.float64)
        if bvals.ndim != 1 or not bvals.size or bvecs.shape != (bvals.size, 3):
            raise InputError(
                f"Gradients need b values of shape (N,) and directions of shape (N, 3), "
                f"not {bvals.shape} and {bvecs.shape}."
            )
        if not (np.isfinite(bvals).all() and np.isfinite(bvecs).all()) or bvals.min() < 0:
            raise InputError("Gradients must be finite, and b values must not be negative.")
        if self.b0_threshold is not None:
            threshold = real_array("b=0 threshold's values", self.b0_threshold)
            if threshold.ndim:
                raise InputError("The b=0 threshold must be one number, in s/mm².")
            require_range("b=0 threshold", float(threshold), 0)
            object.__setattr__(self, "b0_threshold", float(threshold))
        if np.abs(bvecs).max() > _LONGEST_VECTOR:
            raise InputError("A gradient direction is absurdly long; give unit vectors.")
        lengths = np.linalg.norm(bvecs, axis=1, keepdims=True)
        directed = lengths > _SHORTEST_VECTOR
        bvecs = np.divide(bvecs, lengths, out=np.zeros_like(bvecs), where=directed)
        for name, array in (("bvals", bvals), ("bvecs", bvecs)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def __len__(self) -> int:
        return len(self.bvals)

    @cached_property
    def is_b0(self) -> np.ndarray:
        """Which volumes count as unweighted.

        Returns
        -------
        numpy.ndarray of bool, shape (N,)
            True where b is at or below the threshold. Fits still use such a b as it is recorded.
        """
        given = self.b0_threshold
        return self.bvals <= (_highest_b0(self.bvals) if given is None else given)

    @cached_property
    def is_trace(self) -> np.ndarray:
        """Which volumes are trace images.

        Returns
        -------
        numpy.ndarray of bool, shape (N,)
            True where a volume is weighted but has no direction.
        """
        return ~self.is_b0 & ~self.bvecs.any(axis=1)

    @cached_property
    def shells(self) -> tuple[Shell, ...]:
        """The weighted volumes, grouped by b value.

        Returns
        -------
        tuple of Shell
            By rising b, each with its mean ``b`` in s/mm², the indices of its ``volumes`` and its
            number of ``directions``. Trace images count only if there is nothing else.
        """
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
        """Take the table of some of the volumes.

        Parameters
        ----------
        volumes : array_like of int, or of bool with shape (N,)
            The volumes' indices from 0, in the order wanted; or a flag for each volume.

        Returns
        -------
        Gradients
            Their b values and directions, with the same ``b0_threshold``.

        Raises
        ------
        InputError
            If no volume is chosen, or one that the table does not have.
        """
        try:
            rows = np.arange(len(self))[real_array("volumes", volumes)]
        except IndexError:
            raise InputError(
                f"The table has volumes 0 to {len(self) - 1}; choose one or more of these."
            ) from None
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


def b_matrix(gradients: Gradients) -> np.ndarray:
    """Rows (N, 6) in s/mm² whose product with a tensor's six channels is ln(S0 / S).

    A volume with no direction is weighted alike along all axes, so it decays by b times MD.
    """
    rows = dyads(gradients.bvecs)
    rows[~gradients.bvecs.any(axis=1), :3] = 1 / 3
    return gradients.bvals[:, None] * rows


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
    if np.linalg.det(grid.axes) > 0:
        return grid.axes * [-1, 1, 1]
    return grid.axes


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
    highest = _ALWAYS_B0
    if 10 <= levels[0] <= min(HIGHEST_B0, levels[-1] / 10):
        highest = min(levels[0] + _JITTER, HIGHEST_B0)
    for low, high in pairwise(levels):
        # The higher a b value is, the wider the gap must be to set it apart as b=0.
        wide_ratio = 4 if low <= 20 else 8
        if low <= HIGHEST_B0 and high >= low * wide_ratio:
            highest = max(highest, low)
    return highest


def _same_shell(first: float, last: float, b: float) -> bool:
    # The bound on the whole width keeps a dense q-space grid from chaining into one shell.
    near_last = b - last <= max(_JITTER, 0.04 * last)
    near_first = b - first <= max(2 * _JITTER, 0.1 * first)
    return near_last and near_first
