"""The options of maps."""

from dataclasses import dataclass
from typing import Literal

from napari_dwi._core.options import documented, option
from napari_dwi._methods.tensor import FitOptions


@dataclass(frozen=True, kw_only=True)
class ScalarMapOptions(FitOptions):
    """The options of the maps that have one value a voxel, and so can be measured."""

    shell: float | None = option(
        None,
        "Shell",
        "The shell for the trace image, ADC and 3DAC; by default the one nearest to 1000.",
        unit="s/mm²",
        between=(1, 200_000),
    )
    diffusion_time: float | None = option(
        None,
        "Diffusion time",
        "Δ − δ/3, which the RMS displacement needs and no file states.",
        unit="ms",
        between=(0.1, 10_000),
        expert=True,
    )


@documented
@dataclass(frozen=True, kw_only=True)
class MapOptions(ScalarMapOptions):
    """Options for `compute_map`. Each map uses those that concern it."""

    window: float = option(
        1.0,
        "Window",
        "3DAC: the signal that turns black, as a multiple of the automatic level.",
        unit="×",
        between=(0.2, 4),
    )
    gamma: float = option(1.5, "Gamma", "3DAC: above 1 deepens the colours.", between=(0.2, 5))
    background: Literal["black", "white"] = option(
        "black", "Background", "3DAC: the colour of air, and of what is outside the mask."
    )
    divide_by_s0: bool = option(
        True, "Divide by S0", "3DAC: take out T2 contrast and coil bias, if there is a b=0 image."
    )
    remove_grey: bool = option(False, "Remove grey", "3DAC: show only the anisotropic part.")
