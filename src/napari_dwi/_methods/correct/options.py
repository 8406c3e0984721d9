"""What the user may choose of a correction."""

from dataclasses import dataclass
from typing import Literal

from napari_dwi._core.errors import InputError, require_choice
from napari_dwi._core.options import Options, documented, option

STEPS = "gibbs", "motion", "eddy", "outliers", "distortion"


@documented
@dataclass(frozen=True, kw_only=True)
class CorrectOptions(Options):
    """Options for `estimate_correction`."""

    steps: str | None = option(
        None,
        "Steps",
        "Any of gibbs, motion, eddy, outliers and distortion, with commas between them; "
        "by default every step that the scan allows.",
    )
    phase_encoding: Literal["i", "j", "k", "i-", "j-", "k-"] | None = option(
        None,
        "Phase encoding",
        "The stored axis along which phase was encoded, as in BIDS; by default the sidecar's. "
        "Its sign makes no difference.",
    )
    slice_axis: Literal["i", "j", "k"] | None = option(
        None,
        "Slice axis",
        "The stored axis across the acquired slices; by default it follows from the voxel sizes "
        "and the phase encoding, or is k.",
        expert=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.steps is None:
            return
        named = self.steps.lower().replace(",", " ").split()
        if not named:
            raise InputError(f"No step is named; choose from {', '.join(STEPS)}.")
        for step in named:
            require_choice("step", step, STEPS)
        # In one spelling, so that equal choices make equal recipes.
        object.__setattr__(self, "steps", ",".join(step for step in STEPS if step in named))


def wanted_steps(options: CorrectOptions) -> tuple[str, ...]:
    """The steps that are named, or else all."""
    return STEPS if options.steps is None else tuple(options.steps.split(","))
