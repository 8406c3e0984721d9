"""Write NIfTI box by box, so that no volume has to fit in memory."""

import math
from pathlib import Path

import numpy as np
from isal import igzip

from napari_dwi._core.grid import Region
from napari_dwi._core.lazy import Volume
from napari_dwi._core.progress import report

_HEADER_BYTES = 352
_PIECE_BYTES = 2**20


class NiftiWriter:
    """Takes a volume's boxes in any order; `finish` compresses the file if its name says so."""

    def __init__(self, path: Path, volume: Volume) -> None:
        self._path, self._shape = path, (*volume.shape, 1)[:4]
        self._plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
        self._dtype = np.dtype(np.uint8 if volume.dtype == bool else volume.dtype)
        with self._plain.open("wb") as file:
            file.write(_header(volume, self._dtype).ljust(_HEADER_BYTES, b"\0"))
            file.truncate(_HEADER_BYTES + math.prod(volume.shape) * self._dtype.itemsize)

    def write(self, region: Region, block: np.ndarray) -> None:
        """Store ``block``, of shape (x, y, z[, C]), as the values of ``region``."""
        stored = np.ascontiguousarray(block.T, self._dtype).reshape(-1, *block.shape[2::-1])
        # The longest runs that are contiguous in the file: slabs, parts of slices, or rows.
        if block.shape[0] < self._shape[0]:
            outer = 3  # a run for each volume, slice and row
        elif block.shape[1] < self._shape[1]:
            outer = 2  # for each volume and slice
        else:
            outer = 1  # for each volume
        first = np.array([0, *(side.start for side in region[::-1])])
        counts = [size if axis < outer else 1 for axis, size in enumerate(stored.shape)]
        places = np.indices(counts).reshape(4, -1)
        offsets = np.ravel_multi_index(tuple(places + first[:, None]), self._shape[::-1])
        with self._plain.open("r+b") as file:
            for offset, run in zip(offsets.tolist(), stored.reshape(len(offsets), -1), strict=True):
                file.seek(_HEADER_BYTES + offset * self._dtype.itemsize)
                file.write(run.data)

    def finish(self) -> None:
        """Call this after the last box."""
        if self._plain == self._path:
            return
        size = self._plain.stat().st_size
        with (
            self._plain.open("rb") as source,
            self._path.open("wb") as file,
            igzip.IGzipFile("", "wb", 1, file, mtime=0) as target,
        ):
            while piece := source.read(_PIECE_BYTES):
                report(f"Compressing {self._path.name}", source.tell(), size)
                target.write(piece)
        self._plain.unlink()


def _header(volume: Volume, dtype: np.dtype) -> bytes:
    from nibabel import Nifti1Header

    header = Nifti1Header()
    header.set_data_shape(volume.shape)
    header.set_data_dtype(dtype)
    header.set_data_offset(_HEADER_BYTES)
    header.set_xyzt_units("mm")
    header.set_slope_inter(1, 0)
    axes = volume.grid.axes
    # A qform cannot hold a shear, and one that disagrees with the sform misleads other readers.
    square = np.allclose(axes.T @ axes, np.eye(3), atol=1e-3)
    header.set_qform(volume.grid.affine, code=1 if square else 0)
    header.set_sform(volume.grid.affine, code=1)
    return header.binaryblock
