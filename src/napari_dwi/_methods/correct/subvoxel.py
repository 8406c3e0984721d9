"""The kernel of unringing: for each voxel, the shift at which its line oscillates least."""

import numpy as np

from napari_dwi._core.jit import kernel

# Oscillation is summed over three steps, which begin one voxel away. So it reaches this far.
_REACH = 4


@kernel
def unring_lines(
    nodes: np.ndarray, blends: np.ndarray, shifts: np.ndarray, out: np.ndarray
) -> None:
    """Fill ``out`` (L, n) with L periodic lines, each sampled where its ringing crosses zero.

    ``nodes`` (L, 6, n) holds each line at six shifts. Row s of ``blends`` (S, 6) mixes these into
    the line at ``shifts[s]``, in voxels. Of equally calm shifts, the earliest is kept.
    """
    size = out.shape[1]
    line = np.empty(size + 2 * _REACH, np.float32)
    variation = np.empty(size + _REACH + 1, np.float32)
    least = np.empty(size, np.float32)
    for row in range(out.shape[0]):
        for x in range(size):
            least[x] = np.inf
        for number in range(len(shifts)):
            a, b, c = blends[number, 0], blends[number, 1], blends[number, 2]
            d, e, f = blends[number, 3], blends[number, 4], blends[number, 5]
            for x in range(size):
                first = a * nodes[row, 0, x] + b * nodes[row, 1, x] + c * nodes[row, 2, x]
                second = d * nodes[row, 3, x] + e * nodes[row, 4, x] + f * nodes[row, 5, x]
                line[x + _REACH] = first + second
            for x in range(_REACH):
                line[x] = line[x + size]
                line[x + size + _REACH] = line[x + _REACH]
            for x in range(size + _REACH + 1):
                variation[x] = (
                    abs(line[x + 1] - line[x])
                    + abs(line[x + 2] - line[x + 1])
                    + abs(line[x + 3] - line[x + 2])
                )
            # Linear interpolation leads from the shifted samples back to the voxel's centre.
            behind = max(shifts[number], np.float32(0))
            ahead = max(-shifts[number], np.float32(0))
            here = np.float32(1) - behind - ahead
            for x in range(size):
                calmer = min(variation[x], variation[x + _REACH + 1])
                value = (
                    behind * line[x + _REACH - 1]
                    + here * line[x + _REACH]
                    + ahead * line[x + _REACH + 1]
                )
                out[row, x] = value if calmer < least[x] else out[row, x]
                least[x] = min(calmer, least[x])
