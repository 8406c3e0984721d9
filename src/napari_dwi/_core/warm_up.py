"""Getting kernels ready before they are needed, and drafts for the screen until they are.

Compiling holds the GIL for seconds, which would slow the window and every other thread. So it is
left to another process, which fills numba's cache on disk. This one then only loads the result.
"""

import atexit
import inspect
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .lazy.store import scratch
from .lazy.threads import thread_count
from .progress import COMPILING, report

_REPORT_EVERY, _SECONDS_TO_STOP = 0.02, 10


class WarmUp:
    """Some kernels, and a module-level function that calls them with the types of real work."""

    def __init__(self, kernels: Callable[[], Sequence[Any]], rehearse: Callable[[], None]) -> None:
        self._kernels, self._rehearse = kernels, rehearse
        self._thread: threading.Thread | None = None
        self._compiler: subprocess.Popen[bytes] | None = None
        self._is_stopped = False

    @property
    def is_under_way(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def start(self) -> None:
        """Return at once. With only one thread allowed, kernels compile when they are needed."""
        if self._thread is None and thread_count() > 1:
            self._thread = threading.Thread(target=self._run, name="napari-dwi-warm", daemon=True)
            self._thread.start()
            atexit.register(self._stop)

    def wait(self, is_wanted: Callable[[], bool] = lambda: True) -> None:
        """Until it is over, or no longer wanted. It can be cancelled like any long work.

        Call it before a kernel, which would otherwise be compiled here as well.
        """
        if threading.current_thread() is self._thread:
            return
        while self._thread is not None and self._thread.is_alive() and is_wanted():
            if self._compiler is not None:
                report(COMPILING)
            self._thread.join(_REPORT_EVERY)

    def _run(self) -> None:
        # Real work compiles whatever is still missing, and reports what goes wrong with that.
        with suppress(Exception):
            if not all(map(_is_on_disk, self._kernels())) and not self._is_stopped:
                with suppress(OSError):
                    self._compile_elsewhere()
            if not self._is_stopped:
                self._rehearse()

    def _compile_elsewhere(self) -> None:
        # In a frozen or embedding application, the executable is no interpreter.
        if not Path(sys.executable or "").name.lower().startswith("python"):
            return
        module, name = self._rehearse.__module__, self._rehearse.__name__
        self._compiler = subprocess.Popen(
            # -P keeps the working folder out of the search for modules.
            [sys.executable, "-P", "-c", f"import {module}; {module}.{name}()"],
            env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self._compiler.wait()

    def _stop(self) -> None:
        """A thread that is inside the compiler when Python shuts down could crash it."""
        self._is_stopped = True
        if self._compiler is not None:
            self._compiler.terminate()
        if self._thread is not None:
            self._thread.join(_SECONDS_TO_STOP)


def _is_on_disk(kernel: Any) -> bool:
    """Whether numba has cached it since its source changed. A wrong answer only costs time."""
    source = Path(inspect.getfile(kernel.py_func))
    indexes = Path(kernel.stats.cache_path).glob(f"{source.stem}.{kernel.__name__}-*.nbi")
    return any(index.stat().st_mtime >= source.stat().st_mtime for index in indexes)


@dataclass
class Draft:
    """Whether plain NumPy has stood in for a kernel, so that the values are only fit to look at."""

    is_rough: bool = False


_draft: ContextVar[Draft | None] = ContextVar("draft", default=None)


@contextmanager
def drafting() -> Iterator[Draft]:
    """Let NumPy stand in for kernels. Nothing that is computed inside reaches the cache."""
    draft = Draft()
    previous = _draft.set(draft)
    try:
        with scratch():
            yield draft
    finally:
        _draft.reset(previous)


def take_draft() -> bool:
    """Whether a draft will do. If so, the caller's result is counted as one."""
    draft = _draft.get()
    if draft is not None:
        draft.is_rough = True
    return draft is not None
