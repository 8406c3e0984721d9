"""The panels as tabs of one dock, whether we open them or the Plugins menu does."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QDockWidget, QTabBar

from napari_dwi._methods.registry import METHODS
from napari_dwi._viewer import compat
from napari_dwi._viewer.controller import Controller

from .correct import CorrectPanel
from .maps import MapsPanel
from .measure import MeasurePanel
from .method_panel import MethodPanel
from .odf import OdfPanel
from .panel import Panel
from .scan import ScanPanel
from .texture import TexturePanel
from .tracks import TracksPanel
from .view_bar import view_bar

SCAN_PANEL = "Scan"
# The methods whose panels do more than their declarations give them.
_OWN_PANELS = {"Maps": MapsPanel, "ODF": OdfPanel, "Texture": TexturePanel, "Tracks": TracksPanel}
_OTHER_PANELS = {SCAN_PANEL: ScanPanel, "Correct": CorrectPanel, "Measure": MeasurePanel}
# With napari's own padding, the titles would be cut short.
_NARROW_TABS = "QTabBar::tab { padding: 3px 2px }"


def panel_titles() -> list[str]:
    return [SCAN_PANEL, "Correct", *(method.title for method in METHODS), "Measure"]


def docked_panels(controller: Controller) -> dict[str, Panel]:
    widgets = controller.viewer.window.dock_widgets
    found = {}
    for title in panel_titles():
        # `napari --with` names a dock after the package.
        for name in (f"{title} (napari-dwi)", _dock_name(title)):
            if name in widgets:
                found[title] = widgets[name]
    return found


def open_panel(controller: Controller, title: str) -> Panel:
    """Bring a panel to the front, and make it first if it is not there."""
    panel = docked_panels(controller).get(title)
    if panel is None:
        panel = _make_panel(controller, title)
        controller.viewer.window.add_dock_widget(panel, name=_dock_name(title), tabify=True)
    panel.native.parentWidget().show()
    panel.native.parentWidget().raise_()
    return panel


def open_missing_panels(controller: Controller, front: str) -> None:
    """A panel that the user has opened stays in front; if there is none, ``front`` does."""
    present = docked_panels(controller)
    view_bar(controller)
    if missing := [title for title in panel_titles() if title not in present]:
        for title in (*missing, next(iter(present), front)):
            open_panel(controller, title)


def tidy_tabs(controller: Controller) -> None:
    """Put each newly docked panel among the others, under its short name."""
    window = compat.main_window(controller.viewer)
    if window is None:
        return
    parents = [panel.native.parentWidget() for panel in docked_panels(controller).values()]
    docks = [parent for parent in parents if isinstance(parent, QDockWidget)]
    for dock in docks:
        if " (" not in dock.windowTitle():
            continue
        dock.setWindowTitle(dock.windowTitle().partition(" (")[0])
        others = [
            one for one in docks if one is not dock and one.isVisible() and not one.isFloating()
        ]
        if others and not window.tabifiedDockWidgets(dock):
            window.tabifyDockWidget(others[-1], dock)
            dock.raise_()
    for bar in window.findChildren(QTabBar):
        titles = {bar.tabText(index) for index in range(bar.count())}
        if titles & set(panel_titles()) and bar.styleSheet() != _NARROW_TABS:
            bar.setStyleSheet(_NARROW_TABS)
            bar.setElideMode(Qt.TextElideMode.ElideNone)


def _make_panel(controller: Controller, title: str) -> Panel:
    if title in _OTHER_PANELS:
        return _OTHER_PANELS[title](controller)
    method = next(method for method in METHODS if method.title == title)
    return _OWN_PANELS.get(title, MethodPanel)(controller, method)


def _dock_name(title: str) -> str:
    """The menu knows a dock by this name, and would open a second one under any other."""
    return f"{title} (Diffusion MRI)"
