"""Read and write OME-Zarr 0.5, with the affine and gradients in attributes of our own."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import wraps
from itertools import product
from pathlib import Path
from typing import Any, ParamSpec

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import (
    Grid,
    Region,
    Shape,
    as_shape,
    box,
    sizes,
    starts,
    stops,
    tiles,
    within,
)
from napari_dwi._core.lazy import Volume, channel_count, read_box, slab_chunks, stream, tokenize

from .result import ReadResult, Table, checked_grid, damaged, stem

FORMAT_VERSION = 1
_KEY = "napari-dwi"
_CHUNK: Shape = (64, 64, 4)
_CHUNK_CHANNELS = 32
_COARSEST = 64

P = ParamSpec("P")


def read_zarr(path: Path) -> ReadResult:
    import zarr

    group = zarr.open_group(path, mode="r")
    about = group.attrs.get(_KEY)
    if about is None:
        raise InputError(f"{path} states no orientation; write it with 'napari-dwi convert'.")
    if about["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {about['format_version']}; upgrade napari-dwi to read it."
        )
    array = group["0"]
    if array.ndim not in (3, 4):
        raise damaged(path, f"{array.ndim} dimensions")
    *shape, volumes = (*array.shape[::-1], 1)[:4]
    data = _Stored(path, checked_grid(path, shape, volumes, np.array(about["affine"])))
    result = ReadResult(data, stem(path), list(about.get("notes", [])), sidecars=False)
    result.tensor = about.get("kind") == "tensor"
    if "bvals" in about:
        table = Table(np.array(about["bvals"], float), np.array(about["bvecs"], float), path.name)
        result.embedded, result.b0_threshold = lambda: table, about.get("b0_threshold")
    return result


class _Stored(Volume):
    def __init__(
        self, path: Path, grid: Grid, level: int = 0, picked: list[int] | None = None
    ) -> None:
        import zarr

        self._path, self._level, self._picked = path.absolute(), level, picked
        self._array = zarr.open_array(self._path / str(level), mode="r")
        channels = len(picked) if picked else self._array.shape[0] * (self._array.ndim == 4)
        written = (self._path / str(level) / "zarr.json").stat().st_mtime_ns
        token = tokenize(str(self._path), written, level, picked)
        chunks = zarr_chunks(grid.shape, slab_chunks(grid.shape, 4 * max(channels, 1)))
        super().__init__(grid, channels, np.float32, token, chunks)

    def _select(self, channels: Sequence[int]) -> Volume:
        known = self._picked or range(self._channels)
        return _Stored(self._path, self.grid, self._level, [known[channel] for channel in channels])

    def _read(self, region: Region) -> np.ndarray:
        key = (self._picked or slice(None), *region[::-1])[-self.ndim :]
        try:
            # Every chunk is written. Zarr would read a lost one as zeros, in silence.
            for file in self._chunk_files(region):
                file.stat()
            return self._array.oindex[key].astype(np.float32, copy=False).T
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(
                f"{self._path} has a missing or damaged chunk ({error}); copy it again."
            ) from None

    def _chunk_files(self, region: Region) -> Iterator[Path]:
        *outer, depth, height, width = self._array.chunks
        spans = [
            range(side.start // size, (side.stop - 1) // size + 1)
            for side, size in zip(region[::-1], (depth, height, width), strict=True)
        ]
        channels = self._picked or range(self._channels)
        firsts = [sorted({channel // outer[0] for channel in channels})] if outer else []
        for place in product(*firsts, *spans):
            yield self._path.joinpath(str(self._level), "c", *map(str, place))


def zarr_chunks(shape: Shape, wanted: Shape) -> Shape:
    """Boxes of about as many voxels as ``wanted`` that are whole stored chunks."""
    counts = np.maximum(np.floor_divide(wanted, _CHUNK), 1)
    counts[0] = max(1, np.prod(wanted) // (np.prod(_CHUNK) * counts[1] * counts[2]))
    return as_shape(np.minimum(counts * _CHUNK, shape))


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
            level = _Halved(_Stored(self._path, grids[-1], len(grids) - 1))
            self._start_level(len(grids), level)
            for region, (block,) in stream([level], "Writing coarser levels", cluster=False):
                self.write(region, block)
            grids.append(level.grid)
        self._describe(grids)

    @_unbroken
    def _describe(self, grids: list[Grid]) -> None:
        channel = [{"name": "c", "type": "channel"}] * bool(channel_count(self._volume))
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
        self._group.attrs.update({"ome": {"version": "0.5", "multiscales": [scales]}, _KEY: own})

    @_unbroken
    def _start_level(self, level: int, volume: Volume) -> None:
        from zarr.codecs import BloscCodec

        chunks = (*_CHUNK, _CHUNK_CHANNELS)[: volume.ndim]
        self._array = self._group.create_array(
            str(level),
            shape=volume.shape[::-1],
            chunks=np.minimum(chunks, volume.shape)[::-1].tolist(),
            dtype=np.uint8 if self._volume.dtype == bool else self._volume.dtype,
            compressors=BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"),
            dimension_names=list("czyx"[-volume.ndim :]),
            config={"write_empty_chunks": True},
        )


class _Halved(Volume):
    """Every second voxel, from the first. Means would blur labels and cancel signed vectors."""

    def __init__(self, source: Volume) -> None:
        self._source = source
        shape = as_shape([(size + 1) // 2 for size in source.grid.shape])
        grid = Grid(shape, source.grid.affine @ np.diag([2, 2, 2, 1]))
        token = tokenize("halve", source)
        super().__init__(grid, channel_count(source), source.dtype, token, _CHUNK)

    def _read(self, region: Region) -> np.ndarray:
        values = np.empty((*sizes(region), *self.shape[3:]), self.dtype, order="F")
        for part in tiles(region, as_shape([size // 2 for size in _CHUNK])):
            fine = box(np.multiply(starts(part), 2), np.multiply(stops(part), 2) - 1)
            values[within(part, region)] = read_box(self._source, fine)[::2, ::2, ::2]
        return values
