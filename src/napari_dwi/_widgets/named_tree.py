"""The bundles of an atlas as a tree that can be searched."""

from collections.abc import Mapping

from magicgui.widgets import LineEdit
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTreeWidget, QTreeWidgetItem

from napari_dwi._core.atlas import Atlas, AtlasBundle, bundles_of, colour_of, words_of

from .parts import Column, holder_of

_HEIGHT, _SWATCH_PIXELS, _INDENT_PIXELS = 132, 10, 10
_TITLE, _STATE = range(2)


class BundleTree(Column):
    """A search line, and under each system its bundles, with what became of them."""

    selected = Signal()
    # A bundle was double-clicked, or Return was pressed in the search line.
    activated = Signal()

    def __init__(self) -> None:
        self.search = LineEdit(tooltip="Words or their beginnings, such as: left arc, or CST.")
        self.search.native.setPlaceholderText("Search")
        self.search.native.setClearButtonEnabled(True)
        self.search.changed.connect(self._filter)
        self.search.native.returnPressed.connect(lambda: self.activated.emit())
        self.view = view = QTreeWidget(columnCount=2, headerHidden=True, uniformRowHeights=True)
        view.setToolTip("Select bundles (Ctrl or Shift for several), or double-click one.")
        view.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        view.setIndentation(_INDENT_PIXELS)
        view.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        view.setFixedHeight(_HEIGHT)
        view.header().setStretchLastSection(False)
        view.header().setSectionResizeMode(_TITLE, QHeaderView.ResizeMode.Stretch)
        view.header().setSectionResizeMode(_STATE, QHeaderView.ResizeMode.ResizeToContents)
        view.itemSelectionChanged.connect(lambda: self.selected.emit())
        view.itemDoubleClicked.connect(lambda row, _: self._activate(row))
        self._atlas: Atlas | None = None
        self.rows: dict[AtlasBundle, QTreeWidgetItem] = {}
        super().__init__(self.search, holder_of(view), spacing=4)

    @property
    def chosen(self) -> list[AtlasBundle]:
        """Those that are selected; with none, those that a search has left."""
        shown = {bundle: row for bundle, row in self.rows.items() if not row.isHidden()}
        selected = [bundle for bundle, row in shown.items() if row.isSelected()]
        return selected or (list(shown) if words_of(self.search.value) else [])

    def show_atlas(self, atlas: Atlas | None) -> None:
        if atlas is self._atlas:
            return
        self._atlas, self.rows = atlas, {}
        with self.selected.blocked():
            self.view.clear()
        if atlas is None:
            return
        systems = {"": self.view.invisibleRootItem()}
        for bundle in sorted(bundles_of(atlas).values(), key=_place_in_list):
            if bundle.system not in systems:
                systems[bundle.system] = heading = QTreeWidgetItem(self.view, [bundle.system])
                heading.setFlags(Qt.ItemFlag.ItemIsEnabled)
                heading.setExpanded(True)
            self.rows[bundle] = row = QTreeWidgetItem(systems[bundle.system], [bundle.title])
            row.setIcon(_TITLE, _swatch(colour_of(atlas, bundle)))
            row.setToolTip(_TITLE, f"{bundle.title}\n{bundle.name}")
        self._filter()

    def show_states(self, states: Mapping[str, str]) -> None:
        """A word for some of the bundles, by their names."""
        for bundle, row in self.rows.items():
            row.setText(_STATE, states.get(bundle.name, ""))

    def _filter(self) -> None:
        typed = words_of(self.search.value)
        for bundle, row in self.rows.items():
            row.setHidden(not all(_begins_one(start, bundle.words) for start in typed))
        for place in range(self.view.topLevelItemCount()):
            heading = self.view.topLevelItem(place)
            if children := [heading.child(n) for n in range(heading.childCount())]:
                heading.setHidden(all(child.isHidden() for child in children))
        self.selected.emit()

    def _activate(self, row: QTreeWidgetItem) -> None:
        if not row.childCount():
            self.activated.emit()


def _place_in_list(bundle: AtlasBundle) -> tuple[str, str, str]:
    return bundle.system, bundle.kind.casefold(), bundle.side or ""


def _begins_one(start: str, words: list[str]) -> bool:
    return any(word.startswith(start) for word in words)


def _swatch(colour: str) -> QIcon:
    square = QPixmap(_SWATCH_PIXELS, _SWATCH_PIXELS)
    square.fill(QColor(colour))
    return QIcon(square)
