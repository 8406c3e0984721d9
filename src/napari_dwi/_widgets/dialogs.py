"""Dialogs: a wait for slow work where napari expects an answer at once, and questions.

napari's reader uses this file without a window too, so Qt is imported only where it is needed.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TypeVar

from napari_dwi._core.errors import InputError
from napari_dwi._core.notes import note
from napari_dwi._core.progress import Cancelled
from napari_dwi._workspace.jobs import Call, Job, Jobs

T = TypeVar("T")

_TITLE = "Diffusion MRI"
_MILLISECONDS_UNSEEN, _TICK_MILLISECONDS = 300, 30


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
    from qtpy.QtCore import QEventLoop, Qt, QTimer
    from qtpy.QtWidgets import QApplication, QLabel, QProgressDialog

    posted: SimpleQueue[Call] = SimpleQueue()
    results: list[T] = []
    errors: list[Exception] = []
    notes: list[str] = []
    job, jobs, loop, text = Job(title), Jobs(posted.put), QEventLoop(), QLabel(title)
    text.setTextFormat(Qt.TextFormat.PlainText)
    dialog = QProgressDialog(QApplication.activeWindow(), autoReset=False, minimumWidth=360)
    dialog.setLabel(text)
    dialog.setWindowTitle(_TITLE)
    dialog.setWindowModality(Qt.WindowModality.ApplicationModal)
    dialog.setMinimumDuration(_MILLISECONDS_UNSEEN)
    dialog.setValue(0)
    dialog.canceled.connect(loop.quit)

    def tick() -> None:
        text.setText(job.step or title)
        dialog.setMaximum(0 if job.share is None else 100)
        dialog.setValue(int(99 * (job.share or 0)))
        while not posted.empty():
            posted.get()()
        if not jobs.active:
            loop.quit()

    jobs.failed.connect(lambda error: errors.append(error))
    jobs.noted.connect(lambda said: notes.append(said))
    jobs.start(job, work, results.append)
    timer = QTimer(interval=_TICK_MILLISECONDS, timeout=tick)
    timer.start()
    loop.exec()
    timer.stop()
    job.cancelled = True
    dialog.reset()
    dialog.deleteLater()
    if errors:
        raise errors[0]
    if not results:
        raise Cancelled
    note(" ".join(notes))
    return results[0]


def choose(question: str, answers: list[str]) -> str:
    """One of a list of any length. Raises `Cancelled`."""
    from qtpy.QtCore import Qt
    from qtpy.QtWidgets import QApplication, QInputDialog, QLabel

    dialog = QInputDialog(QApplication.activeWindow())
    dialog.setWindowTitle(_TITLE)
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


def ask(statement: str, answers: list[str]) -> str:
    """One of a few buttons. Raises `Cancelled`."""
    from qtpy.QtCore import Qt
    from qtpy.QtWidgets import QApplication, QMessageBox

    box = QMessageBox(QApplication.activeWindow())
    box.setWindowTitle(_TITLE)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(statement)
    buttons = [box.addButton(answer, QMessageBox.ButtonRole.AcceptRole) for answer in answers]
    box.addButton(QMessageBox.StandardButton.Cancel)
    box.exec()
    clicked = box.clickedButton()
    box.deleteLater()
    if clicked not in buttons:
        raise Cancelled
    return answers[buttons.index(clicked)]


def ask_to_replace(files: list[Path]) -> bool:
    try:
        ask(f"{len(files)} of these files exist already, such as {files[-1]}.", ["Replace"])
    except Cancelled:
        return False
    return True


def ask_where(parent: Any, stem: str, endings: tuple[str, ...]) -> Path | None:
    """A file to write, which may be replaced; None if the user cancels."""
    from qtpy.QtWidgets import QFileDialog

    kinds = ";;".join(f"{ending} (*{ending})" for ending in endings)
    name, kind = QFileDialog.getSaveFileName(parent, "Save", stem + endings[0], kinds)
    if name and not name.lower().endswith(endings):
        name += kind.partition(" ")[0] or endings[0]
        if Path(name).exists():
            raise InputError(f"{name} exists already; choose it by its full name to replace it.")
    return Path(name) if name else None


def ask_for_file(title: str, kinds: str = "") -> Path | None:
    from qtpy.QtWidgets import QApplication, QFileDialog

    name, _ = QFileDialog.getOpenFileName(QApplication.activeWindow(), title, "", kinds)
    return Path(name) if name else None


def ask_for_files(title: str, kinds: str = "") -> list[Path]:
    from qtpy.QtWidgets import QApplication, QFileDialog

    names, _ = QFileDialog.getOpenFileNames(QApplication.activeWindow(), title, "", kinds)
    return [Path(name) for name in names]


def ask_for_folder(title: str) -> Path | None:
    from qtpy.QtWidgets import QApplication, QFileDialog

    name = QFileDialog.getExistingDirectory(QApplication.activeWindow(), title)
    return Path(name) if name else None
