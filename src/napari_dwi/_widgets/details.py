"""The selected bundle in the Tracks panel: its colours, measures, profile and files."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.utils.notifications import show_info
from qtpy.QtWidgets import QLabel, QWidget

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import bright_level
from napari_dwi._io.csv import Columns, write_tables
from napari_dwi._io.tracks import TRACK_ENDINGS, write_tracks
from napari_dwi._methods.maps import MAPS, compute_map
from napari_dwi._methods.tracking import track_density, track_profile
from napari_dwi._viewer.jobs import Job, Latest
from napari_dwi._viewer.pictures import Picture, Record, image_data
from napari_dwi._viewer.plots import Plot, profile_plot

from .bundle import Bundle
from .form import add_row, combo, fill, rows
from .modal import ask_where
from .panel import Panel, column, folded, label, row, set_image, set_text

_MEASURES = (
    "Length {length_mm:.1f} mm, span {span_mm:.1f} mm, curl {curl:.2f}\n"
    "Volume {volume_mm3:,.0f} mm³ on a {grid_mm:g} mm grid\n"
    "Diameter {diameter_mm:.1f} mm, elongation {elongation:.1f}\n"
    "Area {surface_area_mm2:,.0f} mm², irregularity {irregularity:.1f}"
)


class Details(QWidget):
    def __init__(self, panel: Panel) -> None:
        super().__init__()
        self._panel, self._workspace = panel, panel.workspace
        self.bundles, self.colour = combo(self._select), combo(self._recolour)
        self.map, self.measures, self.plot = combo(self._workspace.announce), label(), QLabel()
        choices, maps = QWidget(), QWidget()
        add_row(form := rows(choices), "Bundle", self.bundles, "The bundle to measure and save.")
        add_row(form, "Colour", self.colour, "By direction, or by a map along the streamlines.")
        add_row(rows(maps), "Map", self.map, "The map to sample along the bundle.")
        self.fold = folded("Profile", maps, self.plot)
        self.fold.toggled.connect(self._workspace.announce)
        self.density = panel.button(
            "Density", "Add a layer of streamlines per voxel.", self._density
        )
        self.save = panel.button(
            "Save…", "Write every streamline as .tck, .trk or .trx.", self._save
        )
        self.export = panel.button(
            "CSV…", "Write the streamlines', the bundle's and the profile's tables.", self._export
        )
        self.delete = panel.button(
            "Delete", "Click paths in 3D (Shift for several), then delete them.", self._delete
        )
        self._profiling = Latest(self._workspace.jobs, "Profile")
        self._profiled: Any = None
        layout = column(self, 6)
        actions = row(self.density, self.delete, self.save, self.export)
        for part in (choices, self.measures, actions, self.fold):
            layout.addWidget(part)

    @property
    def _bundle(self) -> Bundle:
        assert self._workspace.tractography.selected is not None
        return self._workspace.tractography.selected

    def refresh(self) -> None:
        tracking = self._workspace.tractography
        self.setVisible(tracking.selected is not None)
        if (bundle := tracking.selected) is None:
            self._profiled = None
            return
        names = {f"{n + 1}: {one.name}": n for n, one in enumerate(tracking.bundles)}
        fill(self.bundles, names, tracking.bundles.index(bundle))
        source = bundle.source()
        scalars = [one for one in MAPS.values() if one.kind == "scalar"] if source else []
        maps = {
            one.label: one.name for one in scalars if source and not one.why_unavailable(*source)
        }
        fill(self.colour, {"direction": None, **maps}, bundle.colour)
        fill(self.map, maps, self.map.currentData())
        text = f"{len(bundle.tracks):,} streamlines"
        if bundle.summary and len(bundle.tracks):
            if "mean_fa" in bundle.summary:
                text += f", mean FA {bundle.summary['mean_fa']:.3f}"
            text += "\n" + _MEASURES.format(**bundle.summary)
        set_text(self.measures, "\n".join([text, *bundle.tracks.notes]))
        self.delete.setEnabled(bundle.paths is not None and bool(bundle.paths.selected_data))
        self.export.setEnabled(bool(bundle.summary))
        self.fold.setVisible(bool(maps) and len(bundle.tracks) > 0)
        wanted = bundle.tracks, source, self.map.currentData()
        measured = bool(maps and bundle.summary and len(bundle.tracks))
        if self.fold.isExpanded() and measured and wanted != self._profiled:
            self._profiled = wanted
            show = self._panel.while_open(lambda plot: set_image(self.plot, plot.image))
            self._profiling.run(partial(_plot, *wanted), show)

    def save_as(self, path: Path) -> None:
        bundle = self._bundle
        tracks, source = bundle.tracks, bundle.source()
        if tracks.grid is None and source is not None:
            tracks = replace(tracks, grid=source[0].grid)
        self._write(path, partial(write_tracks, path, tracks, bundle.about, overwrite=True))

    def export_as(self, path: Path) -> None:
        bundle, name = self._bundle, self.map.currentData()
        tracks, source, about = bundle.tracks, bundle.source(), {**bundle.about, "map": name}
        others = [path.with_name(f"{path.stem}_{part}.csv") for part in ("bundle", "profile")]
        # The dialog has asked about the named file only.
        if not path.exists() and (taken := [one for one in others if one.exists()]):
            raise InputError(f"{taken[0]} exists already; choose another name.")
        tables: dict[Path, Columns] = {
            path: {"streamline": range(len(tracks)), **bundle.table},
            others[0]: {"name": [bundle.name], **{k: [v] for k, v in bundle.summary.items()}},
        }

        def write() -> None:
            if source is not None and name and len(tracks):
                tables[others[1]] = track_profile(tracks, compute_map(source[0], name, source[1]))
            write_tables(tables, about, overwrite=True)

        self._write(path, write)

    def _write(self, path: Path, write: Any) -> None:
        self._workspace.jobs.start(
            Job(f"Writing {path.name}"), write, lambda _: show_info("Saved.")
        )

    def _save(self) -> None:
        ask_where(self, "bundle", TRACK_ENDINGS, self.save_as)

    def _export(self) -> None:
        ask_where(self, "bundle", (".csv",), self.export_as)

    def _delete(self) -> None:
        self._bundle.paths.remove_selected()

    def _select(self, number: int) -> None:
        self._workspace.tractography.selected = self._workspace.tractography.bundles[number]
        self._workspace.announce()

    def _recolour(self, name: str | None) -> None:
        self._bundle.recolour(name)

    def _density(self) -> None:
        bundle, source = self._bundle, self._bundle.source()
        tracks, frame, about = bundle.tracks, bundle.frame, bundle.about
        name = f"density · {bundle.name}"

        def count() -> Record:
            volume = track_density(tracks, source[0].grid if source else None)
            picture = Picture(volume, "Density", (0, bright_level(np.asarray(volume))))
            return Record(frame, None, volume, {**about, "unit": "streamlines"}, picture)

        def add(record: Record) -> None:
            data, keywords, kind = image_data(record, name, solid=self._workspace.canvas.solid)
            style = {"colormap": "inferno", "blending": "additive"}
            self._workspace.put(None, (data, keywords | style, kind), under=True)

        self._workspace.jobs.start(Job("Track density"), count, add)


def _plot(tracks: Any, source: Any, name: str) -> Plot:
    entry = MAPS[name]
    profile = track_profile(tracks, compute_map(source[0], name, source[1]))
    return profile_plot(profile, entry.label + (f", {entry.unit}" if entry.unit else ""))
