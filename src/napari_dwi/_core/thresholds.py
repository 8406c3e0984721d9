"""A mask or region file that carries its own threshold, as ``FILE:0.3``."""

import math
from pathlib import Path

from .errors import InputError


def split_threshold(text: str) -> tuple[Path, float | None]:
    """The file and the threshold of ``FILE:0.3``; no threshold for a plain ``FILE``.

    A file that really has the whole of ``text`` as its name wins.
    """
    name, _, ending = text.rpartition(":")
    if not name or _exists(text):
        return Path(text), None
    try:
        threshold = float(ending)
    except ValueError:
        threshold = math.nan
    if math.isfinite(threshold):
        return Path(name), threshold
    if _exists(name):
        raise InputError(f"The threshold of {name} is {ending!r}; give a number, as {name}:0.3.")
    return Path(text), None


def _exists(name: str) -> bool:
    try:
        return Path(name).exists()
    except OSError:
        # The system allows no such name, or may not look there. The reader will say which.
        return False
