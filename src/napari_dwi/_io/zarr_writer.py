"""Write OME-Zarr 0.5, with the affine and gradients in attributes of our own."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec

import numpy as np

from napari_dwi._core.grid import Grid, Region, as_shape, box, sizes, starts, stops, tiles, within
from napari_dwi._core.lazy import Volume, channel_count, read_box, stream, tokenize

from .zarr import FORMAT_VERSION, KEY
from .zarr_array import AXES, CHUNK, StoredVolume

_CHUNK_CHANNELS = 32
# Levels are added until no side is longer than this.
_COARSEST = 64

P = ParamSpec("P")


def _unbroken(method: Callable[P, None]) -> Callable[P, None]:
    """Zarr writes on a thread of its own, which after Ctrl-C would refill the removed folder."""

    @wraps(method)
    def run(*args: P.args, **keywords: P.kwargs) -> None:
        with ThreadPoolExecutor(1) as pool:
            pool.submit(method, *args, **keywords).result()

    return run


class ZarrWriter:
    """Takes a volume's boxes in any order; `finish` adds the coarser levels and the attributes."""

    @_unbroken
    def __init__(self, path: Path, volume: Volume, about: Mapping[str, Any]) -> None:
        import zarr

        self._path, self._volume, self._about = path, volume, about
        self._group = zarr.create_group(path)
        self._start_level(0, volume)

    @_unbroken
    def write(self, region: Region, block: np.ndarray) -> None:
        self._array[(..., *region[::-1])] = block.T.astype(self._array.dtype, copy=False)

    def finish(self) -> None:
        grids = [self._volume.grid]
        while max(grids[-1].shape) > _COARSEST:
            level = _Halved(StoredVolume(self._path, grids[-1], self._array, len(grids) - 1))
            self._start_level(len(grids), level)
            for region, (block,) in stream([level], "Writing coarser levels", cluster=False):
                self.write(region, block)
            grids.append(level.grid)
        self._describe(grids)

    @_unbroken
    def _describe(self, grids: list[Grid]) -> None:
        channel = [{"name": "c", "type": "channel"}] if channel_count(self._volume) else []
        axes = channel + [{"name": name, "type": "space", "unit": "millimeter"} for name in "zyx"]
        datasets = [
            {
                "path": str(level),
                "coordinateTransformations": [
                    {
                        "type": "scale",
                        "scale": [1.0] * len(channel) + grid.voxel_size[::-1].tolist(),
                    }
                ],
            }
            for level, grid in enumerate(grids)
        ]
        scales = {"axes": axes, "datasets": datasets, "type": "subsample"}
        own = {"format_version": FORMAT_VERSION, "affine": grids[0].affine.tolist(), **self._about}
        self._group.attrs.update({"ome": {"version": "0.5", "multiscales": [scales]}, KEY: own})

    @_unbroken
    def _start_level(self, level: int, volume: Volume) -> None:
        from zarr.codecs import BloscCodec, Crc32cCodec

        chunks = (*CHUNK, _CHUNK_CHANNELS)[: volume.ndim]
        self._array = self._group.create_array(
            str(level),
            shape=volume.shape[::-1],
            chunks=np.minimum(chunks, volume.shape)[::-1].tolist(),
            dtype=np.uint8 if self._volume.dtype == bool else self._volume.dtype,
            compressors=[BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"), Crc32cCodec()],
            dimension_names=list(AXES[-volume.ndim :]),
            # So that a chunk that is not there is known to be lost.
            config={"write_empty_chunks": True},
        )


class _Halved(Volume):
    """Every second voxel, from the first. Means would blur labels and cancel signed vectors."""

    def __init__(self, source: Volume) -> None:
        self._source = source
        shape = as_shape([(size + 1) // 2 for size in source.grid.shape])
        grid = Grid(shape, source.grid.affine @ np.diag([2, 2, 2, 1]))
        token = tokenize("halve", source)
        super().__init__(grid, channel_count(source), source.dtype, token, CHUNK)

    def _read(self, region: Region) -> np.ndarray:
        values = np.empty((*sizes(region), *self.shape[3:]), self.dtype, order="F")
        for part in tiles(region, as_shape([size // 2 for size in CHUNK])):
            fine = box(np.multiply(starts(part), 2), np.multiply(stops(part), 2) - 1)
            values[within(part, region)] = read_box(self._source, fine)[::2, ::2, ::2]
        return values
