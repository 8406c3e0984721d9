"""Streamlines, as flat points plus offsets."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .grid import Grid
from .groups import ValuesAndGroups, runs, select_groups, with_groups

# Copying so many points at a time needs no memory to speak of.
SMALL_BATCH = 2**15

# The key in a file's header.
_SENSE = "streamlines_run"
_STALE_GROUP_DATA = "The data per group describe the groups as they were before a selection."


@dataclass(frozen=True, eq=False)
class Tractogram:
    """N streamlines with P points in all, and the values and groups that belong to them.

    Streamline k is ``points[offsets[k]:offsets[k + 1]]``, which ``tracks[k]`` gives too.
    ``len(tracks)`` is N, and iterating gives each streamline in turn.

    Parameters
    ----------
    points : ndarray of float32, shape (P, 3)
        Finite positions in scanner RAS, in mm. Read-only.
    offsets : ndarray of int64, shape (N + 1,)
        Where each streamline starts, and then P. Every streamline has a point. Read-only.
    grid : Grid, optional
        The grid of the image that they belong to, which .trk and .trx files must state.
    name : str
        What layers and messages call them.
    notes : tuple of str
        What was guessed or left out on reading them.
    per_streamline : mapping of str to ndarray, shape (N, ...)
        Values for each streamline. A boolean array of shape (N,) marks a group. The groups of
        a file are held as indices, and each array is made when it is asked for.
    per_point : mapping of str to ndarray, shape (P, ...)
        Values for each point.

    Raises
    ------
    InputError
        If a point is not finite, or the arrays do not fit each other.

    Examples
    --------
    >>> tracks = Tractogram.from_streamlines([[[0, 0, 0], [1, 0, 0]], [[5, 5, 5]]])
    >>> len(tracks), tracks.offsets.tolist(), tracks[1].tolist()
    (2, [0, 2, 3], [[5.0, 5.0, 5.0]])
    """

    points: np.ndarray
    offsets: np.ndarray
    grid: Grid | None = None
    name: str = field(default="tracks", kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)
    per_streamline: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True)
    per_point: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True)

    # The file that they were read from, and each streamline's index in it if that is not its own.
    _file: Path | None = field(default=None, kw_only=True)
    _indices: np.ndarray | None = field(default=None, kw_only=True)
    # What else that file held: see `group_data_of` and `properties_of`.
    _group_data: Mapping[str, Mapping[str, np.ndarray]] = field(
        default_factory=dict, kw_only=True, repr=False
    )
    _properties: Mapping[str, Any] = field(default_factory=dict, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        points = np.ascontiguousarray(self.points, np.float32).view()
        offsets = np.ascontiguousarray(self.offsets, np.int64).view()
        if points.shape[1:] != (3,) or not all_finite(points):
            raise InputError(f"{self.name}: points must be finite, and of shape (P, 3).")
        ends = offsets[[0, -1]].tolist() if offsets.ndim == 1 and offsets.size else None
        if ends != [0, len(points)] or (offsets[1:] <= offsets[:-1]).any():
            raise InputError(f"{self.name}: offsets must rise from 0 to the number of points.")
        for name, array in (("points", points), ("offsets", offsets)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)

        object.__setattr__(self, "per_point", self._checked(self.per_point, len(points), "point"))
        own = self.per_streamline
        if not (isinstance(own, ValuesAndGroups) and own.count == len(self)):
            object.__setattr__(self, "per_streamline", self._checked(own, len(self), "streamline"))

    def _checked(
        self, values: Mapping[str, np.ndarray], count: int, kind: str
    ) -> dict[str, np.ndarray]:
        arrays = {}
        for name, rows in values.items():
            arrays[name] = np.asarray(rows)
            if arrays[name].shape[:1] != (count,):
                raise InputError(
                    f"{self.name}: {name!r} has the shape {arrays[name].shape}; give one row for "
                    f"each {kind}, {count} in all."
                )
        return arrays

    @classmethod
    def from_streamlines(
        cls, streamlines: Iterable[ArrayLike], grid: Grid | None = None, *, name: str = "tracks"
    ) -> "Tractogram":
        """Gather separate streamlines.

        Parameters
        ----------
        streamlines : iterable of array_like, each of shape (points, 3)
            Positions in scanner RAS, in mm. Each needs at least one point.
        grid : Grid, optional
            The grid of the image that they belong to.
        name : str
            What layers and messages call them.

        Returns
        -------
        Tractogram
            A copy of the points, as float32.

        Raises
        ------
        InputError
            If a streamline has another shape, or a point is not finite.
        """
        lines = [np.asarray(line) for line in streamlines]
        for index, line in enumerate(lines):
            if line.shape[1:] != (3,) or len(line) == 0:
                raise InputError(
                    f"{name}: streamline {index} has the shape {line.shape}; give (points, 3), "
                    "with at least one point."
                )
        points = np.concatenate([np.zeros((0, 3)), *lines], dtype=np.float32)
        return cls(points, offsets_of([len(line) for line in lines]), grid, name=name)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, index: int) -> np.ndarray:
        index = range(len(self))[index]
        return self.points[self.offsets[index] : self.offsets[index + 1]]

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[index] for index in range(len(self)))

    def select(self, streamlines: ArrayLike) -> "Tractogram":
        """Choose some of the streamlines, with their values and groups.

        Parameters
        ----------
        streamlines : array_like of int, or of bool with shape (N,)
            Their indices, in any order and with any repeats; or true for each one to keep.

        Returns
        -------
        Tractogram
            A copy of those streamlines, in that order. Groups that lose every member stay.

        Raises
        ------
        IndexError
            If an index is out of range, or a boolean array has another length.
        """
        wanted = np.atleast_1d(streamlines)
        chosen = np.arange(len(self))[wanted] if wanted.size else np.zeros(0, np.int64)
        starts = self.offsets[chosen]
        offsets = offsets_of(self.offsets[chosen + 1] - starts)
        values = {name: rows[chosen] for name, rows in values_of(self).items()}
        before = groups_of(self)
        groups = select_groups(before, chosen)

        notes = self.notes
        described = before.keys() & self._group_data.keys()
        changed = any(len(groups[name]) != len(before[name]) for name in described)
        if changed and _STALE_GROUP_DATA not in notes:
            notes = (*notes, _STALE_GROUP_DATA)
        return replace(
            self,
            points=take_runs(self.points, starts, offsets),
            offsets=offsets,
            notes=notes,
            per_streamline=with_groups(len(chosen), values, groups),
            per_point={
                name: take_runs(rows, starts, offsets) for name, rows in self.per_point.items()
            },
            _indices=None if self._file is None else file_indices(self)[chosen],
        )


def values_of(tracks: Tractogram) -> dict[str, np.ndarray]:
    """The arrays (N, ...) of ``per_streamline`` that are not groups."""
    own = tracks.per_streamline
    if isinstance(own, ValuesAndGroups):
        return dict(own.plain)
    return {name: rows for name, rows in own.items() if not _marks_group(rows)}


def groups_of(tracks: Tractogram) -> dict[str, np.ndarray]:
    """The rising indices of each group's members. Cheap, even for thousands of groups."""
    own = tracks.per_streamline
    if isinstance(own, ValuesAndGroups):
        return dict(own.groups)
    return {name: np.flatnonzero(rows) for name, rows in own.items() if _marks_group(rows)}


def group_data_of(tracks: Tractogram) -> Mapping[str, Mapping[str, np.ndarray]]:
    """For each group that has any, the named arrays (K,) that describe it as a whole."""
    return {
        name: data for name, data in tracks._group_data.items() if name in tracks.per_streamline
    }


def properties_of(tracks: Tractogram) -> Mapping[str, Any]:
    """What the file's header said beyond its layout, such as tracking options, as JSON values."""
    return tracks._properties


def with_sense(tracks: Tractogram, sense: str) -> Tractogram:
    """Marked as running one anatomical way, such as "back to front", which profiles then keep."""
    return replace(tracks, _properties={**tracks._properties, _SENSE: sense})


def sense_of(tracks: Tractogram) -> str | None:
    sense = tracks._properties.get(_SENSE)
    return None if sense is None else str(sense)


def file_of(tracks: Tractogram) -> Path | None:
    """The file that these streamlines, or those they were chosen from, were read from."""
    return tracks._file


def file_indices(tracks: Tractogram) -> np.ndarray:
    """Each streamline's index in that file; for tracks from no file, its own index."""
    return np.arange(len(tracks)) if tracks._indices is None else tracks._indices


def offsets_of(counts: Sequence[int] | np.ndarray) -> np.ndarray:
    """The offsets (N + 1,) of streamlines with these numbers of points."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    offsets[1:] = counts
    return np.cumsum(offsets, out=offsets)


def batches(tracks: Tractogram, points: int = 2**20) -> list[range]:
    """Runs of streamlines with about this many points each."""
    return _batches(tracks.offsets, points)


def take_runs(rows: np.ndarray, starts: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """A new array that holds the rows from ``starts[k]`` on at ``offsets[k]:offsets[k + 1]``."""
    taken = np.empty((offsets[-1], *rows.shape[1:]), rows.dtype)
    for lines in _batches(offsets, SMALL_BATCH):
        places = offsets[lines.start : lines.stop + 1]
        wanted = runs(starts[lines.start : lines.stop], np.diff(places))
        taken[places[0] : places[-1]] = rows[wanted]
    return taken


def all_finite(numbers: np.ndarray) -> bool:
    """As ``np.isfinite(numbers).all()``, without an array of that size."""
    return bool(np.isfinite(numbers.min(initial=0)) and np.isfinite(numbers.max(initial=0)))


def _batches(offsets: np.ndarray, points: int) -> list[range]:
    count = len(offsets) - 1
    cuts = np.unique(np.searchsorted(offsets, np.arange(0, offsets[-1], points)))
    ends = [*cuts[cuts < count].tolist(), count]
    return [range(start, stop) for start, stop in pairwise(ends)]


def _marks_group(rows: np.ndarray) -> bool:
    return rows.dtype == bool and rows.ndim == 1
