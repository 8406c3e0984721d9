"""How a volume is displaced: nine parameters, and the matrices that they stand for.

The tissue that the first b=0 image shows at p has moved to q = R (p - c) + c + t, and eddy currents
make the volume show it at q + e·(q - c) along the phase encoding. All is in scanner RAS and mm, and
c is the centre of the grid. A row of parameters is t, the rotation vector of R in radians, and e.
"""

from dataclasses import dataclass

import numpy as np

from napari_dwi._core.gradients import Gradients
from napari_dwi._core.grid import Grid

TRANSLATION, ROTATION, EDDY = slice(0, 3), slice(3, 6), slice(6, 9)
RIGID_COUNT, PARAMETER_COUNT = 6, 9


def centre_of(grid: Grid) -> np.ndarray:
    """The middle of the field of view, in scanner RAS and mm."""
    return grid.to_world(np.subtract(grid.shape, 1) / 2)


def rotation_matrices(vectors: np.ndarray) -> np.ndarray:
    """Matrices (..., 3, 3) from rotation vectors (..., 3) in radians."""
    from scipy.spatial.transform import Rotation

    return Rotation.from_rotvec(np.array(vectors)).as_matrix()


def as_met(table: Gradients, rows: np.ndarray) -> Gradients:
    """The scanner's gradients as a head met them that moved by ``rows`` (N, 9)."""
    directions = np.einsum("nji,nj->ni", rotation_matrices(rows[:, ROTATION]), table.bvecs)
    return Gradients(table.bvals, directions, table.b0_threshold)


def undone(row: np.ndarray) -> np.ndarray:
    """The parameters (9,) that undo the rigid motion of ``row``."""
    inverse = np.zeros(PARAMETER_COUNT)
    inverse[ROTATION] = -row[ROTATION]
    inverse[TRANSLATION] = -rotation_matrices(inverse[ROTATION]) @ row[TRANSLATION]
    return inverse


def after_rigid(parameters: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The rows (N, 9) that do the rigid motion of the row ``first``, and then ``parameters``."""
    from scipy.spatial.transform import Rotation

    turns = Rotation.from_rotvec(np.array(parameters[:, ROTATION]))
    both = parameters.copy()
    both[:, TRANSLATION] += turns.apply(np.array(first[TRANSLATION]))
    both[:, ROTATION] = (turns * Rotation.from_rotvec(np.array(first[ROTATION]))).as_rotvec()
    return both


@dataclass(frozen=True, eq=False)
class Geometry:
    """The centre of rotation, and the unit vector of the phase encoding if eddy currents count."""

    centre: np.ndarray
    phase: np.ndarray | None = None

    @classmethod
    def of(cls, grid: Grid, axis: int | None = None) -> "Geometry":
        return cls(centre_of(grid), None if axis is None else grid.axes[:, axis])

    def in_world(self, row: np.ndarray) -> np.ndarray:
        """The matrix (4, 4) from a point of the first b=0 image to where this volume shows it."""
        eddy = np.eye(3)
        if self.phase is not None:
            eddy += np.outer(self.phase, row[EDDY])
        matrix = np.eye(4)
        matrix[:3, :3] = eddy @ rotation_matrices(row[ROTATION])
        matrix[:3, 3] = self.centre + eddy @ row[TRANSLATION] - matrix[:3, :3] @ self.centre
        return matrix

    def in_voxels(self, row: np.ndarray, grid: Grid) -> np.ndarray:
        """The same between voxel indices of ``grid``."""
        change = self.in_world(row) - np.eye(4)
        return np.eye(4) + np.linalg.solve(grid.affine, change @ grid.affine)

    def responses(self, points: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """How each parameter changes an image (6 or 9, P) with ``slopes`` (3, P) at ``points``."""
        arms = (points - self.centre[:, None]).astype(np.float32)
        rows = [slopes, np.cross(arms, slopes, axis=0)]
        if self.phase is not None:
            rows.append(arms * (self.phase @ slopes))
        return np.concatenate(rows, dtype=np.float32)
