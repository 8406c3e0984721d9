"""Dialogs: a wait for slow work where napari expects an answer at once, and questions."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from napari_dwi._core.errors import InputError
from napari_dwi._core.progress import Cancelled
from napari_dwi._viewer.jobs import Job, Jobs

T = TypeVar("T")


def is_interactive() -> bool:
    """Whether a user's action is being handled, and not a script's call."""
    if "qtpy" not in sys.modules:
        return False
    from qtpy.QtCore import QCoreApplication, QThread

    app, thread = QCoreApplication.instance(), QThread.currentThread()
    return app is not None and thread is app.thread() and thread.loopLevel() > 0


def wait_for(title: str, work: Callable[[], T]) -> T:
    """The result of ``work``, with progress. Raises `Cancelled` if the user gives up."""
    if not is_interactive():
        return work()
    from queue import SimpleQueue

    from qtpy.QtCore import QEventLoop, Qt, QTimer
    from qtpy.QtWidgets import QApplication, QLabel, QProgressDialog

    posted: SimpleQueue[Callable[[], None]] = SimpleQueue()
    outcome: list[Any] = []
    job, loop, text = Job(title), QEventLoop(), QLabel(title)
    text.setTextFormat(Qt.TextFormat.PlainText)
    dialog = QProgressDialog(QApplication.activeWindow(), autoReset=False, minimumWidth=360)
    dialog.setLabel(text)
    dialog.setWindowTitle("Diffusion MRI")
    dialog.setWindowModality(Qt.WindowModality.ApplicationModal)
    dialog.setMinimumDuration(300)
    dialog.setValue(0)
    dialog.canceled.connect(loop.quit)

    def tick() -> None:
        text.setText(job.step or title)
        dialog.setMaximum(0 if job.share is None else 100)
        dialog.setValue(int(99 * (job.share or 0)))
        while not posted.empty():
            posted.get()()

    def fail(error: Exception) -> None:
        outcome.append((None, error))

    jobs = Jobs(posted.put, fail)
    jobs.start(job, work, lambda result: outcome.append((result, None)), loop.quit)
    timer = QTimer(interval=30, timeout=tick)
    timer.start()
    loop.exec()
    timer.stop()
    job.cancelled = True
    dialog.reset()
    dialog.deleteLater()
    if not outcome:
        raise Cancelled
    result, error = outcome[0]
    if error is not None:
        raise error
    return result


def choose(question: str, answers: list[str]) -> str:
    from qtpy.QtCore import Qt
    from qtpy.QtWidgets import QApplication, QInputDialog, QLabel

    dialog = QInputDialog(QApplication.activeWindow())
    dialog.setWindowTitle("Diffusion MRI")
    dialog.setOption(QInputDialog.InputDialogOption.UseListViewForComboBoxItems)
    dialog.setComboBoxItems(answers)
    dialog.setLabelText(question)
    dialog.findChild(QLabel).setTextFormat(Qt.TextFormat.PlainText)
    dialog.setMinimumWidth(420)
    accepted, answer = dialog.exec(), dialog.textValue()
    dialog.deleteLater()
    if not accepted:
        raise Cancelled
    return answer


def ask_where(
    parent: Any, stem: str, endings: tuple[str, ...], then: Callable[[Path], Any]
) -> None:
    """Ask for a file to write, and pass it on unless the user cancels."""
    from qtpy.QtWidgets import QFileDialog

    kinds = ";;".join(f"{ending} (*{ending})" for ending in endings)
    name, kind = QFileDialog.getSaveFileName(parent, "Save", stem + endings[0], kinds)
    if name and not name.lower().endswith(endings):
        name += kind.partition(" ")[0] or endings[0]
        if Path(name).exists():
            raise InputError(f"{name} exists already; choose it by its full name to replace it.")
    if name:
        then(Path(name))
