"""The pieces of a volume's dask graph: one blockwise layer for each step of its recipe.

A layer is named after its recipe, so the graphs of two maps of one fit have the fit's tasks in
common. Inside a graph, arrays are declared with the three axes of the grid only, and each block
carries all its channels as a fourth; `finish` declares that axis at the end.

Importing this module imports dask.array, which is slow; import it where it is used.
"""

from collections.abc import Callable, Sequence
from typing import Any

import dask.array as da
import numpy as np
from dask.layers import ArraySliceDep
from dask.tokenize import normalize_token

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Region

from .indexing import Reader
from .tokens import tokenize
from .worker import Parcel, dask_task, pack, unpack

# For each axis, the sizes of its chunks.
Chunks = tuple[tuple[int, ...], ...]


def all_chunks(wanted: Any, shape: tuple[int, ...], dtype: np.dtype) -> Chunks:
    """The sizes of all chunks, from a size for each axis; the channels stay together by default."""
    try:
        chunks = da.core.normalize_chunks((*wanted, -1)[: len(shape)], shape, dtype=dtype)
        if len(wanted) in (3, 4) and min(map(min, chunks)) > 0:
            return chunks
    except (TypeError, ValueError, ZeroDivisionError):
        pass
    raise InputError(f"The chunks are {wanted!r}; give three positive sizes, such as (64, 64, 8).")


def from_boxes(recipe: object, read: Reader, chunks: Chunks) -> da.Array:
    """A layer whose tasks each read one box."""
    name = _name("read", recipe, chunks)
    source = _Boxes(name, tuple(map(sum, chunks)), read)
    return da.from_array(source, chunks, name=name, asarray=False, fancy=False, meta=_meta())


def from_numpy(recipe: object, values: np.ndarray, dtype: np.dtype, chunks: Chunks) -> da.Array:
    """A layer whose tasks each hold one part of ``values``, so that no worker needs them all."""
    name = _name("array", recipe, chunks)
    parts = _Parts(name, values, chunks)
    return da.blockwise(
        _as_block, "xyz", parts, "xyz", dtype, None, name=name, align_arrays=False, meta=_meta()
    )


def from_dask(array: da.Array, dtype: np.dtype, chunks: Chunks) -> da.Array:
    """A layer on top of the graph of an array (X, Y, Z[, C])."""
    array = array.rechunk((*chunks, -1)[: array.ndim])
    name = _name("array", array.name, dtype.str)
    axes = "xyzc"[: array.ndim]
    return da.blockwise(
        _as_block, "xyz", array, axes, dtype, None, name=name, concatenate=True, meta=_meta()
    )


def from_layers(
    recipe: object, combine: Callable[..., np.ndarray], inputs: Sequence[da.Array]
) -> da.Array:
    """A layer whose tasks each pass the same block of all ``inputs`` to ``combine``."""
    name = _name("compute", recipe, [array.name for array in inputs])
    arguments = [part for array in inputs for part in (array, "xyz")]
    step = _Step(name, combine)
    return da.blockwise(step, "xyz", *arguments, name=name, align_arrays=False, meta=_meta())


def finish(layer: da.Array, channels: int, dtype: np.dtype) -> da.Array:
    """The array that users get. Its blocks are copies, which they may write to."""
    axes, new_axes = ("xyzc", {"c": channels}) if channels else ("xyz", {})
    meta = np.empty((0,) * len(axes), dtype)
    name = _name("volume", layer.name)
    return da.blockwise(
        _own_copy, axes, layer, "xyz", dtype, None, name=name, new_axes=new_axes, meta=meta
    )


class _Boxes:
    """What `dask.array.from_array` slices: a reader of boxes, which is unpickled at first use."""

    ndim, dtype = 3, np.dtype(np.float32)

    def __init__(self, name: str, shape: tuple[int, ...], read: Reader) -> None:
        self.shape, self._name, self._read = shape, name, read
        self._parcel: Parcel | None = None

    def __getitem__(self, region: Region) -> np.ndarray:
        with dask_task():
            read = self._read if self._parcel is None else unpack(self._parcel)
            return read(region)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_read": None, "_parcel": self._parcel or pack(self._read)}

    def __dask_tokenize__(self) -> str:
        return self._name


class _Parts(ArraySliceDep):
    """Gives each task of a layer its own part of a NumPy array."""

    def __init__(self, name: str, values: np.ndarray, chunks: Chunks) -> None:
        super().__init__(chunks)
        self._name, self._values = name, values

    def __getitem__(self, index: tuple[int, ...]) -> np.ndarray:
        return self._values[super().__getitem__(index)]


class _Step:
    """A function of blocks, and the name by which dask knows it."""

    def __init__(self, name: str, combine: Callable[..., np.ndarray]) -> None:
        self._name, self._combine = name, combine

    def __call__(self, *blocks: np.ndarray) -> np.ndarray:
        with dask_task():
            return self._combine(*blocks)

    def __dask_tokenize__(self) -> str:
        return self._name


# dask's own rule for the base class looks at the chunks alone.
normalize_token.register(_Parts, lambda parts: parts._name)


def _name(kind: str, *parts: object) -> str:
    return f"dwi-{kind}-{tokenize(*parts)}"


def _meta() -> np.ndarray:
    return np.empty((0, 0, 0), np.float32)


def _as_block(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return np.asarray(values, dtype)


def _own_copy(block: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return np.array(block, dtype)
