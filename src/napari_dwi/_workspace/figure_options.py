"""The options of a view, and of a figure that is made of it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from napari_dwi._core.errors import InputError, require_choice
from napari_dwi._core.options import Options, option

VIEWS = "axial", "coronal", "sagittal", "all", "3d"
STILL_ENDINGS, MOVIE_ENDINGS = (".png", ".tif", ".tiff", ".pdf", ".svg"), (".gif", ".webp", ".mp4")
_SLICES = VIEWS[:3]


@dataclass(frozen=True, kw_only=True)
class ViewOptions(Options):
    """Where a view is, and what surrounds tracks in 3D."""

    at: tuple[float, ...] | None = option(
        None,
        "At",
        "The point that the slices go through: R, A and S.",
        unit="mm",
        between=(-1e6, 1e6),
    )
    zoom: float | None = option(
        None, "Zoom", "So many times closer than the whole, about that point.", between=(0.1, 100)
    )
    side: Literal["left", "right", "front", "back", "above", "below"] | None = option(
        None, "Side", "In 3D, the side from which the head is seen."
    )
    slices: str | None = option(
        None, "Slices", "In 3D, any of axial, coronal and sagittal, with commas; or all, or none."
    )
    glass: Literal["on", "off"] | None = option(
        None, "Glass", "In 3D, the mask as a glass brain; by default with tracks."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.at is not None and len(self.at) != 3:
            raise InputError(f"The point has {len(self.at)} numbers; give R, A and S, as 0,-20,10.")
        self.slice_axes()

    def slice_axes(self) -> tuple[int, ...] | None:
        """The display axes across the chosen slices."""
        if self.slices is None:
            return None
        names = self.slices.lower().replace(",", " ").split()
        for name in names:
            require_choice("slice", name, [*_SLICES, "all", "none"])
        return tuple(axis for axis, name in enumerate(_SLICES) if name in names or "all" in names)

    def unused(self, view: str) -> dict[str, str]:
        return {} if view == "3d" else dict.fromkeys(("side", "slices", "glass"), "the view is 2D")


@dataclass(frozen=True, kw_only=True)
class FigureOptions(Options):
    """The size, the ground and the labels of a figure."""

    width: int | None = option(
        None,
        "Width",
        "Of the whole figure: by default 2400, or 960 for a movie. It is printed at 300 dpi.",
        unit="px",
        between=(200, 6000),
    )
    background: Literal["black", "white", "transparent"] = option(
        "black", "Background", "What lies round the head. On transparent, the labels are black."
    )
    mosaic: int | None = option(
        None, "Slices", "So many evenly spaced slices of a 2D view, side by side.", between=(2, 100)
    )
    frames: int = option(72, "Frames", "Of a movie, for one whole turn.", between=(2, 720))
    letters: bool = option(True, "Letters", "The letters of the orientation.")
    scale_bar: bool = option(True, "Scale bar", "A bar of a round length in mm.")
    legend: bool = option(True, "Colour bars", "Colour bars, and the names of bundles' colours.")

    def check(self, path: Path, view: str) -> dict[str, str]:
        """Refuse what cannot be made of this view. Returns the options that have no effect."""
        ending = path.suffix.lower()
        if ending not in STILL_ENDINGS + MOVIE_ENDINGS:
            endings = ", ".join(STILL_ENDINGS + MOVIE_ENDINGS)
            raise InputError(f"{path} has an unknown ending for a figure; use {endings}.")
        if self.mosaic is not None and view == "3d":
            raise InputError(f"{path} is to be a mosaic, but the view is 3D; turn to a plane.")
        if ending not in MOVIE_ENDINGS:
            return {"frames": "the figure is no movie"}
        if view != "3d":
            raise InputError(f"{path} is to be a movie that turns the head; choose the 3D view.")
        if self.background == "transparent" and ending != ".webp":
            raise InputError(f"{path} cannot be transparent; use .webp, or another background.")
        return {}
