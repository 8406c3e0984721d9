"""Our side of a dask task: how a recipe travels to a worker, and how it runs there."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.notes import noting

from .store import scratch
from .threads import SINGLE_THREADED_BLAS, limit_threads

# Gives back what was packed, when it is called.
Parcel = Callable[[], Any]

_opened: WeakKeyDictionary[Parcel, Any] = WeakKeyDictionary()


def pack(recipe: object) -> Parcel:
    """``recipe`` in a form that dask can pass on without napari-dwi and without the scan's files.

    So the scheduler needs neither, and a worker that lacks one fails in a task, where we see it.
    """
    import cloudpickle  # type: ignore[import-untyped, unused-ignore]

    buffers: list[pickle.PickleBuffer] = []
    pickled = cloudpickle.dumps(recipe, protocol=5, buffer_callback=buffers.append)
    arrays = [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers]
    return partial(pickle.loads, pickled, buffers=arrays)


def unpack(parcel: Parcel) -> Any:
    """What is in ``parcel``. It is unpickled once for all the tasks that a worker runs with it."""
    if parcel not in _opened:
        _opened[parcel] = parcel()
    return _opened[parcel]


@contextmanager
def dask_task() -> Iterator[None]:
    """Run on one core, and leave nothing in our cache, which dask could neither count nor spill."""
    with SINGLE_THREADED_BLAS, limit_threads(1), scratch():
        yield


def run_packed(task: Parcel, item: Parcel) -> dict[str, Any]:
    """For one item, the task's "result" and "notes", or why its input is "unreadable"."""
    notes: list[str] = []
    with dask_task(), noting(notes.append):
        try:
            return {"result": unpack(task)(item()), "notes": notes}
        except (InputError, OSError) as error:
            return {"unreadable": str(error)}
