"""How many streamlines of a bundle are drawn, and how thick."""

from dataclasses import dataclass

from napari_dwi._core.options import Options, option


@dataclass(frozen=True, kw_only=True)
class DrawOptions(Options):
    """The look of a bundle. It changes neither measures nor files."""

    drawn: int | None = option(
        None,
        "Drawn",
        "The most streamlines to draw, short ones last; by default what stays quick.",
        between=(1, 100_000),
    )
    width: float | None = option(
        None,
        "Width",
        "The width of a tube; by default it suits their number.",
        unit="mm",
        between=(0.01, 10),
    )
    projection: bool = option(
        False, "Projection", "In 2D, also show faintly what lies in front of and behind the slice."
    )
