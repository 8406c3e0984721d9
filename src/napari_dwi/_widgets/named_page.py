"""The page of the Tracks panel on which bundles are found by name."""

from collections.abc import Callable, Sequence
from functools import partial

from magicgui.widgets import PushButton

from napari_dwi._core.atlas import AtlasBundle, bundles_of, digest_of
from napari_dwi._methods.named import why_no_bundles
from napari_dwi._viewer.controller import Controller
from napari_dwi._workspace.items import ScanItem
from napari_dwi._workspace.named import (
    current_bundles,
    is_seeking,
    item_of,
    outdated_bundles,
    outdated_notice,
    seek_bundles,
)

from .form import Form
from .named_atlas import AtlasChoice
from .named_table import NamedTable
from .named_tree import BundleTree
from .parts import INK, NOTICE_STYLE, Column, Fold, Text, button, row


class NamedPage(Column):
    """An atlas, the tree of its bundles, the buttons that find them, and their table."""

    def __init__(self, controller: Controller, guarded: Callable[..., None], options: Form) -> None:
        def action(text: str, tooltip: str, call: Callable[[], None]) -> PushButton:
            return button(text, tooltip, partial(guarded, call))

        self._controller, self._model, self.form = controller, controller.model, options
        self.source, self.tree = AtlasChoice(controller, guarded), BundleTree()
        self.tree.selected.connect(self._select)
        self.tree.activated.connect(partial(guarded, self._find_chosen))
        self.find = action("Find", "Track the selected bundles in this scan.", self._find_chosen)
        self.major = action(
            "All major bundles",
            "Track the large ones that a clinical scan shows.",
            self._find_major,
        )
        self.again = action(
            "Find again", "Replace the outdated bundles with new ones.", self._find_outdated
        )
        self.remark, self.table = Text(style=f"color: {INK}"), NamedTable(controller, guarded)
        self._finding = Column(
            self.tree, self.remark, row(self.find, self.major), self.again, Fold("Options", options)
        )
        self.outdated = Text(style=NOTICE_STYLE)
        super().__init__(self.source, self.outdated, self._finding, self.table)

    def refresh(self, item: ScanItem) -> str | None:
        """Returns what keeps the page from working, if anything."""
        self.source.refresh(item)
        self.tree.show_atlas(self.source.atlas)
        self._finding.visible = self.source.atlas is not None
        current = current_bundles(self._model, item)
        self.table.refresh(current)
        states = dict.fromkeys(outdated_bundles(self._model, item), "outdated")
        self.outdated.say(outdated_notice(self._model, item))
        self.again.visible = bool(states) and self._is_of_this_atlas(item)
        states |= {name: one.status for name, one in current.items()}
        known = states if self._is_of_this_atlas(item) else {}
        self.tree.show_states(known)

        chosen, reason = self.tree.chosen, why_no_bundles(item.ready_or_read)
        # The remark of one that was found stands under its measures.
        is_missing = len(chosen) == 1 and known.get(chosen[0].name) == "not found"
        self.remark.say(current[chosen[0].name].remark if is_missing else "")
        can_start = reason is None and not is_seeking(item)
        self.major.enabled = self.again.enabled = can_start
        self.find.enabled = can_start and bool(chosen)
        self.find.text = f"Find these {len(chosen)}" if len(chosen) > 1 else "Find"
        return reason

    def forget(self) -> None:
        """Hold on to nothing of a scan while out of sight."""
        self.table.refresh({})

    def _is_of_this_atlas(self, item: ScanItem) -> bool:
        atlas, naming = self.source.atlas, item.naming
        return atlas is not None and naming is not None and naming.atlas_digest == digest_of(atlas)

    def _select(self) -> None:
        item, chosen = self._model.scan, self.tree.chosen
        if item is not None and len(chosen) == 1 and self._is_of_this_atlas(item):
            bundle = item_of(self._model, item, chosen[0].name)
            self._model.bundle_id = self._model.bundle_id if bundle is None else bundle.id
        self._controller.announce()

    def _find_chosen(self) -> None:
        self._seek(self.tree.chosen)

    def _find_major(self) -> None:
        self._seek([bundle for bundle in self._offered() if bundle.is_major])

    def _find_outdated(self) -> None:
        item = self._model.scan
        names = [] if item is None else outdated_bundles(self._model, item)
        self._seek([bundle for bundle in self._offered() if bundle.name in names])

    def _offered(self) -> list[AtlasBundle]:
        atlas = self.source.atlas
        return [] if atlas is None else list(bundles_of(atlas).values())

    def _seek(self, bundles: Sequence[AtlasBundle]) -> None:
        item, atlas = self._model.scan, self.source.atlas
        if bundles and item is not None and atlas is not None and not is_seeking(item):
            seek_bundles(self._model, item, atlas, bundles)
