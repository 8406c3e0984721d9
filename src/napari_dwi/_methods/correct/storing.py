"""A correction as plain values and arrays, and back, so that it can be kept with a workspace."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.gradients import Gradients
from napari_dwi._core.grid import Grid

from .axes import AXES
from .correction import Correction
from .options import STEPS

# Rotations in degrees, and eddy terms, beyond which a stored value cannot be an estimate.
_LARGEST_ROTATION, _LARGEST_EDDY_TERM = 360, 0.5
_LARGEST_VALUE = 1e30


def to_plain(correction: Correction) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Its facts, which JSON can hold, and its arrays of numbers by name."""
    table = correction._gradients
    facts = {
        "steps": list(correction.steps),
        "skipped": dict(correction.skipped),
        "notes": list(correction.notes),
        "phase_encoding": correction.phase_encoding,
        "slice_axis": AXES[correction._slice_axis],
        "shape": list(correction._grid.shape),
        "b0_threshold": None if table is None else table.b0_threshold,
    }
    arrays = {
        "affine": correction._grid.affine,
        "translations": correction.translations,
        "rotations": correction.rotations,
        "eddy_terms": correction.eddy_terms,
        "replaced_slices": correction.replaced_slices,
        "predictions": correction._predictions,
        "moments": correction._moments,
    }
    if table is not None:
        arrays |= {"bvals": table.bvals, "bvecs": table.bvecs}
    if correction.displacement is not None:
        arrays["displacement"] = correction.displacement
    return facts, arrays


def from_plain(facts: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Correction:
    """The correction that `to_plain` took apart. `InputError` names a part that is damaged."""
    _require(isinstance(facts, Mapping), "description")
    steps, skipped, notes = facts.get("steps"), facts.get("skipped"), facts.get("notes")
    phase = facts.get("phase_encoding")
    if not (isinstance(steps, list) and all(step in STEPS for step in steps)):
        raise _damaged("steps")
    if not (isinstance(skipped, dict) and _are_texts([*skipped, *skipped.values()])):
        raise _damaged("skipped")
    if not (isinstance(notes, list) and _are_texts(notes)):
        raise _damaged("notes")
    needs_phase = "eddy" in steps or "distortion" in steps
    _require(phase in tuple(AXES) or (phase is None and not needs_phase), "phase_encoding")
    _require(facts.get("slice_axis") in tuple(AXES), "slice_axis")
    axis = AXES.index(facts["slice_axis"])
    grid = Grid(facts.get("shape", ()), _array(arrays, "affine", (4, 4)))

    translations = _array(arrays, "translations", (None, 3))
    count, table = len(translations), None
    _require(count > 0, "translations")
    if "bvals" in arrays:
        bvals, bvecs = _array(arrays, "bvals", (count,)), _array(arrays, "bvecs", (count, 3))
        table = Gradients(bvals, bvecs, facts.get("b0_threshold"))
    displacement = None
    if "distortion" in steps:
        displacement = _array(arrays, "displacement", grid.shape).astype(np.float32)
    replaced = _array(arrays, "replaced_slices", (None, 2))
    is_inside = (replaced >= 0) & (replaced < [count, grid.shape[axis]]) & (replaced % 1 == 0)
    _require(bool(is_inside.all()), "replaced_slices")
    shape = len(replaced), *np.delete(grid.shape, axis)
    return Correction(
        steps=tuple(steps),
        skipped=dict(skipped),
        notes=tuple(notes),
        phase_encoding=phase,
        translations=translations.astype(np.float64),
        rotations=_array(arrays, "rotations", (count, 3), _LARGEST_ROTATION).astype(np.float64),
        eddy_terms=_array(arrays, "eddy_terms", (count, 3), _LARGEST_EDDY_TERM).astype(np.float64),
        displacement=displacement,
        replaced_slices=replaced.astype(np.int64),
        _grid=grid,
        _gradients=table,
        _slice_axis=axis,
        _predictions=_array(arrays, "predictions", shape, None).astype(np.float32),
        _moments=_array(arrays, "moments", (4, 4)).astype(np.float64),
    )


def _array(
    arrays: Mapping[str, np.ndarray],
    name: str,
    shape: tuple[int | None, ...],
    largest: float | None = _LARGEST_VALUE,
) -> np.ndarray:
    """The array ``name``. None in ``shape`` is any size, and as ``largest`` it admits NaN."""
    array = np.asarray(arrays.get(name))
    _require(array.dtype.kind in "iuf" and array.ndim == len(shape), name)
    _require(
        all(wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True)), name
    )
    _require(largest is None or bool((np.abs(array) <= largest).all()), name)
    return array


def _are_texts(values: list[Any]) -> bool:
    return all(isinstance(value, str) for value in values)


def _require(is_sound: bool, part: str) -> None:
    if not is_sound:
        raise _damaged(part)


def _damaged(part: str) -> InputError:
    return InputError(f"The saved correction is damaged in its {part}; estimate it again.")
