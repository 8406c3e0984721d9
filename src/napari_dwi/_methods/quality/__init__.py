"""Checks of a scan: whether its gradient table fits the anatomy, and which slices dropped out."""

from .dropouts import Residuals, slice_residuals, why_no_residuals
from .table import GradientCheck, check_gradients
from .turns import combined, turned

__all__ = [
    "GradientCheck",
    "Residuals",
    "check_gradients",
    "combined",
    "slice_residuals",
    "turned",
    "why_no_residuals",
]
