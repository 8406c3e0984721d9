"""Up to three discrete fibres in each voxel, fitted to its signal."""

from .model import fit_fibres, why_no_fibres

__all__ = ["fit_fibres", "why_no_fibres"]
