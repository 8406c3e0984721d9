"""From a workspace's file to its items."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from napari_dwi._core import registration
from napari_dwi._core.errors import InputError, require_choice
from napari_dwi._core.gradients import Gradients
from napari_dwi._core.grid import Grid
from napari_dwi._core.lazy import ArrayVolume, Content, Volume, with_content
from napari_dwi._core.notes import note
from napari_dwi._core.options import Options, specs
from napari_dwi._core.response import Response
from napari_dwi._core.scan import Scan, origin_of
from napari_dwi._core.thresholds import split_threshold
from napari_dwi._core.tractogram import Tractogram
from napari_dwi._io.tracks.arrays import from_arrays
from napari_dwi._io.workspace_file import WorkspaceFile, open_workspace_file
from napari_dwi._methods.correct import from_plain
from napari_dwi._methods.measure.outlines import Outline
from napari_dwi._methods.named import BundleOptions, NamedBundle
from napari_dwi._methods.registry import METHODS
from napari_dwi._methods.tracking import Sphere

from . import document as stored
from .bundle_work import AS_SAVED
from .draw_options import DrawOptions
from .items import BundleItem, ImageItem, Item, Measuring, ResultItem, ScanItem, SpheresItem
from .model import Model
from .naming import Naming, Sought
from .outputs import find_shown
from .pictures import Picture, scan_picture
from .prepare import Estimate, Preparation
from .saving import Snapshot
from .sources import MissingScan, Search, find_files
from .voxels import Voxels, volume_of

T = TypeVar("T", bound=Options)


def load_workspace(path: Path, search: Search) -> Snapshot:
    """Read a workspace and open its scans. Nothing that is open now is touched."""
    with open_workspace_file(path) as file:
        document = _document(file)
        reader = _EntryReader(file, search)
        try:
            items = [reader.item(entry) for entry in document.items]
        except InputError as error:
            if isinstance(error, MissingScan) or path.name in str(error):
                raise
            raise InputError(f"{path} cannot be opened. {error}") from None
        _check_references(file, items)
    for item in items:
        if isinstance(item, BundleItem) and reader.changed:
            item.recipe = None
        if isinstance(item, ScanItem) and item.naming is not None and reader.changed:
            item.naming = item.naming.outdated()
    if reader.changed:
        note(f"Opened with {', '.join(reader.changed)} as it is now, so results may differ.")
    chosen = document.scan_id, document.bundle_id, document.source_id
    measuring = Measuring(**document.measuring.model_dump())
    return Snapshot(items, *chosen, document.view, measuring=measuring)


def restore(model: Model, snapshot: Snapshot) -> None:
    """Put the snapshot's items in the place of the model's."""
    model.scan_id, model.bundle_id = snapshot.scan_id, snapshot.bundle_id
    model.source_id, model.measuring = snapshot.source_id, snapshot.measuring
    model.replace_all(snapshot.items)


def _document(file: WorkspaceFile) -> stored.Document:
    content = file.document()
    if not isinstance(content, dict) or content.get("format") != stored.FORMAT:
        raise InputError(f"{file.path} is not a workspace of napari-dwi; check the name.")
    version = content.get("format_version")
    if isinstance(version, int) and version > stored.FORMAT_VERSION:
        raise InputError(f"{file.path} has format version {version}; upgrade napari-dwi.")
    try:
        document = stored.Document.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        raise file.damaged(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    if document.view is not None:
        axes = np.array(document.view.frame)
        if not np.allclose(axes.T @ axes, np.eye(3), atol=1e-6):
            raise file.damaged("its display frame is no rotation")
    return document


def _check_references(file: WorkspaceFile, items: list[Item]) -> None:
    kinds = {item.id: type(item) for item in items}
    if len(kinds) < len(items):
        raise file.damaged("two items have one id")
    for item in items:
        references: list[tuple[str | None, type]] = []
        if isinstance(item, ResultItem):
            references = [(item.scan_id, ScanItem)]
        elif isinstance(item, ScanItem):
            references = [(item.mask_id, ImageItem)]
        elif isinstance(item, BundleItem) and item.follows:
            has_source = item.source_id is not None
            references = [(item.source_id, BundleItem) if has_source else (item.scan_id, ScanItem)]
        if any(key is not None and kinds.get(key) is not kind for key, kind in references):
            raise file.damaged(f"{item.name} refers to something that is missing")


@dataclass
class _EntryReader:
    """An open workspace file, and the names of its scans that have turned out to be changed."""

    file: WorkspaceFile
    search: Search
    changed: list[str] = field(default_factory=list)

    def item(self, entry: stored.Entry) -> Item:
        if isinstance(entry, stored.ScanEntry):
            return self._scan_item(entry)
        if isinstance(entry, stored.ImageEntry):
            return self._image_item(entry)
        if isinstance(entry, stored.BundleEntry):
            return self._bundle_item(entry)
        if isinstance(entry, stored.ResultEntry):
            find_shown(entry.output)
            return ResultItem(**_head(entry), scan_id=entry.scan_id, output=entry.output)
        spheres = tuple(Sphere((x, y, z), radius) for x, y, z, radius in entry.spheres)
        return SpheresItem(**_head(entry), spheres=spheres, role=entry.role)

    def _scan_item(self, entry: stored.ScanEntry) -> ScanItem:
        changed_before = len(self.changed)
        scan, steps = self._scan(entry.scan), _options(Preparation, entry.steps)
        is_unchanged = len(self.changed) == changed_before
        if entry.mask_file is not None:
            mask = origin_of(self._find(entry.mask_file)[0]).paths[0]
            threshold = split_threshold(steps.mask)[1]
            steps = replace(steps, mask=str(mask) if threshold is None else f"{mask}:{threshold}")
        kinds = {method.name: method.options for method in METHODS}
        options = {}
        for name, values in entry.options.items():
            require_choice("method", name, kinds)
            options[kinds[name]] = _options(kinds[name], values)
        options[BundleOptions] = _options(BundleOptions, entry.bundle_options)
        item = ScanItem(
            **_head(entry),
            scan=scan,
            picture=scan_picture(scan),
            steps=steps,
            mask_id=entry.mask_id,
            options=options,
            is_shown=entry.is_shown,
            response=None if entry.response is None else Response(**entry.response.model_dump()),
        )
        if entry.estimate is not None and is_unchanged:
            correction = from_plain(entry.estimate.facts, self._arrays(entry.estimate.arrays))
            item.estimate = Estimate(correction, entry.estimate.reverse)
            item.estimate_recipe = item.needed_estimate
        if entry.naming is not None:
            item.naming = self._naming(entry.naming)
        return item

    def _naming(self, entry: stored.StoredNaming) -> Naming:
        transform, sought = None, {}
        if (parts := entry.registration) is not None:
            transform = registration.from_plain(parts.facts, self._arrays(parts.arrays))
        for one in entry.sought:
            facts = one.model_dump(exclude={"options", "bundle_id", "is_current"})
            sought[one.name] = Sought(
                AS_SAVED if one.is_current else None,
                _options(BundleOptions, one.options),
                NamedBundle(**facts, tracks=Tractogram.from_streamlines([])),
                one.bundle_id,
            )
        return Naming(
            atlas_folder=None if entry.atlas_folder is None else Path(entry.atlas_folder),
            atlas_digest=entry.atlas_digest,
            registration=transform,
            registration_recipe=AS_SAVED,
            sought=sought,
            about=entry.about,
        )

    def _arrays(self, members: dict[str, str]) -> dict[str, np.ndarray]:
        return {name: self.file.array(member) for name, member in members.items()}

    def _image_item(self, entry: stored.ImageEntry) -> ImageItem:
        original: Scan | Volume | None
        if isinstance(entry.original, stored.StoredScan):
            original = self._scan(entry.original)
        else:
            original = self._maybe(entry.original)
        edited = self._maybe(entry.edited)
        if original is None and edited is None:
            raise self.file.damaged(f"{entry.name} has no voxels")
        reference = None if entry.reference is None else _grid(entry.reference)
        voxels = Voxels(original, edited, reference, entry.label, entry.threshold)
        picture = None
        if entry.picture is not None:
            picture = Picture(volume_of(voxels.content()), **entry.picture.model_dump())
        outlines = transform = None
        if entry.outlines is not None and reference is not None:
            outlines = tuple(Outline(kind, tuple(corners)) for kind, corners in entry.outlines)
        if (parts := entry.registration) is not None:
            transform = registration.from_plain(parts.facts, self._arrays(parts.arrays))
        return ImageItem(
            **_head(entry),
            voxels=voxels,
            is_labels=entry.is_labels,
            picture=picture,
            about=entry.about,
            role=entry.role,
            names=entry.names,
            outlines=outlines,
            registration=transform,
        )

    def _bundle_item(self, entry: stored.BundleEntry) -> BundleItem:
        found = None
        if entry.tracks is not None:
            found = from_arrays(entry.tracks, self._arrays(entry.arrays))
        return BundleItem(
            **_head(entry),
            found=found,
            deletions=tuple(tuple(deletion) for deletion in entry.deletions),
            found_about=entry.about,
            scan_id=entry.scan_id,
            source_id=entry.source_id,
            follows=entry.follows,
            recipe=AS_SAVED if entry.is_current else None,
            colour=entry.colour,
            drawing=DrawOptions(drawn=entry.drawn, width=entry.width, projection=entry.projection),
            has_paths=entry.has_paths,
        )

    def _scan(self, entry: stored.StoredScan) -> Scan:
        if isinstance(entry.source, stored.StoredVolume):
            scan = Scan(self._volume(entry.source))
        else:
            scan, is_unchanged = self._find(entry.source)
            if not is_unchanged:
                return replace(scan, name=entry.name, mask=None).with_mask(self._maybe(entry.mask))
        table, gradients = entry.gradients, None
        if table is not None:
            gradients = Gradients(np.array(table.bvals), np.array(table.bvecs), table.b0_threshold)
        return replace(
            scan,
            gradients=gradients,
            name=entry.name,
            notes=tuple(entry.notes),
            is_tensor=entry.is_tensor,
        ).with_mask(self._maybe(entry.mask))

    def _find(self, files: stored.StoredFiles) -> tuple[Scan, bool]:
        scan, is_unchanged = find_files(files, self.file.path.absolute(), self.search)
        if not is_unchanged:
            self.changed.append(scan.name)
        return scan, is_unchanged

    def _volume(self, entry: stored.StoredVolume) -> Volume:
        values = self.file.voxels(entry.array)
        volume = ArrayVolume(values, _grid(entry.grid), values.dtype)
        return volume if entry.content is None else with_content(volume, Content(*entry.content))

    def _maybe(self, entry: stored.StoredVolume | None) -> Volume | None:
        return None if entry is None else self._volume(entry)


def _head(entry: stored.Entry) -> dict[str, Any]:
    return {"id": entry.id, "name": entry.name}


def _grid(entry: stored.StoredGrid) -> Grid:
    return Grid(entry.shape, np.array(entry.affine))


def _options(kind: type[T], values: dict[str, Any]) -> T:
    unknown = values.keys() - {spec.name for spec in specs(kind)}
    if unknown:
        raise InputError(f"It has the unknown option {min(unknown)}; upgrade napari-dwi.")
    return kind(**values)
