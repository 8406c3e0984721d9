"""Named groups of streamlines, held as the indices of their members.

A connectome has thousands of groups with few members each. One boolean array for each would
take far more memory than the streamlines.
"""

from collections.abc import Container, Iterator, Mapping

import numpy as np


class ValuesAndGroups(Mapping[str, np.ndarray]):
    """The values and the groups of ``count`` streamlines, as one mapping from names to arrays.

    A group is given as a boolean array (N,), made when it is asked for. A value that has the
    name of a group is found under ``NAME_value``.
    """

    def __init__(
        self, count: int, values: Mapping[str, np.ndarray], groups: Mapping[str, np.ndarray]
    ) -> None:
        self.count = count
        self.plain = dict(values)
        # The members of each group, rising and without repeats.
        self.groups = dict(groups)
        self._name_of_key: dict[str, str] = {}
        for name in values:
            key = name
            if name in groups:
                key = unused_name(f"{name}_value", {*values, *groups, *self._name_of_key})
            self._name_of_key[key] = name

    def __getitem__(self, key: str) -> np.ndarray:
        if key not in self.groups:
            return self.plain[self._name_of_key[key]]
        is_member = np.zeros(self.count, bool)
        is_member[self.groups[key]] = True
        return is_member

    def __contains__(self, key: object) -> bool:
        return key in self.groups or key in self._name_of_key

    def __iter__(self) -> Iterator[str]:
        yield from self._name_of_key
        yield from self.groups

    def __len__(self) -> int:
        return len(self.plain) + len(self.groups)

    def __repr__(self) -> str:
        return f"<values {list(self.plain)} and {len(self.groups)} groups>"


def with_groups(
    count: int, values: Mapping[str, np.ndarray], groups: Mapping[str, np.ndarray]
) -> Mapping[str, np.ndarray]:
    """What `Tractogram.per_streamline` takes, from arrays (N, ...) and the members of groups."""
    return ValuesAndGroups(count, values, groups) if groups else dict(values)


def select_groups(groups: Mapping[str, np.ndarray], chosen: np.ndarray) -> dict[str, np.ndarray]:
    """The places in ``chosen`` of each group's members. ``chosen`` may be unsorted, or repeat."""
    if not groups:
        return {}
    order = np.argsort(chosen, kind="stable")
    rising = chosen[order]
    selected = {}
    for name, members in groups.items():
        first = np.searchsorted(rising, members, "left")
        repeats = np.searchsorted(rising, members, "right") - first
        selected[name] = np.sort(order[runs(first, repeats)])
    return selected


def groups_from_labels(
    labels: np.ndarray, wanted: Mapping[str, list[int]]
) -> dict[str, np.ndarray]:
    """For each name, the streamlines whose label (N,) is among its wanted ones."""
    return select_groups({name: np.unique(some) for name, some in wanted.items()}, labels)


def runs(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """``counts[k]`` consecutive numbers from each ``starts[k]``, in one array."""
    before = np.cumsum(counts) - counts
    numbers = np.repeat(starts - before, counts)
    numbers += np.arange(len(numbers))
    return numbers


def unused_name(name: str, taken: Container[str]) -> str:
    """``name``, or else the first of ``name_2``, ``name_3``... that is not taken."""
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}_{number}"
    return candidate
