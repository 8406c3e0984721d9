"""The Texture panel."""

from dataclasses import replace
from typing import Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QWidget

from napari_dwi._methods.texture import PRESETS, TextureOptions

from .form import add_row, basic, combo, expert, fill, rows
from .panel import Panel, folded, label, row, set_text
from .study import Study


class TexturePanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.play = self.button("Play", "Run through the iterations, from noise.", self._play, True)
        self.preset = combo(self._use_preset)
        presets = QWidget()
        add_row(rows(presets), "Preset", self.preset, "Sets the weights and what goes with them.")
        self._hint = label()
        self._timer = QTimer(self, interval=120, timeout=self._advance)
        # The scan being played, and the iteration to stop at.
        self._playing: tuple[Study, int] | None = None
        self.add(
            row(self.item_buttons(["texture"], 1), self.play),
            presets,
            self.form(TextureOptions, basic(TextureOptions)),
            self._hint,
            folded("Expert", self.form(TextureOptions, expert(TextureOptions))),
        )

    def refresh_body(self, study: Study) -> str | None:
        options = study.options(TextureOptions)
        used = [name for name, preset in PRESETS.items() if replace(options, **preset) == options]
        entries = {name: name for name in PRESETS} | ({} if used else {"Custom": None})
        fill(self.preset, entries, used[0] if used else None)
        self.play.setEnabled(study.why_unavailable("texture") is None)
        self.play.setChecked(self._playing is not None)
        blurred = self.workspace.canvas.solid and options.density == 1
        set_text(self._hint, "In 3D, the preset Strands for 3D keeps fibres apart." * blurred)
        return study.why_unavailable("texture")

    def _use_preset(self, name: str | None) -> None:
        if name is not None:
            self.change(TextureOptions, **PRESETS[name])

    def _play(self) -> None:
        if self._playing is not None or self.study is None:
            self._stop()
            return
        options = self.study.options(TextureOptions)
        self._playing = self.study, options.iterations or TextureOptions.iterations
        self.study.set_options(replace(options, iterations=0))
        self.study.show("texture")
        self.study.results["texture"].preview_only(True)
        self._timer.start()

    def _advance(self) -> None:
        if self._playing is None or not self._playing[0].is_shown("texture"):
            self._stop()
        elif not self.workspace.jobs.active:
            study, last = self._playing
            options = study.options(TextureOptions)
            if options.iterations >= last:
                self._stop()
            else:
                study.set_options(replace(options, iterations=options.iterations + 1))

    def _stop(self) -> None:
        self._timer.stop()
        playing, self._playing = self._playing, None
        if playing is not None and "texture" in playing[0].results:
            playing[0].results["texture"].preview_only(False)
        self.workspace.announce()
