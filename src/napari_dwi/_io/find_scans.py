"""Which files and folders are scans."""

import os
from itertools import islice
from pathlib import Path

from napari_dwi._core.errors import InputError

from .dicom_headers import is_dicom
from .find_gradients import has_table
from .formats import reader_for
from .mif import read_mif
from .nifti import read_nifti
from .parrec import read_parrec
from .result import reading
from .unpack import head
from .zarr import read_zarr

_SECOND_HALVES = (".img", ".img.gz", ".rec")
_MOST_FOLDERS = 20_000


def scans_in(folder: Path) -> list[Path]:
    """The DWIs in a folder, or else those below it in the BIDS or HCP layout."""
    own = [file for file in _images(folder) if _is_dwi(file)]
    if own:
        return own
    patterns = ["dwi", "ses-*/dwi", "sub-*/dwi", "sub-*/ses-*/dwi", "Diffusion*", "T1w/Diffusion*"]
    below = [found for pattern in patterns for found in sorted(folder.glob(pattern))]
    nested = [file for one in below if one.is_dir() for file in _images(one) if _is_dwi(file)]
    return nested or ([] if holds_dicom(folder) else _images(folder))


def holds_dicom(folder: Path) -> bool:
    for place, below, names in islice(os.walk(folder), _MOST_FOLDERS):
        if len(Path(place).relative_to(folder).parts) >= 5:
            below.clear()
        files = (Path(place, name) for name in names[:50] if name.upper() != "DICOMDIR")
        if any(file.is_file() and os.access(file, os.R_OK) and is_dicom(file) for file in files):
            return True
    return False


def can_read(path: Path) -> bool:
    """A quick look, for napari's choice of reader."""
    try:
        with reading(path):
            if reader_for(path) is read_zarr:
                return b'"napari-dwi"' in (path / "zarr.json").read_bytes()
            if path.is_dir():
                return bool(scans_in(path)) or holds_dicom(path)
            return reader_for(path) is not None or is_dicom(path)
    except InputError:
        return False


def _images(folder: Path) -> list[Path]:
    return [
        file
        for file in sorted(folder.iterdir())
        if not file.name.startswith(".")
        and not file.name.lower().endswith(_SECOND_HALVES)
        and reader_for(file) is not None
    ]


def _is_dwi(path: Path) -> bool:
    reader = reader_for(path)
    if reader is read_zarr:
        return b'"bvals"' in (path / "zarr.json").read_bytes()
    if reader is read_nifti:
        return has_table(path) and "mask" not in path.name.lower()
    start = head(path, 2**16)
    if reader is read_mif:
        sizes = start.partition(b"dim:")[2].partition(b"\n")[0]
        return sizes.count(b",") > 2 and (b"\ndw_scheme" in start or has_table(path))
    return reader is read_parrec or b"DWMRI_" in start
