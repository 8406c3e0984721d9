"""The result of a registration, and how it carries images and tracks."""

from .carry import check_carriable
from .plain import from_plain, to_plain
from .result import Registration, transform_of
from .transform import Transform, Warp, nearest_rotation, sample_field
from .volumes import image_positions

__all__ = [
    "Registration",
    "Transform",
    "Warp",
    "check_carriable",
    "from_plain",
    "image_positions",
    "nearest_rotation",
    "sample_field",
    "to_plain",
    "transform_of",
]
