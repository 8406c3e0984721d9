"""The small magicgui widgets and layouts that all panels are made of."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, Container, FileEdit, Label, PushButton, Widget
from psygnal import Signal
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QComboBox, QSizePolicy, QWidget
from superqt import QCollapsible, QElidingLabel

# A grey that shows in both themes.
INK = "#8b9099"
NOTICE_STYLE = "border-left: 3px solid #e3b617; padding-left: 5px"
_LABEL_WIDTH = 100
_PREFERRED = QSizePolicy.Policy.Preferred


class Column(Container):
    """Widgets one above the other, with no margin and no labels."""

    def __init__(self, *widgets: Widget, spacing: int = 6) -> None:
        super().__init__(widgets=widgets, labels=False)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(spacing)

    def reset_choices(self, *_: Any) -> None:
        """napari calls this whenever a layer comes or goes, but our lists follow the workspace."""


def row(*widgets: Widget, stretches: Sequence[int] | None = None) -> Container:
    """Widgets side by side, by default equally wide."""
    holder = Container(widgets=widgets, layout="horizontal", labels=False)
    holder.margins = (0, 0, 0, 0)
    holder.native.layout().setSpacing(4)
    for place, stretch in enumerate(stretches or [1] * len(widgets)):
        holder.native.layout().setStretch(place, stretch)
    return holder


def grid(widgets: Sequence[Widget], columns: int) -> Column:
    blanks = [Label() for _ in range(-len(widgets) % columns)]
    cells = [*widgets, *blanks]
    for cell in cells:
        cell.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    starts = range(0, len(cells), columns)
    return Column(*(row(*cells[start : start + columns]) for start in starts), spacing=4)


def field(label: str, control: Widget, tooltip: str) -> Container:
    """A control behind its label. The labels of a panel line up."""
    name = Label(value=label)
    name.min_width = _LABEL_WIDTH
    holder = row(name, control, stretches=(0, 1))
    holder.tooltip = tooltip
    for part in (control.native, *control.native.findChildren(QWidget)):
        if part.focusPolicy() == Qt.FocusPolicy.WheelFocus:
            part.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        part.installEventFilter(_WheelGuard(part))
    return holder


def holder_of(widget: QWidget) -> Column:
    """A Qt widget that magicgui lacks, as one that a container takes."""
    holder = Column()
    holder.native.layout().addWidget(widget)
    return holder


def button(text: str, tooltip: str, action: Callable[[], Any], toggle: bool = False) -> PushButton:
    widget = PushButton(text=text, tooltip=tooltip)
    widget.native.setCheckable(toggle)
    widget.native.clicked.connect(lambda: action())
    return widget


def set_checked(widget: PushButton, checked: bool) -> None:
    widget.native.setChecked(checked)


class Text(Label):
    """Wrapped text that is never taken for markup. A long name cannot widen the panel."""

    def __init__(self, text: str = "", style: str = "") -> None:
        super().__init__(value=text)
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.native.setSizePolicy(_PREFERRED, _PREFERRED)
        self.native.setWordWrap(True)
        self.native.setStyleSheet(style)
        self.min_width = 1

    def say(self, text: str | None) -> None:
        """With nothing to say, it takes no room."""
        self.value, self.visible = text or "", bool(text)

    def show_image(self, image: np.ndarray, density: float = 2) -> None:
        """RGBA, with ``density`` of its pixels to one of the screen's."""
        height, width = image.shape[:2]
        raw = QImage(image.tobytes(), width, height, 4 * width, QImage.Format.Format_RGBA8888)
        ratio = self.native.devicePixelRatioF()
        smooth = Qt.TransformationMode.SmoothTransformation
        pixmap = QPixmap.fromImage(raw.copy()).scaledToWidth(int(width / density * ratio), smooth)
        pixmap.setDevicePixelRatio(ratio)
        self.native.setPixmap(pixmap)
        self.native.setMinimumHeight(max(self.native.minimumHeight(), round(height / density)))


def heading(text: str) -> Text:
    return Text(text, "font-weight: bold; padding-top: 4px")


def one_line() -> QElidingLabel:
    """Plain text that ends in dots where there is no room."""
    label = QElidingLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    return label


class Choice(ComboBox):
    """A list whose entries come and go. It reports only what the user chooses."""

    def __init__(self, entries: Mapping[str, Any] | None = None, tooltip: str = "") -> None:
        super().__init__(tooltip=tooltip or None)
        policy = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        self.native.setSizeAdjustPolicy(policy)
        self.native.setMinimumContentsLength(6)
        self._entries: list[tuple[str, Any]] = []
        self.offer(entries or {}, None)

    def offer(self, entries: Mapping[str, Any], current: Any) -> None:
        """The values must be plain: text, numbers or None."""
        if self._entries != list(entries.items()):
            self._entries = list(entries.items())
            with self.changed.blocked():
                self.choices = []
                self.choices = self._entries
        self.select(current)

    def select(self, value: Any) -> None:
        values = [one for _, one in self._entries]
        with self.changed.blocked():
            self.native.setCurrentIndex(values.index(value) if value in values else 0)

    def reset_choices(self, *_: Any) -> None:
        """The entries change by `offer` alone."""


class FilePicker(FileEdit):
    """A file's name and a button. It reports a whole name, and not every letter that is typed."""

    picked = Signal(list)

    def __init__(self, *, several: bool = False) -> None:
        super().__init__(mode="rm" if several else "r", nullable=True)
        self._reported = ""
        self.choose_btn.text, self.choose_btn.max_width = "…", 32
        self.native.layout().setSpacing(4)
        self.choose_btn.changed.connect(self._report)
        self.line_edit.native.editingFinished.connect(self._report)

    @property
    def paths(self) -> list[Path]:
        value = self.value
        if value is None:
            return []
        return list(value) if isinstance(value, tuple) else [value]

    def show_names(self, text: str) -> None:
        """Unless the user is typing."""
        if not self.line_edit.native.isModified():
            self.line_edit.value = self._reported = text

    def _report(self) -> None:
        self.line_edit.native.setModified(False)
        if self.line_edit.value != self._reported:
            self._reported = self.line_edit.value
            if self.paths:
                self.picked.emit(self.paths)


class Fold(Column):
    """A title that opens and closes the widgets under it."""

    toggled = Signal()

    def __init__(self, title: str, *widgets: Widget) -> None:
        super().__init__()
        self.inside = Column(*widgets)
        self._fold = QCollapsible(title)
        self.title_button = self._fold.toggleButton()
        flat = "background: transparent; border: none; font-weight: bold; padding: 3px 0"
        self.title_button.setStyleSheet(f"text-align: left; color: {INK}; {flat}")
        # superqt draws these signs in the button's present colour, which must suit both themes.
        self.title_button.ensurePolished()
        self._fold.setCollapsedIcon("▶")
        self._fold.setExpandedIcon("▼")
        self.title_button.setStyleSheet(f"text-align: left; {flat}")
        self.title_button.setToolTip("Show or hide these.")
        self._fold.setDuration(0)
        self._fold.layout().setContentsMargins(0, 0, 0, 0)
        self._fold.content().layout().setContentsMargins(0, 2, 0, 0)
        self._fold.addWidget(self.inside.native)
        self._fold.collapse(animate=False)
        self._fold.toggled.connect(lambda _: self.toggled.emit())
        self.native.layout().addWidget(self._fold)

    @property
    def is_open(self) -> bool:
        return bool(self._fold.isExpanded())

    def open(self) -> None:
        self._fold.expand(animate=False)


class _WheelGuard(QObject):
    """Scrolling the panel must not change the option that passes under the pointer."""

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Wheel and not watched.hasFocus():
            event.ignore()
            return True
        return False
