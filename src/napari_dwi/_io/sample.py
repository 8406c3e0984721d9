"""A real head to try things on, which is downloaded on first use."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_dwi._core.scan import Scan

from .download import Download, RemoteFile, fetch, read_table
from .places import hidden_name, unwritable
from .read import read_scan

_IMAGE, _BVAL, _BVEC = "dwi_1_8.nii.gz", "encoding_1_8.bval", "encoding_1_8.bvec"

SAMPLE_HEAD = Download(
    title="The Sherbrooke head",
    folder_name="sherbrooke",
    address="https://raw.githubusercontent.com/samuelstjean/nlsam_data/"
    "a3320328fb3731e7a1e5ba28a019b823b38f0089/invivo",
    files=(
        RemoteFile(
            _IMAGE, 28_227_055, "ef084e9902e8edc3b0bc1ec86c11719c66807e0e395a08dace2238f9c8dec8c0"
        ),
        RemoteFile(
            _BVAL, 306, "81751b6d75c48e92fece509c58db05cd3d6d04387cba14e63c25de306640c12c", True
        ),
        RemoteFile(
            _BVEC, 2_214, "557d1a6738e3744db4abf544c2bd27cc8e182cfb56c13e4de329b695ce109f32", True
        ),
    ),
    credit="The scan is by St-Jean, Coupé and Descoteaux (2016), from CIMS and SCIL in "
    "Sherbrooke, under CC BY 4.0: credit them in what you publish of it.",
)
_CHANGED = "The first row of its published bvec is negated, which makes the table fit the anatomy."


def read_sample_head() -> Scan:
    """The right table is written beside the image, so that commands find that one too."""
    folder = fetch(SAMPLE_HEAD)
    tables = {
        folder / "dwi_1_8.bval": read_table(folder / _BVAL),
        folder / "dwi_1_8.bvec": read_table(folder / _BVEC) * [[-1], [1], [1]] + 0.0,
    }
    for path, numbers in tables.items():
        if not path.exists():
            _write_whole(path, numbers)
    scan = read_scan(folder / _IMAGE)
    return replace(scan, name="sherbrooke", notes=(*scan.notes, SAMPLE_HEAD.credit, _CHANGED))


def _write_whole(path: Path, numbers: np.ndarray) -> None:
    draft = path.with_name(hidden_name())
    try:
        np.savetxt(draft, numbers, "%.10g")
        draft.replace(path)
    except OSError as error:
        raise unwritable(path, error) from None
