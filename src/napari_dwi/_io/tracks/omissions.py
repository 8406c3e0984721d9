"""What a format cannot hold as it is: told to the user, and recorded in the sidecar."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .content import listed

PER_STREAMLINE = "values per streamline"
PER_POINT = "values per point"
GROUPS = "groups"
GROUP_DATA = "data per group"

_MOST_BYTES_OF_A_NUMBER = 8


@dataclass
class Omissions:
    """The notes on writing the file at ``path``, and the entries that they add to its sidecar."""

    path: Path
    notes: list[str] = field(default_factory=list)
    sidecar: dict[str, Any] = field(default_factory=dict)

    def leave_out(self, kind: str, names: Collection[str], remedy: str = "write .trx") -> None:
        if names:
            self.sidecar.setdefault("left_out", {}).setdefault(kind, []).extend(names)
            self.notes.append(
                f"{self.path.name} cannot hold these {kind}, so they are left out: "
                f"{listed(names)}. To keep them, {remedy}."
            )

    def rename(self, kind: str, stored_names: Mapping[str, str]) -> None:
        """``stored_names`` maps each name to the one in the file, which may be the same."""
        changed = {name: stored for name, stored in stored_names.items() if name != stored}
        if changed:
            self.sidecar.setdefault("renamed", {}).setdefault(kind, {}).update(changed)
            pairs = [f"{name} as {stored}" for name, stored in changed.items()]
            self.notes.append(
                f"{self.path.name} cannot hold the names of some {kind}, and stores "
                f"{listed(pairs)}."
            )

    def move_to_sidecar(self, properties: Mapping[str, Any]) -> None:
        if properties:
            self.sidecar["properties"] = dict(properties)
            self.notes.append(
                f"{self.path.name} cannot hold these header properties, so they are in its "
                f"sidecar: {listed(properties)}."
            )

    def tables(self, kind: str, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The arrays of real numbers among ``values``, each as (rows, columns)."""
        tables, unfit = {}, []
        for name, rows in values.items():
            columns = int(np.prod(rows.shape[1:]))
            is_real = rows.dtype.kind in "biuf" and rows.itemsize <= _MOST_BYTES_OF_A_NUMBER
            if is_real and columns > 0:
                tables[name] = rows.reshape(len(rows), columns)
            else:
                unfit.append(name)
        self.leave_out(kind, unfit, "give them as real numbers")
        if flattened := {name: values[name].shape[1:] for name in tables if values[name].ndim > 2}:
            self.sidecar.setdefault("flattened", {})[kind] = flattened
            self.notes.append(
                f"{self.path.name} holds each entry of these {kind} as one row: "
                f"{listed(flattened)}."
            )
        return tables
