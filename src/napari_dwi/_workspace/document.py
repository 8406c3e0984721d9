"""The document inside a saved workspace, field by field. This is the format's definition.

Every later release must open what a released one has saved. So a new field needs a default, and
any other change needs a higher `FORMAT_VERSION` and a migration in `loading`.
"""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, field_validator

from .items import Role
from .pictures import PictureKind

FORMAT = "napari-dwi workspace"
FORMAT_VERSION = 1

Number = Annotated[float, Field(allow_inf_nan=False)]
Triple = tuple[Number, Number, Number]
Row = tuple[Number, Number, Number, Number]


class StoredGrid(BaseModel):
    """A shape, and the affine from its indices to RAS mm."""

    shape: tuple[int, int, int]
    affine: tuple[Row, Row, Row, Row]


class StoredVolume(BaseModel):
    """The name of an array of voxels in the file, and their grid."""

    array: str
    grid: StoredGrid
    # The name and the unit of the output that it is, if it is one.
    content: tuple[str, str] | None = None


class StoredPath(BaseModel):
    """Where a file was, and the way to it from the workspace's folder if there is one."""

    absolute: str
    relative: str | None


class StoredFiles(BaseModel):
    """The arguments of `read_scan`, and the SHA-256 of each file that it then read."""

    paths: list[StoredPath] = Field(min_length=1)
    tables: dict[Literal["bval", "bvec", "grad"], StoredPath]
    options: dict[Literal["series", "b0_threshold", "tensor_order", "holds"], str | float]
    digests: list[str]


class StoredGradients(BaseModel):
    """b values in s/mm², and directions in scanner RAS."""

    bvals: list[Number]
    bvecs: list[Triple]
    b0_threshold: Number | None


class StoredResponse(BaseModel):
    """The coefficients of each tissue, with a row for each b value."""

    bvals: list[Number] | None
    wm: list[list[Number]]
    gm: list[Number] | None
    csf: list[Number] | None
    description: str


class StoredScan(BaseModel):
    """A scan or an image: the files that it is read from, or else its voxels."""

    name: str
    notes: list[str]
    source: StoredFiles | StoredVolume
    gradients: StoredGradients | None
    is_tensor: bool
    mask: StoredVolume | None


class StoredPicture(BaseModel):
    """How an image is shown."""

    label: str
    limits: tuple[Number, Number]
    kind: PictureKind
    unit: str
    smooth: bool
    colour_bar: bool = False


class StoredParts(BaseModel):
    """The facts of a correction or a registration, and the names of its arrays."""

    facts: dict[str, Any]
    arrays: dict[str, str]


class StoredEstimate(StoredParts):
    """The correction that a scan's steps ask for, and the opposed scan that it was made with."""

    reverse: str | None


class StoredSought(BaseModel):
    """A named bundle that was looked for: the fields of `NamedBundle`, and its item if any."""

    name: str
    title: str
    side: Literal["left", "right"] | None
    other_side: str | None
    status: Literal["found", "cut", "not found"]
    remark: str
    runs: str
    in_view: Number
    seeds: int
    options: dict[str, Any]
    bundle_id: str | None
    # Whether it was looked for in the scan as the saved steps prepare it.
    is_current: bool


class StoredNaming(BaseModel):
    """An atlas by its folder, if it is not the usual one; its registration; and its bundles."""

    atlas_folder: str | None
    atlas_digest: str
    registration: StoredParts | None
    sought: list[StoredSought]
    about: dict[str, Any]


class _Entry(BaseModel):
    """An item's id, and the name of its layer."""

    id: str
    name: str


class ScanEntry(_Entry):
    """A scan with its steps, and the options of each method by the method's name."""

    kind: Literal["scan"] = "scan"
    scan: StoredScan
    steps: dict[str, Any]
    mask_id: str | None
    mask_file: StoredFiles | None
    options: dict[str, dict[str, Any]]
    is_shown: bool
    response: StoredResponse | None = None
    estimate: StoredEstimate | None = None
    bundle_options: dict[str, Any] = {}
    naming: StoredNaming | None = None


class ResultEntry(_Entry):
    """An output of a method. It is computed again from its scan."""

    kind: Literal["result"] = "result"
    scan_id: str
    output: str


class ImageEntry(_Entry):
    """An image as it came, and all of its voxels as the user left them if they were edited."""

    kind: Literal["image"] = "image"
    original: StoredScan | StoredVolume | None
    edited: StoredVolume | None
    reference: StoredGrid | None
    is_labels: bool
    picture: StoredPicture | None
    about: dict[str, Any]
    role: Role | None
    label: int | None
    threshold: Number | None
    names: dict[int, str] = {}
    # The kind and the corners, in RAS mm, of each shape of a region that is drawn.
    outlines: (
        list[tuple[Literal["polygon", "rectangle", "ellipse", "line", "path"], list[Triple]]] | None
    ) = None
    registration: StoredParts | None = None


class SpheresEntry(_Entry):
    """Rows of x, y, z and radius, in RAS mm."""

    kind: Literal["spheres"] = "spheres"
    spheres: list[Row]
    role: Role | None


class BundleEntry(_Entry):
    """Streamlines as they were found, by the names of their arrays, and the user's deletions."""

    kind: Literal["bundle"] = "bundle"
    tracks: dict[str, Any] | None
    arrays: dict[str, str]
    deletions: list[list[int]]
    about: dict[str, Any]
    scan_id: str | None
    source_id: str | None
    follows: bool
    # Whether the streamlines are those that the saved regions and options give.
    is_current: bool
    colour: str | None
    drawn: int | None = None
    projection: bool = False
    width: Number | None = None
    has_paths: bool = False


Entry = ScanEntry | ResultEntry | ImageEntry | SpheresEntry | BundleEntry


class StoredLayer(BaseModel):
    """The look of one layer of an item."""

    item: str
    is_paths: bool
    is_visible: bool
    is_selected: bool
    is_dimmed: bool
    level: Number | None
    look: dict[str, Any]


class StoredView(BaseModel):
    """The layers from the bottom up, the sliders and the camera, in the display frame."""

    # The display axes in RAS, as columns.
    frame: tuple[Triple, Triple, Triple]
    layers: list[StoredLayer]
    is_3d: bool
    # The axis across the slice, then those down and along the screen.
    order: tuple[int, ...]
    point: list[Number]
    camera: dict[str, Any]
    shows_all_planes: bool = False
    # The axes across the slices of the 3D view, and whether it has a glass brain; None for auto.
    slices: tuple[Literal[0, 1, 2], ...] | None = None
    has_glass: bool | None = None

    @field_validator("order")
    @classmethod
    def _is_an_order(cls, order: tuple[int, ...]) -> tuple[int, ...]:
        if sorted(order) != [0, 1, 2]:
            raise ValueError("it must hold 0, 1 and 2")
        return order


class StoredMeasuring(BaseModel):
    """The regions of the table, and its maps: by name, or by the id of an image."""

    region_id: str | None = None
    maps: tuple[str, ...] = ("fa", "md")
    ignore_zeros: bool = False
    # Each is the id of a bundle, and for one of its groups a space and that group's name.
    bundles: tuple[str, ...] | None = None
    limit_ids: tuple[str | None, str | None] = None, None
    atlas_id: str | None = None
    weight: str = "count"


class Document(BaseModel):
    """A whole workspace. One that was saved without a window has no view."""

    format: str = FORMAT
    format_version: int = FORMAT_VERSION
    software_version: str
    items: list[Annotated[Entry, Field(discriminator="kind")]]
    scan_id: str | None
    bundle_id: str | None
    source_id: str | None
    view: StoredView | None
    measuring: StoredMeasuring = StoredMeasuring()
