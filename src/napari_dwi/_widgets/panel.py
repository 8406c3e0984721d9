"""What the five panels share: the choice of scan, the view buttons, messages and progress."""

import re
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from qtpy.QtCore import QPoint, QSize, Qt
from qtpy.QtGui import QColor, QIcon, QImage, QPainter, QPixmap, QPolygon
from qtpy.QtWidgets import (
    QApplication,
    QFrame,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)
from superqt import QCollapsible, QElidingLabel

from napari_dwi._core.errors import InputError
from napari_dwi._core.options import Options
from napari_dwi._viewer.catalogue import ITEMS

from .docks import make_tab
from .files import write_volume
from .form import Form, combo, fill
from .modal import ask_where
from .study import Study
from .workspace import Workspace

_VIEWS = {"axial": "Axial", "coronal": "Coronal", "sagittal": "Sagittal", "3d": "3D"}
_EMPTY = "Drop a scan on the window, or choose File > Open Sample > Multi-shell head phantom."
_SUSPECT = "The gradient table looks wrong; see the Scan panel."


class Panel(QWidget):
    """Subclasses add to ``body`` and bring it up to date in `refresh_body`."""

    # Whether the panel points to a suspect gradient table.
    warns = True

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.workspace = workspace = Workspace.of(viewer)
        self.forms: list[tuple[type[Options], Form]] = []
        self.buttons: dict[str, QPushButton] = {}
        self._scans = combo(self._choose)
        self._scans.setToolTip("The scan that this panel works on.")
        self.views = {
            name: self.button(
                text, f"Show the {text} view.", partial(self._look, name), toggle=True
            )
            for name, text in _VIEWS.items()
        }
        self._empty, self.notice = label(_EMPTY), label()
        self.notice.setStyleSheet("border-left: 3px solid #e3b617; padding-left: 5px")
        self.content = QWidget()
        self.body = column(self.content, 6)
        scroll = QScrollArea(widgetResizable=True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        holder = QWidget()
        inner = column(holder, 6)
        inner.setContentsMargins(0, 0, 4, 0)
        inner.addWidget(self._empty)
        inner.addWidget(self.content)
        inner.addStretch()
        scroll.setWidget(holder)
        self._doing, self._bar = QElidingLabel(), QProgressBar(textVisible=False, maximumHeight=6)
        self._doing.setTextFormat(Qt.TextFormat.PlainText)
        self.cancel = self.button("Cancel", "Stop what is being computed.", workspace.jobs.cancel)
        self.copy = self.button(
            "Copy command", "Copy the command line that makes this result.", self._copy
        )
        self.save = self.button("Save layer…", "Save this image or mask as NIfTI.", self._save)
        for one in (self.cancel, self.save, self.copy):
            one.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        outer = column(self, 5)
        outer.setContentsMargins(6, 4, 4, 4)
        rule = QFrame(maximumHeight=1, minimumHeight=1, styleSheet="background: #808b9099")
        for part in (self._scans, row(*self.views.values()), rule, self.notice, scroll, self._bar):
            outer.addWidget(part)
        outer.addWidget(row(self._doing, self.cancel, self.save, self.copy))
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.setMinimumWidth(330)
        workspace.panels.append(self)
        self.destroyed.connect(partial(_leave, workspace.panels, id(self)))
        workspace.changed.connect(self.refresh)
        workspace.ticked.connect(self._show_progress)
        workspace.announce()

    @property
    def study(self) -> Study | None:
        return self.workspace.study

    def sizeHint(self) -> QSize:
        return QSize(340, 640)

    def refresh(self) -> None:
        workspace, study = self.workspace, self.study
        make_tab(workspace.viewer, self)
        names = {f"{n + 1}: {one.scan.name}": n for n, one in enumerate(workspace.studies)}
        fill(self._scans, names, workspace.studies.index(study) if study else None)
        self._scans.setVisible(len(names) > 1)
        for name, view in self.views.items():
            view.setEnabled(workspace.frame is not None)
            view.setChecked(workspace.frame is not None and name == workspace.canvas.plane)
        self._empty.setVisible(not self.has_work())
        self.content.setVisible(self.has_work())
        if study is not None:
            self._refresh_controls(study)
        notice = self.refresh_body(study) if self.has_work() else None
        if self.warns and study is not None and study.is_suspect:
            notice = notice or _SUSPECT
        set_text(self.notice, workspace.message or notice)
        self.copy.setEnabled(bool(self.command()))
        self.save.setEnabled(self._savable() is not None)
        self._show_progress()

    def has_work(self) -> bool:
        return self.study is not None

    def refresh_body(self, study: Any) -> str | None:
        """Returns what keeps the panel from working, if anything."""
        raise NotImplementedError

    def command(self) -> str:
        return "" if (result := self._current()) is None else result.command

    def owns(self, name: str) -> bool:
        return name in self.buttons

    def while_open(self, call: Callable[[Any], Any]) -> Callable[[Any], None]:
        """For a job's result, which may come after the panel has been closed."""
        return lambda result: (
            call(result) if any(self is one for one in self.workspace.panels) else None
        )

    def guarded(self, action: Callable[[], Any]) -> None:
        self.workspace.tell("")
        try:
            action()
        except InputError as error:
            self.workspace.tell(str(error))

    def button(
        self, text: str, tip: str, action: Callable[[], Any], toggle: bool = False
    ) -> QPushButton:
        button = QPushButton(text, toolTip=tip, checkable=toggle)
        button.clicked.connect(lambda: self.guarded(action))
        return button

    def item_buttons(self, names: Iterable[str], columns: int) -> QWidget:
        """A button for each item, which shows or hides its layer."""
        holder = QWidget()
        grid = QGridLayout(holder)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(4)
        for place, name in enumerate(names):
            self.buttons[name] = self.button(
                ITEMS[name].label, "", partial(self._toggle, name), True
            )
            grid.addWidget(self.buttons[name], *divmod(place, columns))
            grid.setColumnStretch(place % columns, 1)
        return holder

    def form(self, kind: type[Options], names: Iterable[str], lists: tuple[str, ...] = ()) -> Form:
        form = Form(kind, names, lists)
        form.edited.connect(
            lambda name, value: self.guarded(partial(self.change, kind, **{name: value}))
        )
        self.forms.append((kind, form))
        return form

    def add(self, *parts: QWidget | str) -> None:
        """Text becomes a heading."""
        for part in parts:
            self.body.addWidget(heading(part) if isinstance(part, str) else part)

    def change(self, kind: type[Options], **changes: Any) -> None:
        if self.study is not None:
            before = self.study.options(kind)
            if (after := replace(before, **changes)) != before:
                self.study.set_options(after)

    def _refresh_controls(self, study: Study) -> None:
        for kind, form in self.forms:
            form.set(study.options(kind))
        for name, button in self.buttons.items():
            reason = study.why_unavailable(name)
            button.setEnabled(reason is None)
            button.setToolTip(reason or ITEMS[name].meaning + ".")
            button.setChecked(study.is_shown(name))

    def _toggle(self, name: str) -> None:
        if self.study is not None:
            (self.study.hide if self.study.is_shown(name) else self.study.show)(name)

    def _choose(self, number: int) -> None:
        self.workspace.choose(self.workspace.studies[number])

    def _look(self, name: str) -> None:
        self.workspace.canvas.look(name)

    def _current(self) -> Any:
        """The selected layer's result if it is this panel's, or else the last that is shown."""
        results = [] if self.study is None else self.study.results.items()
        own = [result for name, result in results if self.owns(name) and result.shown]
        active = [one for one in own if one.layer is self.workspace.viewer.layers.selection.active]
        return (active or own)[-1] if own else None

    def _savable(self) -> Any:
        active, result = self.workspace.viewer.layers.selection.active, self._current()
        if result is not None and not isinstance(active, Labels):
            return result.layer
        return active if isinstance(active, Image | Labels) and self.workspace.frame else None

    def _save(self) -> None:
        """napari's own dialog starts on a file type that cannot write NIfTI."""

        def write(path: Path) -> None:
            if write_volume(str(path), data, state):
                self._doing.setText(f"Saved {path.name}")

        if (layer := self._savable()) is not None:
            data, state, _ = layer.as_layer_data_tuple()
            ask_where(self, re.sub(r"\W+", "_", layer.name), (".nii.gz", ".nii", ".zarr"), write)

    def _copy(self) -> None:
        QApplication.clipboard().setText(self.command())
        self._doing.setText(f"Copied: {self.command()}")

    def _show_progress(self) -> None:
        now = time.monotonic()
        slow = [j for j in self.workspace.jobs.active if not j.quiet and now - j.started > 0.25]
        slow = [job for job in slow if not job.cancelled]
        if slow or self._bar.isVisibleTo(self):
            job = slow[0] if slow else None
            step = "" if job is None or job.step in ("", job.title) else f"{job.step} – "
            self._doing.setText("" if job is None else step + job.title)
            self._bar.setMaximum(0 if job is None or job.share is None else 1000)
            self._bar.setValue(0 if job is None else int(1000 * (job.share or 0)))
        self._bar.setVisible(bool(slow))
        self.cancel.setVisible(bool(slow))
        for button in (self.save, self.copy):
            button.setVisible(not slow)


def _leave(panels: list[Any], identity: int, *_: Any) -> None:
    panels[:] = [panel for panel in panels if id(panel) != identity]


def label(text: str = "") -> QLabel:
    """Text is never taken for markup, and a long name cannot widen the panel."""
    widget = QLabel(text, wordWrap=True)
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    widget.setMinimumWidth(1)
    return widget


def set_text(widget: QLabel, text: str | None) -> None:
    widget.setText(text or "")
    widget.setVisible(bool(text))


def heading(text: str) -> QLabel:
    widget = label(text)
    widget.setStyleSheet("font-weight: bold; padding-top: 4px")
    return widget


def column(parent: QWidget, spacing: int) -> QVBoxLayout:
    layout = QVBoxLayout(parent)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(spacing)
    return layout


def row(*widgets: QWidget) -> QWidget:
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget, 1)
    return holder


def folded(title: str, *widgets: QWidget) -> QCollapsible:
    fold = QCollapsible(title)
    flat = "background: transparent; border: none; font-weight: bold; padding: 3px 0"
    fold.toggleButton().setStyleSheet(f"text-align: left; {flat}")
    for setter, sign in ((fold.setCollapsedIcon, "▸"), (fold.setExpandedIcon, "▾")):
        setter(_sign(sign))
    fold.setDuration(0)
    fold.toggleButton().setToolTip("Show or hide these.")
    fold.layout().setContentsMargins(0, 0, 0, 0)
    fold.content().layout().setContentsMargins(0, 2, 0, 0)
    for widget in widgets:
        fold.addWidget(widget)
    fold.collapse(animate=False)
    return fold


def _sign(character: str) -> QIcon:
    """In a grey that shows in both themes."""
    pixmap = QPixmap(32, 32)
    pixmap.fill(Qt.GlobalColor.transparent)
    painter = QPainter(pixmap)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(QColor("#8b9099"))
    corners = {"▸": [(9, 6), (25, 16), (9, 26)], "▾": [(6, 9), (26, 9), (16, 25)]}[character]
    painter.drawPolygon(QPolygon([QPoint(*corner) for corner in corners]))
    painter.end()
    return QIcon(pixmap)


def set_image(widget: QLabel, image: np.ndarray, density: float = 2) -> None:
    height, width = image.shape[:2]
    raw = QImage(image.tobytes(), width, height, 4 * width, QImage.Format.Format_RGBA8888)
    size = (np.array([width, height]) / density * widget.devicePixelRatioF()).astype(int)
    pixmap = QPixmap.fromImage(raw.copy()).scaled(
        *size.tolist(),
        Qt.AspectRatioMode.KeepAspectRatio,
        Qt.TransformationMode.SmoothTransformation,
    )
    pixmap.setDevicePixelRatio(widget.devicePixelRatioF())
    widget.setPixmap(pixmap)
    widget.setMinimumHeight(max(widget.minimumHeight(), round(height / density)))
