"""Read OME-Zarr 0.5, with the affine and gradients in attributes of our own."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from napari_dwi._core.errors import InputError

from .contents import stated_content
from .places import is_file
from .result import ReadResult, Table, checked_grid, damaged, stem
from .zarr_array import StoredVolume, open_level

FORMAT_VERSION = 1
KEY = "napari-dwi"

_KINDS = ("dwi", "tensor", "image")


def read_zarr(path: Path) -> ReadResult:
    """The finest level of a store that napari-dwi wrote."""
    about = _attributes(path).get(KEY)
    if about is None:
        raise InputError(f"{path} states no orientation; write it with 'napari-dwi convert'.")
    if not isinstance(about, dict):
        raise damaged(path, f"the attribute {KEY} has no fields")
    _require_version(path, about.get("format_version"))
    array = open_level(path, 0)
    shape = array.shape[::-1][:3]
    volumes = array.shape[0] if array.ndim == 4 else 1
    grid = checked_grid(path, shape, volumes, _numbers(path, about, "affine", (4, 4)))
    notes = about.get("notes", [])
    if not isinstance(notes, list) or not all(isinstance(text, str) for text in notes):
        raise damaged(path, "notes is not a list of texts")
    kind = about.get("kind", "image")
    if kind not in _KINDS:
        raise damaged(path, f"kind is none of {', '.join(_KINDS)}")

    result = ReadResult(StoredVolume(path, grid, array), stem(path), notes, sidecars=False)
    result.tensor = kind == "tensor"
    result.fields = about
    result.content = stated_content(about, result.data) if kind == "image" else None
    if kind == "dwi" or "bvals" in about or "bvecs" in about:
        bvals = _numbers(path, about, "bvals", (volumes,))
        table = Table(bvals, _numbers(path, about, "bvecs", (volumes, 3)), path.name)
        result.embedded = lambda: table
        if about.get("b0_threshold") is not None:
            result.b0_threshold = float(_numbers(path, about, "b0_threshold", ()))
    return result


def is_our_store(folder: Path) -> bool:
    """Whether napari-dwi wrote this folder."""
    try:
        return is_file(folder / "zarr.json") and KEY in _attributes(folder)
    except (InputError, OSError):
        return False


def strangers_in(store: Path) -> list[Path]:
    """What someone else has added to a store of ours, such as labels or notes."""
    expected = ("zarr.json", ".DS_Store")
    entries = sorted(store.iterdir())
    return [entry for entry in entries if entry.name not in expected and not entry.name.isdigit()]


def _attributes(path: Path) -> dict[str, Any]:
    try:
        content = json.loads((path / "zarr.json").read_bytes())
    except (ValueError, RecursionError):
        raise damaged(path, "zarr.json is not JSON") from None
    attributes = content.get("attributes", {}) if isinstance(content, dict) else None
    if not isinstance(attributes, dict):
        raise damaged(path, "zarr.json describes no group")
    return attributes


def _require_version(path: Path, version: object) -> None:
    if not isinstance(version, int) or version < 1:
        raise damaged(path, "format_version is not a positive whole number")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}; upgrade napari-dwi to read it.")


def _numbers(path: Path, about: dict[str, Any], name: str, shape: tuple[int, ...]) -> np.ndarray:
    """The attribute ``name``, which must be finite numbers of this shape."""
    wanted = f"{' x '.join(map(str, shape))} numbers" if shape else "a number"
    try:
        values = np.array(about.get(name))
    except ValueError:
        raise damaged(path, f"{name} is not {wanted}") from None
    if values.shape != shape or values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise damaged(path, f"{name} is not {wanted}")
    return values.astype(np.float64)
