"""Brain and threshold masks."""

from .automatic import brain_mask, find_brain
from .reference import reference_image, threshold_mask

__all__ = ["brain_mask", "find_brain", "reference_image", "threshold_mask"]
