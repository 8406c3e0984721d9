"""Streamlines, as flat points plus offsets."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .grid import Grid


@dataclass(frozen=True, eq=False)
class Tractogram:
    """Streamline k is ``points[offsets[k]:offsets[k + 1]]``, in scanner RAS and mm."""

    points: np.ndarray  # (P, 3) float32
    offsets: np.ndarray  # (N + 1,) int64
    # The grid of the image that they belong to, which .trk and .trx files state.
    grid: Grid | None = None
    name: str = field(default="tracks", kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    # Arrays (N, ...) and (P, ...) that came with a file. A boolean one (N,) marks a group.
    per_streamline: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True)
    per_point: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True)

    # The file that they were read from, and each streamline's index in it if that is not its own.
    _file: Path | None = field(default=None, kw_only=True)
    _indices: np.ndarray | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        points = np.ascontiguousarray(self.points, np.float32).view()
        offsets = np.ascontiguousarray(self.offsets, np.int64).view()
        if points.shape[1:] != (3,) or not np.isfinite(points).all():
            raise InputError(f"{self.name}: points must be finite, and of shape (P, 3).")
        ends = offsets[[0, -1]].tolist() if offsets.ndim == 1 and offsets.size else None
        if ends != [0, len(points)] or (np.diff(offsets) < 1).any():
            raise InputError(f"{self.name}: offsets must rise from 0 to the number of points.")
        for name, array in (("points", points), ("offsets", offsets)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    @classmethod
    def from_streamlines(
        cls, streamlines: Iterable[ArrayLike], grid: Grid | None = None, *, name: str = "tracks"
    ) -> "Tractogram":
        """From one array (points, 3) for each streamline."""
        lines = [np.asarray(line) for line in streamlines]
        points = np.concatenate([np.zeros((0, 3), np.float32), *lines])
        return cls(points, offsets_of([len(line) for line in lines]), grid, name=name)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, index: int) -> np.ndarray:
        index = range(len(self))[index]
        return self.points[self.offsets[index] : self.offsets[index + 1]]

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[index] for index in range(len(self)))

    def select(self, streamlines: ArrayLike) -> "Tractogram":
        """Those at these indices, or where this boolean array is true."""
        wanted = np.asarray(streamlines)
        chosen = np.arange(len(self))[wanted if wanted.size else slice(0)]
        counts = np.diff(self.offsets)[chosen]
        offsets = offsets_of(counts)
        rows = np.repeat(self.offsets[chosen] - offsets[:-1], counts) + np.arange(offsets[-1])
        return replace(
            self,
            points=self.points.take(rows, axis=0),
            offsets=offsets,
            _indices=None if self._file is None else file_indices(self)[chosen],
            per_streamline={name: values[chosen] for name, values in self.per_streamline.items()},
            per_point={name: values[rows] for name, values in self.per_point.items()},
        )


def file_of(tracks: Tractogram) -> Path | None:
    """The file that these streamlines, or those they were chosen from, were read from."""
    return tracks._file


def file_indices(tracks: Tractogram) -> np.ndarray:
    """Each streamline's index in that file; for tracks from no file, its own index."""
    return np.arange(len(tracks)) if tracks._indices is None else tracks._indices


def offsets_of(counts: Sequence[int] | np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def batches(tracks: Tractogram, points: int = 2**20) -> list[range]:
    """Runs of streamlines with about this many points each."""
    cuts = np.unique(np.searchsorted(tracks.offsets, np.arange(0, len(tracks.points), points)))
    ends = [*cuts[cuts < len(tracks)].tolist(), len(tracks)]
    return [range(start, stop) for start, stop in pairwise(ends)]
