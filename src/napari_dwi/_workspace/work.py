"""Run whatever is needed to bring items up to date, and nothing else."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from psygnal import Signal

from napari_dwi._core.notes import noting

from .jobs import Jobs, Task

T = TypeVar("T")
# What is being done, and the id of the item that it is done for.
Key = tuple[str, str]


@dataclass(frozen=True)
class Work:
    """One computation that an item needs."""

    key: Key
    title: str
    recipe: object
    # Runs in the background, and must not touch an item.
    run: Callable[[], Any]
    # Gives the outcome to the item, on the main thread.
    apply: Callable[[Any], None]
    # What becomes of the item if the work fails or is cancelled.
    give_up: Callable[[], None] | None = None
    interrupt: bool = True


class Runner:
    """A task for each computation that is needed now. One that failed is not tried again."""

    finished = Signal()

    def __init__(self, jobs: Jobs) -> None:
        self._jobs = jobs
        self._tasks: dict[Key, Task] = {}

    def run(self, needed: Iterable[Work]) -> None:
        """Start what is new in ``needed``, and cancel what is no longer in it."""
        works = {work.key: work for work in needed}
        for key in self._tasks.keys() - works.keys():
            self._tasks.pop(key).cancel()
        for key, work in works.items():
            task = self._tasks.setdefault(key, Task(self._jobs, work.title))
            then, otherwise = partial(self._apply, work), partial(self._give_up, work)
            task.run(work.recipe, work.run, then, otherwise=otherwise, interrupt=work.interrupt)

    def is_busy(self, key: Key) -> bool:
        return key in self._tasks and self._tasks[key].busy

    def forget_failures(self) -> None:
        self._tasks = {key: task for key, task in self._tasks.items() if task.busy}

    def _apply(self, work: Work, outcome: Any) -> None:
        work.apply(outcome)
        self.finished.emit()

    def _give_up(self, work: Work) -> None:
        if work.give_up is not None:
            work.give_up()
        self.finished.emit()


def with_notes(work: Callable[[], T]) -> tuple[T, tuple[str, ...]]:
    """The result of ``work``, and the notes that it made, each once."""
    notes: list[str] = []
    with noting(notes.append):
        result = work()
    return result, tuple(dict.fromkeys(notes))
