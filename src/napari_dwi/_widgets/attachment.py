"""One controller for each viewer, and the panels that come with it."""

from typing import Any

from napari.utils.notifications import show_warning
from qtpy.QtCore import QObject
from qtpy.QtWidgets import QApplication

from napari_dwi._core.errors import InputError
from napari_dwi._methods.tensor import FIT_WARM_UP
from napari_dwi._viewer import compat
from napari_dwi._viewer.controller import Controller

from .docks import SCAN_PANEL, docked_panels, open_missing_panels, tidy_tabs


class Attachment(QObject):
    """A viewer's controller. It is a child of the window, and so lives exactly as long."""

    def __init__(self, viewer: Any, window: QObject) -> None:
        super().__init__(window)
        FIT_WARM_UP.start()
        self.controller = Controller(viewer)
        # What `attach` has returned for this viewer.
        self.workspace: Any = None
        self._has_opened_panels = False
        self.controller.scan_opened.connect(self._open_panels)
        self.controller.changed.connect(self._tidy)
        self.controller.told.connect(self._warn_if_unseen)

    def _open_panels(self) -> None:
        """Only for the first scan: the user may have closed some since."""
        if not self._has_opened_panels:
            self._has_opened_panels = True
            item = self.controller.model.scan
            if item is None:
                front = "Tracks" if self.controller.model.bundles else SCAN_PANEL
            else:
                front = SCAN_PANEL if item.scan.kind == "image" else "Maps"
            open_missing_panels(self.controller, front)

    def _tidy(self) -> None:
        tidy_tabs(self.controller)

    def _warn_if_unseen(self, message: str) -> None:
        if message and not any(one.is_in_sight for one in docked_panels(self.controller).values()):
            show_warning(message)


def attachment_of(viewer: Any) -> Attachment:
    viewer = compat.unwrapped(viewer)
    window = compat.main_window(viewer)
    if window is None:
        raise InputError("This is no open napari window; give a napari.Viewer, shown or not.")
    return window.findChild(Attachment) or Attachment(viewer, window)


def controller_of(viewer: Any) -> Controller:
    return attachment_of(viewer).controller


def all_controllers() -> list[Controller]:
    found = [window.findChild(Attachment) for window in QApplication.topLevelWidgets()]
    return [attachment.controller for attachment in found if attachment is not None]
