"""What the user does with named bundles."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from napari_dwi._core.atlas import Atlas, AtlasBundle, digest_of, files_of
from napari_dwi._core.errors import InputError
from napari_dwi._io.atlas import HUMAN_ATLAS
from napari_dwi._methods.named import BundleOptions, NamedBundle, why_no_bundles

from .bundle_files import open_files
from .items import BundleItem, ScanItem
from .measures import ChosenMap
from .model import Model
from .named_files import write_folder
from .naming import Naming, Request, Sought


def seek_bundles(
    model: Model, item: ScanItem, atlas: Atlas, bundles: Sequence[AtlasBundle]
) -> None:
    """Start on those that are not up to date. Another atlas's bundles stay, as ordinary ones."""
    if (reason := why_no_bundles(item.ready_or_read)) is not None:
        raise InputError(reason)
    folder: Path | None = files_of(atlas)[0].parent
    if folder == HUMAN_ATLAS.folder:
        folder = None
    if item.naming is None or item.naming.atlas_digest != digest_of(atlas):
        item.naming = Naming(atlas_folder=folder, atlas_digest=digest_of(atlas))
    known = current_bundles(model, item)
    wanted = tuple(bundle for bundle in bundles if bundle.name not in known)
    request = Request(atlas, wanted) if wanted else None
    item.naming = replace(item.naming, atlas_folder=folder, request=request)
    model.retry()


def is_seeking(item: ScanItem) -> bool:
    return item.naming is not None and item.naming.request is not None


def current_bundles(model: Model, item: ScanItem) -> dict[str, NamedBundle]:
    """Those that fit the scan and the options as they are, less the streamlines deleted by hand."""
    current = {}
    for name, one in _present(model, item).items():
        if _is_current(item, one):
            bundle = model.find(BundleItem, one.bundle_id)
            current[name] = one.facts if bundle is None else _as_edited(one.facts, bundle)
    return current


def outdated_bundles(model: Model, item: ScanItem) -> list[str]:
    """The names of those that were looked for before the scan or the options changed."""
    if item.prepared is None:
        return []
    return [name for name, one in _present(model, item).items() if not _is_current(item, one)]


def outdated_notice(model: Model, item: ScanItem) -> str | None:
    if is_seeking(item) or not outdated_bundles(model, item):
        return None
    return (
        "The scan or the options have changed since some named bundles were found. Those are left "
        "out of the table until you press Find again, under By name."
    )


def item_of(model: Model, item: ScanItem, name: str) -> BundleItem | None:
    one = _present(model, item).get(name)
    return None if one is None else model.find(BundleItem, one.bundle_id)


def folder_writer(
    model: Model, item: ScanItem, folder: Path, maps: Sequence[ChosenMap], *, overwrite: bool
) -> Callable[[], list[Path]]:
    """Takes the bundles as they are now, to write later what the command would."""
    assert item.naming is not None
    bundles, about = current_bundles(model, item), item.naming.about
    items = {name: item_of(model, item, name) for name in bundles}
    own = {name: bundle.about for name, bundle in items.items() if bundle is not None}
    inputs = [*open_files(model), *map(Path, about.get("atlas", {}).get("files", ()))]

    def write() -> list[Path]:
        volumes = {one.name: one.volume() for one in maps}
        return write_folder(
            folder, bundles, volumes, about, overwrite=overwrite, inputs=inputs, own_about=own
        )

    return write


def _present(model: Model, item: ScanItem) -> Mapping[str, Sought]:
    """One whose layer the user has removed is forgotten."""
    sought = {} if item.naming is None else item.naming.sought
    return {
        name: one
        for name, one in sought.items()
        if one.bundle_id is None or model.find(BundleItem, one.bundle_id) is not None
    }


def _is_current(item: ScanItem, one: Sought) -> bool:
    is_same_scan = item.prepared is not None and one.recipe == item.prepared.recipe
    return is_same_scan and one.options == item.options_of(BundleOptions)


def _as_edited(facts: NamedBundle, bundle: BundleItem) -> NamedBundle:
    assert bundle.tracks is not None
    edit = "Streamlines were deleted by hand." if bundle.deletions else ""
    return replace(facts, tracks=bundle.tracks, remark=f"{facts.remark} {edit}".strip())
