"""Leave the last image on the canvas while the one that replaces it has nothing to show."""

from typing import Any

from . import compat
from .lazy_array import loader_of


class StandIn:
    """Only what is drawn changes. To napari and to the user, the old layer is hidden."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        # The new layer, and the old one that is drawn in its place.
        self.new: Any = None
        self._old: Any = None
        self._slice: tuple = ()

    def begin(self, new: Any, old: Any) -> None:
        """``old`` has just been hidden, in favour of ``new``."""
        old = self._old if old is self.new else old
        self._end()
        self.new, self._old, self._slice = new, old, self._present_slice()
        self.update()

    def update(self) -> None:
        if self.new is None:
            return
        if self._is_needed():
            compat.set_drawn(self._viewer, self.new, False)
            compat.set_drawn(self._viewer, self._old, True)
        else:
            self._end()

    def remark(self) -> str:
        return "" if self.new is None else f"Meanwhile, this is {self._old.name}"

    def _is_needed(self) -> bool:
        layers, loader = self._viewer.layers, loader_of(self.new.data)
        is_blank = loader is not None and loader.is_blank and self.new.visible
        # A hidden layer does not follow the sliders.
        is_same_slice = self._slice == self._present_slice()
        return is_blank and is_same_slice and self.new in layers and self._old in layers

    def _present_slice(self) -> tuple:
        dims = self._viewer.dims
        return dims.point, dims.order, dims.ndisplay

    def _end(self) -> None:
        for layer in (self.new, self._old):
            if layer is not None and layer in self._viewer.layers:
                compat.set_drawn(self._viewer, layer, layer.visible)
        self.new = self._old = None
