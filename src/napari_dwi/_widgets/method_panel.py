"""The panel that a method gets from its declaration alone."""

from collections.abc import Mapping

from napari_dwi._core.options import Options
from napari_dwi._methods.declaration import Method
from napari_dwi._viewer.controller import Controller
from napari_dwi._workspace.items import ScanItem
from napari_dwi._workspace.outputs import why_unavailable

from .form import basic_options, expert_options
from .panel import Panel
from .parts import Fold, Text

_MOST_COLUMNS = 4


class MethodPanel(Panel):
    """A button for each output, the method's options, and its remarks on what is shown."""

    def __init__(self, controller: Controller, method: Method) -> None:
        super().__init__(controller)
        self.method = method
        self.remark = Text()
        self.build()

    def build(self) -> None:
        """A subclass may lay its body out in another way."""
        names = [output.name for output in self.method.outputs]
        self.add(self.output_buttons(names, min(len(names), _MOST_COLUMNS)))
        self.add_options()

    def add_options(self) -> None:
        kind = self.method.options
        self.add(self.form(kind, basic_options(kind)), self.remark)
        if expert_options(kind):
            self.add(Fold("Expert", self.form(kind, expert_options(kind))))

    def refresh_body(self) -> str | None:
        assert self.item is not None
        self.remark.say(self.remarks())
        return why_unavailable(self.item, self.method.outputs[0].name)

    def unused_options(self, item: ScanItem, kind: type[Options]) -> Mapping[str, str]:
        scan = item.ready_or_read
        return self.method.unused_options(scan, item.options_of(kind))
