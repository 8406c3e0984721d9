"""The look of the selected bundle: its colours, and how many tubes are drawn, how thick."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from qtpy.QtGui import QColor
from qtpy.QtWidgets import QColorDialog

from napari_dwi._core.errors import InputError
from napari_dwi._viewer.bundles import VALUE_COLOURS
from napari_dwi._viewer.colours import PALETTE
from napari_dwi._viewer.controller import Controller
from napari_dwi._workspace.draw_options import DrawOptions
from napari_dwi._workspace.items import BundleItem
from napari_dwi._workspace.track_colours import colour_choices, is_one_colour

from .form import Form, Words, basic_options
from .parts import Choice, Column, Fold, button, field, row

_ONE_COLOUR, _LARGEST = "one colour", 1e30
_COLOUR_TIP = "By direction, in one colour, or by numbers along the streamlines."
_COLORMAPS = VALUE_COLOURS, "viridis", "turbo", "inferno", "twilight_shifted"


class BundleLook(Column):
    """The choice of colours, with the one colour or the scale; and the options of the tubes."""

    def __init__(self, controller: Controller, guarded: Callable[..., None]) -> None:
        self._controller, self._model, self.colour = controller, controller.model, Choice()
        self.swatch = button("", "Choose the colour.", partial(guarded, self._ask_for_colour))
        self.swatch.max_width = 28
        self.form = Form(DrawOptions, basic_options(DrawOptions))
        self.colour.changed.connect(lambda key: guarded(self._recolour, key))
        self.form.edited.connect(lambda name, value: guarded(self._change, name, value))
        colours = row(self.colour, self.swatch, stretches=(1, 0))
        # napari greys its own controls for a layer whose vertices have colours.
        self.colormap, self.limits = Choice(), Words(None, "low,high")
        self.colormap.changed.connect(lambda name: guarded(self._set_colormap, name))
        self.limits.changed.connect(lambda text: guarded(self._set_limits, text))
        self._scale = field("Scale", row(self.colormap, self.limits), "The colours and their ends.")
        choice = field("Colour", colours, _COLOUR_TIP)
        super().__init__(choice, self._scale, Fold("Tubes", self.form), spacing=3)

    @property
    def _presenter(self) -> Any:
        return self._controller.bindings.presenters.get(self._model.bundle_id or "")

    def refresh(self, bundle: BundleItem) -> None:
        self.swatch.visible = is_plain = is_one_colour(bundle.colour)
        choices = {"direction": None, _ONE_COLOUR: _ONE_COLOUR}
        self.colour.offer(
            choices | colour_choices(self._model, bundle),
            _ONE_COLOUR if is_plain else bundle.colour,
        )
        style = f"background: {bundle.colour}" if is_plain else ""
        if self.swatch.native.styleSheet() != style:
            self.swatch.native.setStyleSheet(style)
        self.form.show_options(bundle.drawing, {})
        presenter = self._presenter
        has_layer = presenter is not None and presenter.layer is not None
        self._scale.visible = has_scale = has_layer and presenter.scale is not None
        if has_scale:
            name = presenter.layer.colormap.name
            self.colormap.offer({one: one for one in (*_COLORMAPS, name)}, name)
            with self.limits.changed.blocked():
                self.limits.value = tuple(float(f"{end:.4g}") for end in presenter.scale.limits)

    def _set_colormap(self, name: str) -> None:
        self._presenter.layer.colormap = name

    def _set_limits(self, text: str | None) -> None:
        try:
            low, high = map(float, (text or "").replace(",", " ").split())
        except ValueError:
            low = high = math.nan
        if not -_LARGEST < low < high < _LARGEST:
            raise InputError(
                f"The scale cannot be {text!r}; give a low and a high end, as 0.2,0.8."
            )
        layer = self._presenter.layer
        layer.contrast_limits_range = layer.contrast_limits = low, high

    def _recolour(self, key: str | None) -> None:
        if key == _ONE_COLOUR:
            taken = [bundle.colour for bundle in self._model.bundles]
            key = min(PALETTE, key=taken.count)
        if self._model.bundle is not None:
            self._model.bundle.colour = key
            self._model.update()

    def _ask_for_colour(self) -> None:
        if self._model.bundle is not None:
            chosen = QColorDialog.getColor(QColor(self._model.bundle.colour), self.native)
            if chosen.isValid():
                self._recolour(chosen.name())

    def _change(self, name: str, value: Any) -> None:
        if (bundle := self._model.bundle) is not None:
            bundle.drawing = replace(bundle.drawing, **{name: value})
            self._model.update()
