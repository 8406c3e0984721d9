"""Tracks as JSON and plain arrays, for a saved workspace. Nothing is lost and nothing pickled.

The arrays have names of our own, made of ASCII letters, digits and underscores. Users' names
are in the description only.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.groups import with_groups
from napari_dwi._core.tractogram import (
    Tractogram,
    file_indices,
    file_of,
    group_data_of,
    groups_of,
    offsets_of,
    properties_of,
    values_of,
)

T = TypeVar("T")

_VERSION = 1


def to_arrays(tracks: Tractogram) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """A description that JSON can hold, and the arrays that it speaks of, mostly not copied."""
    arrays = {"points": tracks.points, "offsets": tracks.offsets}

    def store(prefix: str, values: Mapping[str, np.ndarray]) -> list[str]:
        for number, (name, rows) in enumerate(values.items()):
            if rows.dtype.hasobject:
                raise InputError(
                    f"{tracks.name}: {name!r} holds Python objects, which cannot be saved; give "
                    "it as numbers or text."
                )
            arrays[f"{prefix}_{number}"] = rows
        return list(values)

    groups, group_data = groups_of(tracks), group_data_of(tracks)
    arrays["group_members"] = np.concatenate([np.zeros(0, np.int64), *groups.values()])
    arrays["group_offsets"] = offsets_of([len(members) for members in groups.values()])
    indices = file_indices(tracks)
    has_indices = not np.array_equal(indices, np.arange(len(tracks)))
    if has_indices:
        arrays["indices"] = indices
    grid, file = tracks.grid, file_of(tracks)
    description = {
        "version": _VERSION,
        "name": tracks.name,
        "notes": list(tracks.notes),
        "grid": grid and {"shape": list(grid.shape), "affine": grid.affine.tolist()},
        "file": None if file is None else str(file),
        "has_indices": has_indices,
        "properties": dict(properties_of(tracks)),
        "per_streamline": store("per_streamline", values_of(tracks)),
        "per_point": store("per_point", tracks.per_point),
        "groups": list(groups),
        "group_data": {
            name: store(f"group_{number}_data", group_data[name])
            for number, name in enumerate(groups)
            if name in group_data
        },
    }
    return description, arrays


def from_arrays(description: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Tractogram:
    """The tracks that `to_arrays` was given. Raises `InputError` if the parts do not agree."""
    if not isinstance(description, Mapping):
        raise _inconsistent("their description")
    if _entry(description, "version", int) != _VERSION:
        raise InputError("These tracks were saved by a newer napari-dwi; update it to open them.")
    points, offsets = _array(arrays, "points"), _whole_numbers(arrays, "offsets")
    if points.dtype.kind != "f" or points.ndim != 2:
        raise _inconsistent("points")
    count = len(offsets) - 1

    values = _named_arrays(arrays, "per_streamline", _names(description, "per_streamline"))
    if any(len(rows) != count for rows in values.values()):
        raise _inconsistent("per_streamline")
    groups = _groups(_names(description, "groups"), arrays, count)
    described = _entry(description, "group_data", dict)
    if not described.keys() <= groups.keys():
        raise _inconsistent("group_data")
    group_data = {
        name: _named_arrays(arrays, f"group_{number}_data", _names(described, name))
        for number, name in enumerate(groups)
        if name in described
    }

    indices = None
    if _entry(description, "has_indices", bool):
        indices = _whole_numbers(arrays, "indices")
        if len(indices) != count or (indices < 0).any():
            raise _inconsistent("indices")
    has_file = description.get("file", "") is not None
    return Tractogram(
        points,
        offsets,
        _grid(description),
        name=_entry(description, "name", str),
        notes=tuple(_texts(description, "notes")),
        per_streamline=with_groups(count, values, groups),
        per_point=_named_arrays(arrays, "per_point", _names(description, "per_point")),
        _file=Path(_entry(description, "file", str)) if has_file else None,
        _indices=indices,
        _group_data=group_data,
        _properties=_entry(description, "properties", dict),
    )


def _inconsistent(part: str) -> InputError:
    return InputError(
        f"The saved tracks are damaged ({part} is missing or does not fit the rest); open them "
        "again from their own file."
    )


def _entry(description: Mapping[str, Any], key: str, kind: type[T]) -> T:
    value = description.get(key)
    if not isinstance(value, kind):
        raise _inconsistent(key)
    return value


def _texts(description: Mapping[str, Any], key: str) -> list[str]:
    texts = _entry(description, key, list)
    if not all(isinstance(text, str) for text in texts):
        raise _inconsistent(key)
    return texts


def _names(description: Mapping[str, Any], key: str) -> list[str]:
    names = _texts(description, key)
    if len(set(names)) < len(names):
        raise _inconsistent(key)
    return names


def _array(arrays: Mapping[str, np.ndarray], key: str) -> np.ndarray:
    array = arrays.get(key)
    if not isinstance(array, np.ndarray) or array.ndim == 0 or array.dtype.hasobject:
        raise _inconsistent(key)
    return array


def _whole_numbers(arrays: Mapping[str, np.ndarray], key: str) -> np.ndarray:
    array = _array(arrays, key)
    if array.ndim != 1 or array.dtype.kind not in "iu":
        raise _inconsistent(key)
    return array.astype(np.int64, copy=False)


def _named_arrays(
    arrays: Mapping[str, np.ndarray], prefix: str, names: list[str]
) -> dict[str, np.ndarray]:
    return {name: _array(arrays, f"{prefix}_{number}") for number, name in enumerate(names)}


def _groups(
    names: list[str], arrays: Mapping[str, np.ndarray], count: int
) -> dict[str, np.ndarray]:
    members = _whole_numbers(arrays, "group_members")
    edges = _whole_numbers(arrays, "group_offsets")
    fits = len(edges) == len(names) + 1 and edges[0] == 0 and edges[-1] == len(members)
    if not fits or (edges[1:] < edges[:-1]).any():
        raise _inconsistent("group_offsets")
    groups = {name: members[edges[place] : edges[place + 1]] for place, name in enumerate(names)}
    is_rising = all((some[1:] > some[:-1]).all() for some in groups.values())
    if not is_rising or (members < 0).any() or (members >= count).any():
        raise _inconsistent("group_members")
    return groups


def _grid(description: Mapping[str, Any]) -> Grid | None:
    if description.get("grid", "") is None:
        return None
    stated = _entry(description, "grid", dict)
    shape = _entry(stated, "shape", list)
    if not all(isinstance(side, int) for side in shape):
        raise _inconsistent("grid")
    try:
        return Grid(tuple(shape), np.array(_entry(stated, "affine", list), np.float64))
    except (TypeError, ValueError, OverflowError) as error:
        raise _inconsistent("grid") from error
