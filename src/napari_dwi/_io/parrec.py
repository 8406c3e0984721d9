"""Read Philips PAR/REC."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid, Region
from napari_dwi._core.lazy import Volume, pick_channels, read_box, tokenize

from .raw import RawVolume
from .result import MOST_TEXT_BYTES, ReadResult, Table, checked_grid, damaged, others, sibling, stem
from .text import decode


def read_parrec(path: Path) -> ReadResult:
    from nibabel import parrec

    with sibling(path, "par").open("rb") as file:
        # A line for every slice of every volume makes these headers long.
        text = decode(file.read(16 * MOST_TEXT_BYTES))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            header = parrec.PARRECHeader.from_fileobj(io.StringIO(text, None), strict_sort=True)
            affine = header.get_affine()
    except (parrec.PARRECError, AttributeError) as error:
        raise damaged(path, str(error)[:100]) from None
    *shape, volumes = (*header.get_data_shape(), 1)[:4]
    grid = checked_grid(path, shape, volumes, affine)
    lines = header.image_defs
    order = header.get_sorted_slice_indices().reshape(volumes, shape[2])
    if (lines["index in REC file"] != np.arange(len(lines))).any():
        raise InputError(f"{path} lists its images out of order; export the scan again.")
    stack = Grid((shape[0], shape[1], 1), affine)
    images = RawVolume(sibling(path, "rec"), stack, len(lines), header.get_data_dtype())
    # Philips' "floating point" values: the ones that are comparable between images.
    slope = 1 / lines["scale slope"]
    intercept = lines["rescale intercept"] / lines["rescale slope"] * slope
    result = ReadResult(_Slices(images, grid, order, slope, intercept, volumes > 1), stem(path))
    result.other_files = others(path, [sibling(path, "par"), sibling(path, "rec")])
    if volumes > 1 and header.general_info["diffusion"] and "diffusion" in lines.dtype.names:
        first = lines[order[:, 0]]
        # Directions are in the patient's frame: towards the back, the head and the left.
        back, head, left = first["diffusion"].T
        vectors = np.column_stack([-left, -back, head])
        result.embedded = lambda: Table(first["diffusion_b_factor"], vectors, path.name)
    return result


class _Slices(Volume):
    """A volume whose slices lie anywhere in a stack of images, each with its own scaling."""

    def __init__(
        self,
        images: Volume,
        grid: Grid,
        order: np.ndarray,
        slope: np.ndarray,
        intercept: np.ndarray,
        has_channels: bool,
    ) -> None:
        self._images, self._order, self._scaling = images, order, (slope, intercept)
        token = tokenize(images, grid, order, slope, intercept)
        super().__init__(grid, len(order) * has_channels, np.float32, token)

    def _select(self, channels: Sequence[int]) -> Volume:
        return _Slices(self._images, self.grid, self._order[list(channels)], *self._scaling, True)

    def _read(self, region: Region) -> np.ndarray:
        wanted = self._order[:, region[2]]
        block = read_box(
            pick_channels(self._images, wanted.ravel().tolist()), (*region[:2], slice(0, 1))
        ).T
        slope, intercept = (part[wanted][..., None, None] for part in self._scaling)
        values = (block.reshape(*wanted.shape, *block.shape[2:]) * slope + intercept).astype("f4")
        return values.T if self._channels else values[0].T
