"""Diffusion textures: noise, smeared by the field's own diffusion.

After Ando, Muraki and Fujishiro, "Examination of the parallel visualizing method of tensor
fields for having used the diffusion simulation".
"""

from .options import PRESETS, TextureOptions
from .volume import compute_texture, preview_texture

__all__ = ["PRESETS", "TextureOptions", "compute_texture", "preview_texture"]
