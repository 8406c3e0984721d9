"""Which files and folders are scans."""

import os
import re
from pathlib import Path

from napari_dwi._core.errors import InputError

from .components import MAGNITUDE, stated_component
from .dcm2niix import find_program
from .dicom_headers import is_dicom, read_header, walk
from .find_gradients import has_table
from .formats import is_readable, reader_for
from .mif import read_mif
from .nifti import read_nifti, stated_volumes
from .nrrd import read_nrrd
from .parrec import read_parrec
from .result import reading, stem
from .sidecars import read_sidecars
from .spelling import full_path, is_special, require_ordinary
from .unpack import head
from .zarr import read_zarr

_SECOND_HALVES = (".img", ".img.gz", ".rec")
# The ways from a data set, a subject or a session down to its DWIs, in BIDS and in the HCP.
_LAYOUTS = (
    ("dwi",),
    ("ses-.*", "dwi"),
    ("sub-.*", "dwi"),
    ("sub-.*", "ses-.*", "dwi"),
    ("diffusion.*",),
    ("t1w", "diffusion.*"),
)
_TRIED_IN_A_FOLDER = 50
_TEXT_HEADER_BYTES = 2**16


def scans_in(folder: Path) -> list[Path]:
    """The DWIs in a folder, or else those below it in the BIDS or HCP layout, or else its images.

    Phase images are among them. So is a DWI that cannot be read: no other must open in its place.
    """
    images = images_in(folder)
    dwis = [file for file in images if _is_dwi(file)]
    if not dwis:
        below = [inner for layout in _LAYOUTS for inner in _descend(folder, layout)]
        dwis = [file for inner in below for file in images_in(inner) if _is_dwi(file)]
    if dwis or holds_dicom(folder):
        return dwis
    return [file for file in images if is_readable(file) or not os.access(file, os.R_OK)]


def is_stated_complex_part(path: Path) -> bool:
    """Whether its BIDS name or its sidecar calls this a phase, real or imaginary image."""
    sidecar, _ = read_sidecars(path, [])
    return stated_component(stem(path), sidecar) not in (None, MAGNITUDE)


def holds_dicom(folder: Path) -> bool:
    """Whether DICOM files lie in or below ``folder``."""
    return bool(_first_dicom(folder, only_images=False))


def can_read(path: Path) -> bool:
    """A quick look at whether `read_scan` can open ``path``, for napari's choice of reader."""
    try:
        path = full_path(path)
        with reading(path):
            if reader_for(path) is read_zarr:
                return b'"napari-dwi"' in (path / "zarr.json").read_bytes()
            if path.is_dir():
                if files := scans_in(path):
                    return any(can_read(file) for file in files)
                return find_program() is not None and bool(_first_dicom(path, only_images=True))
            if is_readable(path):
                return True
            if not path.is_file() or not is_dicom(path) or find_program() is None:
                return False
            if path.name.upper() == "DICOMDIR":
                return bool(_first_dicom(path.parent, only_images=True))
            return _is_grey_image(path)
    except InputError:
        return False


def _first_dicom(folder: Path, *, only_images: bool) -> Path | None:
    for files in walk(folder):
        for file in files[:_TRIED_IN_A_FOLDER]:
            if file.name.upper() == "DICOMDIR" or not os.access(file, os.R_OK):
                continue
            if file.is_file() and is_dicom(file) and (not only_images or _is_grey_image(file)):
                return file
    return None


def _is_grey_image(path: Path) -> bool:
    header = read_header(path)
    return header is not None and not header.is_colour


def _descend(folder: Path, layout: tuple[str, ...]) -> list[Path]:
    found = [folder]
    for pattern in layout:
        for place in found:
            require_ordinary(place)
        inner = [entry for place in found for entry in sorted(place.iterdir())]
        found = [one for one in inner if re.fullmatch(pattern, one.name.lower()) and one.is_dir()]
    return found


def images_in(folder: Path) -> list[Path]:
    """What has an image's name. Hidden files are drafts, or the resource forks of macOS."""
    return [
        file
        for file in sorted(folder.iterdir())
        if not file.name.startswith(".") and not file.name.lower().endswith(_SECOND_HALVES)
        if not is_special(file) and not _is_closed_folder(file) and reader_for(file) is not None
    ]


def _is_closed_folder(path: Path) -> bool:
    return not os.access(path, os.X_OK) and not path.is_symlink() and path.is_dir()


def _is_dwi(path: Path) -> bool:
    reader = reader_for(path)
    if reader is read_zarr:
        return b'"bvals"' in (path / "zarr.json").read_bytes()
    if reader is read_parrec:
        return is_readable(path)
    try:
        start = head(path, _TEXT_HEADER_BYTES)
    except (OSError, InputError):
        # These formats may hold their own table.
        return reader in (read_mif, read_nrrd) or has_table(path)
    if reader is read_nifti:
        return has_table(path, stated_volumes(start))
    if reader is read_mif:
        sizes = start.partition(b"\ndim:")[2].partition(b"\n")[0].split(b",")
        volumes = int(sizes[3]) if len(sizes) > 3 and sizes[3].strip().isdigit() else 1
        return (volumes > 1 and b"\ndw_scheme" in start) or has_table(path, volumes)
    return b"DWMRI_" in start or (is_readable(path) and has_table(path))
