"""Figures: the view at any resolution with its letters and bars, a mosaic, or a turning movie."""

from .export import exporting

__all__ = ["exporting"]
