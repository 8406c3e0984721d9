"""What all panels share: the choice of scan, the view buttons, the notice and the foot."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import PushButton, Widget
from napari.layers import Image, Labels
from qtpy.compat import isalive
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFrame, QScrollArea, QSizePolicy

from napari_dwi._core.errors import InputError
from napari_dwi._core.options import Options, changed_specs
from napari_dwi._viewer.actions import hide_result, show_result, shown_results
from napari_dwi._viewer.controller import Controller
from napari_dwi._workspace.items import ResultItem, ScanItem
from napari_dwi._workspace.outputs import find_shown, why_unavailable

from .dialogs import ask_where
from .form import Form
from .parts import (
    NOTICE_STYLE,
    Choice,
    Column,
    Text,
    button,
    grid,
    heading,
    holder_of,
    row,
    set_checked,
)
from .status import Status
from .view_bar import look
from .writing import write_layer

_VIEWS = {"axial": "Axial", "coronal": "Coronal", "sagittal": "Sagittal", "all": "All", "3d": "3D"}
_EMPTY = "Drop a scan on the window, or choose File > Open Sample > Multi-shell head phantom."
_SUSPECT = "The gradient table looks wrong; see the Scan panel."
_ALL = "Show all three planes, with a crosshair."
_WIDTH = 340


class Panel(Column):
    """The frame of a panel. A subclass adds to its body, and keeps that true in `refresh_body`."""

    # Whether the panel points to a suspect gradient table.
    warns_of_table = True

    def __init__(self, controller: Controller) -> None:
        super().__init__(spacing=5)
        self.controller, self.model = controller, controller.model
        self.forms: list[Form] = []
        self.buttons: dict[str, PushButton] = {}
        self.scans = Choice(tooltip="The scan that this panel works on.")
        self.scans.changed.connect(self._choose_scan)
        self.views = {
            name: self.button(
                text,
                _ALL if name == "all" else f"Show the {text} view.",
                partial(self._look, name),
                True,
            )
            for name, text in _VIEWS.items()
        }
        self.notice = Text(style=NOTICE_STYLE)
        # The head is there even with no scan open; the body only with one.
        self.head, self._empty, self.body = Column(), Text(_EMPTY), Column()
        self.save = self.button("Save layer…", "Save this image or mask as NIfTI.", self._save)
        self.copy = self.button(
            "Copy command", "Copy the command line that makes this result.", self._copy
        )
        self.status = Status(controller.jobs, [self.save, self.copy])
        rule = QFrame(maximumHeight=1, minimumHeight=1, styleSheet="background: #808b9099")
        self._scrolled = Column(self.head, self._empty, self.body)
        top = (
            self.scans,
            row(*self.views.values(), stretches=(3, 4, 4, 2, 2)),
            holder_of(rule),
            self.notice,
        )
        self.extend([*top, _scroll_area(self._scrolled), self.status])
        self.margins = (6, 4, 4, 4)
        self.min_width = _WIDTH
        self.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        controller.changed.connect(self.refresh)
        controller.loop.ticked.connect(self._refresh_status)
        controller.announce()

    @property
    def item(self) -> ScanItem | None:
        """The scan that is being worked on."""
        return self.model.scan

    @property
    def is_open(self) -> bool:
        return bool(isalive(self.native))

    @property
    def is_in_sight(self) -> bool:
        return self.is_open and not self.native.visibleRegion().isEmpty()

    def refresh(self) -> None:
        if not self.is_open:
            return
        controller, item = self.controller, self.item
        scans = {f"{n}: {one.name}": one.id for n, one in enumerate(self.model.all(ScanItem), 1)}
        self.scans.offer(scans, self.model.scan_id)
        self.scans.visible = len(scans) > 1
        for name, view in self.views.items():
            view.enabled = controller.frame is not None
            set_checked(view, view.enabled and name == controller.canvas.plane)
        self.body.visible = has_work = self.has_work()
        self._empty.visible = not has_work
        self.refresh_head()
        unused = None if item is None else self._refresh_controls(item)
        notice = (self.refresh_body() or unused) if has_work else None
        if self.warns_of_table and item is not None and item.is_suspect:
            notice = notice or _SUSPECT
        self.notice.say(controller.message or notice)
        self.copy.enabled = bool(self.command())
        self.save.enabled = self._layer_to_save() is not None
        self.status.refresh()

    def has_work(self) -> bool:
        return self.item is not None

    def refresh_head(self) -> None:
        """Bring up to date what is shown even with no scan."""

    def refresh_body(self) -> str | None:
        """Bring the body up to date. Returns what keeps the panel from working, if anything."""
        raise NotImplementedError

    def unused_options(self, item: ScanItem, kind: type[Options]) -> Mapping[str, str]:
        """The options of this class that change nothing now, each with the reason."""
        return {}

    def command(self) -> str:
        result = self._current_result()
        return "" if result is None or result.made is None else result.made.about.get("command", "")

    def own_results(self) -> list[ResultItem]:
        """The results that this panel's buttons show now."""
        shown = {} if self.item is None else shown_results(self.controller, self.item)
        return [result for name, result in shown.items() if name in self.buttons]

    def remarks(self) -> str:
        made = [result.made for result in self.own_results() if result.made is not None]
        return "\n".join(dict.fromkeys(one.remark for one in made if one.remark))

    def while_open(self, call: Callable[[Any], Any]) -> Callable[[Any], None]:
        """For a job's result, which may come after the panel has been closed."""
        return lambda result: call(result) if self.is_open else None

    def guarded(self, action: Callable[..., Any], *arguments: Any) -> None:
        """Do what the user has asked for, and show the reason if it cannot be done."""
        self.controller.tell("")
        try:
            action(*arguments)
        except InputError as error:
            self.controller.tell(str(error))
        self.controller.announce()

    def button(
        self, text: str, tooltip: str, action: Callable[[], Any], toggle: bool = False
    ) -> PushButton:
        return button(text, tooltip, partial(self.guarded, action), toggle)

    def output_button(self, name: str) -> PushButton:
        """A button that shows or hides the layer of one output."""
        label = find_shown(name)[1].label
        self.buttons[name] = self.button(label, "", partial(self._toggle, name), True)
        return self.buttons[name]

    def output_buttons(self, names: Iterable[str], columns: int) -> Column:
        return grid([self.output_button(name) for name in names], columns)

    def form(self, kind: type[Options], names: Iterable[str], lists: Collection[str] = ()) -> Form:
        form = Form(kind, names, lists)
        form.edited.connect(lambda name, value: self.guarded(self.change, kind, {name: value}))
        self.forms.append(form)
        return form

    def add(self, *parts: Widget | str) -> None:
        """Text becomes a heading."""
        self.body.extend([heading(part) if isinstance(part, str) else part for part in parts])

    def change(self, kind: type[Options], changes: Mapping[str, Any]) -> None:
        if self.item is not None:
            self.model.set_options(self.item, replace(self.item.options_of(kind), **changes))

    def _refresh_controls(self, item: ScanItem) -> str | None:
        """Returns a sentence on an option that the user has set in vain, if there is one."""
        in_vain = None
        for form in self.forms:
            options, unused = item.options_of(form.kind), self.unused_options(item, form.kind)
            form.show_options(options, unused)
            for spec in changed_specs(options):
                if spec.name in unused and spec.name in form.controls:
                    in_vain = f"{spec.label} has no effect, since {unused[spec.name]}."
        shown = shown_results(self.controller, item)
        for name, output_button in self.buttons.items():
            reason = why_unavailable(item, name)
            output_button.enabled = reason is None
            output_button.tooltip = reason or f"{find_shown(name)[1].meaning}."
            set_checked(output_button, name in shown)
        return in_vain

    def _refresh_status(self) -> None:
        if self.is_open:
            self.status.refresh()

    def _toggle(self, name: str) -> None:
        if self.item is None:
            return
        if name in shown_results(self.controller, self.item):
            hide_result(self.controller, self.item, name)
        else:
            show_result(self.controller, self.item, name)

    def _choose_scan(self, scan_id: str) -> None:
        if (item := self.model.find(ScanItem, scan_id)) is not None:
            self.guarded(self.model.choose_scan, item)

    def _look(self, name: str) -> None:
        look(self.controller, name)

    def _current_result(self) -> ResultItem | None:
        """The selected layer's result if it is this panel's, or else the last that is shown."""
        own = self.own_results()
        active = self.controller.bindings.item_of(self.controller.viewer.layers.selection.active)
        if isinstance(active, ResultItem) and active in own:
            return active
        return own[-1] if own else None

    def _layer_to_save(self) -> Any:
        active = self.controller.viewer.layers.selection.active
        result = self._current_result()
        if result is not None and not isinstance(active, Labels):
            return self.controller.bindings.layer_of(result)
        return active if isinstance(active, Image | Labels) and self.controller.frame else None

    def _save(self) -> None:
        """napari's own dialog starts on a file type that cannot write NIfTI."""
        if (layer := self._layer_to_save()) is None:
            return
        stem = re.sub(r"\W+", "_", layer.name)
        path: Path | None = ask_where(self.native, stem, (".nii.gz", ".nii", ".zarr"))
        data, state, _ = layer.as_layer_data_tuple()
        if path is not None and write_layer(path, data, state, self.controller):
            self.status.line.setText(f"Saved {path.name}")

    def _copy(self) -> None:
        QApplication.clipboard().setText(self.command())
        self.status.line.setText(f"Copied: {self.command()}")


def _scroll_area(content: Column) -> Column:
    """magicgui's own scrolling container grows wider with what it holds, hidden or not."""
    content.margins = (0, 0, 4, 0)
    content.native.layout().addStretch()
    area = QScrollArea(widgetResizable=True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setWidget(content.native)
    return holder_of(area)
