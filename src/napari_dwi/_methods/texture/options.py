"""The options of diffusion textures."""

from dataclasses import dataclass
from typing import Any, Literal

from napari_dwi._core.errors import InputError
from napari_dwi._core.options import documented, option
from napari_dwi._methods.tensor import FitOptions


@documented
@dataclass(frozen=True, kw_only=True)
class TextureOptions(FitOptions):
    """Options for `compute_texture`."""

    weights: tuple[float, ...] = option(
        (1.0, 0.0, 0.0),
        "Weights",
        "The weights of λ1, λ2 and λ3: 1,0,0 smears along fibres only, and 1,1,1 blurs.",
        between=(0, 1e6),
    )
    iterations: int = option(
        20, "Iterations", "The diffusion time; strands grow with its root.", between=(0, 200)
    )
    colour: Literal["grey", "direction", "shape"] = option(
        "grey",
        "Colour",
        "Grey; the colour of V1; or by shape, with single fibres blue and sheets orange.",
    )
    min_fa: float = option(0.2, "Least FA", "Voxels below this FA stay empty.", between=(0, 1))
    upsample: int | None = option(
        None,
        "Upsample",
        "How many times finer the output grid is; by default its voxels are about 0.8 mm.",
        unit="×",
        between=(1, 8),
        expert=True,
    )
    by_shape: bool = option(
        False,
        "By shape",
        "Let λ2 and λ3 count only where the tensor is truly flat, so that sheets and crossings "
        "form flakes while single fibres stay strands.",
        expert=True,
    )
    density: float = option(
        1.0,
        "Density",
        "The share of voxels that start with noise. Below 1, separate strands glow by their FA, "
        "which suits the 3D view.",
        between=(0.0001, 1),
        expert=True,
    )
    min_signal: float = option(
        0.0,
        "Least b=0",
        "Voxels darker than this share of the brightest b=0 signal stay empty.",
        between=(0, 1),
        expert=True,
    )
    method: Literal["diffusion", "lic"] = option(
        "diffusion",
        "Method",
        "The simulation, or line integral convolution along V1 for comparison.",
        expert=True,
    )
    even_contrast: bool = option(
        True,
        "Even contrast",
        "Undo the loss of contrast that smearing brings; off gives the simulated values.",
        expert=True,
    )
    random_seed: int = option(
        0, "Random seed", "Another number gives other noise.", between=(0, 2**31 - 1), expert=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.weights) != 3 or not any(self.weights):
            raise InputError("The weights must be three numbers, not all zero, such as 1,0,0.")


_PLAIN = {"weights": (1.0, 0.0, 0.0), "by_shape": False, "density": 1.0, "min_fa": 0.2}
PRESETS: dict[str, dict[str, Any]] = {
    "Fibres": _PLAIN,
    "Sheets": _PLAIN | {"weights": (1.0, 1.0, 0.0), "by_shape": True},
    "Plain tensor": _PLAIN | {"weights": (1.0, 1.0, 1.0)},
    "Strands for 3D": _PLAIN | {"density": 0.004, "min_fa": 0.3},
}
