"""One bounded cache of computed boxes, shared by all volumes with the same recipe.

A recipe's boxes sit on a shelf that only its volumes keep alive, so they are freed with the last
layer that needs them. Beyond the budget, the least recently used box of any shelf goes first.
"""

import itertools
import threading
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from napari_dwi._core.grid import Region, Shape, box, starts, stops, within
from napari_dwi._core.settings import memory_budget

from .volume import Volume

_Key = tuple[Shape, Shape]

_lock = threading.Lock()
_clock = itertools.count()


class _Shelf:
    def __init__(self) -> None:
        self.boxes: OrderedDict[_Key, tuple[int, np.ndarray]] = OrderedDict()
        self.nbytes = 0
        # One lock for each box in the making, so that two threads never compute it twice.
        self.making: WeakValueDictionary[_Key, Any] = WeakValueDictionary()

    def find(self, region: Region) -> np.ndarray | None:
        wanted = starts(region), stops(region)
        with _lock:
            holders = (key for key in self.boxes if _contains(key, wanted))
            key = wanted if wanted in self.boxes else next(holders, None)
            if key is None:
                return None
            _, values = self.boxes.pop(key)
            self.boxes[key] = next(_clock), values
        return values if key == wanted else values[within(region, box(*key))]

    def put(self, key: _Key, values: np.ndarray) -> None:
        self.boxes[key] = next(_clock), values
        self.nbytes += values.nbytes

    def oldest(self) -> int:
        return next(iter(self.boxes.values()))[0]


_shelves: WeakValueDictionary[str, _Shelf] = WeakValueDictionary()
_scratch: ContextVar[dict[str, _Shelf] | None] = ContextVar("scratch", default=None)


class Cached(Volume):
    """``source``, remembering the boxes that were read from it."""

    def __init__(self, source: Volume) -> None:
        super().__init__(source.grid, source._channels, source.dtype, source._token, source._chunks)
        self._source = source
        self._name = self.__dask_tokenize__()
        with _lock:
            self._shelf = _shelves.setdefault(self._name, _Shelf())

    def __reduce__(self) -> tuple[Any, ...]:
        return Cached, (self._source,)

    def _select(self, channels: Sequence[int]) -> Volume:
        skips = type(self._source)._select is not Volume._select
        return self._source._select(channels) if skips else super()._select(channels)

    def peek(self, region: Region) -> np.ndarray | None:
        """The values in ``region`` if they are at hand."""
        return self._shelf.find(region)

    def _read(self, region: Region) -> np.ndarray:
        if (values := self.peek(region)) is not None:
            return values
        private = _scratch.get()
        shelf = self._shelf if private is None else private.setdefault(self._name, _Shelf())
        key = starts(region), stops(region)
        with _lock:
            making = shelf.making.setdefault(key, threading.RLock())
        with making:
            if (values := shelf.find(region)) is None:
                values = self._source._read(region).view()
                values.flags.writeable = False
                with _lock:
                    shelf.put(key, values)
                    _trim()
        return values


def cached(volume: Volume) -> Cached:
    return volume if isinstance(volume, Cached) else Cached(volume)


@contextmanager
def scratch() -> Iterator[None]:
    """Keep what is computed inside only until the end: a stream never comes back to a chunk."""
    previous = _scratch.set({})
    try:
        yield
    finally:
        _scratch.reset(previous)


def cached_bytes() -> int:
    with _lock:
        return sum(shelf.nbytes for shelf in _shelves.values())


def _trim() -> None:
    shelves = [shelf for shelf in _shelves.values() if shelf.boxes]
    excess = sum(shelf.nbytes for shelf in shelves) - memory_budget()
    # The newest box stays even if it is over the budget alone: someone is waiting for it.
    while excess > 0 and sum(len(shelf.boxes) for shelf in shelves) > 1:
        shelf = min((shelf for shelf in shelves if shelf.boxes), key=_Shelf.oldest)
        _, (_, values) = shelf.boxes.popitem(last=False)
        shelf.nbytes -= values.nbytes
        excess -= values.nbytes


def _contains(outer: _Key, inner: _Key) -> bool:
    return all(
        outer[0][axis] <= inner[0][axis] and inner[1][axis] <= outer[1][axis] for axis in (2, 1, 0)
    )
