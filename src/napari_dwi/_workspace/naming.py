"""What a workspace knows of one scan's named bundles, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from napari_dwi._core.atlas import Atlas, AtlasBundle
from napari_dwi._core.registration import Registration
from napari_dwi._methods.named import BundleOptions, NamedBundle


@dataclass(frozen=True, eq=False)
class Sought:
    """A bundle that was looked for, with what, and the item that holds it if it was found."""

    # That of the prepared scan.
    recipe: object
    options: BundleOptions
    # Without its streamlines, which are the item's.
    facts: NamedBundle
    bundle_id: str | None


@dataclass(frozen=True)
class Request:
    """The bundles that are on their way."""

    atlas: Atlas
    bundles: tuple[AtlasBundle, ...]
    # The names of those that were asked for with them, and have been looked for.
    done: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Naming:
    """An atlas, where it lies in the scan, and the bundles that were looked for, by its names."""

    # None for the one that is downloaded, whose place differs among computers.
    atlas_folder: Path | None
    atlas_digest: str
    registration: Registration | None = None
    registration_recipe: object = None
    sought: Mapping[str, Sought] = field(default_factory=dict)
    # The sidecar of the last search.
    about: Mapping[str, Any] = field(default_factory=dict)
    request: Request | None = None

    def outdated(self) -> "Naming":
        """For a scan whose files have changed."""
        sought = {name: replace(one, recipe=None) for name, one in self.sought.items()}
        return replace(self, registration=None, sought=sought)
