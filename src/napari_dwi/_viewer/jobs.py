"""Background work with progress and cancelling, whose results return to the viewer's thread."""

import atexit
import threading
import time
import weakref
from collections.abc import Callable
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from napari_dwi._core.progress import Cancelled, watching

Post = Callable[[Callable[[], None]], None]


@dataclass(eq=False)
class Job:
    title: str
    # A quiet job is a guess at what will be wanted, and shows no progress.
    quiet: bool = False
    step: str = ""
    share: float | None = None
    cancelled: bool = False
    started: float = field(default_factory=time.monotonic)
    thread: threading.Thread | None = None

    def __call__(self, label: str, done: float, total: float) -> None:
        if self.cancelled:
            raise Cancelled
        own = threading.current_thread() is self.thread
        # The steps of helper threads are parts of the job's own step, which has the better share.
        if own or self.share is None or not total:
            self.step = label
        if own:
            self.share = done / total if total else None


class Jobs:
    """Runs each job on a thread of its own. ``post`` carries a call to the viewer's thread."""

    def __init__(self, post: Post, complain: Callable[[Exception], None]) -> None:
        self.post, self._complain = post, complain
        self.active: list[Job] = []
        self.on_start: Callable[[], None] = lambda: None
        self._context = copy_context()
        _everyone.add(self)

    def start(
        self,
        job: Job,
        work: Callable[[], Any],
        then: Callable[[Any], object] | None = None,
        always: Callable[[], None] | None = None,
    ) -> Job:
        """``then`` gets the result, unless the job fails or is cancelled; ``always`` follows."""
        run = partial(self._run, job, work, then, always)
        job.thread = threading.Thread(target=self._context.copy().run, args=(run,), daemon=True)
        self.active.append(job)
        job.thread.start()
        self.post(self.on_start)
        return job

    def cancel(self) -> None:
        for job in list(self.active):
            job.cancelled = True

    def _run(self, job: Job, work: Callable[[], Any], then: Any, always: Any) -> None:
        outcome: Callable[[], None] | None = None
        try:
            with watching(job):
                result = work()
            outcome = then and partial(then, result)
        except Cancelled:
            job.cancelled = True
        except Exception as error:
            outcome = partial(self._complain, error)

        def finish() -> None:
            try:
                if outcome is not None and not job.cancelled:
                    outcome()
            finally:
                self.active.remove(job)
                if always is not None:
                    always()

        self.post(finish)


class Latest:
    """One job at a time, for the viewer's thread. Of those asked for meanwhile, the last runs."""

    def __init__(self, jobs: Jobs, title: str, *, quiet: bool = False) -> None:
        self._jobs, self.title, self._quiet = jobs, title, quiet
        self._job: Job | None = None
        self._next: tuple[Callable[[], Any], Callable[[Any], None]] | None = None
        self.on_idle: Callable[[], None] = lambda: None

    @property
    def busy(self) -> bool:
        return self._job is not None

    def run(
        self, work: Callable[[], Any], then: Callable[[Any], None], *, interrupt: bool = True
    ) -> None:
        """Without ``interrupt``, the running job still delivers: a drag needs steps on its way."""
        self._next = work, then
        if self._job is None:
            self._advance()
        elif interrupt:
            self._job.cancelled = True

    def cancel(self) -> None:
        self._next = None
        if self._job is not None:
            self._job.cancelled = True

    def _advance(self) -> None:
        waiting, self._next, self._job = self._next, None, None
        if waiting is None:
            self.on_idle()
        else:
            self._job = self._jobs.start(Job(self.title, self._quiet), *waiting, self._advance)


_everyone: weakref.WeakSet[Jobs] = weakref.WeakSet()


@atexit.register
def _wind_down() -> None:
    """A thread that is inside the compiler when Python shuts down could crash it."""
    running = [job for jobs in _everyone for job in jobs.active]
    for job in running:
        job.cancelled = True
    for job in running:
        if job.thread is not None:
            job.thread.join(10)
