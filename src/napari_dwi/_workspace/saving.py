"""From the items of a workspace to its file."""

import copy
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from napari_dwi._core import registration
from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import Volume, content_of
from napari_dwi._core.notes import note
from napari_dwi._core.response import as_plain
from napari_dwi._core.scan import Scan, origin_of
from napari_dwi._io import read_scan
from napari_dwi._io.as_read import has_changed_files, is_as_read
from napari_dwi._io.tracks.arrays import to_arrays
from napari_dwi._io.workspace_file import ArrayWriter, write_workspace_file
from napari_dwi._methods.correct import to_plain
from napari_dwi._methods.named import BundleOptions
from napari_dwi._methods.named.result import facts_of
from napari_dwi._methods.registry import METHODS
from napari_dwi._version import __version__

from . import document as stored
from .bundle_work import AS_SAVED
from .items import BundleItem, ImageItem, Item, Measuring, ResultItem, ScanItem, SpheresItem
from .model import Model
from .prepare import Estimate
from .sources import describe_files


@dataclass(frozen=True)
class Snapshot:
    """A workspace at one moment. It can be written or made while the user goes on working."""

    items: list[Item]
    scan_id: str | None
    bundle_id: str | None
    source_id: str | None
    view: stored.StoredView | None
    # The bundle whose streamlines are on their way, so that those which it holds are outdated.
    outdated_id: str | None = None
    measuring: Measuring = field(default_factory=Measuring)
    # The scans whose steps have changed since they were last prepared.
    unprepared_ids: tuple[str, ...] = ()

    @classmethod
    def of(cls, model: Model, view: stored.StoredView | None = None) -> "Snapshot":
        items = [copy.copy(item) for item in model.items.values()]
        follower = model.follower
        outdated_id = follower.id if follower is not None and model.is_changing else None
        chosen = model.scan_id, model.bundle_id, model.source_id
        unprepared_ids = tuple(
            item.id
            for item in model.all(ScanItem)
            if model.is_busy("estimate", item) or model.is_busy("prepare", item)
        )
        return cls(items, *chosen, view, outdated_id, model.measuring, unprepared_ids)


def save_workspace(snapshot: Snapshot, path: Path, *, overwrite: bool) -> None:
    def describe(arrays: ArrayWriter) -> dict[str, Any]:
        writer = _EntryWriter(
            arrays, path.absolute().parent, snapshot.outdated_id, snapshot.unprepared_ids
        )
        return stored.Document(
            software_version=__version__,
            items=[writer.entry(item) for item in snapshot.items],
            scan_id=snapshot.scan_id,
            bundle_id=snapshot.bundle_id,
            source_id=snapshot.source_id,
            view=snapshot.view,
            measuring=stored.StoredMeasuring(**asdict(snapshot.measuring)),
        ).model_dump()

    scans = [item.scan for item in snapshot.items if isinstance(item, ScanItem)]
    inputs = [file for scan in scans for file in origin_of(scan).files]
    write_workspace_file(path, describe, overwrite=overwrite, inputs=inputs)


@dataclass(frozen=True)
class _EntryWriter:
    """The place for the arrays of the entries, and the folder that paths are relative to."""

    arrays: ArrayWriter
    folder: Path
    outdated_id: str | None
    unprepared_ids: tuple[str, ...]

    def entry(self, item: Item) -> stored.Entry:
        if isinstance(item, ScanItem):
            return self._scan_entry(item)
        if isinstance(item, ImageItem):
            return self._image_entry(item)
        if isinstance(item, BundleItem):
            return self._bundle_entry(item)
        if isinstance(item, ResultItem):
            return stored.ResultEntry(**_head(item), scan_id=item.scan_id, output=item.output)
        assert isinstance(item, SpheresItem)
        spheres = [(*sphere.centre, sphere.radius) for sphere in item.spheres]
        return stored.SpheresEntry(**_head(item), spheres=spheres, role=item.role)

    def _scan_entry(self, item: ScanItem) -> stored.ScanEntry:
        mask_file = None
        if item.mask_id is None and item.steps.mask_file is not None:
            mask_file = describe_files(read_scan(item.steps.mask_file), self.folder)
        return stored.ScanEntry(
            **_head(item),
            scan=self._scan(item.scan),
            steps=asdict(item.steps),
            mask_id=item.mask_id,
            mask_file=mask_file,
            options={method.name: asdict(item.options_of(method.options)) for method in METHODS},
            is_shown=item.is_shown,
            estimate=self._estimate(item.current_estimate),
            bundle_options=asdict(item.options_of(BundleOptions)),
            naming=self._naming(item),
            response=None
            if item.response is None
            else stored.StoredResponse(**as_plain(item.response)),
        )

    def _estimate(self, known: Estimate | None) -> stored.StoredEstimate | None:
        if known is None:
            return None
        facts, arrays = to_plain(known.correction)
        return stored.StoredEstimate(facts=facts, arrays=self._add(arrays), reverse=known.reverse)

    def _naming(self, item: ScanItem) -> stored.StoredNaming | None:
        naming, prepared = item.naming, item.prepared
        if naming is None:
            return None
        current: list[object] = [AS_SAVED]
        if prepared is not None and item.id not in self.unprepared_ids:
            current.append(prepared.recipe)
        transform = None
        if naming.registration is not None and naming.registration_recipe in current:
            facts, arrays = registration.to_plain(naming.registration)
            transform = stored.StoredParts(facts=facts, arrays=self._add(arrays))
        sought = [
            stored.StoredSought(
                **facts_of(one.facts),
                options=asdict(one.options),
                bundle_id=one.bundle_id,
                is_current=one.recipe in current,
            )
            for one in naming.sought.values()
        ]
        return stored.StoredNaming(
            atlas_folder=None if naming.atlas_folder is None else str(naming.atlas_folder),
            atlas_digest=naming.atlas_digest,
            registration=transform,
            sought=sought,
            about=dict(naming.about),
        )

    def _add(self, arrays: Mapping[str, np.ndarray]) -> dict[str, str]:
        return {
            name: self.arrays.add_array(np.ascontiguousarray(array))
            for name, array in arrays.items()
        }

    def _image_entry(self, item: ImageItem) -> stored.ImageEntry:
        voxels, picture = item.voxels, None
        if item.picture is not None:
            fields = stored.StoredPicture.model_fields
            picture = stored.StoredPicture(**{name: getattr(item.picture, name) for name in fields})
        original, outlines, transform = voxels.original, None, None
        if item.outlines is not None:
            outlines = [(outline.kind, list(outline.corners)) for outline in item.outlines]
        if item.registration is not None:
            facts, arrays = registration.to_plain(item.registration)
            transform = stored.StoredParts(facts=facts, arrays=self._add(arrays))
        return stored.ImageEntry(
            **_head(item),
            original=self._scan(original) if isinstance(original, Scan) else self._maybe(original),
            edited=self._maybe(voxels.edited),
            reference=None if voxels.reference is None else _grid(voxels.reference),
            is_labels=item.is_labels,
            picture=picture,
            about=dict(item.about),
            role=item.role,
            label=voxels.label,
            threshold=voxels.threshold,
            names=dict(item.names),
            outlines=outlines,
            registration=transform,
        )

    def _bundle_entry(self, item: BundleItem) -> stored.BundleEntry:
        description, arrays = (None, {}) if item.found is None else to_arrays(item.found)
        return stored.BundleEntry(
            **_head(item),
            tracks=description,
            arrays=self._add(arrays),
            deletions=[list(deletion) for deletion in item.deletions],
            about=dict(item.found_about),
            scan_id=item.scan_id,
            source_id=item.source_id,
            follows=item.follows,
            # The regions of a bundle with deletions may have moved on without it.
            is_current=item.id != self.outdated_id and not item.deletions,
            colour=item.colour,
            drawn=item.drawing.drawn,
            projection=item.drawing.projection,
            width=item.drawing.width,
            has_paths=item.has_paths,
        )

    def _scan(self, scan: Scan) -> stored.StoredScan:
        source: stored.StoredFiles | stored.StoredVolume
        if not is_as_read(scan):
            source = self._volume(scan.data)
        elif has_changed_files(scan):
            note(f"The files of {scan.name} have changed or gone, so the workspace holds a copy.")
            source = self._volume(scan.data)
        else:
            source = describe_files(scan, self.folder)
        table, gradients = scan.gradients, None
        if table is not None:
            gradients = stored.StoredGradients(
                bvals=table.bvals.tolist(),
                bvecs=table.bvecs.tolist(),
                b0_threshold=table.b0_threshold,
            )
        return stored.StoredScan(
            name=scan.name,
            notes=list(scan.notes),
            source=source,
            gradients=gradients,
            is_tensor=scan.is_tensor,
            mask=self._maybe(scan.mask),
        )

    def _volume(self, volume: Volume) -> stored.StoredVolume:
        content = content_of(volume)
        return stored.StoredVolume(
            array=self.arrays.add_volume(volume),
            grid=_grid(volume.grid),
            content=None if content is None else (content.name, content.unit),
        )

    def _maybe(self, volume: Volume | None) -> stored.StoredVolume | None:
        return None if volume is None else self._volume(volume)


def _head(item: Item) -> dict[str, Any]:
    return {"id": item.id, "name": item.name}


def _grid(grid: Grid) -> stored.StoredGrid:
    return stored.StoredGrid(shape=grid.shape, affine=grid.affine.tolist())
