"""Tell the phase-encoding axis from the images: eddy currents displace them only along it."""

import numpy as np

from .alignment import align
from .groups import pattern_classes, weighted_groups
from .head import COARSE, MIDDLE, Head
from .images import slopes_of
from .regression import regress
from .support import evened, stack_of
from .transforms import PARAMETER_COUNT, Geometry

_LABEL = "Finding the phase encoding"
# The evidence is clear if the volumes' shapes vary this many times more along one axis.
_CLEAR_RATIO = 2.5
_FEWEST_PATTERNS = 4


def find_phase_axis(head: Head, slice_axis: int) -> int | None:
    """The axis within the slices along which the volumes clearly stretch and shear; else None."""
    group = max(weighted_groups(head.table), key=len)
    table, geometry = head.table.select(group), Geometry.of(head.images.grid)
    # The patterns that a tensor causes look like changes of shape too.
    patterns = np.vstack(pattern_classes(table)[1:])
    if len(patterns) < _FEWEST_PATTERNS:
        return None
    rows = np.zeros((len(group), PARAMETER_COUNT))
    for level in (COARSE, MIDDLE):
        images, support = head.at(level, head.images.only(group))
        rows = align(images, table, support, geometry, rows, level.rounds, _LABEL)

    stack = evened(stack_of(images, support, geometry, rows, _LABEL))
    axes = images.grid.axes.T.astype(np.float32)
    slopes = axes @ support.take(slopes_of(support.spread(stack.mean), images.grid))
    arms = axes @ (support.points - geometry.centre[:, None]).astype(np.float32)
    responses = np.vstack([(slopes[:, None] * arms).reshape(9, -1), slopes])
    changes = regress(stack, support, patterns, responses).amounts[:, :9].reshape(-1, 3, 3)
    # Rotation has no part in the symmetric half. A shear within the slice could be of either axis.
    shears = changes[:, slice_axis] + changes[:, :, slice_axis]
    sizes = np.hypot(changes.diagonal(axis1=1, axis2=2), shears).mean(axis=0)
    weaker, stronger = (axis for axis in np.argsort(sizes) if axis != slice_axis)
    return int(stronger) if sizes[stronger] > _CLEAR_RATIO * sizes[weaker] else None
