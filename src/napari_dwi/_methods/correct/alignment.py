"""Align the volumes of one shell with each other.

As in Andersson and Sotiropoulos, "An integrated approach to correction for off-resonance effects
and subject movement in diffusion MR imaging", no volume is compared with b=0: what differs between
them, and no smooth function of direction explains, is motion. Here all volumes are solved for at
once. Their differences are split into patterns over the directions, and each pattern's image is
regressed on the change that motion makes in the mean image. A voxel counts by how little such
patterns vary there, so that white matter says little of those that its own anisotropy causes.
"""

import numpy as np

from napari_dwi._core.gradients import Gradients

from .groups import pattern_classes
from .images import Images, slopes_of
from .regression import regress
from .support import Stack, Support, evened, stack_of
from .transforms import PARAMETER_COUNT, Geometry, as_met

# Rounds end when no volume moves by more than this share of a voxel.
_SETTLED_VOXELS = 0.02
# The widest prior for translation in mm, rotation in radians and eddy terms.
_USUAL_MOTION = np.array([10, 0.05, 0.015])
# Anatomy misleads whole regions alike, so a fit's variance is this many times what its blocks show.
_CAUTION = 4


def align(
    images: Images,
    table: Gradients,
    support: Support,
    geometry: Geometry,
    start: np.ndarray,
    rounds: int,
    label: str,
) -> np.ndarray:
    """Better parameters (N, 9) than ``start``, with the same mean."""
    rows = start.copy()
    for _ in range(rounds):
        stack = evened(stack_of(images, support, geometry, rows, label))
        slopes = support.take(slopes_of(support.spread(stack.mean), support.grid))
        responses = geometry.responses(support.points, slopes)
        classes = [patterns for patterns in pattern_classes(as_met(table, rows)) if len(patterns)]
        step = np.zeros((len(rows), PARAMETER_COUNT))
        free = slice(len(responses))
        step[:, free] = _step(stack, support, classes, responses, rows[:, free])
        rows += step
        if support.largest_move(geometry, step) < _SETTLED_VOXELS * support.grid.voxel_size.min():
            break
    return rows


def _step(
    stack: Stack,
    support: Support,
    classes: list[np.ndarray],
    responses: np.ndarray,
    rows: np.ndarray,
) -> np.ndarray:
    """The change of ``rows`` (N, K) to their most probable values.

    The prior is that all patterns move about as much. It stills what the images leave in doubt.
    """
    fits = [regress(stack, support, patterns, responses) for patterns in classes]
    wholes = [patterns @ rows - fit.amounts for patterns, fit in zip(classes, fits, strict=True)]
    spread = np.sqrt(np.mean(np.vstack(wholes).T.reshape(len(responses) // 3, -1) ** 2, axis=1))
    limits = _USUAL_MOTION[: len(spread)]
    prior = np.diag(np.repeat(np.clip(spread, 1e-6 * limits, limits), 3) ** 2)
    step = np.zeros(rows.shape)
    for patterns, fit, whole in zip(classes, fits, wholes, strict=True):
        probable = whole @ np.linalg.solve(prior + _CAUTION * fit.covariance, prior)
        step += patterns.T @ (probable - patterns @ rows)
    return step
