"""The data of a lazy layer: a dask array that gives true values to all but napari's own slicing."""

from typing import Any

import dask.array as da
import numpy as np
from dask import delayed

from napari_dwi._core.lazy import basic_index, chunk_shape, tokenize

from . import compat
from .slices import SliceLoader


class LazyArray(da.Array):
    """A dask array over a `SliceLoader`, whose chunks follow the plane that is asked for."""

    loader: SliceLoader
    # The id of the item that it shows.
    item_id: str
    name_when_made: str

    @classmethod
    def over(cls, loader: SliceLoader, item_id: str) -> "LazyArray":
        tile = chunk_shape(loader.volume)
        chunks = (1, *tile) if loader.is_series else (*tile, -1)[: loader.ndim]
        name = f"dwi-layer-{tokenize(loader.volume, loader.is_series)}"
        meta = np.empty((0,) * loader.ndim, loader.dtype)
        plain = da.from_array(loader, chunks, name=name, fancy=False, meta=meta)
        array = cls(plain.dask, plain.name, plain.chunks, meta=meta)
        array.loader, array.item_id, array.name_when_made = loader, item_id, plain.name
        return array

    @property
    def is_intact(self) -> bool:
        """False once something has been assigned into it, which dask does by a new name."""
        return bool(self.name == self.name_when_made)

    def __getitem__(self, key: Any) -> Any:
        if not self.is_intact:
            return super().__getitem__(key)
        if compat.is_napari_slicing(compat.caller()):
            return self.loader.slice_to_draw(key)
        spans = basic_index(key, self.shape)
        if spans is None:
            return super().__getitem__(key)
        space = spans[1:4] if self.loader.is_series else spans[:3]
        if not any(isinstance(span, int) for span in space):
            return super().__getitem__(key)
        shape = [len(span) for span in spans if isinstance(span, range)]
        source = delayed(self.loader, name=f"source-{self.name}", traverse=False)
        return da.from_delayed(source[key], shape, self.dtype)

    def __deepcopy__(self, _: object) -> da.Array:
        if not self.is_intact:
            return self.copy()
        return LazyArray.over(self.loader, self.item_id)


def loader_of(data: Any) -> SliceLoader | None:
    """The loader behind a layer's data, if that is one of our arrays as it was made."""
    return data.loader if isinstance(data, LazyArray) and data.is_intact else None
