"""The part of a field that streamlines have reached, in a form that kernels can read."""

import tempfile
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_dwi._core.grid import Shape, box
from napari_dwi._core.lazy import Volume, channel_count, read_once, run_in_order

# A voxel's index along an axis is its block in the high bits, and its place there in the low ones.
BLOCK_BITS = 4
BLOCK_SIDE = 2**BLOCK_BITS
# More values than this go to a temporary file, whose pages the system can take back.
_MOST_BYTES = 2**29
_FIRST_ROWS = 2**16

Row = tuple[float, float, float, float]


class Loaded(NamedTuple):
    """The blocks that are at hand. Empty voxels take no room: they all share row 0, of zeros."""

    values: np.ndarray  # (rows, channels)
    rows: np.ndarray  # (slots, 16, 16, 16): each voxel's row
    table: np.ndarray  # each block's slot, or -1
    shape: Shape
    to_voxel: tuple[Row, Row, Row]


class Blocks:
    """A lazy field, and those of its blocks that have been computed."""

    def __init__(self, field: Volume) -> None:
        self._field = field
        self._table = np.full(-(-np.array(field.grid.shape) // BLOCK_SIDE), -1, np.int64)
        # Pages that are never written take no memory.
        self._rows = np.zeros((self._table.size, *[BLOCK_SIDE] * 3), np.uint32)
        self._values = np.zeros((_FIRST_ROWS, channel_count(field)), np.float32)
        self._slots, self._filled = 0, 1

    @property
    def loaded(self) -> Loaded:
        grid = self._field.grid
        first, second, third = map(tuple, np.linalg.inv(grid.affine)[:3].tolist())
        return Loaded(self._values, self._rows, self._table, grid.shape, (first, second, third))

    def holding(self, points: np.ndarray) -> np.ndarray:
        """The number of the block at each of these points (N, 3) in RAS, or of the nearest."""
        places = np.rint(self._field.grid.to_voxel(points)).astype(int) // BLOCK_SIDE
        return np.ravel_multi_index(tuple(places.T), self._table.shape, "clip")

    def load(self, blocks: np.ndarray) -> None:
        blocks = np.unique(blocks[self._table.flat[blocks] < 0])
        firsts = np.transpose(np.unravel_index(blocks, self._table.shape)) * BLOCK_SIDE
        shape = self._field.grid.shape
        regions = [box(first, np.minimum(first + BLOCK_SIDE, shape)) for first in firsts]
        read = partial(read_once, self._field)
        results = run_in_order(read, regions, "Fitting along the tracks", cluster=True)
        for block, values in zip(blocks, results, strict=True):
            present = np.nonzero(values.any(axis=3))
            start, stop = self._filled, self._filled + len(present[0])
            self._make_room(stop)
            self._values[start:stop] = values[present]
            self._rows[self._slots][present] = np.arange(start, stop)
            self._table.flat[block] = self._slots
            self._slots, self._filled = self._slots + 1, stop

    def _make_room(self, rows: int) -> None:
        """Grow at most twice: to all that memory may hold, and then into a file."""
        if rows <= len(self._values):
            return
        channels = self._values.shape[1]
        most = int(np.prod(self._field.grid.shape)) + 1
        in_memory = min(most, _MOST_BYTES // (4 * channels))
        if rows <= in_memory:
            grown = np.zeros((in_memory, channels), np.float32)
        else:
            with tempfile.TemporaryFile() as file:
                grown = np.asarray(np.memmap(file, np.float32, "w+", shape=(most, channels)))
        grown[: self._filled] = self._values[: self._filled]
        self._values = grown
