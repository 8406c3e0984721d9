"""Progress and cancelling, without a callback argument on every function.

Long work calls `report`. Whoever started it may listen with `watching`, and stops the work by
raising `Cancelled` from the listener.
"""

import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

COMPILING = "Compiling kernels (first use only)"

# Called with (label, done, total), from any thread. A total of 0 means "unknown".
Watcher = Callable[[str, float, float], None]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


class Cancelled(Exception):
    """The work is no longer wanted."""


@contextmanager
def watching(watcher: Watcher | None) -> Iterator[None]:
    """Pass the reports of the work inside to ``watcher``; with None, to nobody."""
    previous = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(previous)


@contextmanager
def cancelled_by(stop: threading.Event) -> Iterator[None]:
    """Cancel the work inside at its first report after ``stop`` is set."""
    outer = _watcher.get()

    def watcher(label: str, done: float, total: float) -> None:
        if stop.is_set():
            raise Cancelled
        if outer is not None:
            outer(label, done, total)

    with watching(watcher):
        yield


@contextmanager
def as_step(label: str, done: int, total: int) -> Iterator[None]:
    """Report the work inside as this one step of a longer one, so that the bar only rises."""
    outer = _watcher.get()

    def watcher(inner: str, *_: float) -> None:
        if outer is not None:
            outer(COMPILING if inner == COMPILING else label, done, total)

    report(label, done, total)
    with watching(watcher):
        yield


def report(label: str, done: float = 0, total: float = 0) -> None:
    """Tell the listener how far the work is. May raise `Cancelled`."""
    if (watcher := _watcher.get()) is not None:
        watcher(label, done, total)


def steps(items: Collection[T], label: str) -> Iterator[T]:
    """Iterate over ``items``, reporting each step."""
    for done, item in enumerate(items):
        report(label, done, len(items))
        yield item
    report(label, len(items), len(items))
