"""The diffusion tensor: its fit, eigensystem and the maps made of them."""

from .fit import (
    FIT_WARM_UP,
    FITS,
    Fit,
    design_matrix,
    eigensystem,
    fit_with_s0,
    residual,
    tensors,
    why_no_tensor,
)
from .options import FitOptions, fitted_part, remark_on_fit, unused_fit_options, why_no_fit

__all__ = [
    "FITS",
    "FIT_WARM_UP",
    "Fit",
    "FitOptions",
    "design_matrix",
    "eigensystem",
    "fit_with_s0",
    "fitted_part",
    "remark_on_fit",
    "residual",
    "tensors",
    "unused_fit_options",
    "why_no_fit",
    "why_no_tensor",
]
