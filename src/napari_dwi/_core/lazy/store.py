"""One bounded store of computed boxes, for the whole process.

A recipe's boxes sit on a shelf that only its volumes keep alive, so they are freed with the last
layer that needs them. Beyond the budget, the least recently used box of any shelf goes first.
"""

import itertools
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from napari_dwi._core.grid import Region, Shape, box, starts, stops, within
from napari_dwi._core.settings import memory_budget

_lock = threading.Lock()
_clock = itertools.count()


class _Corners(NamedTuple):
    """A region in a form that can be the key of a dictionary."""

    start: Shape
    stop: Shape

    def contains(self, other: "_Corners") -> bool:
        # The last axis comes first, since it is the one on which most boxes differ.
        return all(
            self.start[axis] <= other.start[axis] and other.stop[axis] <= self.stop[axis]
            for axis in (2, 1, 0)
        )


class _Entry(NamedTuple):
    """The values of a box, and the tick of the clock at which they were last used."""

    values: np.ndarray
    last_used: int


class Shelf:
    """The boxes of one recipe, read-only, from the least to the most recently used."""

    def __init__(self) -> None:
        self.boxes: OrderedDict[_Corners, _Entry] = OrderedDict()
        self.nbytes = 0
        # One lock for each box in the making, so that two threads never compute it twice.
        self._making: WeakValueDictionary[_Corners, Any] = WeakValueDictionary()

    def find(self, region: Region) -> np.ndarray | None:
        """The values in ``region``, if one of the boxes holds them all."""
        wanted = _Corners(starts(region), stops(region))
        with _lock:
            holders = (corners for corners in self.boxes if corners.contains(wanted))
            holder = wanted if wanted in self.boxes else next(holders, None)
            if holder is None:
                return None
            values = self.boxes.pop(holder).values
            self.boxes[holder] = _Entry(values, next(_clock))
        return values if holder == wanted else values[within(region, box(*holder))]

    def find_or_make(self, region: Region, make: Callable[[Region], np.ndarray]) -> np.ndarray:
        """The values in ``region``. If they are not here, they are made and kept."""
        corners = _Corners(starts(region), stops(region))
        with _lock:
            making = self._making.setdefault(corners, threading.RLock())
        with making:
            values = self.find(region)
            if values is None:
                values = _fit_to_keep(make(region))
                with _lock:
                    self.boxes[corners] = _Entry(values, next(_clock))
                    self.nbytes += values.nbytes
                    _trim()
        return values

    def oldest_use(self) -> int:
        return next(iter(self.boxes.values())).last_used

    def drop_oldest(self) -> None:
        _, entry = self.boxes.popitem(last=False)
        self.nbytes -= entry.values.nbytes


_shelves: WeakValueDictionary[str, Shelf] = WeakValueDictionary()
_scratch: ContextVar[dict[str, Shelf] | None] = ContextVar("scratch", default=None)


def shared_shelf(name: str) -> Shelf:
    """The shelf of the recipe ``name``. It lasts for as long as a caller holds it."""
    with _lock:
        return _shelves.setdefault(name, Shelf())


def scratch_shelf(name: str) -> Shelf | None:
    """Inside `scratch`, the shelf to fill in place of the shared one."""
    shelves = _scratch.get()
    return None if shelves is None else shelves.setdefault(name, Shelf())


@contextmanager
def scratch() -> Iterator[None]:
    """Keep what is computed inside only until the end: a stream never comes back to a chunk."""
    previous = _scratch.set({})
    try:
        yield
    finally:
        _scratch.reset(previous)


def cached_bytes() -> int:
    """The size of all boxes on the shared shelves."""
    with _lock:
        return sum(shelf.nbytes for shelf in _shelves.values())


def _fit_to_keep(values: np.ndarray) -> np.ndarray:
    """``values``, read-only, and holding on to no more memory than is counted for them."""
    is_part = isinstance(values.base, np.ndarray) and values.base.nbytes > values.nbytes
    kept = values.copy("K") if is_part else values.view()
    kept.flags.writeable = False
    return kept


def _trim() -> None:
    shelves = [shelf for shelf in _shelves.values() if shelf.boxes]
    budget = memory_budget()
    # The newest box stays even if it is over the budget alone: someone is waiting for it.
    while (
        sum(shelf.nbytes for shelf in shelves) > budget
        and sum(len(shelf.boxes) for shelf in shelves) > 1
    ):
        min((shelf for shelf in shelves if shelf.boxes), key=Shelf.oldest_use).drop_oldest()
