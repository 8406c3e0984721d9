"""Write volumes and scans, with their sidecars and gradient tables."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from napari_dwi._core.errors import InputError
from napari_dwi._core.gradients import Gradients
from napari_dwi._core.lazy import Volume, chunk_shape, run_in_order, stream
from napari_dwi._core.scan import Scan, origin_of
from napari_dwi._version import __version__

from .acquisition import as_sidecar
from .atomic import replacing
from .companions import (
    SOFTWARE,
    describes,
    fsl_names,
    images_with_sidecar,
    is_same_entry,
    sidecar_names,
)
from .contents import as_sidecar_fields
from .nifti_writer import NiftiWriter
from .places import real_place
from .protect import check_place_of_dwi, with_distinct_sidecars
from .result import MOST_VOXELS_ALONG, stem
from .sources import source_files
from .tables import write_fsl
from .zarr_array import zarr_chunks
from .zarr_writer import ZarrWriter

VOLUME_ENDINGS = (".nii.gz", ".nii", ".zarr")


@dataclass(frozen=True)
class Output:
    """A volume, the name to write it to, and what is written with it."""

    path: Path
    volume: Volume
    # For the sidecar: inputs, options and units.
    about: Mapping[str, Any] = field(default_factory=dict)
    gradients: Gradients | None = None
    # Files that it is made from, besides those that the volume reads.
    inputs: tuple[Path, ...] = ()

    @property
    def is_zarr(self) -> bool:
        return _is_zarr(self.path)

    def files(self) -> list[Path]:
        """Everything that is written, the image last: once it is there, so is the rest."""
        return volume_files(self.path, is_dwi=self.gradients is not None)


@dataclass(frozen=True)
class TextOutput:
    """A text, the name to write it to, and what its sidecar says."""

    path: Path
    content: str
    about: Mapping[str, Any]


def volume_files(path: Path, *, is_dwi: bool = False) -> list[Path]:
    """Everything that is written for an image at ``path``: any table, its sidecar, then itself."""
    if not path.name.lower().endswith(VOLUME_ENDINGS):
        raise InputError(f"{path} has an unknown ending; use {', '.join(VOLUME_ENDINGS)}.")
    if path.name.lower() in VOLUME_ENDINGS:
        raise InputError(f"{path} is only an ending; put a name before it.")
    tables = fsl_names(path.parent / stem(path)) if is_dwi and not _is_zarr(path) else []
    return [*tables, sidecar_for(path), path]


def scan_output(scan: Scan, path: Path, about: Mapping[str, Any]) -> Output:
    """The images of ``scan`` with its gradients, its kind, its notes and how it was acquired."""
    described = {**about, "kind": scan.kind, "notes": list(scan.notes)}
    described |= as_sidecar(origin_of(scan).acquisitions)
    if corrected := origin_of(scan).corrected:
        described["corrected"] = list(corrected)
    if scan.gradients is not None and scan.gradients.b0_threshold is not None:
        described["b0_threshold"] = scan.gradients.b0_threshold
    return Output(path, scan.data, described, scan.gradients, tuple(source_files(scan)))


def write_volumes(
    outputs: Sequence[Output],
    *,
    overwrite: bool,
    inputs: Iterable[Path] = (),
    texts: Sequence[TextOutput] = (),
) -> list[Path]:
    """Write volumes on one grid in a single pass, and any ``texts``: all of them or none.

    Neither ``inputs`` nor the files that the volumes read are ever replaced. Returns all files.
    """
    read = [*inputs, *source_files([(output.volume, output.inputs) for output in outputs])]
    for output in outputs:
        if max(output.volume.shape) > MOST_VOXELS_ALONG:
            raise InputError(
                f"{output.path} would have a side of {max(output.volume.shape):,} voxels, but "
                f"{MOST_VOXELS_ALONG:,} is the most; choose a coarser grid."
            )
        if output.gradients is not None:
            check_place_of_dwi(output.path, read)
    groups = [output.files() for output in outputs]
    groups += [[sidecar_for(text.path), text.path] for text in texts]
    files = with_distinct_sidecars([file for group in groups for file in group])
    with replacing(*files, overwrite=overwrite, inputs=read) as every_draft:
        remaining = iter(every_draft)
        drafts = [list(islice(remaining, len(group))) for group in groups]
        for text, (sidecar, draft) in zip(texts, drafts[len(outputs) :], strict=True):
            write_sidecar(sidecar, text.path, text.about)
            draft.write_text(text.content, "utf-8", errors="backslashreplace", newline="")
        if outputs:
            _write_images(outputs, drafts[: len(outputs)])
    return files


def sidecar_for(path: Path) -> Path:
    """``name.json``; or ``name.ending.json``, if that name is another file's."""
    place = real_place(path)
    short, long = sidecar_names(place)
    if describes(short, place):
        chosen = short
    elif describes(long, place) or os.path.lexists(short):
        chosen = long
    else:
        is_free = all(is_same_entry(image, place) for image in images_with_sidecar(short))
        chosen = short if is_free else long
    return path.with_name(chosen.name)


def write_sidecar(sidecar: Path, path: Path, about: Mapping[str, Any]) -> None:
    """Describe the file that will be at ``path``, as JSON."""
    content = {"software": SOFTWARE, "version": __version__, "file": path.name, **about}
    text = json.dumps(content, indent=2, ensure_ascii=False, default=str)
    # The bytes of a file name that is not UTF-8 become JSON escapes, which Python reads back.
    sidecar.write_text(text + "\n", "utf-8", errors="backslashreplace")


def _is_zarr(path: Path) -> bool:
    return path.suffix.lower() == ".zarr"


def _write_images(outputs: Sequence[Output], drafts: Sequence[list[Path]]) -> None:
    volumes = [output.volume for output in outputs]
    writers = [_begin(output, files) for output, files in zip(outputs, drafts, strict=True)]
    chunks = None
    if any(output.is_zarr for output in outputs):
        chunks = zarr_chunks(volumes[0].grid.shape, chunk_shape(volumes[0]))
    for region, blocks in stream(volumes, "Computing and writing", chunks):
        for writer, block in zip(writers, blocks, strict=True):
            writer.write(region, block)
    list(run_in_order(lambda writer: writer.finish(), writers, "Finishing files"))


def _begin(output: Output, drafts: list[Path]) -> NiftiWriter | ZarrWriter:
    """Write the small files of ``output``, and return the writer of its image."""
    *tables, sidecar, image = drafts
    about = {**output.about, **as_sidecar_fields(output.volume)}
    write_sidecar(sidecar, output.path, about)
    gradients = output.gradients
    if not output.is_zarr:
        if gradients is not None:
            write_fsl(gradients, output.volume.grid, *tables)
        return NiftiWriter(image, output.volume)
    about = json.loads(json.dumps(about, default=str))
    if gradients is not None:
        about["bvals"] = gradients.bvals.tolist()
        about["bvecs"] = gradients.bvecs.tolist()
        about["b0_threshold"] = gradients.b0_threshold
    return ZarrWriter(image, output.volume, about)
