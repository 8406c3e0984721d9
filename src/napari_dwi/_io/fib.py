"""Read the anisotropy of DSI Studio's .fib.gz, for use as a template."""

from pathlib import Path

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid, as_shape
from napari_dwi._core.lazy import ArrayVolume, Volume

from .matlab import read_matrices
from .unpack import pieces

FIB_ENDING = ".fib.gz"


def read_fib(path: Path) -> Volume:
    """The first fibre's anisotropy, ``fa0``, where the file's own matrix puts it."""
    matrices = read_matrices(b"".join(pieces(path)))
    shape, values, matrix = (
        matrices.get(key, np.zeros(0)) for key in ("dimension", "fa0", "trans")
    )
    if shape.size != 3 or matrix.size != 16 or values.size != shape.prod():
        raise InputError(
            f"{path} lacks a whole fa0, dimension or trans; give the template as a NIfTI file."
        )
    try:
        # The matrix is stored row by row.
        grid = Grid(as_shape(shape.ravel()), matrix.ravel("F").reshape(4, 4))
    except InputError as error:
        raise InputError(f"{path} is damaged. {error}") from None
    return ArrayVolume(values.reshape(grid.shape, order="F").astype(np.float32), grid)
