"""How a layer and the camera look, as plain data that can be saved and applied again."""

from contextlib import suppress
from enum import Enum
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Points, Surface
from napari.utils import Colormap, CyclicLabelColormap, DirectLabelColormap
from napari.utils.colormaps import AVAILABLE_COLORMAPS

Look = dict[str, Any]

# In the order in which they are set. A name that is not here is never taken from a file.
_COMMON = "name", "opacity", "blending"
_OF_TYPE: dict[type, tuple[str, ...]] = {
    Image: (
        "contrast_limits_range",
        "contrast_limits",
        "gamma",
        "interpolation2d",
        "interpolation3d",
        "rendering",
        "iso_threshold",
        "attenuation",
        "depiction",
    ),
    Surface: ("contrast_limits_range", "contrast_limits", "gamma"),
    Labels: ("contour", "rendering", "brush_size", "selected_label", "show_selected_label"),
    Points: ("face_color", "border_color", "symbol"),
}
_OF_CAMERA = "orientation", "angles", "perspective", "center", "zoom"
_OF_PLANE = "position", "normal", "thickness"


def layer_look(layer: Any) -> Look:
    look = _read(layer, (*_COMMON, *_OF_TYPE.get(type(layer), ())))
    if isinstance(layer, Image):
        look["plane"] = _read(layer.plane, _OF_PLANE)
        look["colour_bar"] = layer.colorbar.visible
    if isinstance(layer, Image | Labels | Surface):
        look["colormap"] = _describe_colormap(layer.colormap)
    return look


def apply_layer_look(layer: Any, look: Look) -> None:
    """What this layer or this napari does not take is left as it is."""
    if isinstance(layer, Image | Labels | Surface) and "colormap" in look:
        with suppress(LookupError, TypeError, ValueError):
            layer.colormap = _make_colormap(look["colormap"])
    _write(layer, (*_COMMON, *_OF_TYPE.get(type(layer), ())), look)
    if isinstance(layer, Image):
        _write(layer.plane, _OF_PLANE, look.get("plane"))
        if look.get("colour_bar"):
            layer.colorbar.visible = True


def camera_look(camera: Any) -> Look:
    return _read(camera, _OF_CAMERA)


def apply_camera_look(camera: Any, look: Look) -> None:
    _write(camera, _OF_CAMERA, look)


def _read(holder: Any, names: tuple[str, ...]) -> Look:
    return {name: _plain(getattr(holder, name)) for name in names}


def _write(holder: Any, names: tuple[str, ...], look: Look | None) -> None:
    if not isinstance(look, dict):
        return
    for name in names:
        if name in look and look[name] != _plain(getattr(holder, name)):
            with suppress(LookupError, TypeError, ValueError):
                setattr(holder, name, look[name])


def _plain(value: Any) -> Any:
    if isinstance(value, Enum):
        return str(value.value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return [_plain(part) for part in value] if isinstance(value, list | tuple) else value


def _describe_colormap(colormap: Any) -> Look:
    if isinstance(colormap, DirectLabelColormap):
        pairs = [[_plain(label), _plain(rgba)] for label, rgba in colormap.color_dict.items()]
        return {"kind": "direct", "colours": pairs}
    colours = _plain(colormap.colors)
    if isinstance(colormap, CyclicLabelColormap):
        return {"kind": "cyclic", "colours": colours, "background": colormap.background_value}
    blend = {"controls": _plain(colormap.controls), "interpolation": _plain(colormap.interpolation)}
    return {"kind": "image", "name": colormap.name, "colours": colours, **blend}


def _make_colormap(look: Look) -> Any:
    if look["kind"] == "direct":
        return DirectLabelColormap(color_dict=dict(look["colours"]))
    if look["kind"] == "cyclic":
        return CyclicLabelColormap(np.array(look["colours"]), background_value=look["background"])
    if look["name"] in AVAILABLE_COLORMAPS:
        return look["name"]
    blend = {name: look[name] for name in ("name", "controls", "interpolation")}
    return Colormap(np.array(look["colours"]), **blend)
