"""Write what a layer stands for. This works without a window too."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_dwi._core.lazy import Volume, voxelwise
from napari_dwi._core.notes import note
from napari_dwi._core.progress import Cancelled
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram
from napari_dwi._io.tracks import write_tracks
from napari_dwi._io.write import Output, scan_output, write_volumes
from napari_dwi._viewer.records import layer_content, record_in
from napari_dwi._workspace.bundle_files import open_files
from napari_dwi._workspace.voxels import volume_of
from napari_dwi._workspace.work import with_notes

from .dialogs import wait_for

if TYPE_CHECKING:
    from napari_dwi._viewer.controller import Controller


def write_layer(
    path: Path, data: Any, state: Mapping[str, Any], controller: "Controller | None"
) -> list[str]:
    """The files that were written, the named one first; none if the user gave up.

    The user has agreed to replace ``path``. ``controller`` is that of the layer's viewer.
    """
    frame = None if controller is None else controller.frame
    reference = None if controller is None else controller.bindings.reference_grid()
    inputs = [] if controller is None else open_files(controller.model)
    content, about = layer_content(data, state, frame, reference)
    write: Callable[[], list[Path]]
    if isinstance(content, Tractogram):
        tracks = content if content.grid is not None else replace(content, grid=reference)
        write = partial(write_tracks, path, tracks, about, overwrite=True, inputs=inputs)
    else:
        record = record_in(state["metadata"])
        is_labels = record is not None and getattr(record.item, "is_labels", False)
        if is_labels and volume_of(content).dtype.kind == "f":
            # Every file is read as float32, but labels are written as the whole numbers they are.
            content = voxelwise(np.asarray, volume_of(content), dtype=np.int32)
        write = partial(
            write_volumes, [_output(content, path, about)], overwrite=True, inputs=inputs
        )
    try:
        files, notes = wait_for(f"Writing {path.name}", partial(with_notes, write))
    except Cancelled:
        return []
    if controller is None:
        note(" ".join(notes))
    else:
        controller.tell(" ".join(notes))
    return [str(file) for file in reversed(files)]


def _output(content: Scan | Volume, path: Path, about: Mapping[str, Any]) -> Output:
    if isinstance(content, Scan):
        return scan_output(content, path, about)
    return Output(path, content, about)
