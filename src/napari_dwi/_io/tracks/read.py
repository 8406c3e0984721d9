"""The front door for reading tracks."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.progress import report
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram

from .content import Content, to_tractogram
from .tck import is_tck, read_tck
from .trk import is_trk, read_trk
from .trx import is_trx, read_trx
from .tt import is_tt, read_tt
from .vtk import is_vtk, read_vtk
from .vtp import is_vtp, read_vtp


class _Format(NamedTuple):
    """How to tell a format by a quick look at a file, and how to read it given a reference."""

    recognises: Callable[[Path], bool]
    read: Callable[[Path, Grid | None], Content]


_FORMATS = {
    ".tck": _Format(is_tck, read_tck),
    ".trk": _Format(is_trk, read_trk),
    ".trk.gz": _Format(is_trk, read_trk),
    ".trx": _Format(is_trx, read_trx),
    ".tt.gz": _Format(is_tt, read_tt),
    ".vtk": _Format(is_vtk, read_vtk),
    ".vtp": _Format(is_vtp, read_vtp),
}
READABLE_TRACK_ENDINGS = tuple(_FORMATS)


def read_tracks(path: str | PathLike[str], *, reference: Scan | Grid | None = None) -> Tractogram:
    """Read streamlines, with the values and groups that their file holds.

    Parameters
    ----------
    path : str or path
        MRtrix's .tck, TrackVis's .trk or .trk.gz, a .trx file or folder, Slicer's .vtk or .vtp,
        or DSI Studio's .tt.gz.
    reference : Scan or Grid, optional
        The image that the tracks were made on. A .trk or .tt.gz without a voxel-to-world matrix
        needs it. Tracks from .tck, .vtk and .vtp, which state no grid, take its grid.

    Returns
    -------
    Tractogram
        Points in scanner RAS, in mm, whatever the file's own frame. Values have the shape
        (N, columns) or (P, columns), and groups are boolean (N,). Its ``notes`` tell of
        everything that was guessed or left out, such as streamlines without points.

    Raises
    ------
    InputError
        If the file cannot be read, holds no tracks or is damaged, or if it needs a reference
        and that is missing or has other voxels.

    Examples
    --------
    >>> tracks = read_tracks("bundles.trx")  # doctest: +SKIP
    >>> arcuate = tracks.select(tracks.per_streamline["ARC_L"])  # doctest: +SKIP
    """
    path = Path(path)
    if not isinstance(reference, Scan | Grid | None):
        raise InputError(f"The reference is a {type(reference).__name__}; give a Scan or a Grid.")
    grid = reference.grid if isinstance(reference, Scan) else reference
    report(f"Reading {path.name}")
    try:
        ending = _ending(path)
        if ending is None:
            raise InputError(
                f"{path} is no kind of track file; use {', '.join(READABLE_TRACK_ENDINGS)}."
            )
        path.stat()
        if not _is_stored(path, ending):
            raise InputError(f"{path} is not an ordinary file; give the name of a track file.")
        # Numbers that overflow or are not finite are found, and noted, in the result.
        with np.errstate(all="ignore"):
            content = _FORMATS[ending].read(path, grid)
            return to_tractogram(content, path, _name(path, ending))
    except OSError as error:
        raise InputError(
            f"{error.filename or path} cannot be read ({error.strerror or error}); check the "
            "name, and that the file is complete and readable."
        ) from error
    except MemoryError as error:
        raise InputError(f"{path} does not fit in memory; keep fewer streamlines.") from error


def is_track_file(path: str | PathLike[str]) -> bool:
    """Whether `read_tracks` takes this file, by its ending and a quick look at its content."""
    path = Path(path)
    try:
        ending = _ending(path)
        if ending is None or not _is_stored(path, ending):
            return False
        with np.errstate(all="ignore"):
            return _FORMATS[ending].recognises(path)
    except (OSError, InputError):
        return False


def _ending(path: Path) -> str | None:
    """The ending of the file's format. A TRX folder may have any name."""
    for ending in _FORMATS:
        if path.name.lower().endswith(ending):
            return ending
    return ".trx" if path.is_dir() and is_trx(path) else None


def _is_stored(path: Path, ending: str) -> bool:
    """False for a pipe or a device, which could be waited on for ever."""
    return path.is_file() or (ending == ".trx" and path.is_dir())


def _name(path: Path, ending: str) -> str:
    name = path.absolute().name
    if name.lower().endswith(ending):
        return name[: -len(ending)] or name
    return name
