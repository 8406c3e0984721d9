"""The Matrix page of the Measure panel: a connectome as a heat map."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from napari.utils.notifications import show_info
from qtpy.compat import isalive
from qtpy.QtCore import Qt

from napari_dwi._core.tractogram import Tractogram
from napari_dwi._io.csv import table_files
from napari_dwi._io.write import write_volumes
from napari_dwi._methods.measure import Connectome, connectome
from napari_dwi._viewer.actions import add_part
from napari_dwi._viewer.controller import Controller
from napari_dwi._viewer.measure_plots import matrix_plot
from napari_dwi._viewer.plots import Plot
from napari_dwi._workspace.bundle_files import open_files
from napari_dwi._workspace.connectome_file import MOST_ROWS, connectome_text
from napari_dwi._workspace.items import BundleItem, ImageItem
from napari_dwi._workspace.jobs import Task
from napari_dwi._workspace.measures import ChosenMap, about_measures, offered_maps
from napari_dwi._workspace.voxels import Voxels
from napari_dwi._workspace.work import with_notes

from .chart import Chart
from .dialogs import ask_where
from .parts import INK, Choice, Column, Text, button, field

_PLAIN_WEIGHTS = {"count": "streamlines", "length": "mean length (mm)"}
_HINT = "Click a cell to see its streamlines."


@dataclass(frozen=True)
class _Question:
    """All that a connectome is made from."""

    tracks: Tractogram
    atlas: Voxels
    weight: ChosenMap | str

    @property
    def title(self) -> str:
        return (
            _PLAIN_WEIGHTS[self.weight]
            if isinstance(self.weight, str)
            else f"mean {self.weight.title}"
        )


class ConnectomePage(Column):
    """The choice of bundle, atlas and weight, the matrix, and the bundle of the last cell."""

    def __init__(self, controller: Controller, guarded: Callable[..., None]) -> None:
        self._controller, self._model = controller, controller.model
        self.bundles, self.atlases, self.weights = Choice(), Choice(), Choice()
        self.bundles.changed.connect(lambda: controller.announce())
        self.atlases.changed.connect(lambda key: self._model.choose_to_measure(atlas_id=key))
        self.weights.changed.connect(lambda key: self._model.choose_to_measure(weight=key))
        self.chart, self.cell, self.notes = Chart(), Text(), Text(style=f"color: {INK}")
        self.chart.native.setCursor(Qt.CursorShape.PointingHandCursor)
        self.chart.clicked.connect(partial(guarded, self._show_cell), max_args=2)
        self.save = button("CSV…", "Write the matrix as MRtrix does.", partial(guarded, self._save))
        self._result = Column(self.chart, self.cell, self.save)
        choices = Column(
            field("Bundle", self.bundles, "The streamlines, usually of the whole brain."),
            field("Atlas", self.atlases, "The labels that they join."),
            field("Cells", self.weights, "What a cell holds."),
            spacing=4,
        )
        super().__init__(choices, self._result, self.notes)
        self._making = Task(controller.jobs, "Connectome")
        self._known: tuple[_Question, Connectome, tuple[str, ...]] | None = None
        self._cell_id: str | None = None

    @property
    def _atlas(self) -> ImageItem | None:
        return self._model.find(ImageItem, self.atlases.value)

    def refresh(self) -> None:
        model, maps = self._model, offered_maps(self._model, along_tracks=True)
        bundles = [one for one in model.bundles if one.id != self._cell_id]
        # Atlases with names first, since a mask is labels too.
        atlases = sorted(
            (one for one in model.all(ImageItem) if one.is_labels), key=lambda one: not one.names
        )
        self.bundles.offer({one.name: one.id for one in bundles}, self.bundles.value)
        self.atlases.offer({one.name: one.id for one in atlases}, model.measuring.atlas_id)
        weights = {title: key for key, title in _PLAIN_WEIGHTS.items()}
        weights |= {f"mean {one.label}": key for key, one in maps.items()}
        self.weights.offer(weights, model.measuring.weight)
        if self.atlases.value != model.measuring.atlas_id:
            model.choose_to_measure(atlas_id=self.atlases.value)
        bundle, atlas = model.find(BundleItem, self.bundles.value), self._atlas
        if bundle is None or bundle.tracks is None or atlas is None:
            self._making.cancel()
            self._known, self._result.visible = None, False
            self.notes.say("A connectome needs a bundle and an atlas; track or open them.")
            return
        weight: str = self.weights.value
        question = _Question(bundle.tracks, atlas.voxels, maps.get(weight) or weight)
        work = partial(with_notes, partial(_answer, question))
        self._making.run(question, work, partial(self._show, question))
        self._result.visible = is_current = self._known is not None and self._known[0] == question
        self.notes.say("\n".join(self._known[2]) if self._known and is_current else "")

    def _show(
        self, question: _Question, outcome: tuple[tuple[Connectome, Plot], tuple[str, ...]]
    ) -> None:
        (found, plot), notes = outcome
        if isalive(self.native):
            self._known = question, found, notes
            self.chart.show_plot(plot)
            self.cell.say(_HINT)
            self._controller.announce()

    def _show_cell(self, x: float, y: float) -> None:
        if self._known is None or self._atlas is None:
            return
        (question, found, _), row, column = self._known, round(y), round(x)
        if not (0 <= row < len(found.labels) and 0 <= column < len(found.labels)):
            return
        labels = found.labels[[row, column]].tolist()
        name = " – ".join(self._atlas.names.get(label) or f"label {label}" for label in labels)
        members = found.between(*labels)
        value = (
            ""
            if question.weight == "count" or not len(members)
            else f"; {question.title} {found.matrix[row, column]:.3g}"
        )
        self.cell.say(f"{name}: {len(members):,} streamlines{value}.")
        if (last := self._model.find(BundleItem, self._cell_id)) is not None:
            self._model.remove(last)
        if len(members):
            tracks = question.tracks.select(members)
            self._cell_id = add_part(self._controller, self.bundles.value, tracks, name).id

    def _save(self) -> None:
        known, atlas = self._known, self._atlas
        if known is None or atlas is None:
            return
        if (path := ask_where(self.native, "connectome", (".csv",))) is not None:
            question, found, notes = known
            maps = () if isinstance(question.weight, str) else (question.weight,)
            said = about_measures(
                self._model, maps, regions=atlas.name, weight=question.title, notes=notes
            )
            is_vast = bool(found.labels[-1] > MOST_ROWS)
            text = connectome_text(table_files(path)[-1], found, atlas.names, said, compact=is_vast)
            write_volumes([], overwrite=True, inputs=open_files(self._model), texts=[text])
            rows = (
                " Its rows are only the labels that there are; see its sidecar." if is_vast else ""
            )
            show_info(f"Saved {path.name}.{rows}")


def _answer(question: _Question) -> tuple[Connectome, Plot]:
    weight: Any = question.weight if isinstance(question.weight, str) else question.weight.volume()
    found = connectome(question.tracks, question.atlas.volume(), weight)
    is_count = question.weight == "count"
    return found, matrix_plot(found.matrix, found.labels, question.title, is_count=is_count)
