"""Adding, changing and ordering layers without disturbing the user's view."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from napari.layers import Image, Layer, Points
from psygnal import Signal

from napari_dwi._workspace.items import ResultItem, ScanItem
from napari_dwi._workspace.jobs import Jobs

from .lazy_array import loader_of
from .records import LayerData, is_prop, managed_layers, picture_of, record_of
from .restoration import Restoration
from .sliders import Sliders
from .stand_in import StandIn


class LayerStack:
    """The layer list of one viewer, as we change it."""

    # A placeholder has been replaced by true values.
    slice_arrived = Signal()

    def __init__(self, viewer: Any, sliders: Sliders, jobs: Jobs) -> None:
        self._viewer, self._layers = viewer, viewer.layers
        self._sliders, self._jobs = sliders, jobs
        self.stand_in = StandIn(viewer)
        # While this is set, it is not the user who adds or removes a layer.
        self.is_changing = False
        # The looks that new layers get, while a saved workspace is being opened.
        self.restoration: Restoration | None = None

    def put(self, layer: Any, content: LayerData, *, under: bool = False) -> Any:
        """``layer`` with new content; or a new layer, in its place if it cannot take that.

        A new layer goes on top, or with ``under`` just above the images.
        """
        data, keywords, kind = content
        self.serve(data)
        old_data = None if layer is None else layer.data
        if layer is None or _form_of(layer) != (kind, len(keywords["scale"]), _is_rgb(keywords)):
            layer = self._insert(layer, content, under)
        else:
            self._refill(layer, data, keywords)
        self.stop_serving(old_data)
        return layer

    def add_prop(self, content: LayerData, *, lowest: bool) -> Any:
        """A layer of context, under all but the images. The selection stays as it is."""
        layers, selected = self._layers, list(self._layers.selection)
        new, place = Layer.create(*content), self._above_images()
        while not lowest and place < len(layers) and is_prop(layers[place]):
            place += 1
        with self._changing():
            layers.append(new)
            layers.move(len(layers) - 1, place)
            layers.selection = selected
        return new

    def remove(self, layer: Any) -> None:
        if layer in self._layers:
            with self._changing():
                self._layers.remove(layer)
            self.stop_serving(layer.data)

    def serve(self, data: Any) -> None:
        """Have a lazy array's slices computed in the background, and drawn when they come."""
        if (loader := loader_of(data)) is None:
            return
        weak = weakref.ref(loader)

        def arrived() -> None:
            for layer in self._layers:
                if layer.visible and weak() is not None and loader_of(layer.data) is weak():
                    layer.refresh(extent=False)
            self.slice_arrived.emit()

        loader.serve(self._jobs, arrived)

    def stop_serving(self, data: Any) -> None:
        """Unless another layer shows the same array."""
        loader = loader_of(data)
        if loader is not None and all(loader_of(one.data) is not loader for one in self._layers):
            loader.stop()

    def bring_forward(self, layer: Any) -> None:
        """Show one image of the scans: those under it would be computed for nothing."""
        last_shown = None
        for other, record in managed_layers(self._viewer):
            is_of_a_scan = isinstance(record.item, ScanItem | ResultItem)
            # napari rebuilds its whole scene for each of these, whether it changes anything or not.
            if is_of_a_scan and picture_of(record.item) and other is not layer and other.visible:
                other.visible, last_shown = False, other
        if (top := self._above_images()) > self._layers.index(layer) + 1:
            self._layers.move(self._layers.index(layer), top)
        dims = self._viewer.dims
        if layer.ndim == 4 and dims.point[-4] >= layer.data.shape[0]:
            dims.set_point(dims.ndim - 4, 0)
        if not layer.visible:
            layer.visible = True
        if last_shown is not None:
            self.stand_in.begin(layer, last_shown)

    def put_under_overlays(self, layer: Any) -> None:
        """Move an image that has just been opened under the glyphs, tracks and regions."""
        if (place := self._above_images(but=layer)) < self._layers.index(layer):
            self._layers.move(self._layers.index(layer), place)

    def _refill(self, layer: Any, data: Any, keywords: dict[str, Any]) -> None:
        # A hidden layer is not sliced, so it is drawn once and not after each change.
        with self._sliders.preserve_dims(), _hidden(layer):
            layer.data = data
            layer.metadata.update(keywords.get("metadata", {}))
            for name in ("scale", "translate"):
                if tuple(getattr(layer, name)) != keywords[name]:
                    setattr(layer, name, keywords[name])
            for name in ("edge_color", "edge_width", "vertex_colors"):
                if name in keywords and len(data):
                    # A listener would draw the new colours on the slice of the old data.
                    with layer.events.blocker_all():
                        setattr(layer, name, keywords[name])

    def _insert(self, old: Any, content: LayerData, under: bool) -> Any:
        data, keywords, kind = content
        layers = self._layers
        kept = {} if old is None else {"name": old.name, "opacity": old.opacity}
        new = Layer.create(data, {**keywords, **kept, "visible": False}, kind)
        selected = [new if one is old else one for one in layers.selection]
        if old is not None:
            place = layers.index(old)
        elif under:
            place = self._above_images()
        else:
            place = self._under_spheres()
        with self._changing():
            # Inserting below the top makes napari's layer list report rows that it lacks.
            layers.append(new)
            if place < len(layers) - 1:
                layers.move(len(layers) - 1, place)
            if old is not None:
                layers.remove(old)
                new.name = old.name
            # Within this block, or it would count as the user's choice of a bundle to work on.
            if (old is not None or not under) and set(layers.selection) != set(selected):
                layers.selection = selected
        if self.restoration is not None and self.restoration.restore(new):
            return new
        new.visible = old is None or old.visible
        return new

    @contextmanager
    def _changing(self) -> Iterator[None]:
        was_changing, self.is_changing = self.is_changing, True
        try:
            with self._sliders.preserve_dims():
                yield
        finally:
            self.is_changing = was_changing

    def _above_images(self, but: Any = None) -> int:
        places = [
            place
            for place, layer in enumerate(self._layers)
            if isinstance(layer, Image) and layer is not but and not _is_glyphs(layer)
        ]
        return max(places, default=-1) + 1

    def _under_spheres(self) -> int:
        """The user must see a sphere to drag it."""
        places = [place for place, one in enumerate(self._layers) if not isinstance(one, Points)]
        return max(places, default=-1) + 1


def _form_of(layer: Any) -> tuple[str, int, bool]:
    return type(layer).__name__.lower(), layer.ndim, getattr(layer, "rgb", False)


def _is_rgb(keywords: dict[str, Any]) -> bool:
    return bool(keywords.get("rgb", False))


def _is_glyphs(layer: Any) -> bool:
    record = record_of(layer)
    if record is None:
        return False
    return isinstance(record.item, ResultItem) and picture_of(record.item) is None


@contextmanager
def _hidden(layer: Any) -> Iterator[None]:
    visible = layer.visible
    with layer.events.visible.blocker():
        layer.visible = False
    try:
        yield
    finally:
        with layer.events.visible.blocker():
            layer.visible = visible
