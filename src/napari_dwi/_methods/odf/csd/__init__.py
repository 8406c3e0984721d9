"""Constrained spherical deconvolution, of one tissue or several."""

from .estimate import estimate_response
from .model import deconvolve, has_tissues, why_no_csd

__all__ = ["deconvolve", "estimate_response", "has_tissues", "why_no_csd"]
