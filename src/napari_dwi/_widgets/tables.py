"""A table of results, which can be copied and saved; and a list in which several can be ticked."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import PushButton
from napari.utils.notifications import show_info
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QAbstractItemView,
    QApplication,
    QMenu,
    QSizePolicy,
    QTableWidget,
    QTableWidgetItem,
)

from napari_dwi._io.csv import Columns, as_csv

from .dialogs import ask_where
from .parts import Column, button, holder_of

_ROW_PIXELS, _MOST_ROWS, _WIDEST_COLUMN = 19, 8, 130
_LONGEST_SUMMARY = 28


class ResultTable(Column):
    """Shows some of a table's columns, rounded. Copying and saving give all of it, in full."""

    clicked = Signal(int)
    selected = Signal()

    def __init__(
        self, guarded: Callable[..., None], stem: str, write: Callable[[Path], Any]
    ) -> None:
        self.columns: Columns | None = None
        self._stem, self._write = stem, write
        self.view = view = QTableWidget()
        view.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        view.setHorizontalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        view.setWordWrap(False)
        view.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        view.setToolTip("The results. Copy and CSV… give them with all their digits.")
        view.verticalHeader().hide()
        view.verticalHeader().setMinimumSectionSize(_ROW_PIXELS)
        view.verticalHeader().setDefaultSectionSize(_ROW_PIXELS)
        view.horizontalHeader().setHighlightSections(False)
        view.cellClicked.connect(lambda row, _: self.clicked.emit(row))
        view.itemSelectionChanged.connect(lambda: self.selected.emit())
        self.copy = button("Copy", "Copy the whole table, for a spreadsheet.", self._copy)
        self.save = button("CSV…", "Write the whole table.", partial(guarded, self._save))
        super().__init__(holder_of(view))
        self.show_table(None, {})

    @property
    def selected_rows(self) -> list[int]:
        return sorted(index.row() for index in self.view.selectionModel().selectedRows())

    def show_table(self, columns: Columns | None, shown: Columns) -> None:
        """``shown`` has the columns for the eye, by their titles. With None there is no table."""
        view, self.columns = self.view, columns
        self.visible = self.copy.enabled = self.save.enabled = columns is not None
        rows = list(zip(*shown.values(), strict=True))
        view.setColumnCount(len(shown))
        view.setRowCount(len(rows))
        view.setHorizontalHeaderLabels(list(shown))
        for row, values in enumerate(rows):
            for column, value in enumerate(values):
                cell = QTableWidgetItem(_rounded(value))
                if not isinstance(value, str):
                    cell.setTextAlignment(
                        Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
                    )
                view.setItem(row, column, cell)
        view.resizeColumnsToContents()
        for column in range(len(shown)):
            view.setColumnWidth(column, min(view.columnWidth(column), _WIDEST_COLUMN))
        frame = view.horizontalHeader().sizeHint().height() + _ROW_PIXELS
        view.setFixedHeight(frame + min(len(rows), _MOST_ROWS) * _ROW_PIXELS)

    def _copy(self) -> None:
        if self.columns is not None:
            QApplication.clipboard().setText(as_csv(self.columns, "\t"))

    def _save(self) -> None:
        if (path := ask_where(self.native, self._stem, (".csv",))) is not None:
            self._write(path)
            show_info(f"Saved {path.name}.")


def _rounded(value: Any) -> str:
    if isinstance(value, str):
        return value
    if not math.isfinite(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 100 or value == int(value) else f"{value:#.3g}"


class Ticks(PushButton):
    """A button that names what is ticked, and opens the list. It reports what the user changes."""

    ticked = Signal(tuple)

    def __init__(self, tooltip: str) -> None:
        super().__init__(tooltip=tooltip)
        self.menu = QMenu(self.native)
        self.menu.setStyleSheet("QMenu { menu-scrollable: 1 }")
        self.native.setMenu(self.menu)
        self.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.menu.triggered.connect(lambda _: self.ticked.emit(self._ticked()))
        self._entries: dict[str, str] = {}

    def offer(self, entries: Mapping[str, str], chosen: Collection[str]) -> None:
        """``entries`` has a text for each key."""
        if entries != self._entries:
            self._entries = dict(entries)
            self.menu.clear()
            for key, text in entries.items():
                action = self.menu.addAction(_without_shortcut(text))
                action.setCheckable(True)
                action.setData(key)
        for action in self.menu.actions():
            action.setChecked(action.data() in chosen)
        names = [entries[key].strip() for key in self._ticked()]
        summary = ", ".join(names) or "none"
        self.text = _without_shortcut(
            summary if len(summary) <= _LONGEST_SUMMARY else f"{len(names)} chosen"
        )

    def _ticked(self) -> tuple[str, ...]:
        return tuple(action.data() for action in self.menu.actions() if action.isChecked())


def _without_shortcut(text: str) -> str:
    """Qt takes an ampersand for the mark of a shortcut."""
    return text.replace("&", "&&")
