"""The Correct panel: which steps to take, and the means to judge what they did."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox

from napari_dwi._core.errors import InputError
from napari_dwi._core.scan import Scan
from napari_dwi._methods.correct import STEPS, CorrectionPlan, plan_correction
from napari_dwi._viewer.controller import Controller
from napari_dwi._workspace.items import ScanItem
from napari_dwi._workspace.jobs import Task
from napari_dwi._workspace.prepare import (
    ALL_STEPS,
    REVERSE_HELP,
    Preparation,
    kept_part,
    reverse_for,
)
from napari_dwi._workspace.provenance import correct_command
from napari_dwi._workspace.work import with_notes

from .correct_result import CorrectionResult
from .correct_words import STEP_NAMES, in_panel_words
from .form import Form
from .panel import Panel
from .parts import INK, Column, FilePicker, Fold, Text, field, grid, row

_CHOICES = "correct", "reverse", "phase_encoding", "slice_axis"

# What the scan allows, or why that cannot be said; and the name of the opposed scan.
Outlook = tuple[CorrectionPlan | str, str]


class CorrectPanel(Panel):
    """An estimate takes long, so the controls are only a draft until the button is pressed."""

    def __init__(self, controller: Controller) -> None:
        super().__init__(controller)
        self.steps = {step: CheckBox(text=STEP_NAMES[step][0]) for step in STEPS}
        for box in self.steps.values():
            box.changed.connect(self._choose_steps)
        self.reverse = FilePicker()
        self.reverse.picked.connect(self._choose_reverse)
        self.reverse.line_edit.native.editingFinished.connect(self._forget_reverse_if_blank)
        self.axes, self._slices = (
            Form(Preparation, ["phase_encoding"]),
            Form(Preparation, ["slice_axis"]),
        )
        for form in (self.axes, self._slices):
            form.edited.connect(lambda name, value: self._edit(**{name: value}))
        self.outlook = Text(style=f"color: {INK}")
        self.run = self.button(
            "Correct", "Estimate once; every result then follows.", self._correct
        )
        self.undo = self.button("Undo", "Go back to the images as they were read.", self._undo)
        self.result = CorrectionResult(controller, self.guarded, self.output_button)
        self._draft = Preparation()
        # The scan and the choices that the draft began as, and the outlook of some draft.
        self._began_as: object = None
        self._known: tuple[object, Outlook] | None = None
        self._planning = Task(controller.jobs, "Looking for an opposed scan")
        self.add(grid(list(self.steps.values()), 3))
        self.add(Column(field("Reverse", self.reverse, REVERSE_HELP), self.axes, spacing=4))
        self.add(Fold("Expert", self._slices), self.outlook)
        self.add(row(self.run, self.undo), self.result)

    def command(self) -> str:
        item = self.item
        if item is None or item.applied_steps.correct is None:
            return ""
        return super().command() or correct_command(item.scan, item.applied_steps)

    def refresh_head(self) -> None:
        # Also with no scan, so that nothing holds on to one that has gone.
        self.result.refresh()
        if self.item is None:
            self._planning.cancel()
            self._began_as = self._known = None

    def refresh_body(self) -> str | None:
        item = self.item
        assert item is not None
        if self._began_as != (item.id, _choices(item.steps)):
            self._began_as = item.id, _choices(item.steps)
            self._draft = replace(item.steps, correct=item.steps.correct or ALL_STEPS)
        plan, reverse_name = self._outlook(item)
        is_known = isinstance(plan, CorrectionPlan)
        skipped = plan.skipped if isinstance(plan, CorrectionPlan) else {}
        for step, box in self.steps.items():
            with box.changed.blocked():
                box.value = step not in skipped and self._wants(step)
            box.enabled = step not in skipped
            box.tooltip = in_panel_words(skipped.get(step, STEP_NAMES[step][1]))
        self.reverse.show_names(self._draft.reverse or "")
        self.reverse.line_edit.native.setPlaceholderText(reverse_name)
        for form in (self.axes, self._slices):
            form.show_options(self._draft, {})
        is_applied = _choices(item.steps) == _choices(self._to_apply())
        notes = plan.notes if isinstance(plan, CorrectionPlan) and not is_applied else ()
        self.outlook.say(in_panel_words(" ".join(notes)))
        has_steps = any(box.value for box in self.steps.values())
        self.run.enabled = is_known and has_steps and not is_applied
        self.undo.enabled = item.steps.correct is not None
        if isinstance(plan, CorrectionPlan):
            return None if plan.steps else next(iter(plan.skipped.values()))
        return plan or None

    def _outlook(self, item: ScanItem) -> Outlook:
        """Of all steps, with the draft's opposed scan and axes. Empty while it is on its way."""
        steps = replace(replace(item.steps, **_choices(self._draft)), correct=ALL_STEPS)
        recipe = item.scan, steps.leave_out, _choices(steps)
        if self._known is not None and self._known[0] == recipe:
            return self._known[1]

        def keep(outlook: Outlook) -> None:
            self._known = recipe, outlook
            self.controller.announce()

        self._planning.run(recipe, partial(_look_ahead, item.scan, steps), self.while_open(keep))
        return "", ""

    def _wants(self, step: str) -> bool:
        return self._draft.correct == ALL_STEPS or step in (self._draft.correct or "")

    def _to_apply(self) -> Preparation:
        """The draft, without named steps that the scan does not allow."""
        if self._draft.correct == ALL_STEPS:
            return self._draft
        chosen = [step for step, box in self.steps.items() if box.value]
        return replace(self._draft, correct=",".join(chosen) or None)

    def _edit(self, **changes: Any) -> None:
        self._draft = replace(self._draft, **changes)
        self.controller.tell("")
        self.controller.announce()

    def _choose_steps(self) -> None:
        chosen = [step for step, box in self.steps.items() if box.value]
        is_all = all(box.value or not box.enabled for box in self.steps.values())
        self._edit(correct=ALL_STEPS if is_all else ",".join(chosen) or None)

    def _choose_reverse(self, paths: list[Path]) -> None:
        self._edit(reverse=str(paths[0].expanduser().absolute()))

    def _forget_reverse_if_blank(self) -> None:
        if not self.reverse.line_edit.value.strip():
            self._edit(reverse=None)

    def _correct(self) -> None:
        self.change(Preparation, _choices(self._to_apply()))
        self.model.retry()
        self.result.show_when_ready()

    def _undo(self) -> None:
        if self.item is not None:
            # The choices stay, and so does their estimate, so that correcting again is instant.
            draft = self._draft
            self.result.show_before()
            self.model.set_options(self.item, self.item.steps.uncorrected)
            self._began_as, self._draft = (self.item.id, _choices(self.item.steps)), draft


def _choices(steps: Preparation) -> dict[str, Any]:
    return {name: getattr(steps, name) for name in _CHOICES}


def _look_ahead(scan: Scan, steps: Preparation) -> Outlook:
    try:
        reverse, _ = with_notes(partial(reverse_for, scan, steps))
        plan = plan_correction(kept_part(scan, steps), steps.correct_options, reverse)
    except InputError as error:
        return str(error), ""
    return plan, "none was found" if reverse is None else f"found: {reverse.name}"
