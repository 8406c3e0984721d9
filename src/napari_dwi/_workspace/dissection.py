"""What the user does with regions and bundles."""

from collections.abc import Iterable

from napari_dwi._core.errors import InputError
from napari_dwi._methods.odf import OdfOptions
from napari_dwi._methods.tracking import TrackOptions, why_no_tracking

from .items import BundleItem, RegionItem, Role
from .model import Model


def why_no_bundle(model: Model) -> str | None:
    """Why there is nothing to track in or to dissect, or None."""
    if model.source_id is not None:
        return None
    item = model.scan
    if item is None:
        return "Open a scan to track in, or a tractogram to dissect."
    scan = item.ready_or_read
    return why_no_tracking(scan, item.options_of(TrackOptions), item.options_of(OdfOptions))


def follower_notice(model: Model) -> str | None:
    """What the user should know of the bundle that follows the regions."""
    bundle = model.follower
    if bundle is None or model.is_busy("track", bundle) or bundle.recipe is None:
        return None
    if bundle.deletions:
        return (
            "Streamlines were deleted by hand, so the bundle does not follow its regions. Undo "
            "that, or start another bundle."
        )
    if bundle.tracks is None:
        return "The region is empty; paint it, and the tracks follow."
    if not len(bundle.tracks):
        return (
            "No streamline is left; paint, move or widen a region, or lower the value to stop at."
        )
    return None


def start_bundle(model: Model) -> BundleItem:
    """Track or dissect now, and again whenever a region or an option changes."""
    if (reason := why_no_bundle(model)) is not None:
        raise InputError(reason)
    source = model.find(BundleItem, model.source_id)
    scan_id = model.scan_id if source is None else source.scan_id
    bundle = model.follower
    if bundle is not None:
        is_same = (bundle.scan_id, bundle.source_id) == (scan_id, model.source_id)
        bundle.follows = is_same and not bundle.deletions
    if bundle is None or not bundle.follows:
        if source is not None:
            name = f"{source.name} part"
        else:
            name = f"{model.scan.scan.name if model.scan else ''} tracks"
        bundle = BundleItem(name=name, scan_id=scan_id, source_id=model.source_id, follows=True)
        model.items[bundle.id] = bundle
    model.retry()
    return bundle


def keep_bundle(model: Model) -> None:
    """Leave the bundle as it is. Its regions stay as layers, but do not act on the next one."""
    if model.follower is not None:
        model.follower.follows = False
    for region in model.regions:
        region.role = None
    model.update()


def choose_source(model: Model, source: BundleItem | None) -> None:
    """From now on dissect this bundle; or with None, track in the scan."""
    source_id = None if source is None else source.id
    if source_id != model.source_id and model.follower is not None:
        model.follower.follows = False
    model.source_id = source_id
    model.update()


def set_role(model: Model, region: RegionItem, role: Role | None) -> None:
    region.role = role
    model.update()


def delete_streamlines(model: Model, bundle: BundleItem, indices: Iterable[int]) -> None:
    """Take out the streamlines at these indices of ``bundle.tracks``. It can be undone."""
    deletion = tuple(bundle.kept_indices()[sorted(indices)].tolist())
    if deletion:
        bundle.set_streamlines(bundle.found, (*bundle.deletions, deletion))
        model.update()


def undo_deletion(model: Model, bundle: BundleItem) -> None:
    if bundle.deletions:
        bundle.set_streamlines(bundle.found, bundle.deletions[:-1])
        model.update()
