"""Which reader takes which file."""

from collections.abc import Callable
from pathlib import Path

from .mif import read_mif
from .nifti import read_nifti
from .nrrd import read_nrrd
from .parrec import read_parrec
from .result import ReadResult
from .zarr import read_zarr

_READERS: dict[tuple[str, ...], Callable[[Path], ReadResult]] = {
    (".nii", ".nii.gz", ".hdr", ".hdr.gz", ".img", ".img.gz"): read_nifti,
    (".mif", ".mif.gz", ".mih"): read_mif,
    (".nrrd", ".nhdr"): read_nrrd,
    (".par", ".rec"): read_parrec,
}


def reader_for(path: Path) -> Callable[[Path], ReadResult] | None:
    if path.is_dir():
        return read_zarr if (path / "zarr.json").is_file() else None
    name = path.name.lower()
    return next((reader for ends, reader in _READERS.items() if name.endswith(ends)), None)
