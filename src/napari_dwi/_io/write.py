"""The front door for writing volumes and scans."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from napari_dwi._core.errors import InputError
from napari_dwi._core.gradients import Gradients
from napari_dwi._core.lazy import Volume, chunk_shape, run_in_order, stream
from napari_dwi._core.scan import Scan
from napari_dwi._version import __version__

from .atomic import replacing
from .nifti_writer import NiftiWriter
from .result import stem
from .tables import write_fsl
from .zarr import zarr_chunks
from .zarr_writer import ZarrWriter

VOLUME_ENDINGS = (".nii.gz", ".nii", ".zarr")


@dataclass(frozen=True)
class Output:
    path: Path
    volume: Volume
    # For the sidecar: inputs, options and units.
    about: Mapping[str, Any] = field(default_factory=dict)
    gradients: Gradients | None = None

    @property
    def is_zarr(self) -> bool:
        return self.path.suffix.lower() == ".zarr"

    def files(self) -> list[Path]:
        """Everything that is written, the image last: once it is there, so is the rest."""
        if not self.path.name.lower().endswith(VOLUME_ENDINGS):
            raise InputError(f"{self.path} has an unknown ending; use {', '.join(VOLUME_ENDINGS)}.")
        tables = ["bval", "bvec"] if self.gradients is not None and not self.is_zarr else []
        beside = [self.path.with_name(f"{stem(self.path)}.{ending}") for ending in tables]
        return [*beside, sidecar_for(self.path), self.path]


def scan_output(scan: Scan, path: Path, about: Mapping[str, Any]) -> Output:
    described = {**about, "kind": scan.kind, "notes": list(scan.notes)}
    return Output(path, scan.data, described, scan.gradients)


def write_volumes(
    outputs: Sequence[Output], *, overwrite: bool, inputs: Iterable[Path] = ()
) -> list[Path]:
    """Write volumes on one grid in a single pass, all of them or none."""
    files = [file for output in outputs for file in output.files()]
    volumes = [output.volume for output in outputs]
    with replacing(*files, overwrite=overwrite, inputs=inputs) as temporary:
        drafts = dict(zip(files, temporary, strict=True))
        writers = [_begin(output, drafts) for output in outputs]
        chunks = None
        if any(output.is_zarr for output in outputs):
            chunks = zarr_chunks(volumes[0].grid.shape, chunk_shape(volumes[0]))
        for region, blocks in stream(volumes, "Computing and writing", chunks):
            for writer, block in zip(writers, blocks, strict=True):
                writer.write(region, block)
        list(run_in_order(lambda writer: writer.finish(), writers, "Finishing files"))
    return files


def sidecar_for(path: Path) -> Path:
    """``name.json``, unless that is another program's or another format's file."""
    sidecar = path.with_name(f"{stem(path)}.json")
    try:
        ours = not sidecar.exists() or json.loads(sidecar.read_bytes())["file"] == path.name
    except (OSError, ValueError, LookupError, TypeError):
        ours = False
    return sidecar if ours else path.with_name(f"{path.name}.json")


def write_sidecar(sidecar: Path, path: Path, about: Mapping[str, Any]) -> None:
    content = {"software": "napari-dwi", "version": __version__, "file": path.name, **about}
    sidecar.write_text(
        json.dumps(content, indent=2, ensure_ascii=False, default=str) + "\n", "utf-8"
    )


def _begin(output: Output, drafts: Mapping[Path, Path]) -> NiftiWriter | ZarrWriter:
    *tables, sidecar, image = (drafts[file] for file in output.files())
    write_sidecar(sidecar, output.path, output.about)
    gradients = output.gradients
    if not output.is_zarr:
        if gradients is not None:
            write_fsl(gradients, output.volume.grid, *tables)
        return NiftiWriter(image, output.volume)
    about = json.loads(json.dumps(output.about, default=str))
    if gradients is not None:
        about["bvals"], about["bvecs"] = gradients.bvals.tolist(), gradients.bvecs.tolist()
        about["b0_threshold"] = gradients.b0_threshold
    return ZarrWriter(image, output.volume, about)
