"""How many threads our work may use on this machine, and a thread to wait on."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

_threads: ContextVar[int | None] = ContextVar("threads", default=None)


def thread_count() -> int:
    """The number that was asked for; else one if dask is set to be synchronous; else one a core."""
    if (asked := _threads.get()) is not None:
        return asked
    if _dask_is_synchronous():
        return 1
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Let the work inside use ``count`` threads."""
    previous = _threads.set(count)
    try:
        yield
    finally:
        _threads.reset(previous)


def in_background(call: Callable[[], Any]) -> Future[Any]:
    """Run ``call`` on a thread of its own, which cannot keep the program from ending."""
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="napari-dwi-wait", daemon=True).start()
    return future


def dask_scheduler() -> Any:
    """dask's ``scheduler`` setting, with a name in lower case; None if dask is not loaded."""
    # Another thread may be halfway through importing dask.
    get_setting = getattr(sys.modules.get("dask.config"), "get", None)
    setting = None if get_setting is None else get_setting("scheduler", None)
    return setting.lower() if isinstance(setting, str) else setting


def _dask_is_synchronous() -> bool:
    setting = dask_scheduler()
    if callable(setting):
        return setting is sys.modules["dask"].get
    return setting in ("sync", "synchronous", "single-threaded")


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _let_other_threads_set_limits() -> None:
    """From threadpoolctl 3.8, only the first thread can, until it leaves such a block."""
    with _thread_pools().limit(limits=None):
        pass


class _SingleThreadedBlas:
    """Holds BLAS to one thread while any of our tasks run, since they fill the cores already."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limits = _thread_pools().limit(limits=1, user_api="blas")
                _let_other_threads_set_limits()
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.restore_original_limits()
                _let_other_threads_set_limits()


SINGLE_THREADED_BLAS = _SingleThreadedBlas()
