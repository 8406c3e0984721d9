"""Along which of a scan's stored axes phase was encoded, and slices were stacked."""

from typing import NamedTuple

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.scan import Scan, origin_of

from .options import CorrectOptions

AXES = "ijk"

# Edges of a voxel that differ by less than this share are equal.
_SAME_EDGE = 0.02


class Axis(NamedTuple):
    """A stored axis from 0 to 2, and what the user should know of how it was chosen."""

    number: int
    doubt: str | None = None


def stated_axes(scan: Scan) -> set[int]:
    """The phase-encoding axes that the sidecars of the scan's volumes give."""
    names = {one.phase_encoding_axis for one in origin_of(scan).acquisitions}
    return {AXES.index(name) for name in names if name}


def stated_directions(scan: Scan) -> set[str]:
    """The phase-encoding directions, such as "j-", that those sidecars give."""
    names = {one.phase_encoding_direction for one in origin_of(scan).acquisitions}
    return {name for name in names if name}


def phase_axis(scan: Scan, options: CorrectOptions) -> Axis | None:
    """The axis that the user gave, or else that of the sidecars. None if neither tells."""
    stated = stated_axes(scan)
    if options.phase_encoding is None:
        return Axis(stated.pop()) if len(stated) == 1 else None
    given = AXES.index(options.phase_encoding[0])
    if stated <= {given}:
        return Axis(given)
    other = " and ".join(AXES[axis] for axis in sorted(stated))
    return Axis(
        given,
        f"Phase encoding is taken to run along {AXES[given]}, though the sidecar says {other}.",
    )


def slice_axis(scan: Scan, options: CorrectOptions, phase: Axis | None) -> Axis:
    """The axis across the acquired slices, which is never that of the phase encoding."""
    possible = [axis for axis in range(3) if phase is None or axis != phase.number]
    if options.slice_axis is not None:
        given = AXES.index(options.slice_axis)
        if given not in possible:
            raise InputError(
                f"{scan.name}: phase is encoded within the slices, so {AXES[given]} cannot be both "
                "axes; change --slice-axis or --phase-encoding."
            )
        return Axis(given)
    if scan.grid.shape[2] == 1 and 2 in possible:
        return Axis(2)
    odd = _odd_edge(scan.grid.voxel_size)
    if odd == 2 and odd in possible:
        return Axis(2)
    if odd is not None and odd in possible:
        guess, reason = odd, "the voxels' size differs along it"
    elif 2 in possible:
        guess, reason = 2, "scanners store them so"
    else:
        guess = max(possible, key=lambda axis: abs(scan.grid.axes[2, axis]))
        reason = "most scans are axial"
    return Axis(
        guess,
        f"The slices are taken to be stacked along {AXES[guess]}, since {reason}; "
        "if they were not, give --slice-axis.",
    )


def _odd_edge(edges: np.ndarray) -> int | None:
    """The axis whose edge differs from two equal ones; the longest if all three differ."""
    shortest, middle, longest = np.argsort(edges, kind="stable")
    if edges[longest] > edges[middle] * (1 + _SAME_EDGE):
        return int(longest)
    if edges[middle] > edges[shortest] * (1 + _SAME_EDGE):
        return int(shortest)
    return None
