"""The foot of a panel: what is being computed, and what can be done with the panel's result."""

import time
from collections.abc import Sequence

from magicgui.widgets import ProgressBar, PushButton
from qtpy.QtWidgets import QSizePolicy

from napari_dwi._workspace.jobs import Jobs

from .parts import Column, button, holder_of, one_line, row

# Work that is done sooner than this would only make the bar flicker.
_SECONDS_UNSEEN = 0.25
_BAR_STEPS = 1000


class Status(Column):
    """A bar, a line of text and a Cancel button, which give way to ``actions`` when idle."""

    def __init__(self, jobs: Jobs, actions: Sequence[PushButton]) -> None:
        self._jobs, self._actions, self._is_busy = jobs, actions, False
        self.line = one_line()
        self._bar = ProgressBar()
        self._bar.native.setTextVisible(False)
        self._bar.max_height = 6
        self.cancel = button("Cancel", "Stop what is being computed.", jobs.cancel)
        for one in (self.cancel, *actions):
            one.native.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        super().__init__(self._bar, row(holder_of(self.line), self.cancel, *actions), spacing=5)

    def refresh(self) -> None:
        # When one job follows another, the bar and its button stay.
        started_by = time.monotonic() - (0 if self._is_busy else _SECONDS_UNSEEN)
        slow = [
            job
            for job in self._jobs.active
            if not (job.quiet or job.cancelled) and job.started < started_by
        ]
        if slow:
            job = slow[0]
            self.line.setText(
                job.title if job.step in ("", job.title) else f"{job.step} – {job.title}"
            )
            self._bar.native.setMaximum(0 if job.share is None else _BAR_STEPS)
            self._bar.native.setValue(int(_BAR_STEPS * (job.share or 0)))
        elif self._is_busy:
            self.line.setText("")
        self._is_busy = self._bar.visible = self.cancel.visible = bool(slow)
        for action in self._actions:
            action.visible = not slow
