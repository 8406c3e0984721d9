"""Registration of an image to a scan, by SimpleITK."""

from .options import RegisterOptions
from .outline import outline
from .run import register

__all__ = ["RegisterOptions", "outline", "register"]
