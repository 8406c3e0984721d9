"""Brain and threshold masks."""

from .automatic import brain_mask, find_brain, has_signal
from .reference import reference_image, threshold_mask

__all__ = ["brain_mask", "find_brain", "has_signal", "reference_image", "threshold_mask"]
