"""The front door for writing."""

from os import PathLike
from pathlib import Path

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import Volume
from napari_dwi._core.registration import Registration
from napari_dwi._core.response import Response
from napari_dwi._core.scan import Scan, origin_of
from napari_dwi._core.tractogram import Tractogram

from .places import with_home
from .response import write_response
from .tracks import write_tracks
from .transforms import about_fit, write_transform
from .write import Output, scan_output, write_volumes


def save(
    item: Volume | Scan | Tractogram | Response | Registration,
    path: str | PathLike[str],
    *,
    overwrite: bool = False,
) -> list[Path]:
    """Write a volume, a scan, tracks, a response or a transform, with a JSON sidecar.

    Volumes stream to disk, so they need not fit in memory. All files are written whole, or none is.

    Parameters
    ----------
    item : Volume, Scan, Tractogram, Response or Registration
        A volume or scan keeps its grid and affine. A DWI gets its gradients: inside a Zarr store,
        or beside a NIfTI file as ``.bval`` and ``.bvec`` in FSL's frame.
    path : str or path-like
        Its ending chooses the format: ``.nii.gz``, ``.nii`` or ``.zarr`` for a volume or scan, and
        ``.tck``, ``.trk`` or ``.trx`` for tracks. For a response, ``NAME.txt`` stands for
        ``NAME_wm.txt`` and the like, as MRtrix reads them. A registration's matrix is MRtrix's in
        ``.txt`` and ITK's in ``.tfm``, and its warp is MRtrix's in ``.nii.gz``. Missing folders are
        made.
    overwrite : bool
        Whether to replace the file at ``path``, with its own sidecar and gradient table. The files
        that ``item`` is read from, and those of other scans, are never replaced.

    Returns
    -------
    list of pathlib.Path
        The files that were written, ``path`` last.

    Raises
    ------
    InputError
        Before anything is computed, if the name is taken or the place cannot be written.

    Examples
    --------
    >>> scan = read_scan("dwi.nii.gz")  # doctest: +SKIP
    >>> save(compute_map(scan, "fa"), "fa.nii.gz")  # doctest: +SKIP
    [PosixPath('fa.json'), PosixPath('fa.nii.gz')]
    """
    path = with_home(path)
    if isinstance(item, Tractogram):
        return write_tracks(path, item, {}, overwrite=overwrite)
    if isinstance(item, Response):
        return write_response(path, item, overwrite=overwrite)
    if isinstance(item, Registration):
        return write_transform(path, item, about_fit(item), overwrite=overwrite)
    if isinstance(item, Scan):
        about = {"inputs": list(origin_of(item).sources)}
        return write_volumes([scan_output(item, path, about)], overwrite=overwrite)
    if not isinstance(item, Volume):
        raise InputError(
            f"Cannot save a {type(item).__name__}; give a Volume, Scan, Tractogram, Response "
            "or Registration."
        )
    return write_volumes([Output(path, item)], overwrite=overwrite)
