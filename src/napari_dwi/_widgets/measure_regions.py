"""The Regions page of the Measure panel: a table that follows the brush, and its plots."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from qtpy.compat import isalive

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid
from napari_dwi._core.scan import Scan
from napari_dwi._io import read_label_names
from napari_dwi._io.csv import write_tables
from napari_dwi._methods.measure.decay import region_decay
from napari_dwi._methods.measure.table import Measured, measure_regions
from napari_dwi._viewer.actions import add_painted_region, add_sphere
from napari_dwi._viewer.controller import Controller
from napari_dwi._viewer.measure_plots import decay_plot, histogram_plot
from napari_dwi._viewer.new_regions import add_labels, add_outlines, add_threshold
from napari_dwi._viewer.plots import Plot
from napari_dwi._workspace.bundle_files import open_files
from napari_dwi._workspace.chosen_region import ChosenRegion
from napari_dwi._workspace.items import ROLES, ImageItem, RegionItem
from napari_dwi._workspace.jobs import Task
from napari_dwi._workspace.measures import (
    ChosenMap,
    about_measures,
    chosen_maps,
    measure_command,
    offered_maps,
)
from napari_dwi._workspace.work import with_notes

from .chart import Chart
from .dialogs import ask_for_file
from .form import Words
from .parts import INK, Choice, Column, Fold, Text, button, field, row
from .regions import LayerChoice, ThresholdBox
from .tables import ResultTable, Ticks

_HINT = "Choose a layer of regions, or make one."
_MOST_HISTOGRAMS = 6


class RegionsPage(Column):
    """The choice of regions and maps, their table, and what can be done with its rows."""

    def __init__(self, controller: Controller, guarded: Callable[..., None]) -> None:
        def action(text: str, tooltip: str, call: Callable[[], Any]) -> Any:
            return button(text, tooltip, partial(guarded, call))

        self._controller, self._model = controller, controller.model
        self.layers = LayerChoice(controller)
        self.layers.chosen.connect(partial(guarded, self._measure_layer), max_args=1)
        self.names = action("Names…", "Name the labels from a lookup table.", self._load_names)
        self.inside = ThresholdBox(self._model)
        self.paint = action("+ Paint", "Paint regions; each label gets a row.", self._add_painted)
        self.sphere = action("+ Sphere", "Add a sphere to drag.", self._add_sphere)
        draw = partial(add_outlines, controller, self._measure_layer)
        self.outline = action("+ Outline", "Draw polygons, rectangles or ellipses.", draw)
        self.maps = Ticks("The scan's maps, and the images that are open.")
        self.maps.ticked.connect(lambda keys: self._model.choose_to_measure(maps=keys))
        self.zeros = CheckBox(text="In images, zero is no value")
        self.zeros.tooltip = "For another program's maps, which are zero outside their mask."
        self.zeros.changed.connect(lambda value: self._model.choose_to_measure(ignore_zeros=value))
        self.table = ResultTable(guarded, "regions", self._write)
        self.table.clicked.connect(self._go_to)
        self.table.selected.connect(lambda: controller.announce())
        self.role = Choice(
            {"a region": None} | {role: role for role in ROLES}, "Its part in tracking."
        )
        self.use = action("Use as", "Make one region of the selected labels.", self._use_labels)
        self.notes = Text(style=f"color: {INK}")
        self._inside_row = field("Inside", self.inside, "The threshold of an image.")
        self._use_row = row(self.use, self.role)
        super().__init__(
            field(
                "Regions", row(self.layers, self.names, stretches=(1, 0)), "The layer to measure."
            ),
            self._inside_row,
            row(self.paint, self.sphere, self.outline),
            field("Maps", self.maps, "What to measure."),
            self.zeros,
            self.table,
            row(self.table.copy, self.table.save, self._use_row, stretches=(1, 1, 3)),
            self.notes,
            *self._build_folds(action),
        )
        self._measuring = Task(controller.jobs, "Measuring regions")
        # The last table, its maps and its notes; and what it was made from.
        self._known: tuple[Measured, tuple[ChosenMap, ...], tuple[str, ...]] | None = None
        self._known_recipe: object = None

    def _build_folds(self, action: Callable[..., Any]) -> list[Fold]:
        self.histogram_map, self.histogram, self.decay, self.fit = (
            Choice(),
            Chart(),
            Chart(),
            Text(),
        )
        self.threshold_map, self.low, self.high = Choice(), Words(0.3, ""), Words(None, "no limit")
        self.threshold = action("+ Region", "Add those voxels as a layer.", self._add_threshold)
        self.histograms = Fold(
            "Histogram", field("Map", self.histogram_map, "What to plot."), self.histogram
        )
        self.signal = Fold("Signal against b", self.decay, self.fit)
        limits = field("Above, up to", row(self.low, self.high), "In the map's own unit.")
        thresholds = Fold(
            "Threshold",
            field("Map", self.threshold_map, "What to threshold."),
            limits,
            self.threshold,
        )
        for signal in (self.histograms.toggled, self.signal.toggled, self.histogram_map.changed):
            signal.connect(lambda: self._controller.announce())
        jobs = self._controller.jobs
        self._counting, self._fitting = Task(jobs, "Histogram"), Task(jobs, "Signal against b")
        return [self.histograms, self.signal, thresholds]

    @property
    def _region(self) -> RegionItem | None:
        return self._model.find(RegionItem, self._model.measuring.region_id)

    @property
    def _scan(self) -> Scan | None:
        item = self._model.scan
        return None if item is None or item.prepared is None else item.prepared.ready

    def command(self) -> str:
        region = self._region
        return "" if region is None or self._known is None else measure_command(self._model, region)

    def refresh(self) -> None:
        model, region, offered = self._model, self._region, offered_maps(self._model)
        self.layers.refresh(region)
        is_atlas = isinstance(region, ImageItem) and region.is_labels
        self.names.enabled = is_atlas
        self._inside_row.visible = self.inside.show_image(region)
        self.maps.offer({key: one.label for key, one in offered.items()}, model.measuring.maps)
        self.threshold_map.offer(
            {one.label: key for key, one in offered.items()}, self.threshold_map.value
        )
        maps = chosen_maps(model)
        self.zeros.visible = any(not isinstance(one.source, tuple) for one in maps)
        with self.zeros.changed.blocked():
            self.zeros.value = model.measuring.ignore_zeros
        recipe = None
        if region is None or not maps:
            self._measuring.cancel()
            self._known = self._known_recipe = None
            self.table.show_table(None, {})
            self.notes.say(_HINT if region is None else "Choose a map to measure.")
        else:
            grid = None if self._scan is None else self._scan.grid
            recipe = ChosenRegion.of(region), maps, grid
            work = partial(with_notes, partial(_measure, *recipe))
            self._measuring.run(recipe, work, partial(self._show, recipe), otherwise=self._forget)
        # Numbers that are on their way out are greyed, and cannot be taken away.
        is_current = self._known is not None and self._known_recipe == recipe
        self.table.view.setEnabled(is_current)
        self.table.copy.enabled = self.table.save.enabled = is_current
        self._use_row.enabled = is_current and is_atlas and bool(self.table.selected_rows)
        self._refresh_plots()

    def _forget(self) -> None:
        if isalive(self.native):
            self._known = self._known_recipe = None
            self.table.show_table(None, {})

    def _show(self, recipe: tuple, outcome: tuple[Measured, tuple[str, ...]]) -> None:
        if not isalive(self.native):
            return
        (measured, notes), maps = outcome, recipe[1]
        self._known, self._known_recipe, table = (measured, maps, notes), recipe, measured.table
        shown: dict[str, Any] = {"region": _row_names(measured), "voxels": table["voxels"]}
        # The means first, since the panel is narrow.
        shown |= {one.title: table[f"{one.name}_mean"] for one in maps}
        for one in maps:
            shown[f"{one.label} SD"] = table[f"{one.name}_sd"]
            shown[f"{one.label} median"] = table[f"{one.name}_median"]
            if table[f"{one.name}_missing"].any():
                shown[f"no {one.label}"] = table[f"{one.name}_missing"]
        self.table.show_table(table, shown | {"mm³": table["volume_mm3"]})
        self.notes.say("\n".join(notes))
        self._controller.announce()

    def _refresh_plots(self) -> None:
        known, scan = self._known, self._scan
        self.histograms.visible = known is not None
        self.signal.visible = has_signal = bool(known and scan and scan.gradients is not None)
        if known is None:
            self._counting.cancel()
            self._fitting.cancel()
            return
        measured, maps, _ = known
        names = _row_names(measured)
        rows = [row for row in self.table.selected_rows if row < len(names)] or [0]
        self.histogram_map.offer({one.title: one.name for one in maps}, self.histogram_map.value)
        if self.histograms.is_open:
            name, title = self.histogram_map.value, self.histogram_map.current_choice
            values = {names[row]: measured.values[name][row] for row in rows[:_MOST_HISTOGRAMS]}
            draw = partial(
                histogram_plot, values, title if len(rows) > 1 else f"{title} in {names[rows[0]]}"
            )
            self._counting.run((measured, name, rows), draw, self.histogram.show_plot)
        if has_signal and scan is not None and self.signal.is_open:
            voxels = np.vstack([measured.voxels[row] for row in rows])
            where = names[rows[0]] if len(rows) == 1 else f"{len(rows)} regions"
            fit = partial(_fit, scan, voxels, where)
            self._fitting.run((measured, rows, scan), fit, self._show_fit)

    def _show_fit(self, outcome: tuple[Plot, str]) -> None:
        if isalive(self.native):
            self.decay.show_plot(outcome[0])
            self.fit.say(outcome[1])

    def _measure_layer(self, layer: Any) -> None:
        region = None if layer is None else self._controller.bindings.region_for(layer)
        self.table.view.clearSelection()
        self._model.choose_to_measure(region_id=None if region is None else region.id)

    def _add_painted(self) -> None:
        self._measure_layer(add_painted_region(self._controller, None))

    def _add_sphere(self) -> None:
        self._measure_layer(add_sphere(self._controller, None))

    def _add_threshold(self) -> None:
        chosen = offered_maps(self._model).get(self.threshold_map.value)
        low, high = (
            None if box.value is None else _number(box.value) for box in (self.low, self.high)
        )
        if chosen is not None and low is not None:
            add_threshold(self._controller, chosen, low, high, self._measure_layer)

    def _use_labels(self) -> None:
        atlas, known = self._region, self._known
        if isinstance(atlas, ImageItem) and known is not None:
            labels = known[0].table["label"][self.table.selected_rows].tolist()
            add_labels(self._controller, atlas, labels, self.role.value, lambda _: None)

    def _load_names(self) -> None:
        atlas, path = self._region, ask_for_file("Lookup table")
        if isinstance(atlas, ImageItem) and path is not None:
            atlas.names = read_label_names(path)
            self._model.update()

    def _go_to(self, row: int) -> None:
        frame = self._controller.frame
        if self._known is None or frame is None or not len(voxels := self._known[0].voxels[row]):
            return
        # The middle of a bent region may lie outside it.
        nearest = voxels[np.linalg.norm(voxels - voxels.mean(axis=0), axis=1).argmin()]
        self._controller.canvas.go_to(frame.to_display(self._known[0].grid.to_world(nearest)))

    def _write(self, path: Path) -> None:
        assert self._known is not None and self._region is not None
        measured, maps, notes = self._known
        said = about_measures(self._model, maps, regions=self._region.name, notes=notes)
        write_tables({path: measured.table}, said, overwrite=True, inputs=open_files(self._model))


def _measure(region: ChosenRegion, maps: Sequence[ChosenMap], grid: Grid | None) -> Measured:
    volumes = {one.name: one.volume() for one in maps}
    grid = grid or volumes[maps[0].name].grid
    return measure_regions([region.rows(grid)], volumes, grid)


def _row_names(measured: Measured) -> list[str]:
    rows = zip(measured.table["label"], measured.table["name"], strict=True)
    return [name or f"label {label}" for label, name in rows]


def _fit(scan: Scan, voxels: np.ndarray, where: str) -> tuple[Plot, str]:
    decay = region_decay(scan, voxels)
    text = f"Each volume's mean in {where}."
    if decay.diffusivity is not None:
        text += f" The shells' means give D = {1000 * decay.diffusivity:.3f} × 10⁻³ mm²/s"
        text += "." if decay.kurtosis is None else f", K = {decay.kurtosis:.2f}."
    return decay_plot(decay), text


def _number(text: object) -> float:
    try:
        number = float(str(text).replace(",", "."))
    except ValueError:
        number = np.nan
    if not np.isfinite(number):
        raise InputError(f"The threshold is {text!r}; give a number.")
    return number
