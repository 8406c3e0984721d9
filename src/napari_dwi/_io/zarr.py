"""Read OME-Zarr 0.5, with the affine and gradients in attributes of our own."""

import json
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid, Region, Shape, as_shape
from napari_dwi._core.lazy import Volume, slab_chunks, tokenize

from .result import ReadResult, Table, checked_grid, damaged, stem

FORMAT_VERSION = 1
KEY = "napari-dwi"
CHUNK: Shape = (64, 64, 4)


def read_zarr(path: Path) -> ReadResult:
    import zarr

    group = zarr.open_group(path, mode="r")
    about = group.attrs.get(KEY)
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
    data = StoredVolume(path, checked_grid(path, shape, volumes, np.array(about["affine"])))
    result = ReadResult(data, stem(path), list(about.get("notes", [])), sidecars=False)
    result.tensor = about.get("kind") == "tensor"
    if "bvals" in about:
        table = Table(np.array(about["bvals"], float), np.array(about["bvecs"], float), path.name)
        result.embedded, result.b0_threshold = lambda: table, about.get("b0_threshold")
    return result


class StoredVolume(Volume):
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
        return StoredVolume(
            self._path, self.grid, self._level, [known[channel] for channel in channels]
        )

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
    counts = np.maximum(np.floor_divide(wanted, CHUNK), 1)
    counts[0] = max(1, np.prod(wanted) // (np.prod(CHUNK) * counts[1] * counts[2]))
    return as_shape(np.minimum(counts * CHUNK, shape))


def is_our_store(folder: Path) -> bool:
    """Whether napari-dwi wrote this folder."""
    file = folder / "zarr.json"
    try:
        content = json.loads(file.read_bytes()) if file.is_file() else None
    except (OSError, ValueError, RecursionError):
        return False
    attributes = content.get("attributes") if isinstance(content, dict) else None
    return isinstance(attributes, dict) and KEY in attributes


def strangers_in(store: Path) -> list[Path]:
    """What someone else has added to a store of ours, such as labels or notes."""
    ours = ("zarr.json", ".DS_Store")
    entries = sorted(store.iterdir())
    return [entry for entry in entries if entry.name not in ours and not entry.name.isdigit()]
