"""One open scan: how it is prepared, and the layers that are made from it."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from napari_dwi._core.lazy import Volume
from napari_dwi._core.options import Options
from napari_dwi._core.scan import Scan
from napari_dwi._methods.quality import GradientCheck, check_gradients
from napari_dwi._viewer.catalogue import ITEMS
from napari_dwi._viewer.jobs import Latest
from napari_dwi._viewer.pictures import Record
from napari_dwi._viewer.regions import layer_volume
from napari_dwi._workspace.prepare import Preparation, corrected, prepare
from napari_dwi._workspace.provenance import about, command_line

from .result import Result

if TYPE_CHECKING:
    from .workspace import Workspace

T = TypeVar("T", bound=Options)

# The word for a mask that is a layer, in sidecars and commands.
LAYER_MASK = "MASK.nii.gz"


class Study:
    def __init__(
        self, workspace: "Workspace", layer: Any, record: Record, steps: Preparation
    ) -> None:
        assert record.scan is not None
        self.workspace, self.layer, self.record, self.frame = workspace, layer, record, record.frame
        self.scan: Scan = record.scan
        self.steps = self._asked = steps
        self.mask_layer: Any = None
        # The scan that methods take; None until its mask has been found.
        self.ready: Scan | None = None
        self.check: GradientCheck | None = None
        self.results: dict[str, Result] = {}
        self._options: dict[type[Options], Any] = {}
        self._preparing = Latest(workspace.jobs, f"Preparing {self.scan.name}")
        self._checking = Latest(workspace.jobs, "Checking the gradients")
        self._preparing.on_idle = workspace.announce
        self._checking.on_idle = workspace.announce
        self._repainted = workspace.debounced(
            lambda: self.prepare(self.steps, self.mask_layer), 400
        )
        self.prepare(steps)

    @property
    def wanted(self) -> Preparation:
        """The steps that are being applied, or else those in force."""
        return self._asked if self._preparing.busy else self.steps

    @property
    def checking(self) -> bool:
        return self._checking.busy or self._preparing.busy

    @property
    def is_suspect(self) -> bool:
        """Whether the check has proposed another table, and the user has not yet applied it."""
        proposed = self.check is not None and self.check.verdict == "suspect"
        return proposed and not self.steps.turn_gradients

    def options(self, kind: type[T]) -> T:
        if isinstance(self.wanted, kind):
            return self.wanted
        return self._options.setdefault(kind, kind())

    def set_options(self, options: Options) -> None:
        if isinstance(options, Preparation):
            self.prepare(options, self.mask_layer if options.mask == LAYER_MASK else None)
            return
        self._options[type(options)] = options
        self.refresh()
        self.workspace.tractography.follow()

    def why_unavailable(self, name: str) -> str | None:
        item = ITEMS[name]
        return item.why_unavailable(self.ready or self.scan, self.options(item.options))

    def show(self, name: str) -> None:
        if name not in self.results:
            self.results[name] = Result(self, name)
        self.results[name].show()

    def hide(self, name: str) -> None:
        if name in self.results:
            self.results[name].hide()

    def is_shown(self, name: str) -> bool:
        return name in self.results and self.results[name].shown

    def prepare(self, steps: Preparation, mask_layer: Any = None, scan: Scan | None = None) -> None:
        """Nothing changes unless the new steps work."""
        scan, self._asked = scan or self.scan, steps
        mask: Volume | None = None if mask_layer is None else layer_volume(mask_layer, self.frame)

        def commit(ready: Scan) -> None:
            table = steps.turn_gradients, steps.leave_out, scan
            fresh = table != (self.steps.turn_gradients, self.steps.leave_out, self.scan)
            self.scan, self.steps, self.ready = scan, steps, ready
            self._watch(mask_layer)
            self.record.content = corrected(scan, steps).without_volumes(steps.left_out)
            self.record.about = about(scan, replace(steps, denoise="none", mask="none"))
            if fresh or self.check is None:
                self.run_check()
            self.refresh()
            self.workspace.tractography.follow()
            self.workspace.canvas.annotate()

        self._preparing.run(partial(prepare, scan, steps, mask), commit)

    def ensure_ready(self) -> None:
        if self.ready is None and not self._preparing.busy:
            self.prepare(self.steps)

    def run_check(self) -> None:
        self.check = None
        if self.ready is None or self.ready.kind != "dwi":
            return
        # Of the table as it was read, so that the answer names one change and not a second.
        scan = self.scan.without_volumes(self.steps.left_out)

        def done(check: GradientCheck) -> None:
            self.check = check

        self._checking.run(partial(check_gradients, scan), done)

    def refresh(self) -> None:
        for result in list(self.results.values()):
            result.rebuild()
        self.workspace.announce()

    def command(self, words: tuple[str, ...], *options: Options) -> str:
        return command_line(words[0], self.scan, words[1:], dict.fromkeys([self.steps, *options]))

    def forget(self, layer: Any) -> None:
        if layer is self.layer:
            self.layer = None
        if layer is self.mask_layer:
            self.prepare(replace(self.steps, mask="auto"))
        for result in list(self.results.values()):
            if result.layer is layer:
                result.close()

    def close(self) -> None:
        self._preparing.cancel()
        self._checking.cancel()
        self._watch(None)
        self._repainted.dispose()
        for result in list(self.results.values()):
            result.close()

    def _watch(self, layer: Any) -> None:
        for one, action in ((self.mask_layer, "disconnect"), (layer, "connect")):
            for name in ("paint", "data") if one is not None else ():
                if hasattr(one.events, name):
                    getattr(getattr(one.events, name), action)(self._on_paint)
        self.mask_layer = layer

    def _on_paint(self, _: Any) -> None:
        self._repainted()
