"""napari's sliders, held to the slices of the scans."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari.layers import Image, Labels

from .records import managed_layers, record_of


class Sliders:
    """The range and the place of each slider of one viewer."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._is_held = False
        viewer.dims.events.range.connect(self.pin)

    @contextmanager
    def preserve_dims(self) -> Iterator[None]:
        """napari resets the sliders whenever a layer's extent changes; this keeps their places."""
        point, was_held = self._viewer.dims.point, self._is_held
        self._is_held = True
        try:
            yield
        finally:
            self._is_held = was_held
            self._pin(point)

    def pin(self, *_: Any) -> None:
        """Let the sliders step through the scan's own slices, whatever finer layers there are."""
        self._pin(None)

    def go_to_start(self, layer: Any) -> None:
        """Start a newly opened scan at its first volume, in a slice that it has."""
        dims = self._viewer.dims
        if layer.ndim == 4:
            dims.set_point(dims.ndim - 4, 0)
        for axis, (low, high) in enumerate(layer.extent.world.T[-3:], dims.ndim - 3):
            if not low <= dims.point[axis] <= high:
                dims.set_point(axis, (low + high) / 2)

    def _pin(self, point: tuple[float, ...] | None) -> None:
        dims = self._viewer.dims
        if self._is_held or dims.ndim < 3 or not managed_layers(self._viewer):
            return
        self._is_held = True
        try:
            if (ranges := self._ranges()) is not None:
                dims.range = (*dims.range[:-3], *ranges)
            if point is not None and len(point) >= 3:
                kept = (*dims.point[: -len(point)], *point[-dims.ndim :])
                if kept != dims.point:
                    dims.point = kept
            dims.rollable = (False,) * (dims.ndim - 3) + tuple(dims.rollable[-3:])
        finally:
            self._is_held = False

    def _ranges(self) -> list[tuple[float, float, float]] | None:
        """Start, stop and step along each display axis; None to leave them to napari."""
        layers = self._viewer.layers
        managed = managed_layers(self._viewer)
        frame = managed[0][1].frame
        grids = [frame.grid_for(record.grid) for _, record in managed if record.grid is not None]
        has_foreign_image = any(
            isinstance(layer, Image | Labels) and record_of(layer) is None for layer in layers
        )
        if not grids or has_foreign_image:
            return None
        ends = []
        for grid in grids:
            first = frame.origin(grid)
            ends += [first, first + (np.array(grid.shape) - 1) * grid.voxel_size]
        for layer, record in managed:
            if record.grid is None:
                ends += [end for end in layer.extent.world[:, -3:] if np.isfinite(end).all()]
        finest = min(grids, key=lambda grid: grid.voxel_size.prod().round(6))
        origin, step = frame.origin(finest), finest.voxel_size
        low = origin + np.floor((np.min(ends, axis=0) - origin) / step + 0.01) * step
        high = origin + np.ceil((np.max(ends, axis=0) - origin) / step - 0.01) * step
        return list(zip(low, high + 1e-6 * step, step, strict=True))
