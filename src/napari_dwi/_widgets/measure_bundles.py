"""The Bundles page of the Measure panel: one table of several, and their profiles together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.compat import isalive

from napari_dwi._core.errors import InputError
from napari_dwi._core.groups import unused_name
from napari_dwi._core.notes import note
from napari_dwi._core.tractogram import Tractogram
from napari_dwi._io.csv import write_tables
from napari_dwi._methods.measure import compare_bundles
from napari_dwi._methods.measure.bundles import Table, profiles_of, stacked
from napari_dwi._viewer.actions import add_part
from napari_dwi._viewer.controller import Controller
from napari_dwi._viewer.measure_plots import profiles_plot
from napari_dwi._viewer.plots import Plot
from napari_dwi._workspace.bundle_files import open_files, require_free_beside
from napari_dwi._workspace.chosen_region import ChosenRegion
from napari_dwi._workspace.items import RegionItem
from napari_dwi._workspace.jobs import Task
from napari_dwi._workspace.measures import (
    ChosenBundle,
    ChosenMap,
    about_measures,
    chosen_maps,
    offered_bundles,
    offered_maps,
)
from napari_dwi._workspace.work import with_notes

from .chart import Chart
from .parts import INK, Choice, Column, Text, button, field, row
from .regions import LayerChoice
from .tables import ResultTable, Ticks

_SHAPE_COLUMNS = {"length, mm": "length_mm", "mm³": "volume_mm3", "curl": "curl"}


@dataclass(frozen=True)
class _Compared:
    """The table of some bundles, their profiles by bundle and map, and a plot for each map."""

    table: Table
    profiles: Mapping[tuple[str, str], Table]
    plots: Mapping[str, Plot]


class BundlesPage(Column):
    """Until the user chooses, it compares all bundles, but not their groups."""

    def __init__(self, controller: Controller, guarded: Callable[..., None]) -> None:
        self._controller, self._model = controller, controller.model
        self.bundles = Ticks("The bundles that are open, and the groups that their files have.")
        self.bundles.ticked.connect(lambda keys: self._model.choose_to_measure(bundles=keys))
        self.maps = Ticks("The scan's maps, and the images that are open.")
        self.maps.ticked.connect(lambda keys: self._model.choose_to_measure(maps=keys))
        self.start, self.end = (LayerChoice(controller, "their ends") for _ in range(2))
        for place, choice in enumerate((self.start, self.end)):
            choice.chosen.connect(partial(guarded, self._limit, place), max_args=1)
        self.table = ResultTable(guarded, "bundles", self._write)
        self.table.selected.connect(lambda: controller.announce())
        tip = "Add each selected group as a bundle of its own."
        self.show_groups = button("Show group", tip, partial(guarded, self._add_groups))
        self.plotted, self.chart, self.notes = Choice(), Chart(), Text(style=f"color: {INK}")
        self.plotted.changed.connect(lambda: controller.announce())
        self._profiles = Column(
            field("Profile of", self.plotted, "The map to plot."),
            field("From", self.start, "Where the profiles start."),
            field("To", self.end, "Where the profiles end."),
            self.chart,
            spacing=4,
        )
        super().__init__(
            field("Bundles", self.bundles, "What to compare."),
            field("Maps", self.maps, "What to measure."),
            self.table,
            row(self.table.copy, self.table.save, self.show_groups),
            self._profiles,
            self.notes,
        )
        self._comparing = Task(controller.jobs, "Comparing bundles")
        self._known: tuple[tuple, _Compared, tuple[str, ...]] | None = None

    def refresh(self) -> None:
        model, offered = self._model, offered_bundles(self._model)
        keys = (
            [key for key, one in offered.items() if one.group is None]
            if model.measuring.bundles is None
            else model.measuring.bundles
        )
        texts = {
            key: one.name if one.group is None else f"    {one.name}"
            for key, one in offered.items()
        }
        self.bundles.offer(texts, keys)
        self.maps.offer(
            {key: one.label for key, one in offered_maps(model).items()}, model.measuring.maps
        )
        regions = [model.find(RegionItem, key) for key in model.measuring.limit_ids]
        self.start.refresh(regions[0])
        self.end.refresh(regions[1])
        limits = tuple(ChosenRegion.of(one) for one in regions if one is not None)
        bundles, maps = (
            tuple(offered[key] for key in offered if key in keys),
            chosen_maps(model, along_tracks=True),
        )
        recipe = bundles, maps, limits if len(limits) == 2 else ()
        if bundles:
            work = partial(with_notes, partial(_compare, *recipe))
            self._comparing.run(recipe, work, partial(self._show, recipe), otherwise=self._forget)
        else:
            self._comparing.cancel()
            self._forget()
            self.notes.say("Track or open some bundles, and tick them.")
        self.plotted.offer({one.title: one.name for one in maps}, self.plotted.value)
        self._profiles.visible = bool(bundles and maps)
        known = self._known if self._known is not None and self._known[0] == recipe else None
        self.table.view.setEnabled(known is not None)
        self.table.copy.enabled = self.table.save.enabled = known is not None
        self.show_groups.enabled = known is not None and bool(self._selected_groups())
        plot = None if known is None else known[1].plots.get(self.plotted.value)
        self.chart.visible = plot is not None
        if plot is not None:
            self.chart.show_plot(plot)

    def _forget(self) -> None:
        self._known = None
        if isalive(self.native):
            self.table.show_table(None, {})

    def _show(self, recipe: tuple, outcome: tuple[_Compared, tuple[str, ...]]) -> None:
        if not isalive(self.native):
            return
        self._known, table = (recipe, *outcome), outcome[0].table
        shown = {"bundle": table["name"], "count": table["streamlines"]}
        for one in recipe[1]:
            shown |= {
                one.title: table[f"{one.name}_mean"],
                f"{one.label} SD": table[f"{one.name}_sd"],
            }
        self.table.show_table(
            table, shown | {title: table[key] for title, key in _SHAPE_COLUMNS.items()}
        )
        self.notes.say("\n".join(outcome[1]))
        self._controller.announce()

    def _limit(self, place: int, layer: Any) -> None:
        limits = list(self._model.measuring.limit_ids)
        limits[place] = None if layer is None else self._controller.bindings.region_for(layer).id
        self._model.choose_to_measure(limit_ids=tuple(limits))

    def _selected_groups(self) -> list[ChosenBundle]:
        bundles = () if self._known is None else self._known[0][0]
        chosen = [bundles[row] for row in self.table.selected_rows if row < len(bundles)]
        return [one for one in chosen if one.group is not None]

    def _add_groups(self) -> None:
        for one in self._selected_groups():
            add_part(self._controller, one.source_id, one.streamlines(), one.name)

    def _write(self, path: Path) -> None:
        assert self._known is not None
        (_, maps, limits), compared, notes = self._known
        tables = {path: compared.table}
        if compared.profiles:
            tables[require_free_beside(path, "profiles")] = stacked(compared.profiles)
        said = about_measures(self._model, maps, between=[one.name for one in limits], notes=notes)
        write_tables(tables, said, overwrite=True, inputs=open_files(self._model))


def _compare(
    chosen: Sequence[ChosenBundle], maps: Sequence[ChosenMap], limits: Sequence[ChosenRegion]
) -> _Compared:
    bundles: dict[str, Tractogram] = {}
    for bundle in chosen:
        bundles[unused_name(bundle.name, bundles)] = bundle.streamlines()
    volumes = {one.name: one.volume() for one in maps}
    areas = [limit.areas() for limit in limits]
    profiles = {}
    try:
        if not all(areas):
            raise InputError("A region of the profiles is empty; paint it.")
        profiles = profiles_of(bundles, volumes, *areas)
    except InputError as error:
        note(str(error))
    plots = {}
    for one in maps:
        if of_map := {name: found for (name, key), found in profiles.items() if key == one.name}:
            plots[one.name] = profiles_plot(of_map, one.title)
    return _Compared(compare_bundles(bundles, volumes), profiles, plots)
