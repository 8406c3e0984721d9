"""Which tracker suits a scan best, and why."""

from typing import Literal, NamedTuple

from napari_dwi._core.scan import Scan, fibres_in

# Below this b, noise drowns the directions of single voxels.
_LOW_B = 600
_ENOUGH_DIRECTIONS = 20


class Advice(NamedTuple):
    """A tracker, and the end of a sentence that says why."""

    method: Literal["tensor", "neighbourhood", "fod"]
    reason: str


def best_method(scan: Scan) -> Advice:
    if (fibres := fibres_in(scan)) is not None:
        return Advice("fod", f"it follows the {fibres} as they were read")
    if scan.gradients is None or not scan.gradients.shells:
        return Advice("tensor", "there is nothing more than a tensor to follow")
    shells = [shell for shell in scan.gradients.shells if shell.b >= _LOW_B]
    if not shells:
        highest = scan.gradients.shells[-1].b
        return Advice("neighbourhood", f"at b={highest:.0f} a voxel alone is too noisy")
    count = sum(shell.directions for shell in shells)
    if count < _ENOUGH_DIRECTIONS or max(shell.directions for shell in shells) <= 6:
        return Advice("tensor", "there are too few directions to resolve crossings")
    return Advice("fod", f"{count} directions up to b={shells[-1].b:.0f} resolve crossings")
