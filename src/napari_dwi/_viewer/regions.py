"""From what the user has painted or placed in napari back to scanner space."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from napari.utils.transforms import CompositeAffine

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import as_shape
from napari_dwi._core.lazy import ArrayVolume, Volume
from napari_dwi._methods.tracking import Sphere

from .frame import Frame


def to_display(state: Mapping[str, Any]) -> np.ndarray:
    """The 4 x 4 transform of a layer's last three axes, from its state."""
    own = CompositeAffine(
        state["scale"], state["translate"], rotate=state["rotate"], shear=state["shear"]
    )
    return (state["affine"] @ own.affine_matrix)[-4:, -4:]


def painted_volume(data: Any, state: Mapping[str, Any], frame: Frame) -> Volume:
    """A copy of a layer's voxels where they are shown. Of a 4D layer, the highest of each."""
    if len(state["scale"]) < 3 or state.get("rgb") or state.get("multiscale"):
        raise InputError(f"{state['name']} is not a 3D layer of single values; choose another.")
    if data.ndim > 3:
        data = data.max(axis=tuple(range(data.ndim - 3)))
    values = data.copy() if isinstance(data, np.ndarray) else data
    dtype = values.dtype if values.dtype.kind in "iub" and values.dtype.itemsize < 8 else np.float32
    return ArrayVolume(values, frame.grid_at(as_shape(values.shape), to_display(state)), dtype)


def layer_volume(layer: Any, frame: Frame) -> Volume:
    data, state, _ = layer.as_layer_data_tuple()
    return painted_volume(data, state, frame)


def spheres(layer: Any, frame: Frame) -> list[Sphere]:
    centres = [np.asarray(layer.data_to_world(point))[-3:] for point in layer.data]
    radii = np.asarray(layer.size) * np.mean(layer.scale[-3:]) / 2
    pairs = zip(centres, radii.tolist(), strict=False)
    return [Sphere(tuple(frame.to_world(centre)), radius) for centre, radius in pairs if radius > 0]
