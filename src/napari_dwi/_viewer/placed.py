"""From what the user has painted or placed in napari back to scanner space."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from napari.utils.transforms import CompositeAffine

from napari_dwi._core.errors import InputError
from napari_dwi._core.grid import Grid, as_shape
from napari_dwi._core.lazy import ArrayVolume, Volume
from napari_dwi._methods.measure.outlines import Outline
from napari_dwi._methods.tracking import Sphere

from .frame import Frame


def layer_grid(shape: tuple[int, ...], state: Mapping[str, Any], frame: Frame) -> Grid:
    """Where the voxels of a layer's last three axes lie in the scanner."""
    own = CompositeAffine(
        state["scale"], state["translate"], rotate=state["rotate"], shear=state["shear"]
    )
    to_display = (state["affine"] @ own.affine_matrix)[-4:, -4:]
    return frame.grid_at(as_shape(shape[-3:]), to_display)


def spatial_values(data: Any, state: Mapping[str, Any]) -> Any:
    """A layer's data in 3D. Labels that napari made over a 4D scan count in any of its volumes."""
    is_plain = not state.get("rgb") and not state.get("multiscale")
    is_labels = "contrast_limits" not in state
    if not is_plain or not (data.ndim == 3 or (data.ndim > 3 and is_labels)):
        raise InputError(f"{state['name']} is not a 3D layer of single values; choose another.")
    return data.max(axis=tuple(range(data.ndim - 3))) if data.ndim > 3 else data


def volume_on(values: Any, grid: Grid) -> Volume:
    """Whole numbers stay whole. Files take none wider than 32 bits."""
    dtype = values.dtype
    if dtype.kind in "iu" and dtype.itemsize > 4:
        dtype = np.dtype(np.int32)
    elif dtype.kind not in "iub":
        dtype = np.dtype(np.float32)
    return ArrayVolume(values, grid, dtype)


def layer_volume(data: Any, state: Mapping[str, Any], frame: Frame) -> Volume:
    """A copy of a layer's voxels, on the grid on which they are shown."""
    values = spatial_values(data, state)
    if isinstance(values, np.ndarray):
        values = values.copy()
    return volume_on(values, layer_grid(values.shape, state, frame))


def layer_spheres(layer: Any, frame: Frame) -> tuple[Sphere, ...]:
    """Each point of a Points layer, as the ball that is drawn for it."""
    centres = [np.asarray(layer.data_to_world(point))[-3:] for point in layer.data]
    radii = np.asarray(layer.size) * np.mean(layer.scale[-3:]) / 2
    return tuple(
        Sphere(tuple(frame.to_world(centre)), radius)
        for centre, radius in zip(centres, radii.tolist(), strict=False)
        if radius > 0
    )


def layer_outlines(layer: Any, frame: Frame) -> tuple[Outline, ...]:
    outlines = []
    for kind, corners in zip(layer.shape_type, layer.data, strict=True):
        shown = np.array([layer.data_to_world(corner) for corner in corners], float)[:, -3:]
        outlines.append(Outline(kind, tuple(map(tuple, frame.to_world(shown).tolist()))))
    return tuple(outlines)
