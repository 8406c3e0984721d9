"""Keep any number of groups in a .trk, which has room for ten names.

Streamlines that belong to the same groups share a number, stored as one property. The sidecar
lists the numbers that make up each group.
"""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from napari_dwi._core.groups import groups_from_labels
from napari_dwi._io.companions import describes, sidecar_names

from .content import Content

# The name of the property, and of the sidecar's entry.
GROUP_NUMBER = "group_number"
_MOST_EXACT_IN_FLOAT32 = 2**24


def number_groups(
    count: int, groups: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, dict[str, list[int]]]:
    """A number (N,) for each streamline, and the numbers that make up each group."""
    labels = np.zeros(count, np.int64)
    unused = 1
    for members in groups.values():
        # Members leave their old company, but those that differed before still differ.
        old, places = np.unique(labels[members], return_inverse=True)
        labels[members] = unused + places
        unused += len(old)
    labels = np.searchsorted(np.unique(labels), labels)
    return labels, {name: np.unique(labels[members]).tolist() for name, members in groups.items()}


def restore_groups(path: Path, content: Content) -> None:
    """Turn the property back into groups, if the file has it."""
    labels = content.per_streamline.get(GROUP_NUMBER)
    if labels is None or labels.shape[1] != 1:
        return
    table = _table_beside(path.resolve())
    if table is None:
        content.notes.append(
            f"No sidecar beside the file names the groups in {GROUP_NUMBER}, so it stays a value."
        )
    else:
        content.groups = groups_from_labels(labels[:, 0].astype(np.float64), table)
        del content.per_streamline[GROUP_NUMBER]


def _table_beside(path: Path) -> dict[str, list[int]] | None:
    if path.suffix.lower() == ".gz":
        path = path.with_suffix("")
    for sidecar in sidecar_names(path):
        if describes(sidecar, path):
            table = json.loads(sidecar.read_bytes()).get(GROUP_NUMBER)
            if isinstance(table, dict) and all(map(_is_list_of_labels, table.values())):
                return table
    return None


def _is_list_of_labels(labels: object) -> bool:
    return isinstance(labels, list) and all(
        isinstance(label, int) and 0 <= label <= _MOST_EXACT_IN_FLOAT32 for label in labels
    )
