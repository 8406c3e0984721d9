"""Background work with progress and cancelling, whose results return to the main thread."""

import atexit
import threading
import time
import weakref
from collections.abc import Callable
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from psygnal import Signal

from napari_dwi._core.notes import noting
from napari_dwi._core.progress import Cancelled, watching

Call = Callable[[], object]
_SECONDS_TO_STOP = 10


@dataclass(eq=False)
class Job:
    """The title and the progress of one piece of background work."""

    title: str
    # A quiet job is a guess at what will be wanted, and shows no progress.
    quiet: bool = False
    step: str = ""
    # How much of the step is done, in 0..1; None if that is unknown.
    share: float | None = None
    cancelled: bool = False
    started: float = field(default_factory=time.monotonic)
    thread: threading.Thread | None = None

    def watch(self, label: str, done: float, total: float) -> None:
        """Take a report of progress, and stop the work if it is no longer wanted."""
        if self.cancelled:
            raise Cancelled
        is_own_thread = threading.current_thread() is self.thread
        # The steps of helper threads are parts of the job's own step, which has the better share.
        if is_own_thread or self.share is None or not total:
            self.step = label
        if is_own_thread:
            self.share = done / total if total else None


class Jobs:
    """The jobs under way, each on a thread of its own. Its signals come on the main thread."""

    started = Signal()
    failed = Signal(Exception)
    noted = Signal(str)

    def __init__(self, post: Callable[[Call], None]) -> None:
        """``post`` carries a call from any thread to the main one."""
        self.post = post
        self.active: list[Job] = []
        self.times_cancelled = 0
        # Drawings that failed or were cancelled, and so have left an old picture standing.
        self.unfinished: dict[DrawingTask, Call] = {}
        self._context = copy_context()
        _all_jobs.add(self)

    def start(
        self,
        job: Job,
        work: Callable[[], Any],
        then: Callable[[Any], object] | None = None,
        otherwise: Call | None = None,
    ) -> Job:
        """``then`` gets the result. If the job fails or is cancelled, ``otherwise`` is called."""
        run = partial(self._run, job, work, then, otherwise)
        job.thread = threading.Thread(target=self._context.copy().run, args=(run,), daemon=True)
        self.active.append(job)
        job.thread.start()
        self.post(self.started.emit)
        return job

    def cancel(self) -> None:
        """Stop every job, and the requests that wait for them."""
        self.times_cancelled += 1
        for job in list(self.active):
            job.cancelled = True

    def resume(self) -> None:
        """Start the unfinished drawings again."""
        for again in list(self.unfinished.values()):
            again()

    def _run(
        self,
        job: Job,
        work: Callable[[], Any],
        then: Callable[[Any], object] | None,
        otherwise: Call | None,
    ) -> None:
        result, failure = None, None
        notes: list[str] = []
        try:
            with watching(job.watch), noting(notes.append):
                result = work()
        except Cancelled:
            job.cancelled = True
        except Exception as error:
            failure = error

        def finish() -> None:
            self.active.remove(job)
            if job.cancelled or failure is not None:
                if otherwise is not None:
                    otherwise()
                if not job.cancelled:
                    self.failed.emit(failure)
                return
            if then is not None:
                then(result)
            if notes:
                self.noted.emit(" ".join(dict.fromkeys(notes)))

        self.post(finish)


@dataclass(frozen=True)
class _Request:
    """The arguments of one call of `Task.run`."""

    work: Callable[[], Any]
    then: Callable[[Any], object]
    otherwise: Call | None
    # `Jobs.times_cancelled` at that call. Once that has grown, the request is cancelled too.
    times_cancelled: int


class Task:
    """A place for one job at a time. Of the requests that come meanwhile, only the last is run."""

    def __init__(self, jobs: Jobs, title: str, *, quiet: bool = False) -> None:
        self._jobs, self._title, self._quiet = jobs, title, quiet
        self._job: Job | None = None
        self._next: _Request | None = None
        self._recipe: object = None

    @property
    def busy(self) -> bool:
        return self._job is not None

    def run(
        self,
        recipe: object,
        work: Callable[[], Any],
        then: Callable[[Any], object],
        *,
        otherwise: Call | None = None,
        interrupt: bool = True,
    ) -> None:
        """Do ``work``, unless ``recipe``, all that it depends on, equals that of the last request.

        ``otherwise`` is called if the work fails or the user cancels it. Without ``interrupt``,
        the running job still delivers: a drag needs steps on its way.
        """
        if recipe == self._recipe:
            return
        self._recipe = recipe
        self._next = _Request(work, then, otherwise, self._jobs.times_cancelled)
        if self._job is None:
            self._advance()
        elif interrupt:
            self._job.cancelled = True

    def cancel(self) -> None:
        """Drop what is running or waiting, without a word, and forget the last recipe."""
        self._recipe = self._next = None
        if self._job is not None:
            self._job.cancelled = True

    def _advance(self) -> None:
        request, self._next, self._job = self._next, None, None
        if request is not None:
            self._job = self._jobs.start(
                Job(self._title, self._quiet),
                request.work,
                partial(self._succeeded, request),
                partial(self._stopped, request),
            )

    def _succeeded(self, request: _Request, result: Any) -> None:
        self._advance()
        request.then(result)

    def _stopped(self, request: _Request) -> None:
        if self._next is not None and self._next.times_cancelled < self._jobs.times_cancelled:
            request, self._next = self._next, None
        still_wanted = self._next is None and self._recipe is not None
        self._advance()
        if still_wanted:
            self._give_up(request)

    def _give_up(self, request: _Request) -> None:
        if request.otherwise is not None:
            request.otherwise()


class DrawingTask(Task):
    """A task whose result is on the screen. If it is stopped, it counts as unfinished."""

    @property
    def is_unfinished(self) -> bool:
        return self in self._jobs.unfinished

    def cancel(self) -> None:
        super().cancel()
        self._jobs.unfinished.pop(self, None)

    def _advance(self) -> None:
        self._jobs.unfinished.pop(self, None)
        super()._advance()

    def _give_up(self, request: _Request) -> None:
        self._jobs.unfinished[self] = partial(self._resume, request)

    def _resume(self, request: _Request) -> None:
        self._next = request
        self._advance()


_all_jobs: weakref.WeakSet[Jobs] = weakref.WeakSet()


@atexit.register
def _wind_down() -> None:
    """A thread that is inside the compiler when Python shuts down could crash it."""
    running = [job for jobs in _all_jobs for job in jobs.active]
    for job in running:
        job.cancelled = True
    for job in running:
        if job.thread is not None:
            job.thread.join(_SECONDS_TO_STOP)
