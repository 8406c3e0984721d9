"""Export figure: the dialog, and the export that it shares with scripts and the command."""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from napari.utils.notifications import show_info
from qtpy.QtWidgets import QDialog, QVBoxLayout

from napari_dwi._core.errors import InputError
from napari_dwi._core.progress import Cancelled, report
from napari_dwi._viewer.controller import Controller
from napari_dwi._viewer.figure import exporting
from napari_dwi._workspace.figure_options import MOVIE_ENDINGS, STILL_ENDINGS, FigureOptions
from napari_dwi._workspace.jobs import Jobs
from napari_dwi._workspace.work import with_notes

from .dialogs import ask_where, is_interactive, wait_for
from .form import Form, basic_options
from .parts import Choice, Column, Text, button, field, row

_USUAL_MOSAIC = 12
_SECONDS_BETWEEN_LOOKS = 0.05


def export_figure(
    controller: Controller, path: Path, options: FigureOptions, *, overwrite: bool
) -> None:
    """Raises `Cancelled` if the user gives up."""
    with controller.raising_failures():
        _wait_for_layers(controller)
    with exporting(controller, path, options, overwrite=overwrite) as work:
        wait_for(f"Making {path.name}", work)


def _wait_for_layers(controller: Controller) -> None:
    """A user sees progress meanwhile, and can give up."""
    if is_interactive():
        controller.catch_up()
        wait_for("Waiting for the layers", partial(_watch, controller.jobs))
    controller.wait()


def _watch(jobs: Jobs) -> None:
    while active := list(jobs.active):
        report(active[0].step or active[0].title)
        time.sleep(_SECONDS_BETWEEN_LOOKS)


class FigureDialog:
    """What to make of the view, and the options, which stay for the next figure."""

    def __init__(self, controller: Controller, parent: Any) -> None:
        self._controller, self._options = controller, FigureOptions(mosaic=_USUAL_MOSAIC)
        self.kind, self.notice = Choice(), Text()
        self.form = Form(FigureOptions, basic_options(FigureOptions))
        self.native = QDialog(parent, windowTitle="Export figure", minimumWidth=360)
        self.save = button("Save…", "Choose the file, whose ending sets the format.", self._save)
        self._content = Column(
            field("Make", self.kind, "A mosaic needs a 2D view, and a movie the 3D view."),
            self.form,
            self.notice,
            row(button("Close", "", self.native.close), self.save),
        )
        QVBoxLayout(self.native).addWidget(self._content.native)
        self.kind.changed.connect(self._refresh)
        self.form.edited.connect(self._change)

    def open(self) -> None:
        other = (
            {"a turning movie": "movie"}
            if self._controller.canvas.is_3d
            else {"a mosaic of slices": "mosaic"}
        )
        self.kind.offer({"the view": "view", **other}, self.kind.value)
        self.notice.say("")
        self._refresh()
        self.native.open()

    def _refresh(self) -> None:
        self.form.show_options(self._options, {})
        self.form.rows["mosaic"].visible = self.kind.value == "mosaic"
        self.form.rows["frames"].visible = self.kind.value == "movie"

    def _change(self, name: str, value: Any) -> None:
        self._options = replace(self._options, **{name: value})

    def _save(self) -> None:
        kind, options = self.kind.value, self._options
        options = replace(
            options,
            mosaic=(options.mosaic or _USUAL_MOSAIC) if kind == "mosaic" else None,
            frames=options.frames if kind == "movie" else FigureOptions.frames,
        )
        try:
            endings = MOVIE_ENDINGS if kind == "movie" else STILL_ENDINGS
            if (path := ask_where(self.native, "figure", endings)) is None:
                return
            _, notes = with_notes(
                lambda: export_figure(self._controller, path, options, overwrite=True)
            )
        except Cancelled:
            return
        except InputError as error:
            self.notice.say(str(error))
            return
        self.native.close()
        self._controller.tell(" ".join(notes))
        show_info(f"Saved {path.name}.")
