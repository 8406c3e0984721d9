"""The options of tracking."""

from dataclasses import dataclass
from typing import Literal

from napari_dwi._core.errors import InputError
from napari_dwi._core.options import documented, option
from napari_dwi._methods.tensor import FitOptions


@documented
@dataclass(frozen=True, kw_only=True)
class TrackOptions(FitOptions):
    """Options for `track`. Lengths that are None scale with the voxel."""

    method: Literal["tensor", "neighbourhood", "odf", "fod", "probabilistic"] = option(
        "tensor",
        "Method",
        "tensor follows the interpolated tensor; neighbourhood consults the 26 neighbours, for "
        "noisy scans; odf follows moment-ODF peaks through crossings; fod follows the peaks of the "
        "interpolated fibre distribution; probabilistic draws its directions from that.",
    )
    seeds: int = option(
        10_000,
        "Seeds",
        "The number of seed points to try.",
        unit="points",
        between=(1, 100_000_000),
    )
    streamlines: int | None = option(
        None,
        "Streamlines",
        "Seed until this many are kept, in place of a number of seeds.",
        between=(1, 100_000_000),
    )
    stop_fa: float = option(0.15, "Stop at FA", "Streamlines end below this FA.", between=(0, 1))
    stop_amplitude: float = option(
        0.1,
        "Stop at height",
        "For fod and probabilistic: streamlines end below this share of white matter's tall peaks.",
        between=(0, 1),
    )
    min_length: float | None = option(
        None,
        "Shortest",
        "Shorter streamlines are dropped; by default 5 voxels.",
        unit="mm",
        between=(0, 10_000),
        expert=True,
    )
    max_length: float | None = option(
        None,
        "Longest",
        "Longer streamlines are dropped; by default twice the scan's longest side.",
        unit="mm",
        between=(0.001, 10_000),
        expert=True,
    )
    step: float | None = option(
        None,
        "Step",
        "The distance between points; by default half a voxel.",
        unit="mm",
        between=(0.001, 100),
        expert=True,
    )
    angle: float = option(
        40.0, "Angle", "The sharpest turn in one step.", unit="°", between=(1, 90), expert=True
    )
    random_seed: int = option(
        0,
        "Random seed",
        "The same number gives the same streamlines.",
        between=(0, 2**31 - 1),
        expert=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_length is not None and (self.min_length or 0) > self.max_length:
            raise InputError("The least length is above the greatest; lower it.")


def stops_by_amplitude(options: TrackOptions) -> bool:
    return options.method in ("fod", "probabilistic")


def follows_odf(options: TrackOptions) -> bool:
    return options.method == "odf" or stops_by_amplitude(options)
