"""What Cancel does to requests that wait behind a running job."""

import queue
import time

import pytest

from napari_dwi._core.progress import report
from napari_dwi._workspace.jobs import DrawingTask, Jobs


def endless():
    while True:
        report("Waiting")
        time.sleep(0.001)


class Busy:
    """A task in the middle of an endless job, with a queue in place of the event loop."""

    def __init__(self):
        self.posted, self.drawn = queue.Queue(), []
        self.jobs = Jobs(self.posted.put)
        self.task = DrawingTask(self.jobs, "Drawing")
        self.task.run("first", endless, self.drawn.append)

    def ask(self, name):
        self.task.run(name, lambda: name, self.drawn.append, interrupt=False)

    def finish(self):
        while self.jobs.active:
            self.posted.get(timeout=30)()


@pytest.fixture
def busy():
    busy = Busy()
    yield busy
    busy.jobs.cancel()


def test_cancel_also_stops_what_waits_and_resuming_draws_that(busy):
    busy.ask("second")
    busy.jobs.cancel()
    busy.finish()
    assert busy.drawn == []
    assert busy.task.is_unfinished
    busy.jobs.resume()
    busy.finish()
    assert busy.drawn == ["second"]
    assert not busy.task.is_unfinished


def test_what_is_asked_for_after_cancel_is_done(busy):
    busy.jobs.cancel()
    busy.ask("second")
    busy.finish()
    assert busy.drawn == ["second"]
    assert not busy.task.is_unfinished
