"""The Texture panel."""

from dataclasses import dataclass, replace

from qtpy.QtCore import QTimer

from napari_dwi._methods.texture import PRESETS, TextureOptions
from napari_dwi._viewer.actions import show_result, shown_results
from napari_dwi._workspace.items import ResultItem, ScanItem

from .method_panel import MethodPanel
from .parts import Choice, Text, field, row, set_checked

_FRAME_MILLISECONDS = 120


@dataclass(frozen=True)
class _Playback:
    """The texture that is being played, and the iteration to stop at."""

    item: ScanItem
    result: ResultItem
    last: int


class TexturePanel(MethodPanel):
    """The method's options, presets for them, and playback of the iterations."""

    def build(self) -> None:
        self.play = self.button("Play", "Run through the iterations, from noise.", self._play, True)
        self.preset, self._hint = Choice(), Text()
        self.preset.changed.connect(self._use_preset)
        self._timer = QTimer(self.native, interval=_FRAME_MILLISECONDS, timeout=self._advance)
        self._playback: _Playback | None = None
        self.add(
            row(self.output_button("texture"), self.play),
            field("Preset", self.preset, "Sets the weights and what goes with them."),
            self._hint,
        )
        self.add_options()

    def refresh_body(self) -> str | None:
        assert self.item is not None
        options, reason = self.item.options_of(TextureOptions), super().refresh_body()
        used = [name for name, preset in PRESETS.items() if replace(options, **preset) == options]
        entries: dict[str, str | None] = {name: name for name in PRESETS}
        self.preset.offer(entries if used else {**entries, "Custom": None}, next(iter(used), None))
        self.play.enabled = reason is None
        set_checked(self.play, self._playback is not None)
        is_thinned = self.controller.canvas.is_3d and options.density == 1
        self._hint.say("In 3D, a sparse texture stands in for this one." if is_thinned else "")
        return reason

    def _use_preset(self, name: str | None) -> None:
        if name is not None:
            self.guarded(self.change, TextureOptions, PRESETS[name])

    def _play(self) -> None:
        item, frame = self.item, self.controller.frame
        if self._playback is not None or item is None or frame is None:
            self._stop()
            return
        last = item.options_of(TextureOptions).iterations or TextureOptions.iterations
        self._playback = _Playback(item, show_result(self.controller, item, "texture"), last)
        # A preview is smeared within a plane of the scan's own grid, and means nothing elsewhere.
        is_own_plane = not self.controller.canvas.is_3d and frame.fits(item.scan.grid)
        self._playback.result.preview_only = is_own_plane
        self.change(TextureOptions, {"iterations": 0})
        self._timer.start()

    def _advance(self) -> None:
        playback = self._playback
        if playback is None or "texture" not in shown_results(self.controller, playback.item):
            self._stop()
        elif self.controller.loop.is_idle:
            options = playback.item.options_of(TextureOptions)
            if options.iterations >= playback.last:
                self._stop()
            else:
                following = replace(options, iterations=options.iterations + 1)
                self.model.set_options(playback.item, following)

    def _stop(self) -> None:
        self._timer.stop()
        if self._playback is not None:
            self._playback.result.preview_only, self._playback = False, None
        self.model.update()
