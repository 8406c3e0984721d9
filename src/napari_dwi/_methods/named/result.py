"""What is known of one named bundle in one scan."""

from dataclasses import dataclass, field
from typing import Any, Literal

from napari_dwi._core.atlas import Side
from napari_dwi._core.tractogram import Tractogram

Status = Literal["found", "cut", "not found"]


@dataclass(frozen=True, eq=False, kw_only=True)
class NamedBundle:
    """A bundle that was looked for in a scan. Get one from `find_bundles`.

    Attributes
    ----------
    name : str
        The atlas's name for it.
    title : str
        Its plain name, such as "left arcuate fasciculus".
    side : {"left", "right"} or None
        The subject's side.
    other_side : str or None
        The atlas's name for the same bundle on the other side.
    status : {"found", "cut", "not found"}
        A cut bundle is found as far as the field of view and the mask go.
    remark : str
        Why it is cut, thin or not found; else empty.
    tracks : Tractogram
        Streamlines that were tracked in the scan, in scanner RAS. Empty if it is not found.
    runs : str
        The way that all of them run, such as "back to front".
    in_view : float
        The share of the atlas's bundle, by length, that the field of view and the mask hold.
    seeds : int
        How many seeds were tried.
    """

    name: str
    title: str
    side: Side | None
    other_side: str | None
    status: Status
    remark: str
    tracks: Tractogram = field(repr=False)
    runs: str
    in_view: float
    seeds: int


def facts_of(bundle: NamedBundle) -> dict[str, Any]:
    """All but the streamlines, as JSON values."""
    return {key: value for key, value in vars(bundle).items() if key != "tracks"}
