"""What a format's reader hands back, and how it becomes a `Tractogram`."""

from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from napari_dwi._core.grid import Grid
from napari_dwi._core.groups import select_groups, with_groups
from napari_dwi._core.tractogram import SMALL_BATCH, Tractogram, all_finite, offsets_of, take_runs

_MOST_NAMES_LISTED = 5


@dataclass
class Content:
    """All that a track file holds, empty streamlines and points that are not finite included."""

    points: np.ndarray  # (P, 3) float32, scanner RAS in mm
    offsets: np.ndarray  # (N + 1,) int64, from 0 to P and never falling
    grid: Grid | None
    notes: list[str] = field(default_factory=list)
    per_streamline: dict[str, np.ndarray] = field(default_factory=dict)
    per_point: dict[str, np.ndarray] = field(default_factory=dict)
    # The rising indices of each group's members.
    groups: dict[str, np.ndarray] = field(default_factory=dict)
    group_data: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    properties: dict[str, Any] = field(default_factory=dict)


def to_tractogram(content: Content, path: Path, name: str) -> Tractogram:
    indices = _drop_unusable(content)
    count = len(content.offsets) - 1
    if count == 0:
        content.notes.append("The file holds no streamlines.")
    if shared := [value for value in content.per_streamline if value in content.groups]:
        content.notes.append(
            f"A group and a value share a name ({listed(shared)}); in per_streamline the value's "
            "name ends in _value."
        )
    return Tractogram(
        content.points,
        content.offsets,
        content.grid,
        name=name,
        notes=tuple(content.notes),
        per_streamline=with_groups(count, content.per_streamline, content.groups),
        per_point=content.per_point,
        _file=path.absolute(),
        _indices=indices,
        _group_data=content.group_data,
        _properties=content.properties,
    )


def listed(names: Collection[str]) -> str:
    """The first few names, for a message."""
    shown = ", ".join(islice(names, _MOST_NAMES_LISTED))
    more = len(names) - _MOST_NAMES_LISTED
    return f"{shown} and {more:,} more" if more > 0 else shown


def _drop_unusable(content: Content) -> np.ndarray | None:
    """Leave out what a `Tractogram` cannot hold. Returns the indices kept, unless all are."""
    offsets = content.offsets
    empty = offsets[1:] == offsets[:-1]
    broken = _has_bad_point(content)
    for dropped, cause in ((empty, "no points"), (broken, "a point that is not finite")):
        if dropped.any():
            content.notes.append(
                f"Streamlines with {cause} are left out ({dropped.sum():,} of {len(dropped):,}); "
                "the others keep their index in the file."
            )
    if not (empty.any() or broken.any()):
        return None

    kept = np.flatnonzero(~(empty | broken))
    content.offsets = offsets_of(np.diff(offsets)[kept])
    content.per_streamline = {name: rows[kept] for name, rows in content.per_streamline.items()}
    content.groups = select_groups(content.groups, kept)
    if broken.any():
        content.points = take_runs(content.points, offsets[kept], content.offsets)
        for name, rows in content.per_point.items():
            content.per_point[name] = take_runs(rows, offsets[kept], content.offsets)
    return kept


def _has_bad_point(content: Content) -> np.ndarray:
    broken = np.zeros(len(content.offsets) - 1, bool)
    for start in range(0, len(content.points), SMALL_BATCH):
        points = content.points[start : start + SMALL_BATCH]
        if not all_finite(points):
            rows = start + np.flatnonzero(~np.isfinite(points).all(axis=1))
            broken[np.searchsorted(content.offsets, rows, "right") - 1] = True
    return broken
