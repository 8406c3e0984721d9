"""The choice of atlas, and the offer to download the usual one."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from napari_dwi._core.atlas import Atlas
from napari_dwi._core.errors import InputError
from napari_dwi._io import read_atlas
from napari_dwi._io.atlas import HUMAN_ATLAS
from napari_dwi._viewer.controller import Controller
from napari_dwi._workspace.items import ScanItem
from napari_dwi._workspace.jobs import Task

from .dialogs import ask_for_folder
from .parts import Choice, Column, Text, button, field, row


class AtlasChoice(Column):
    """It reads the atlas in the background. Until the user chooses, that is the scan's last one."""

    def __init__(self, controller: Controller, guarded: Callable[..., None]) -> None:
        self._controller = controller
        self.atlas: Atlas | None = None
        # None is the usual one.
        self._folder: Path | None = None
        self._followed: tuple[str, Path | None] | None = None
        self._why_none = ""
        self._reading = Task(controller.jobs, "Reading the atlas")
        self.choice, self.message = Choice(), Text()
        self.choice.changed.connect(lambda text: self._choose(Path(text) if text else None))
        self.browse = button(
            "…", "Take a template with labelled streamlines.", partial(guarded, self._browse)
        )
        self.browse.max_width = 32
        self.download = button(
            "Accept and download", "Get the atlas, on these terms.", partial(self._read, True)
        )
        chooser = row(self.choice, self.browse, stretches=(1, 0))
        super().__init__(
            field("Atlas", chooser, "Whose bundles to look for."), self.message, self.download
        )

    def refresh(self, item: ScanItem) -> None:
        if item.naming is not None and self._followed != (item.id, item.naming.atlas_folder):
            self._followed = item.id, item.naming.atlas_folder
            if item.naming.atlas_folder != self._folder:
                self._choose(item.naming.atlas_folder)
        if self.atlas is None and not self._why_none and not self._reading.busy:
            self._read()
        entries = {"adult human, by Yeh": ""}
        if self._folder is not None:
            entries[self._folder.name] = str(self._folder)
        self.choice.offer(entries, str(self._folder or ""))
        self.choice.tooltip = None if self.atlas is None else self.atlas.credit or None
        self.message.say(self._why_none)
        self.download.visible = bool(self._why_none) and self._folder is None
        self.download.enabled = not self._reading.busy

    def _browse(self) -> None:
        if (folder := ask_for_folder("The folder of an atlas")) is not None:
            self._choose(folder)

    def _choose(self, folder: Path | None) -> None:
        self._folder, self.atlas, self._why_none = folder, None, ""
        self._read()

    def _read(self, download: bool = False) -> None:
        self._reading.cancel()
        read = partial(_atlas_or_reason, self._folder, download)
        cancelled = partial(self._take, self._why_none or "Cancelled; choose the atlas again.")
        self._reading.run(read, read, self._take, otherwise=cancelled)
        self._controller.announce()

    def _take(self, outcome: Atlas | str) -> None:
        if isinstance(outcome, Atlas):
            self.atlas, self._why_none = outcome, ""
        else:
            self._why_none = outcome
        self._controller.announce()


def _atlas_or_reason(folder: Path | None, download: bool) -> Atlas | str:
    if folder is None and not download and HUMAN_ATLAS.missing:
        return HUMAN_ATLAS.offer
    try:
        return read_atlas(folder, download=download)
    except InputError as error:
        return str(error)
