"""Qt's event loop as the rest needs it: background jobs, calls put off, and waiting for both."""

import time
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

import psygnal
from qtpy.QtCore import QEvent, QEventLoop, QObject, Qt, QTimer, Signal
from superqt.utils import QSignalDebouncer

from napari_dwi._workspace.jobs import Call, Jobs

_TICK_MILLISECONDS = 100
_SPIN_MILLISECONDS = 5
# One step may post the next, so a single quiet turn of the loop proves nothing.
_QUIET_TURNS = 3


class Debounced:
    """A call that is made once things have been quiet, however often it is asked for."""

    def __init__(self, parent: QObject, call: Call, milliseconds: int) -> None:
        self.is_pending = False
        self._call: Call | None = call
        self._debouncer = QSignalDebouncer(parent=parent)
        self._debouncer.setTimeout(milliseconds)
        self._debouncer.triggered.connect(self._fire)

    def __call__(self, *_: Any) -> None:
        if self._call is not None:
            self.is_pending = True
            self._debouncer.throttle()

    def dispose(self) -> None:
        """Never run again, and let go of what the call holds."""
        if self._call is not None:
            self._call, self.is_pending = None, False
            self._debouncer.deleteLater()

    def _fire(self) -> None:
        self.is_pending = False
        if self._call is not None:
            self._call()


class EventLoop(QObject):
    """The jobs and the pending calls of one window. All of them stop when it is deleted."""

    # Ten times a second while jobs run, and once after.
    ticked = psygnal.Signal()
    closed = psygnal.Signal()
    _posted = Signal(object)

    def __init__(self, window: QObject) -> None:
        super().__init__(window)
        self.is_closed = False
        self.jobs = Jobs(self.post)
        self._debounced: weakref.WeakSet[Debounced] = weakref.WeakSet()
        self._ticker = QTimer(self, interval=_TICK_MILLISECONDS, timeout=self._tick)
        self._posted.connect(self._call, Qt.ConnectionType.QueuedConnection)
        self.jobs.started.connect(self._start_ticking)
        window.installEventFilter(self)

    @property
    def is_idle(self) -> bool:
        return not self.jobs.active and not any(call.is_pending for call in self._debounced)

    def post(self, call: Call) -> None:
        """From any thread, have the GUI thread make this call."""
        if not self.is_closed:
            try:
                self._posted.emit(call)
            except RuntimeError:  # the window has been deleted
                self.is_closed = True

    def debounce(self, call: Call, milliseconds: int = 0) -> Debounced:
        debounced = Debounced(self, partial(self._call, call), milliseconds)
        self._debounced.add(debounced)
        return debounced

    def run_until(self, is_done: Callable[[], bool], timeout: float | None = None) -> None:
        """Keep the window alive until ``is_done`` has held for a moment, or it is closed."""
        deadline = None if timeout is None else time.monotonic() + timeout
        quiet_turns = 0
        while quiet_turns < _QUIET_TURNS and not self.is_closed:
            if deadline is not None and time.monotonic() > deadline and not quiet_turns:
                titles = ", ".join(job.title for job in self.jobs.active) or "drawing"
                raise TimeoutError(f"After {timeout:g} s, this is still under way: {titles}.")
            turn = QEventLoop()
            QTimer.singleShot(_SPIN_MILLISECONDS, turn.quit)
            turn.exec()
            quiet_turns = quiet_turns + 1 if not self.is_closed and is_done() else 0

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.DeferredDelete:
            self.is_closed = True
            self.jobs.cancel()
            for debounced in list(self._debounced):
                debounced.dispose()
            self.closed.emit()
        return False

    def _call(self, call: Call) -> None:
        """An error that reached Qt would end the process, unless napari.run is catching them."""
        try:
            if not self.is_closed:
                call()
        except Exception as error:
            self.jobs.failed.emit(error)

    def _start_ticking(self) -> None:
        if not self._ticker.isActive():
            self._ticker.start()

    def _tick(self) -> None:
        if not self.jobs.active:
            self._ticker.stop()
        self.ticked.emit()
