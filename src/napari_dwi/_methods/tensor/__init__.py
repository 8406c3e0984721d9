"""The diffusion tensor: its fit, eigensystem and the maps made of them."""

from .fit import (
    FITS,
    Fit,
    design_matrix,
    eigensystem,
    fit_option,
    fit_with_s0,
    residual,
    tensors,
    why_no_tensor,
)

__all__ = [
    "FITS",
    "Fit",
    "design_matrix",
    "eigensystem",
    "fit_option",
    "fit_with_s0",
    "residual",
    "tensors",
    "why_no_tensor",
]
