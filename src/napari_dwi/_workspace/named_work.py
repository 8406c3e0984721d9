"""The work of finding named bundles: first the registration, which is kept, and then the bundles.

Unlike a map, a named bundle is not made again unasked, since that takes long. When its scan
changes, it counts as outdated.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from napari_dwi._core.atlas import Atlas, colour_of
from napari_dwi._core.notes import note
from napari_dwi._core.progress import as_step
from napari_dwi._core.registration import Registration
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram
from napari_dwi._methods.named import (
    BundleFinder,
    BundleOptions,
    NamedBundle,
    register_atlas,
    with_head_mask,
)

from .bundle_work import AS_SAVED
from .items import BundleItem, Prepared, ScanItem
from .named_files import about_atlas, about_bundle
from .naming import Naming, Request, Sought
from .provenance import about, command_line
from .work import Work, with_notes

# Takes the id of the bundle to be replaced, and the new one. Either may be None.
Exchange = Callable[[str | None, BundleItem | None], None]


class FinderCache:
    """The last finder, which keeps the fibres that it has fitted for the next bundle."""

    def __init__(self) -> None:
        self._held: tuple[object, BundleFinder] | None = None
        self.scan_id: str | None = None

    def finder(
        self, scan: Scan, atlas: Atlas, registration: Registration, options: BundleOptions
    ) -> BundleFinder:
        held, recipe = self._held, (scan, atlas, registration, options)
        if held is None or held[0] != recipe:
            self._held = held = recipe, BundleFinder(with_head_mask(scan), *recipe[1:])
        return held[1]

    def clear(self) -> None:
        self._held = self.scan_id = None


def seeking(item: ScanItem, finders: FinderCache, exchange: Exchange) -> Work | None:
    """The next step towards the bundles that were asked for, in a scan that is prepared."""
    prepared, naming = item.prepared, item.naming
    if prepared is None or naming is None:
        return None
    item.naming = naming = _with_saved_as(naming, prepared.recipe)
    if naming.request is None:
        return None

    def give_up() -> None:
        assert item.naming is not None
        item.naming = replace(item.naming, request=None)

    if naming.registration is None or naming.registration_recipe != prepared.recipe:
        return _registering(item, prepared, naming.request.atlas, give_up)
    finders.scan_id = item.id
    request, registration = naming.request, naming.registration
    # One at a time, so that each shows when it is found, and stays if the user cancels.
    wanted, rest = request.bundles[0], request.bundles[1:]
    count, options = len(request.done) + len(request.bundles), item.options_of(BundleOptions)

    def run() -> tuple[NamedBundle, dict[str, Any]]:
        finder = finders.finder(prepared.ready, request.atlas, registration, options)
        with as_step(f"Tracking the {wanted.title}", len(request.done), count):
            found, _ = with_notes(partial(finder.find, wanted))
        if not rest:
            note(_shortfalls([*(naming.sought[name].facts for name in request.done), found]))
        means = about_atlas(request.atlas, registration, finder.method)
        return found, about(prepared.scan, prepared.steps, options, **means)

    def apply(outcome: tuple[NamedBundle, dict[str, Any]]) -> None:
        (found, described), old = outcome, naming.sought.get(wanted.name)
        command = _command(prepared, naming, options, wanted.name)
        bundle = _item_for(found, item, request, {**described, "command": command})
        exchange(None if old is None else old.bundle_id, bundle)
        facts = replace(found, tracks=Tractogram.from_streamlines([]))
        new = Sought(prepared.recipe, options, facts, None if bundle is None else bundle.id)
        left = Request(request.atlas, rest, (*request.done, wanted.name)) if rest else None
        sought = {**naming.sought, wanted.name: new}
        item.naming = replace(naming, sought=sought, about=described, request=left)

    recipe = prepared, request, options
    return Work(("name", item.id), "Finding bundles", recipe, run, apply, give_up)


def _registering(
    item: ScanItem, prepared: Prepared, atlas: Atlas, give_up: Callable[[], None]
) -> Work:
    def apply(registration: Registration) -> None:
        assert item.naming is not None
        item.naming = replace(
            item.naming, registration=registration, registration_recipe=prepared.recipe
        )

    run = partial(register_atlas, prepared.ready, atlas)
    return Work(("name", item.id), "Finding bundles", (prepared, atlas), run, apply, give_up)


def _with_saved_as(naming: Naming, recipe: object) -> Naming:
    """What was up to date when it was saved belongs to the scan as it is first prepared."""
    if naming.registration_recipe == AS_SAVED:
        naming = replace(naming, registration_recipe=recipe)
    saved = {name: one for name, one in naming.sought.items() if one.recipe == AS_SAVED}
    if not saved:
        return naming
    adopted = {name: replace(one, recipe=recipe) for name, one in saved.items()}
    return replace(naming, sought={**naming.sought, **adopted})


def _item_for(
    found: NamedBundle, scan: ScanItem, request: Request, described: Mapping[str, Any]
) -> BundleItem | None:
    if found.status == "not found":
        return None
    known = next(one for one in request.bundles if one.name == found.name)
    return BundleItem(
        name=f"{found.title} (cut)" if found.status == "cut" else found.title,
        found=found.tracks,
        found_about=about_bundle(found, described),
        scan_id=scan.id,
        colour=colour_of(request.atlas, known),
    )


def _command(prepared: Prepared, naming: Naming, options: BundleOptions, name: str) -> str:
    words = ["-o", "bundles", "--bundles", name]
    if naming.atlas_folder is not None:
        words += ["--atlas", str(naming.atlas_folder)]
    return command_line("bundles", prepared.scan, words, prepared.steps, options)


def _shortfalls(found: list[NamedBundle]) -> str:
    lacking = [one for one in found if one.status != "found"]
    if len(lacking) == 1:
        return f"The {lacking[0].title} – {lacking[0].remark}"
    if not lacking:
        return ""
    missing = sum(one.status == "not found" for one in lacking)
    return (
        f"Of {len(found)} bundles, {len(lacking) - missing} are cut and {missing} not found. "
        "Select one in the list to see why."
    )
