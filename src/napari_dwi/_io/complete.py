"""Decide what a file's voxels are, a DWI, a tensor or a plain image, and make a scan of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_dwi._core.errors import InputError
from napari_dwi._core.lazy import Content, channel_count, voxelwise, with_content
from napari_dwi._core.scan import Scan, with_origin

from .acquisition import acquisition_from
from .components import (
    MAGNITUDE,
    REAL,
    apparent_component,
    first_values,
    hinted_component,
    is_like_magnitude,
    stated_component,
)
from .contents import apparent_content, named_content
from .find_gradients import find_gradients
from .repair import LOWEST_WEIGHTING, interpret
from .result import ReadResult, Table
from .spelling import full_path, printable
from .tensor_files import ORDERS, from_convention, infer_order

NO_TABLE = "No gradient table was found, so this is open as a plain image."

_HOW_TO_OVERRIDE = "; --tensor-order overrides this"
_TENSOR_VOLUMES = 6


@dataclass(frozen=True)
class Request:
    """The keywords of `read_scan`, checked."""

    bval: Path | None
    bvec: Path | None
    grad: Path | None
    series: str | None
    b0_threshold: float | None
    tensor_order: str | None
    holds: str | None

    @property
    def names_table(self) -> bool:
        return bool(self.bval or self.bvec or self.grad)


def complete(
    path: Path, result: ReadResult, sidecar: Mapping[str, Any], request: Request, *, is_part: bool
) -> Scan:
    """The scan of what was read from ``path``.

    A 3D image is given its one-row table only if it ``is_part`` of a join. By itself it is of more
    use as a plain image.
    """
    notes = result.notes
    component = stated_component(result.name, sidecar)
    table = None
    if component in (None, MAGNITUDE) or request.names_table:
        table = _find_table(path, result, request, is_part)
    # Our own Zarr folders were judged before they were written.
    is_ours = not result.sidecars and not result.label
    if table is not None and component != MAGNITUDE and not is_ours:
        component = _check_component(path, result, table, component, request)
    if component == MAGNITUDE:
        component = None

    scan = Scan(result.data, name=printable(result.name))
    acquisition, corrected = acquisition_from(sidecar, notes), sidecar.get("corrected")
    # A label stands for DICOM, whose files are all among the others.
    files = [*([] if result.label else [path]), *map(full_path, result.other_files)]
    scan = with_origin(
        scan,
        paths=(path,),
        sources=(result.label or str(path),),
        files=tuple(dict.fromkeys(files)),
        acquisitions=(acquisition,) * scan.volumes,
        component=component,
        corrected=tuple(map(str, corrected)) if isinstance(corrected, list) else (),
    )
    if component is not None:
        notes.append(f"These are {component} images, not magnitudes, so they are no DWI.")
    elif table is not None:
        scan = _as_dwi(scan, result, table, request)
    else:
        scan = _as_tensor_or_image(path, scan, result, request)
    return replace(scan, notes=tuple(dict.fromkeys(map(printable, notes))))


def _find_table(path: Path, result: ReadResult, request: Request, is_part: bool) -> Table | None:
    if request.names_table:
        return find_gradients(path, result, request.bval, request.bvec, request.grad)
    is_known = request.tensor_order or request.holds or result.tensor or result.content
    if is_known or not (channel_count(result.data) or is_part):
        return None
    if result.embedded:
        return result.embedded()
    return find_gradients(path, result, None, None, None)


def _check_component(
    path: Path, result: ReadResult, table: Table, stated: str | None, request: Request
) -> str | None:
    """The part of a complex image that an image with a table is; None to take it as a DWI."""
    known, apparent = stated, None
    if stated is None and channel_count(result.data):
        values = first_values(path, result.data)
        apparent = apparent_component(values, _in_usual_unit(table.bvals))
        if not is_like_magnitude(values, _in_usual_unit(table.bvals)) and not result.label:
            known = hinted_component(result.name)
    component = known or apparent
    if component is None:
        return None
    if not request.names_table:
        if known is None or known == REAL:
            result.notes.append(
                "If this is a DWI after all, name its table with --bval and --bvec, or --grad."
            )
        return component
    # The real part of images whose phase has been removed is a sound DWI, and a guess may be wrong.
    if known not in (None, REAL):
        raise InputError(f"{path} holds {known} images; give the magnitude images of this scan.")
    result.notes.append(
        f"These seem to be {component} images, and are taken as a DWI only since a table was named."
    )
    return None


def _in_usual_unit(bvals: np.ndarray) -> np.ndarray:
    """b values in ms/µm² as s/mm², well enough to tell which are b=0."""
    return bvals * 1000 if bvals.max() < LOWEST_WEIGHTING else bvals


def _as_dwi(scan: Scan, result: ReadResult, table: Table, request: Request) -> Scan:
    data = scan.data
    if not channel_count(data):
        data = voxelwise(np.atleast_2d, data, channels=1)
    threshold = result.b0_threshold if request.b0_threshold is None else request.b0_threshold
    gradients, derived = interpret(table, data, threshold, result.notes)
    if request.tensor_order:
        result.notes.append("The tensor order has no effect, since a gradient table was named.")
    if request.holds:
        result.notes.append("--holds has no effect, since a gradient table was named.")
    scan = replace(scan, data=data, gradients=gradients).without_volumes(derived)
    return with_origin(scan, stored_gradients=gradients if derived else None)


def _with_content(scan: Scan, content: Content | None) -> Scan:
    return scan if content is None else replace(scan, data=with_content(scan.data, content))


def _as_tensor_or_image(path: Path, scan: Scan, result: ReadResult, request: Request) -> Scan:
    data, notes = scan.data, result.notes
    if request.holds is not None:
        return _with_content(scan, named_content(path, request.holds, data))
    if result.content is not None and request.tensor_order is None:
        is_tensor = result.content.name == "tensor" and channel_count(data) == _TENSOR_VOLUMES
        return replace(_with_content(scan, result.content), is_tensor=is_tensor)
    if result.tensor is True:
        # A Zarr folder repeats the notes of its source, whose order can no longer be changed.
        notes[:] = [text.replace(_HOW_TO_OVERRIDE, "") for text in notes]
        if request.tensor_order:
            notes.append("The tensor order has no effect, since the file states its own.")
        return replace(scan, is_tensor=True)
    convention = request.tensor_order or result.tensor
    if not convention and channel_count(data) == _TENSOR_VOLUMES:
        convention = infer_order(data) or False
    if not convention:
        content = apparent_content(data, notes)
        if channel_count(data) and content is None:
            notes.append(NO_TABLE)
        return _with_content(scan, content)
    if channel_count(data) != _TENSOR_VOLUMES:
        raise InputError(f"{path} is no tensor, which has six volumes; give no tensor order.")
    if request.tensor_order is None:
        notes.append(f"Taken as a tensor in the {convention} convention{_HOW_TO_OVERRIDE}.")
    elif (apparent := infer_order(data)) and ORDERS[apparent] != ORDERS[convention]:
        notes.append(
            f"The values look like tensors in the {apparent} order, not {convention}: few are "
            "positive definite as they are read. Check the tensor order."
        )
    return replace(scan, data=from_convention(data, convention, notes), is_tensor=True)
