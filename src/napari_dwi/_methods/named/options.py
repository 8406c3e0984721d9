"""The options of `find_bundles`."""

from dataclasses import dataclass

from napari_dwi._core.options import Options, documented, option, same_as
from napari_dwi._methods.tracking import TrackOptions


@documented
@dataclass(frozen=True, kw_only=True)
class BundleOptions(Options):
    """Options for `find_bundles`."""

    streamlines: int = option(
        1000,
        "Streamlines",
        "How many to keep of each bundle. One that is hard to track gets fewer.",
        between=(1, 100_000),
    )
    tolerance: float = option(
        1.0,
        "Tolerance",
        "A factor on how far a streamline may lie from the atlas's; 1 is about 10 mm in an adult.",
        unit="×",
        between=(0.25, 2),
    )
    stop_fa: float = option(0.1, "Stop at FA", "Streamlines end below this FA.", between=(0, 1))
    random_seed: int = same_as(TrackOptions, "random_seed")
