"""The table of a scan's named bundles, with left against right."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from napari.utils.notifications import show_info
from qtpy.compat import isalive

from napari_dwi._io.csv import write_tables
from napari_dwi._methods.measure.bundles import Table
from napari_dwi._methods.named import NamedBundle, tabulate_bundles
from napari_dwi._methods.named.table import side_by_side
from napari_dwi._viewer.controller import Controller
from napari_dwi._workspace.bundle_files import open_files
from napari_dwi._workspace.items import ScanItem
from napari_dwi._workspace.jobs import Job, Task
from napari_dwi._workspace.measures import ChosenMap, about_measures, chosen_maps, offered_maps
from napari_dwi._workspace.named import current_bundles, folder_writer
from napari_dwi._workspace.named_files import folder_files
from napari_dwi._workspace.work import with_notes

from .dialogs import ask_for_folder, ask_to_replace
from .parts import INK, Fold, Text, button, field, row
from .tables import ResultTable, Ticks


class NamedTable(Fold):
    """It is computed only while it is open."""

    def __init__(self, controller: Controller, guarded: Callable[..., None]) -> None:
        self._controller, self._model = controller, controller.model
        self.maps = Ticks("The scan's maps, and the images that are open.")
        self.maps.ticked.connect(lambda keys: self._model.choose_to_measure(maps=keys))
        self.table, self.notes = (
            ResultTable(guarded, "bundles", self._write),
            Text(style=f"color: {INK}"),
        )
        self.save_all = button(
            "Save all…",
            "Write a .tck for each bundle, the table and the profiles into a folder.",
            partial(guarded, self._save_all),
        )
        super().__init__(
            "Left against right",
            field("Maps", self.maps, "What to measure."),
            self.table,
            row(self.table.copy, self.table.save, self.save_all),
            self.notes,
        )
        self.toggled.connect(lambda: controller.announce())
        self._measuring = Task(controller.jobs, "Measuring bundles")
        # What the table that is shown was computed from.
        self._recipe: object = None

    def refresh(self, bundles: Mapping[str, NamedBundle]) -> None:
        self.visible = bool(bundles)
        if not bundles or not self.is_open:
            self._measuring.cancel()
            self._forget()
            return
        labels = {key: one.label for key, one in offered_maps(self._model).items()}
        self.maps.offer(labels, self._model.measuring.maps)
        maps = chosen_maps(self._model, along_tracks=True)
        recipe = [(name, one.tracks) for name, one in bundles.items()], maps
        if recipe != self._recipe:
            self._forget()
        work = partial(with_notes, partial(_tabulate, bundles, maps))
        self._measuring.run(recipe, work, partial(self._show, recipe, bundles, maps))

    def _forget(self) -> None:
        self._recipe = None
        self.table.show_table(None, {})
        self.notes.say("")

    def _show(
        self,
        recipe: object,
        bundles: Mapping[str, NamedBundle],
        maps: Sequence[ChosenMap],
        outcome: tuple[Table, tuple[str, ...]],
    ) -> None:
        if not isalive(self.native):
            return
        self._recipe, (table, notes) = recipe, outcome
        titles = {one.name: one.label for one in maps} | {"volume": "mm³", "length": "mm"}
        self.table.show_table(table, side_by_side(list(bundles.values()), table, titles))
        self.notes.say("\n".join(["± is (L − R) / (L + R). A * marks what is cut.", *notes]))

    @property
    def _item(self) -> ScanItem:
        assert self._model.scan is not None
        return self._model.scan

    def _write(self, path: Path) -> None:
        naming, columns = self._item.naming, self.table.columns
        assert naming is not None and columns is not None
        said = about_measures(self._model, chosen_maps(self._model, along_tracks=True))
        about = {**said, **naming.about}
        write_tables({path: columns}, about, overwrite=True, inputs=open_files(self._model))

    def _save_all(self) -> None:
        if (folder := ask_for_folder("Where to write the bundles")) is None:
            return
        files = folder_files(folder, current_bundles(self._model, self._item))
        taken = [file for file in files if file.exists()]
        if taken and not ask_to_replace(taken):
            return
        maps = chosen_maps(self._model, along_tracks=True)
        write = folder_writer(self._model, self._item, folder, maps, overwrite=bool(taken))
        job = Job("Writing the bundles")
        self._controller.jobs.start(job, write, lambda _: show_info(f"Saved in {folder.name}."))


def _tabulate(bundles: Mapping[str, NamedBundle], maps: Sequence[ChosenMap]) -> Table:
    return tabulate_bundles(bundles, {one.name: one.volume() for one in maps})
