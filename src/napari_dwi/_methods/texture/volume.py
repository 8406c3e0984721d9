"""The lazy texture, simulated on fixed tiles with a halo, and its quick in-plane preview."""

from functools import partial

import numpy as np

from napari_dwi._core.grid import (
    Grid,
    Region,
    Shape,
    as_shape,
    box,
    grow,
    sizes,
    starts,
    stops,
    tiles,
    within,
)
from napari_dwi._core.lazy import (
    Content,
    Volume,
    canonical,
    chunk_shape,
    frozen,
    read_box,
    read_once,
    reorient_like,
    run_in_order,
    tokenize,
    voxelwise,
    with_content,
)
from napari_dwi._core.options import options_or_default
from napari_dwi._core.scan import Scan, require
from napari_dwi._methods.mask import threshold_mask
from napari_dwi._methods.tensor import fitted_part, tensors, why_no_fit

from .options import TextureOptions
from .simulate import simulate, spread
from .tiling import Tilings, block_tile, slab_tiles

_FINE_MM = 0.8


def compute_texture(scan: Scan, options: TextureOptions | None = None) -> Volume:
    """Noise, smeared along the fibres by the scan's own diffusion, as a lazy volume.

    Parameters
    ----------
    scan : Scan
        A DWI or a fitted tensor.
    options : TextureOptions, optional

    Returns
    -------
    Volume
        In 0..1, grey (X, Y, Z) or RGB (X, Y, Z, 3), and zero where it is masked. Its grid covers
        the scan's, with the same axes and finer voxels. A single slice is simulated in a slab of
        its own, and matches that slice of the whole volume to within a grey level, 1/255.

    References
    ----------
    Ando, Muraki and Fujishiro, "Examination of the parallel visualizing method of tensor fields
    for having used the diffusion simulation".

    Examples
    --------
    >>> texture = compute_texture(scan, TextureOptions(colour="direction"))
    >>> save(texture, "texture.nii.gz")
    """
    options = options_or_default(options, TextureOptions)
    field = _tensors(scan, options)
    in_blocks = _Texture(field, options, flat=False)
    in_slabs = [
        _Texture(field, options, flat=False, tile=tile)
        for tile in slab_tiles(in_blocks.grid.shape, in_blocks.halo)
    ]
    blocks, *slabs = (reorient_like(one, scan.grid) for one in (in_blocks, *in_slabs))
    return with_content(Tilings(blocks, slabs), Content("texture"))


def preview_texture(scan: Scan, options: TextureOptions) -> Volume:
    """For one plane at a time: the same noise, smeared within that plane only."""
    return reorient_like(_Texture(_tensors(scan, options), options, flat=True), scan.grid)


def _tensors(scan: Scan, options: TextureOptions) -> Volume:
    require(scan, why_no_fit(scan, options))
    field = tensors(fitted_part(scan, options), options.fit)
    if options.min_signal and not scan.is_tensor:
        mask = threshold_mask(scan, options.min_signal)
        field = voxelwise(_same, field, channels=6, mask=mask)
    return canonical(field)


def _same(values: np.ndarray) -> np.ndarray:
    return values


def upsampling(grid: Grid, options: TextureOptions) -> int:
    return options.upsample or int(np.clip(round(grid.voxel_size.min() / _FINE_MM), 1, 4))


class _Texture(Volume):
    """The simulation on the fine grid; if ``flat``, within the plane that is read."""

    def __init__(
        self, tensors: Volume, options: TextureOptions, flat: bool, tile: Shape | None = None
    ) -> None:
        self._tensors, self._options, self._flat = tensors, options, flat
        self._factor = factor = upsampling(tensors.grid, options)
        finer = np.diag([1 / factor] * 3 + [1.0])
        finer[:3, 3] = (1 / factor - 1) / 2
        grid = Grid(as_shape(np.multiply(tensors.grid.shape, factor)), tensors.grid.affine @ finer)
        # The unit of length is the shortest edge of an output voxel.
        self._to_voxels = np.linalg.inv(grid.affine[:3, :3]) * grid.voxel_size.min()
        # A wall three standard deviations away changes a value by far less than a grey level.
        reach = 3 * spread(options) * np.linalg.norm(self._to_voxels, axis=1)
        self.halo = as_shape(np.ceil(reach) + 3 * (options.iterations > 0))
        channels = 0 if options.colour == "grey" else 3
        tile = tile or block_tile(grid.shape, self.halo)
        token = tokenize("texture", tensors, options, flat, tile)
        super().__init__(grid, channels, np.float32, token, tile)

    def _read(self, region: Region) -> np.ndarray:
        across = int(np.argmin(sizes(region))) if self._flat else -1
        outer = grow(region, np.where(np.arange(3) == across, 0, self.halo), self.grid.shape)
        coarse = box(
            np.floor_divide(starts(outer), self._factor), -(-np.array(stops(outer)) // self._factor)
        )
        coarse = grow(coarse, int(self._factor > 1), self._tensors.grid.shape)
        tensors = np.empty((*sizes(coarse), 6), np.float32)
        parts = list(tiles(coarse, chunk_shape(self._tensors)))
        read = partial(read_box, self._tensors) if self._flat else partial(read_once, self._tensors)
        for part, block in zip(parts, run_in_order(read, parts, "Fitting tensors"), strict=True):
            tensors[within(part, coarse)] = block
        to_voxels = self._to_voxels * (np.arange(3) != across)[:, None]
        corner = np.multiply(starts(coarse), self._factor)
        place = starts(outer), as_shape(np.subtract(starts(outer), corner)), sizes(outer)
        return simulate(
            frozen(tensors), self._factor, *place, to_voxels, self._options, within(region, outer)
        )
