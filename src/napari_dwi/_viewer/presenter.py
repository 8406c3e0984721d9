"""What all presenters share. A presenter keeps the layers of one item in step with that item."""

from dataclasses import dataclass
from typing import Any

from psygnal import Signal

from napari_dwi._workspace.model import Model

from .canvas import Canvas
from .colours import LegendEntry
from .loop import EventLoop
from .records import LayerRecord
from .sliders import Sliders
from .stack import LayerStack


@dataclass(frozen=True)
class Stage:
    """The parts of one viewer that presenters work with."""

    viewer: Any
    model: Model
    loop: EventLoop
    sliders: Sliders
    canvas: Canvas
    stack: LayerStack

    @property
    def is_restoring(self) -> bool:
        """Whether a saved workspace is being opened, whose looks and view must not be touched."""
        return self.stack.restoration is not None


class Presenter:
    """One item's record and its layer, which is None until there is something to show."""

    # Its layers have been made or drawn anew.
    drawn = Signal()
    # Whether its layer is drawn over the images, which then step back.
    is_overlay = False

    def __init__(self, stage: Stage, record: LayerRecord, layer: Any = None) -> None:
        self.stage, self.record, self.layer = stage, record, layer
        record.is_taken = True

    @property
    def layers(self) -> list[Any]:
        return [] if self.layer is None else [self.layer]

    @property
    def is_visible(self) -> bool:
        return self.layer is not None and bool(self.layer.visible)

    def update(self) -> None:
        """Make the layers show the item as it now is, for the present view."""
        raise NotImplementedError

    def read_layer(self) -> None:
        """Give the item what the user has painted or moved in its layer."""

    def is_replaced(self) -> bool:
        """Whether the user has put data in the layer that this presenter cannot follow."""
        return False

    def remark(self) -> str:
        """What the canvas should say of the layer while it is visible."""
        return ""

    def legend(self) -> list[LegendEntry]:
        """What the colours of the layer mean."""
        return []

    def forget(self, layer: Any) -> None:
        """The user has removed one of the layers."""
        self.layer = None

    def close(self) -> None:
        """Stop all work. The layers are left as they are."""
