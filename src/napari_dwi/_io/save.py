"""The front door for writing."""

from os import PathLike
from pathlib import Path

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import Volume
from napari_dwi._core.scan import Scan, origin_of
from napari_dwi._core.tractogram import Tractogram

from .tracks import write_tracks
from .write import Output, scan_output, write_volumes


def save(
    item: Volume | Scan | Tractogram, path: str | PathLike[str], *, overwrite: bool = False
) -> list[Path]:
    """Write a volume or scan (.nii.gz, .nii, .zarr) or tracks (.tck, .trk, .trx), with a sidecar.

    Volumes stream to disk, and a DWI gets its table. All files are written whole or none is.
    Returns their names.
    """
    path = Path(path)
    if isinstance(item, Tractogram):
        return write_tracks(path, item, {}, overwrite=overwrite)
    if isinstance(item, Scan):
        about = {"inputs": list(origin_of(item).sources)}
        return write_volumes([scan_output(item, path, about)], overwrite=overwrite)
    if not isinstance(item, Volume):
        raise InputError(f"Cannot save a {type(item).__name__}; give a Volume, Scan or Tractogram.")
    return write_volumes([Output(path, item)], overwrite=overwrite)
