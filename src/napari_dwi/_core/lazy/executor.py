"""Run tasks in order, on this machine's threads or on a dask cluster."""

import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from contextvars import copy_context
from functools import partial
from typing import Any, TypeVar

from napari_dwi._core.errors import InputError, require_range
from napari_dwi._core.progress import cancelled_by, report

from .client import active_client, connected
from .cluster import ClusterRunner
from .threads import SINGLE_THREADED_BLAS, limit_threads, thread_count

T = TypeVar("T")
R = TypeVar("R")

_MOST_THREADS = 4096
# Seconds between the reports that let a long wait for a thread be cancelled.
_REPORT_EVERY = 0.25


@contextmanager
def using(*, threads: int | None = None, scheduler: str | None = None) -> Iterator[None]:
    """Choose where the work inside a ``with`` block runs.

    Without it, whole volumes are computed by the active dask client if there is one, and otherwise
    on one thread for each core. ``dask.config.set(scheduler="threads")`` keeps the work on this
    machine in spite of a client, and ``"synchronous"`` keeps it on the calling thread.

    Parameters
    ----------
    threads : int, optional
        The number of threads on this machine, from 1 to 4096. Results do not depend on it.
    scheduler : str, optional
        The address of a dask scheduler, such as ``"tcp://127.0.0.1:8786"``. Its workers need this
        version of napari-dwi, and the scan under the same path. Needs the ``cluster`` extra.

    Raises
    ------
    InputError
        If ``threads`` is not a whole number in range, or no scheduler answers at the address.

    Examples
    --------
    >>> with using(threads=2):
    ...     fa = numpy.asarray(compute_map(scan, "fa"))
    """
    with ExitStack() as stack:
        if threads is not None:
            require_range("number of threads", threads, 1, _MOST_THREADS)
            if threads != int(threads):
                raise InputError(f"The number of threads is {threads}; give a whole number.")
            stack.enter_context(limit_threads(int(threads)))
        if scheduler is not None:
            stack.enter_context(connected(scheduler))
        yield


def run_in_order(
    task: Callable[[T], R], items: Sequence[T], label: str, *, cluster: bool = False
) -> Generator[R, None, None]:
    """Yield ``task(item)`` for each item, with progress, computing only a few ahead.

    With ``cluster``, an active dask client runs the tasks, which must then pickle. Wherever they
    run, their notes reach the caller's listener.
    """
    client = active_client() if cluster else None
    with SINGLE_THREADED_BLAS:
        if client is not None:
            yield from _run_ahead(ClusterRunner(client, task), items, label)
        elif thread_count() > 1 and len(items) > 1:
            yield from _run_ahead(_ThreadRunner(task, thread_count()), items, label)
        else:
            for done, item in enumerate(items):
                report(label, done, len(items))
                yield task(item)
    report(label, len(items), len(items))


class _ThreadRunner:
    """One task on a pool of threads, and its items in progress."""

    def __init__(self, task: Callable[[Any], Any], threads: int) -> None:
        # How many items to keep in progress, so that no thread idles while the caller is busy.
        self.ahead = threads + 2
        self._task = task
        self._pool = ThreadPoolExecutor(threads, "napari-dwi")
        self._running: dict[int, Future[Any]] = {}
        self._stop = threading.Event()

    def start(self, number: int, item: Any) -> None:
        # The context carries the caller's listeners for progress and notes.
        self._running[number] = self._pool.submit(copy_context().run, self._run, item)

    def result(self, number: int, waiting: Callable[[], None]) -> Any:
        """The result of an item. ``waiting`` is called often meanwhile, and may raise."""
        future = self._running.pop(number)
        while not wait([future], _REPORT_EVERY).done:
            waiting()
        return future.result()

    def close(self) -> None:
        """Drop the items that have not begun, and stop the others at their next report."""
        self._stop.set()
        self._pool.shutdown(cancel_futures=True)

    def _run(self, item: Any) -> Any:
        # The pool fills the cores, so a task starts no threads of its own.
        with limit_threads(1), cancelled_by(self._stop):
            return self._task(item)


def _run_ahead(
    runner: _ThreadRunner | ClusterRunner, items: Sequence[Any], label: str
) -> Iterator[Any]:
    started = 0

    def keep_going(done: int) -> None:
        nonlocal started
        report(label, done, len(items))
        while started < min(done + runner.ahead, len(items)):
            runner.start(started, items[started])
            started += 1

    with closing(runner):
        for done in range(len(items)):
            keep_going(done)
            yield runner.result(done, partial(keep_going, done))
