"""The things in a workspace, as plain data: scans, results, images, spheres and bundles.

Each has an id, by which the others refer to it. What is computed for an item carries its recipe:
everything that it was computed from. It is up to date for as long as that recipe stays the same.
"""

import uuid
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal, cast

import numpy as np

from napari_dwi._core.lazy import Volume
from napari_dwi._core.options import Options
from napari_dwi._core.registration import Registration
from napari_dwi._core.response import Response
from napari_dwi._core.scan import Scan
from napari_dwi._core.tractogram import Tractogram
from napari_dwi._methods.declaration import Kind
from napari_dwi._methods.measure.outlines import Outline
from napari_dwi._methods.quality import GradientCheck
from napari_dwi._methods.tracking import Sphere, TrackOptions, best_method

from .draw_options import DrawOptions
from .naming import Naming
from .pictures import Picture
from .prepare import Estimate, Preparation, kept_part
from .voxels import Voxels

Role = Literal["seed", "include", "exclude", "end", "stop"]
ROLES: tuple[Role, ...] = "seed", "include", "exclude", "end", "stop"
# The word for a mask that is a layer, in sidecars and commands.
LAYER_MASK = "MASK.nii.gz"


def new_id() -> str:
    return uuid.uuid4().hex[:12]


@dataclass(eq=False, kw_only=True)
class Item:
    """The id and the name that every item has."""

    name: str
    id: str = field(default_factory=new_id)


@dataclass(frozen=True, eq=False)
class Prepared:
    """A scan after its steps."""

    recipe: object
    scan: Scan
    # The steps as they were set, and as a command or a sidecar states them.
    chosen_steps: Preparation
    steps: Preparation
    mask_id: str | None
    # What methods take, and the same without an automatic mask.
    ready: Scan
    for_measures: Scan
    notes: tuple[str, ...]
    estimate: Estimate | None


@dataclass(eq=False, kw_only=True)
class ScanItem(Item):
    """A scan as it was read, the steps and options chosen for it, and the outcome of the steps."""

    scan: Scan
    picture: Picture
    steps: Preparation = field(default_factory=Preparation)
    # The image that serves as its mask, if the steps say `LAYER_MASK`.
    mask_id: str | None = None
    # The options that are not the defaults, by their class.
    options: Mapping[type[Options], Options] = field(default_factory=dict)
    # What it is deconvolved by; None to estimate that from the scan.
    response: Response | None = None
    # A scan that is not shown stays for as long as one of its results does.
    is_shown: bool = True
    # The last correction that was estimated. It is kept while it is switched off.
    estimate: Estimate | None = None
    estimate_recipe: object = None
    prepared: Prepared | None = None
    check: GradientCheck | None = None
    check_recipe: object = None
    naming: Naming | None = None

    def options_of(self, kind: type[Options]) -> Any:
        if kind is Preparation:
            return self.steps
        if kind in self.options:
            return self.options[kind]
        chosen = {"method": best_method(self.scan).method} if kind is TrackOptions else {}
        return _defaults(cast(Hashable, kind), **chosen)

    @property
    def needed_estimate(self) -> object:
        """The recipe of the estimate that the steps need; None if they correct nothing."""
        steps = self.steps
        if steps.correct is None:
            return None
        return (
            self.scan,
            steps.turn_gradients,
            steps.leave_out,
            steps.correct_options,
            steps.reverse,
        )

    @property
    def current_estimate(self) -> Estimate | None:
        is_current = self.steps.correct is not None and self.estimate_recipe == self.needed_estimate
        return self.estimate if is_current else None

    @property
    def ready_or_read(self) -> Scan:
        """The prepared scan; until there is one, the scan as it was read says what is possible."""
        return self.scan if self.prepared is None else self.prepared.ready

    @property
    def applied_steps(self) -> Preparation:
        """The steps that are known to work. Newer ones may still be on their way."""
        if self.prepared is None or self.prepared.scan is not self.scan:
            return Preparation()
        return self.prepared.steps

    @property
    def content(self) -> Scan:
        """The scan with the changes to its table and its volumes, and no other step."""
        return kept_part(self.scan, self.applied_steps)

    @property
    def is_suspect(self) -> bool:
        """Whether the check has proposed another table, and the user has not yet applied it."""
        proposed = self.check is not None and self.check.verdict == "suspect"
        return proposed and not self.steps.turn_gradients


@dataclass(frozen=True, eq=False)
class Made:
    """One output of a method, ready to be shown and saved."""

    recipe: object
    content: Volume | Scan
    about: Mapping[str, Any]
    remark: str
    kind: Kind
    # It is either a picture, or glyphs that are drawn from a volume.
    picture: Picture | None
    glyph_source: Volume | None


@dataclass(eq=False, kw_only=True)
class ResultItem(Item):
    """An output of a method, which follows its scan's steps and options."""

    scan_id: str
    output: str
    # For playback, which must not start a 3D simulation for each frame.
    preview_only: bool = False
    made: Made | None = None
    # Set if its last computation failed or was cancelled, so that nothing passes for its result.
    has_failed: bool = False


@dataclass(eq=False, kw_only=True)
class RegionItem(Item):
    """Something that can steer tracking, and its part in that if it has one."""

    role: Role | None = None


@dataclass(eq=False, kw_only=True)
class ImageItem(RegionItem):
    """An image that follows no method: anatomy, an atlas, a mask or a painted region."""

    voxels: Voxels
    is_labels: bool = False
    # How to show it lazily; None if its layer holds the voxels in memory.
    picture: Picture | None = None
    about: Mapping[str, Any] = field(default_factory=dict)
    # The threshold that its values call for, once it is in use; None for whole numbers.
    automatic_threshold: float | None = None
    threshold_recipe: object = None
    # The names of its labels.
    names: Mapping[int, str] = field(default_factory=dict)
    # If it is drawn and not painted: the shapes that its voxels are filled from.
    outlines: tuple[Outline, ...] | None = None
    # If it is the outcome of a registration: that, by which other things can follow it.
    registration: Registration | None = None


@dataclass(eq=False, kw_only=True)
class SpheresItem(RegionItem):
    """Balls in scanner space, which the user can drag."""

    spheres: tuple[Sphere, ...] = ()


@dataclass(frozen=True, eq=False)
class Measures:
    """A row for each streamline, and the figures of the whole bundle."""

    recipe: object
    table: Mapping[str, np.ndarray]
    summary: Mapping[str, float]
    notes: tuple[str, ...]


@dataclass(eq=False, kw_only=True)
class BundleItem(Item):
    """Streamlines that were opened, tracked or dissected, with the user's deletions."""

    # The streamlines before any deletion; None until the first ones have been tracked.
    found: Tractogram | None = None
    # For each deletion, the indices in ``found`` that it took away.
    deletions: tuple[tuple[int, ...], ...] = ()
    tracks: Tractogram | None = None
    found_about: Mapping[str, Any] = field(default_factory=dict)
    # The scan that it was tracked in, or the bundle that it was dissected from.
    scan_id: str | None = None
    source_id: str | None = None
    # Whether it is made again when a region or an option changes, unless it has deletions.
    follows: bool = False
    recipe: object = None
    # What colours it, as `track_colours` reads it: None for direction, "#rrggbb", a map, and more.
    colour: str | None = None
    drawing: DrawOptions = field(default_factory=DrawOptions)
    # Whether the user has asked for its streamlines as paths, to pick and delete them.
    has_paths: bool = False
    measures: Measures | None = None

    def __post_init__(self) -> None:
        self.set_streamlines(self.found, self.deletions)

    @property
    def about(self) -> Mapping[str, Any]:
        if not self.deletions:
            return self.found_about
        return {**self.found_about, "command": None, "edited": "streamlines were deleted by hand"}

    def kept_indices(self) -> np.ndarray:
        """Where each of ``tracks`` is in ``found``."""
        deleted = [index for deletion in self.deletions for index in deletion]
        return np.setdiff1d(np.arange(len(self.found or ())), deleted)

    def set_streamlines(
        self, found: Tractogram | None, deletions: tuple[tuple[int, ...], ...] = ()
    ) -> None:
        self.found, self.deletions, self.measures = found, deletions, None
        self.tracks = found
        if found is not None and deletions:
            self.tracks = found.select(self.kept_indices())


@dataclass(frozen=True)
class Measuring:
    """What the user has chosen to measure."""

    region_id: str | None = None
    # Each is the name of one of the scan's maps, or the id of an image.
    maps: tuple[str, ...] = ("fa", "md")
    ignore_zeros: bool = False
    # The keys of the bundles and groups to compare; None for all bundles.
    bundles: tuple[str, ...] | None = None
    # The regions that profiles run from and to.
    limit_ids: tuple[str | None, str | None] = None, None
    # The atlas of the connectome, and what its cells hold.
    atlas_id: str | None = None
    weight: str = "count"


@cache
def _defaults(kind: Any, **chosen: str) -> Any:
    """Panels ask hundreds of times for each refresh, and new options would check their values."""
    return kind(**chosen)
