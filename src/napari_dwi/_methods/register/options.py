"""The options of `register`."""

from dataclasses import dataclass
from typing import Literal

from napari_dwi._core.options import Options, documented, option


@documented
@dataclass(frozen=True, kw_only=True)
class RegisterOptions(Options):
    """Options for `register`."""

    transform: Literal["rigid", "affine", "nonlinear"] = option(
        "rigid", "Transform", "Rigid for the same head; affine or nonlinear for a template."
    )
    match: Literal["auto", "b0", "fa", "mean-dwi"] = option(
        "auto", "Match", "What of a DWI is matched. Auto is FA for an image like FA, else b0."
    )
