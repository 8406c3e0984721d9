"""The selected bundle in the Tracks panel: its colours, measures, profile and files."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import Table
from napari.utils.notifications import show_info
from qtpy.compat import isalive
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHeaderView, QStyledItemDelegate

from napari_dwi._core.tractogram import Tractogram
from napari_dwi._io.tracks import TRACK_ENDINGS
from napari_dwi._methods.maps import MAPS, build_map
from napari_dwi._methods.tracking import track_profile
from napari_dwi._viewer.actions import add_density
from napari_dwi._viewer.bundles import MOST_PATHS, BundlePresenter
from napari_dwi._viewer.controller import Controller
from napari_dwi._viewer.measure_plots import profiles_plot
from napari_dwi._viewer.plots import Plot
from napari_dwi._workspace.bundle_files import tables_writer, tracks_writer
from napari_dwi._workspace.bundle_work import MapSource
from napari_dwi._workspace.dissection import undo_deletion
from napari_dwi._workspace.items import BundleItem, ScanItem
from napari_dwi._workspace.jobs import Job, Task
from napari_dwi._workspace.work import with_notes

from .bundle_look import BundleLook
from .dialogs import ask_where
from .parts import INK, Choice, Column, Fold, Text, button, field, row, set_checked

# Each measure's key, its label and its format. The table has them in two halves, side by side.
_MEASURES = (
    ("streamlines", "Streamlines", "{:,.0f}"),
    ("length_mm", "Length", "{:.1f} mm"),
    ("span_mm", "Span", "{:.1f} mm"),
    ("curl", "Curl", "{:.2f}"),
    ("elongation", "Elongation", "{:.1f}"),
    ("mean_fa", "Mean FA", "{:.3f}"),
    ("volume_mm3", "Volume", "{:,.0f} mm³"),
    ("diameter_mm", "Diameter", "{:.1f} mm"),
    ("surface_area_mm2", "Area", "{:,.0f} mm²"),
    ("irregularity", "Irregularity", "{:.1f}"),
)
_EDIT_TIP = "Show the streamlines as Shapes paths, which can be picked and deleted."
_TOO_MANY_TO_EDIT = f"Up to {MOST_PATHS:,} streamlines can be edited; dissect this bundle first."
_ROWS, _ROW_PIXELS = len(_MEASURES) // 2, 19


class Details(Column):
    """The choice of bundle, its table of measures, its profile, and what can be done with it."""

    def __init__(self, controller: Controller, guarded: Callable[..., None]) -> None:
        def action(text: str, tooltip: str, call: Callable[[], Any]) -> Any:
            return button(text, tooltip, partial(guarded, call))

        self._controller, self._model = controller, controller.model
        self.bundles, self.map, self.look = Choice(), Choice(), BundleLook(controller, guarded)
        self.bundles.changed.connect(self._select)
        self.map.changed.connect(self._announce)
        self.measures, self.notes, self.plot = _measures_table(), Text(), Text()
        self.profile = Fold(
            "Profile", field("Map", self.map, "The map to sample along the bundle."), self.plot
        )
        self.profile.toggled.connect(self._announce)
        self.density = action(
            "Density", "Add a layer of streamlines per voxel, as the bundle is now.", self._density
        )
        self.edit = button("Edit", _EDIT_TIP, partial(guarded, self._toggle_paths), toggle=True)
        self.delete = action(
            "Delete", "Click paths in 3D (Shift for several), then delete them.", self._delete
        )
        self.undo = action("Undo", "Bring back the streamlines last deleted.", self._undo)
        self.save = action("Save…", "Write every streamline as .tck, .trk or .trx.", self._save)
        self.export = action(
            "CSV…", "Write the streamlines', the bundle's and the profile's tables.", self._export
        )
        self._profiling = Task(controller.jobs, "Profile")
        choices = Column(
            field("Bundle", self.bundles, "The bundle to measure and save."), self.look, spacing=4
        )
        actions, self._editing = (
            row(self.density, self.edit, self.save, self.export),
            row(self.delete, self.undo),
        )
        super().__init__(choices, self.measures, self.notes, actions, self._editing, self.profile)

    @property
    def _bundle(self) -> BundleItem:
        assert self._model.bundle is not None
        return self._model.bundle

    @property
    def _paths(self) -> Any:
        """The layer of the bundle's paths, if it has one."""
        presenter = self._controller.bindings.presenters.get(self._bundle.id)
        return presenter.paths.layer if isinstance(presenter, BundlePresenter) else None

    def refresh(self) -> None:
        bundle = self._model.bundle
        self.visible = bundle is not None and bundle.tracks is not None
        if bundle is None or bundle.tracks is None:
            self._profiling.cancel()
            return
        names = {f"{n}: {one.name}": one.id for n, one in enumerate(self._model.bundles, 1)}
        self.bundles.offer(names, bundle.id)
        source = self._model.map_source(bundle)
        scalars = [entry for entry in MAPS.values() if entry.kind == "scalar"]
        maps = {entry.label: entry.name for entry in scalars if source and source.has(entry.name)}
        self.look.refresh(bundle)
        self.map.offer(maps, self.map.value)
        measures = bundle.measures
        self._show_measures(measures.summary if measures else {"streamlines": len(bundle.tracks)})
        notes = [*bundle.tracks.notes, *(measures.notes if measures else ())]
        if source is not None and len(self._model.all(ScanItem)) > 1:
            notes.insert(0, f"Mean FA, colours and the profile are those of {source.scan.name}.")
        self.notes.say("\n".join(notes))
        is_small = len(bundle.tracks) <= MOST_PATHS
        self.edit.enabled = is_small or bundle.has_paths
        self.edit.tooltip = _EDIT_TIP if is_small else _TOO_MANY_TO_EDIT
        set_checked(self.edit, bundle.has_paths)
        self._editing.visible = bundle.has_paths or bool(bundle.deletions)
        self.delete.enabled = self._paths is not None and bool(self._paths.selected_data)
        self.undo.enabled, self.export.enabled = bool(bundle.deletions), measures is not None
        self.profile.visible = has_profile = bool(maps) and len(bundle.tracks) > 0
        if has_profile and self.profile.is_open and measures and source:
            recipe = bundle.tracks, source, self.map.value
            self._profiling.run(recipe, partial(_plot, *recipe), self._show_plot)
        else:
            self._profiling.cancel()
            self.plot.native.clear()

    def _show_measures(self, summary: Mapping[str, float]) -> None:
        cells = []
        for key, label, form in _MEASURES:
            value = summary.get(key, math.nan)
            cells.append([label, form.format(value) if math.isfinite(value) else "–"])
        rows = [left + right for left, right in zip(cells[:_ROWS], cells[_ROWS:], strict=True)]
        if rows != self.measures.data.to_list():
            self.measures.value = rows
        if math.isfinite(size := summary.get("grid_mm", math.nan)):
            self.measures.tooltip = f"Volume and area are counted on a {size:g} mm grid."

    def _show_plot(self, plot: Plot) -> None:
        if isalive(self.native):
            self.plot.show_image(plot.image)

    def _announce(self) -> None:
        self._controller.announce()

    def _select(self, bundle_id: str) -> None:
        self._model.bundle_id = bundle_id
        self._model.update()

    def _toggle_paths(self) -> None:
        self._bundle.has_paths = not self._bundle.has_paths
        self._model.update()

    def _density(self) -> None:
        add_density(self._controller, self._bundle)

    def _delete(self) -> None:
        self._paths.remove_selected()

    def _undo(self) -> None:
        undo_deletion(self._model, self._bundle)

    def _save(self) -> None:
        if (path := ask_where(self.native, "bundle", TRACK_ENDINGS)) is not None:
            self._write(path, tracks_writer(self._model, self._bundle, path))

    def _export(self) -> None:
        if (path := ask_where(self.native, "bundle", (".csv",))) is not None:
            self._write(path, tables_writer(self._model, self._bundle, path, self.map.value))

    def _write(self, path: Path, write: Callable[[], object]) -> None:
        job = Job(f"Writing {path.name}")
        self._controller.jobs.start(job, write, lambda _: show_info(f"Saved {path.name}."))


def _measures_table() -> Table:
    table = Table(tooltip="The bundle's measures.")
    table.read_only = True
    native = table.native
    for header in (native.horizontalHeader(), native.verticalHeader()):
        header.setMinimumSectionSize(_ROW_PIXELS)
        header.hide()
    native.verticalHeader().setDefaultSectionSize(_ROW_PIXELS)
    native.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
    native.horizontalHeader().setStretchLastSection(True)
    native.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    native.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    # magicgui's own delegate would print every number with four decimals.
    native.setItemDelegate(QStyledItemDelegate(native))
    native.setShowGrid(False)
    native.setStyleSheet(f"QTableWidget {{ border: none; selection-background-color: {INK} }}")
    native.setFixedHeight(_ROWS * _ROW_PIXELS + 2)
    return table


def _plot(tracks: Tractogram, source: MapSource, name: str) -> Plot:
    entry = MAPS[name]
    # What there is to say of voxels with no value stands under the measures already.
    profile, _ = with_notes(
        lambda: track_profile(tracks, build_map(source.scan, name, source.options))
    )
    return profiles_plot(
        {name: profile}, f"{entry.label}, {entry.unit}" if entry.unit else entry.label
    )
