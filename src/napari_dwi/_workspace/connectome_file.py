"""A connectome as MRtrix's bare matrix, with its labels in the sidecar."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._io.csv import as_matrix
from napari_dwi._io.write import TextOutput
from napari_dwi._methods.measure import Connectome

MOST_ROWS = 5000


def connectome_text(
    path: Path,
    found: Connectome,
    names: Mapping[int, str],
    about: Mapping[str, Any],
    *,
    compact: bool,
) -> TextOutput:
    """Row k is label k, as in MRtrix; or if ``compact``, the k-th of the labels that there are."""
    labels, matrix = found.labels.tolist(), found.matrix
    if not compact:
        if labels[-1] > MOST_ROWS:
            raise InputError(
                f"{path} would have a row for each label up to {labels[-1]:,}; give --compact."
            )
        matrix = np.zeros((labels[-1], labels[-1]))
        matrix[np.ix_(found.labels - 1, found.labels - 1)] = found.matrix
        labels = list(range(1, labels[-1] + 1))
    rows = {"labels": labels, "names": [names.get(label, "") for label in labels]}
    counts = {"streamlines": len(found.ends), "assigned": int(found.ends.all(axis=1).sum())}
    return TextOutput(path, as_matrix(matrix), {**about, **counts, **rows})
