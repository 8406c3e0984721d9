"""The front door for writing tracks."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.notes import note
from napari_dwi._core.progress import report
from napari_dwi._core.tractogram import Tractogram, file_of
from napari_dwi._io.atomic import replacing
from napari_dwi._io.write import sidecar_for, write_sidecar

from .omissions import Omissions
from .tck import write_tck
from .trk_writer import write_trk
from .trx_writer import write_trx

_WRITERS = {".tck": write_tck, ".trk": write_trk, ".trx": write_trx}
TRACK_ENDINGS = tuple(_WRITERS)


def track_files(path: Path) -> list[Path]:
    """Everything that `write_tracks` writes: the sidecar, and then the tracks."""
    if path.suffix.lower() not in TRACK_ENDINGS:
        raise InputError(
            f"{path} is no kind of track file that can be written; use {', '.join(TRACK_ENDINGS)}."
        )
    return [sidecar_for(path), path]


def write_tracks(
    path: Path,
    tracks: Tractogram,
    about: Mapping[str, Any],
    *,
    overwrite: bool,
    inputs: Iterable[Path] = (),
) -> list[Path]:
    """Write tracks and their sidecar, which holds ``about``, and return both names.

    What the format cannot hold is noted, and recorded in the sidecar. Neither ``inputs`` nor the
    file that the tracks were read from is ever replaced.
    """
    files, ending = track_files(path), path.suffix.lower()
    if ending != ".tck" and tracks.grid is None:
        raise InputError(
            f"{path} must state an image's grid, and these tracks have none; write .tck, or "
            "open them with their scan."
        )
    report(f"Writing {path.name}")
    read = [file for file in (*inputs, file_of(tracks)) if file is not None]
    with replacing(*files, overwrite=overwrite, inputs=read) as (sidecar, draft):
        omissions = draft_tracks(sidecar, draft, path, tracks, about)
    for text in omissions.notes:
        note(text)
    return files


def draft_tracks(
    sidecar: Path, draft: Path, path: Path, tracks: Tractogram, about: Mapping[str, Any]
) -> Omissions:
    """Write what will be at ``path``, under the temporary names that `replacing` gave."""
    omissions = Omissions(path)
    # Values too large for the format are among those noted as rounded.
    with np.errstate(over="ignore"):
        _WRITERS[path.suffix.lower()](draft, tracks, omissions)
    described = {**about, "streamlines": len(tracks), "unit": "mm, RAS", **omissions.sidecar}
    if tracks.notes:
        described.setdefault("notes", list(tracks.notes))
    write_sidecar(sidecar, path, described)
    return omissions
