"""A registration as JSON values and arrays, for storing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_dwi._core.errors import InputError, require_range
from napari_dwi._core.grid import Grid, real_array

from .result import Registration, transform_of
from .transform import Warp


def to_plain(registration: Registration) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Its JSON values, and the fields of any warp."""
    values = {
        "transform": registration.transform,
        "matrix": registration.matrix.tolist(),
        "grid": _plain_grid(registration.grid),
        "fit": registration.fit,
        "is_poor": registration.is_poor,
        "verdict": registration.verdict,
    }
    warp = transform_of(registration).warp
    if warp is None:
        return values, {}
    values["warp_grid"] = _plain_grid(warp.grid)
    return values, {"forward": warp.forward, "inverse": warp.inverse}


def from_plain(values: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Registration:
    """The inverse of `to_plain`. Raises `InputError` if a part is missing or unusable."""
    transform = _part(values, "transform", str)
    warp = None
    if transform == "nonlinear":
        forward, inverse = (
            real_array("displacements", _part(arrays, name, np.ndarray))
            for name in ("forward", "inverse")
        )
        warp = Warp(_grid(values, "warp_grid"), forward, inverse)
    fit = _part(values, "fit", int, float)
    require_range("registration's fit", fit, 0, 1)
    return Registration(
        transform,
        _part(values, "matrix", list),
        _grid(values, "grid"),
        fit=float(fit),
        is_poor=_part(values, "is_poor", bool),
        verdict=_part(values, "verdict", str),
        _warp=warp,
    )


def _plain_grid(grid: Grid) -> dict[str, Any]:
    return {"shape": list(grid.shape), "affine": grid.affine.tolist()}


def _grid(values: Mapping[str, Any], name: str) -> Grid:
    plain = _part(values, name, dict)
    return Grid(_part(plain, "shape", list), _part(plain, "affine", list))


def _part(parts: object, name: str, *kinds: type) -> Any:
    value = parts.get(name) if isinstance(parts, Mapping) else None
    if not isinstance(value, kinds):
        raise InputError(f"The stored registration has no usable {name!r}; register again.")
    return value
