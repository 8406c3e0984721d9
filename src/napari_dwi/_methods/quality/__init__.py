"""Checks of a scan: whether its gradient table fits the anatomy, and which slices dropped out."""

from .dropouts import Residuals, lacks_residuals, slice_residuals
from .table import GradientCheck, check_gradients, turned

__all__ = [
    "GradientCheck",
    "Residuals",
    "check_gradients",
    "lacks_residuals",
    "slice_residuals",
    "turned",
]
