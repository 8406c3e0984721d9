"""Run tasks in order, on this machine's threads or on a dask cluster."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, partial
from typing import Any, TypeVar

from napari_dwi._core.errors import InputError, require_range
from napari_dwi._core.progress import report

T = TypeVar("T")
R = TypeVar("R")

_threads: ContextVar[int | None] = ContextVar("threads", default=None)


def thread_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return _threads.get() or cores or 1


@contextmanager
def using(*, threads: int | None = None, scheduler: str | None = None) -> Iterator[None]:
    """Run what is inside on this many threads, or on the dask scheduler at this address."""
    with ExitStack() as stack:
        if threads is not None:
            require_range("number of threads", threads, 1, 4096)
            stack.callback(_threads.reset, _threads.set(threads))
        if scheduler is not None:
            stack.enter_context(_connect(scheduler))
        yield


def run_in_order(
    task: Callable[[T], R], items: Sequence[T], label: str, *, cluster: bool = False
) -> Generator[R, None, None]:
    """Yield ``task(item)`` for each item, with progress, computing only a few ahead.

    With ``cluster``, an active dask client runs the tasks, which must then pickle.
    """
    client = _active_client() if cluster else None
    with ExitStack() as stack:
        stack.enter_context(_SINGLE_THREADED_BLAS)
        submit: Callable[[T], Any]
        if client is not None:
            ahead = 2 * max(1, sum(client.nthreads().values()))
            # The recipe goes to the cluster once, as a task, so that it outlives any worker.
            recipe = client.submit(_same, task, pure=False)
            submit = partial(client.submit, _call, recipe, pure=False)
        elif thread_count() > 1 and len(items) > 1:
            ahead = thread_count() + 2
            pool = stack.enter_context(ThreadPoolExecutor(thread_count(), "napari-dwi"))

            def submit(item: T) -> Any:
                return pool.submit(copy_context().run, _alone, task, item)
        else:
            for done, item in enumerate(items):
                report(label, done, len(items))
                yield task(item)
            report(label, len(items), len(items))
            return
        running = deque(submit(item) for item in items[:ahead])
        stack.callback(lambda: [future.cancel() for future in running])
        for done in range(len(items)):
            report(label, done, len(items))
            result = running.popleft().result()
            running.extend(submit(item) for item in items[done + ahead : done + ahead + 1])
            yield result
        report(label, len(items), len(items))


def _alone(task: Callable[[T], R], item: T) -> R:
    """Run a task that has one core to itself, so that it starts no threads of its own."""
    with using(threads=1):
        return task(item)


def _same(task: T) -> T:
    return task


def _call(task: Callable[[T], R], item: T) -> R:
    with _SINGLE_THREADED_BLAS:
        return _alone(task, item)


def _active_client() -> Any:
    """The user's dask client, unless this already is one of its tasks."""
    distributed = sys.modules.get("distributed")
    if distributed is None or getattr(distributed.worker.thread_state, "key", None):
        return None
    try:
        return distributed.default_client()
    except ValueError:
        return None


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "A scheduler needs dask.distributed; install napari-dwi's 'cluster' extra."
        ) from None
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No dask scheduler answers at {address} ({error}); check the address."
        ) from None


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _SingleThreadedBlas:
    """Holds BLAS to one thread while any of our tasks run, since they fill the cores already."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limits = _thread_pools().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.restore_original_limits()


_SINGLE_THREADED_BLAS = _SingleThreadedBlas()
